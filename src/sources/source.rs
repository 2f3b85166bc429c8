//! What every kind of source does.

use std::path::PathBuf;
use std::time::Duration;

use crate::error::Result;

/// One connection. It hands out messages in order, and each stays unsettled until it is committed.
pub(super) trait Source {
    /// The next message, or nothing after `wait`. An error ends the connection.
    fn receive(&mut self, wait: Duration) -> Result<Option<Message>>;

    /// The bookmark to commit with the oldest `count` unsettled messages. A later connection that
    /// is given it takes none of them again.
    fn place_after(&self, count: usize) -> String;

    /// The oldest `count` unsettled messages are on disk, or will never be.
    fn settle(&mut self, count: usize);

    /// Called while a commit takes its time.
    fn keep_alive(&mut self) {}

    /// Whether the other side has more, if the protocol tells.
    fn has_backlog(&self) -> Option<bool> {
        None
    }
}

/// What a connection starts from.
pub(super) struct Start {
    /// From the source's latest bookmark.
    pub place: Option<String>,
    pub data_dir: PathBuf,
    /// Tells the source from the daemon's others, and stays as it is after a restart.
    pub label: String,
    pub largest_message: usize,
}

pub(super) struct Message {
    pub content: Content,
    pub topic: String,
    /// Kafka's.
    pub key: Option<String>,
    /// Seconds since 1970, by the broker's clock if it tells.
    pub arrival: f64,
}

pub(super) enum Content {
    Bytes(Vec<u8>),
    /// It was taken before.
    Repeat,
    TooLarge,
}

impl Message {
    pub fn new(content: Content, topic: String) -> Self {
        Self { content, topic, key: None, arrival: crate::store::now() }
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.content {
            Content::Bytes(bytes) => bytes,
            Content::Repeat | Content::TooLarge => &[],
        }
    }
}

/// Half of a SHA-256, in hexadecimal.
pub(super) fn digest(bytes: impl AsRef<[u8]>) -> String {
    use sha2::Digest;
    sha2::Sha256::digest(bytes)[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}
