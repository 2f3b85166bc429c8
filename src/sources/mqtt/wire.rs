//! A connection to a broker, as whole packets.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};

use super::packets::{self, Packet, Version};
use crate::error::{Context, Error, ErrorKind, Result};

/// For connecting, a handshake or a write.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);
/// Well within any keep-alive that a broker may impose.
const PING_EVERY: Duration = Duration::from_secs(5);
const DEAD_AFTER: Duration = Duration::from_secs(30);
/// Holds the longest topic and a packet id, which is all that is kept of too large a message.
const HEAD_BYTES: usize = 2 + 65_535 + 2;
const READ_BYTES: usize = 16 << 10;

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

pub(super) struct Wire {
    pub version: Version,
    stream: Box<dyn Stream>,
    /// The one under `stream`, for its time-outs.
    socket: TcpStream,
    unread: BytesMut,
    /// What is still to come of too large a message.
    to_discard: usize,
    largest: usize,
    pinged: Instant,
    heard: Instant,
}

impl Wire {
    pub fn open(
        (host, port): (&str, u16),
        tls: Option<Arc<ClientConfig>>,
        version: Version,
        largest: usize,
    ) -> Result<Self> {
        let mut socket = Err(io::Error::other("the host has no address"));
        for address in (host, port).to_socket_addrs().context("cannot find the broker")? {
            socket = socket.or_else(|_| TcpStream::connect_timeout(&address, TIMEOUT));
        }
        let mut socket = socket.context("cannot connect")?;
        socket.set_nodelay(true)?;
        socket.set_write_timeout(Some(TIMEOUT))?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        let stream: Box<dyn Stream> = match tls {
            None => Box::new(socket.try_clone()?),
            Some(config) => {
                let name = ServerName::try_from(host.to_owned()).map_err(Error::invalid)?;
                let mut session = ClientConnection::new(config, name).map_err(Error::invalid)?;
                session.complete_io(&mut socket).context("TLS")?;
                Box::new(StreamOwned::new(session, socket.try_clone()?))
            }
        };
        let (unread, now) = (BytesMut::new(), Instant::now());
        Ok(Self {
            version,
            stream,
            socket,
            unread,
            to_discard: 0,
            largest,
            pinged: now,
            heard: now,
        })
    }

    pub fn send(&mut self, bytes: &[u8]) -> Result<()> {
        let sent = self.stream.write_all(bytes).and_then(|()| self.stream.flush());
        sent.context("the connection to the broker broke")
    }

    pub fn ping_if_due(&mut self) -> Result<()> {
        if self.pinged.elapsed() < PING_EVERY {
            return Ok(());
        }
        self.pinged = Instant::now();
        self.send(&packets::PING)
    }

    /// The next packet, or nothing at the deadline.
    pub fn receive(&mut self, deadline: Instant) -> Result<Option<Packet>> {
        loop {
            if let Some(packet) = self.take_packet()? {
                return Ok(Some(packet));
            }
            let wait = deadline.saturating_duration_since(Instant::now());
            if wait.is_zero() || !self.fill(wait)? {
                return Ok(None);
            }
        }
    }

    fn take_packet(&mut self) -> Result<Option<Packet>> {
        let discarded = self.to_discard.min(self.unread.len());
        self.unread.advance(discarded);
        self.to_discard -= discarded;
        let Some((&first, rest)) = self.unread.split_first() else { return Ok(None) };
        let Some((length, rest)) = packets::split_length(rest)? else { return Ok(None) };
        let is_whole = length <= self.largest || first >> 4 != 3 && length <= HEAD_BYTES;
        let kept = if is_whole { length } else { length.min(HEAD_BYTES) };
        let Some(body) = rest.get(..kept) else { return Ok(None) };
        let packet = Packet::decode(first, body, is_whole, self.version)?;
        self.to_discard = self.unread.len() - rest.len() + length;
        Ok(Some(packet))
    }

    /// Whether anything came.
    fn fill(&mut self, wait: Duration) -> Result<bool> {
        use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
        let lost = |why| Err(Error::new(ErrorKind::Unavailable, why));
        self.socket.set_read_timeout(Some(wait))?;
        let mut piece = [0; READ_BYTES];
        match self.stream.read(&mut piece) {
            Ok(0) => lost("the broker closed the connection"),
            Ok(read) => {
                self.unread.extend_from_slice(&piece[..read]);
                self.heard = Instant::now();
                Ok(true)
            }
            Err(error) if error.kind() == Interrupted => Ok(true),
            Err(error) if !matches!(error.kind(), TimedOut | WouldBlock) => {
                Err(error).context("the connection to the broker broke")
            }
            Err(_) if self.heard.elapsed() > DEAD_AFTER => lost("the broker does not answer"),
            Err(_) => Ok(false),
        }
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        let _ = self.socket.set_nonblocking(true);
        let _ = self.send(&packets::DISCONNECT);
    }
}
