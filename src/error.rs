//! The one error type: a kind that front doors map to a status, and a message that names the cause.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

/// A result whose error is krigd's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What sort of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A command line that cannot be carried out as written.
    Usage,
    /// Bytes that are not in the format that they claim.
    Malformed,
    /// A media type or encoding that krigd does not read.
    Unsupported,
    /// Well-formed input with a wrong value or shape.
    Invalid,
    /// Input past a size limit.
    TooLarge,
    /// No such model or file.
    NotFound,
    /// The request contradicts what exists.
    Conflict,
    /// A factorisation failed or a result was not finite.
    Numerical,
    /// A queue is full; the same call may succeed later.
    Busy,
    /// The service or its storage cannot take the call now.
    Unavailable,
    /// The disk is full.
    StorageFull,
    /// Stored data fails its checks.
    Damaged,
    /// A fault in krigd or its surroundings.
    Internal,
}

/// An error whose message carries its chain of causes, outermost first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    bad_row: Option<Box<BadRow>>,
}

/// The row of a table that an error is about, for a program that must find it again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct BadRow {
    /// Counts the table's rows from 1, without its header.
    pub row: u32,
    pub column: Option<String>,
    /// What is wrong there.
    pub reason: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        let message = message.to_string();
        Self { kind, message, bad_row: None }
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn internal(message: impl Display) -> Self {
        Self::new(ErrorKind::Internal, message)
    }

    /// Puts what was being done, or where, before the message.
    pub(crate) fn context(self, context: impl Display) -> Self {
        Self { message: format!("{context}: {}", self.message), ..self }
    }

    pub(crate) fn about(self, row: BadRow) -> Self {
        Self { bad_row: Some(Box::new(row)), ..self }
    }

    pub(crate) fn bad_row(&self) -> Option<&BadRow> {
        self.bad_row.as_deref()
    }

    /// What sort of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        use std::io::ErrorKind as Io;
        let kind = match error.kind() {
            Io::NotFound => ErrorKind::NotFound,
            Io::StorageFull | Io::QuotaExceeded | Io::FileTooLarge => ErrorKind::StorageFull,
            _ => ErrorKind::Unavailable,
        };
        Self::new(kind, error)
    }
}

/// [`Error::context`] for results.
pub(crate) trait Context<T> {
    fn context(self, context: impl Display) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn context(self, context: impl Display) -> Result<T> {
        self.map_err(|error| error.into().context(context))
    }
}
