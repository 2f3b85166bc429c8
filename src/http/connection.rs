//! One client's connection, from the TLS handshake to a close that lets the last reply arrive.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::HeaderValue;
use axum::http::header::{CONNECTION, EXPECT};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::shared::Shared;
use super::stall::{Impatient, Stream};
use super::upload::Upload;

/// A refused client that sends nothing for this long has seen its reply or never will.
const LINGER_SILENCE: Duration = Duration::from_secs(1);

/// Who sent a request.
#[derive(Clone, Copy)]
pub(super) struct Client {
    pub address: SocketAddr,
    /// Came past `http.connections`, and is only told so.
    pub is_surplus: bool,
}

pub(super) async fn serve(
    socket: TcpStream,
    client: Client,
    shared: Arc<Shared>,
    router: Router,
    mut stopping: watch::Receiver<bool>,
) {
    let http = &shared.config.http;
    let patience = Duration::from_secs(http.stall_timeout_seconds.into());
    let _ = socket.set_nodelay(true);
    let stream = tokio::select! {
        stream = timeout(patience, handshake(socket, client, &shared)) => stream.ok().flatten(),
        _ = stopping.wait_for(|&stopping| stopping) => None,
    };
    let Some(stream) = stream else { return };

    let handling = Arc::new(AtomicBool::new(false));
    let left_unread = AtomicBool::new(false);
    let mut stream = Impatient::new(stream, patience, handling.clone());
    let router = TowerToHyperService::new(router);
    let service = service_fn(|request: Request<Incoming>| {
        handling.store(true, Relaxed);
        let (mut head, body) = request.into_parts();
        let client_waits = head.headers.contains_key(EXPECT);
        let upload = Upload::new(Body::new(body));
        head.extensions.insert(upload.clone());
        head.extensions.insert(client);
        let response = router.call(Request::from_parts(head, Body::empty()));
        let (handling, left_unread) = (&handling, &left_unread);
        async move {
            let mut response = response.await?;
            let is_read = upload.finish(client_waits).await;
            if !is_read || client.is_surplus {
                let close = HeaderValue::from_static("close");
                response.headers_mut().insert(CONNECTION, close);
            }
            left_unread.store(!is_read, Relaxed);
            handling.store(false, Relaxed);
            Ok::<_, Infallible>(response)
        }
    });

    let outcome = {
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(Duration::from_secs(http.idle_timeout_seconds.into()))
            .max_header_size(http.header_bytes)
            .max_buf_size(http.header_bytes.max(128 << 10))
            .serve_connection(TokioIo::new(&mut stream), service);
        let mut connection = pin!(connection);
        let stop = async { drop(stopping.wait_for(|&stopping| stopping).await) };
        tokio::select! {
            biased;
            outcome = connection.as_mut() => outcome,
            () = stop => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    if let Err(error) = &outcome {
        tracing::debug!(client = %client.address, %error, "connection ended");
    }
    if left_unread.load(Relaxed) || outcome.is_err_and(|error| error.is_parse()) {
        let _ = timeout(patience, linger(stream.into_stream())).await;
    }
}

async fn handshake(socket: TcpStream, client: Client, shared: &Shared) -> Option<Box<dyn Stream>> {
    let Some(tls) = shared.tls.load_full() else {
        return Some(Box::new(socket));
    };
    // Boxed, so that a plain connection does not carry the room for a TLS session.
    match Box::pin(TlsAcceptor::from(tls).accept(socket)).await {
        Ok(stream) => Some(Box::new(stream)),
        Err(error) => {
            tracing::debug!(client = %client.address, %error, "TLS handshake failed");
            None
        }
    }
}

/// Closing a socket with unread bytes resets it, and a client that is still sending would see
/// "broken pipe" in place of the reason for its refusal.
async fn linger(mut stream: Box<dyn Stream>) {
    let mut ignored = vec![0; 64 << 10];
    while let Ok(Ok(1..)) = timeout(LINGER_SILENCE, stream.read(&mut ignored)).await {}
}
