//! Logs on stderr: a line per event, a fixed message and `key=value` fields.

use std::fmt::{self, Write};
use std::io::IsTerminal;

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::config::{Log, LogFormat, LogLevel};

/// Only the first call in a process has an effect.
pub(crate) fn init(log: &Log) {
    let level = match log.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // Libraries stay quiet, since their debug lines can hold request headers.
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    let layer =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    let layer = match log.format {
        LogFormat::Json => {
            let layer = layer.json().flatten_event(true);
            layer.with_target(false).boxed()
        }
        format => {
            let journal =
                format == LogFormat::Journal || (format == LogFormat::Auto && under_systemd());
            layer.event_format(Line { journal }).boxed()
        }
    };
    let subscriber = tracing_subscriber::registry().with(layer).with(ours);
    let _ = tracing::subscriber::set_global_default(subscriber);
}

/// `JOURNAL_STREAM` names the journal's socket. A rank's stderr is a pipe to `mpirun`, which holds
/// that socket, so the service's main process is looked at too.
fn under_systemd() -> bool {
    use std::os::unix::fs::MetadataExt;
    let Ok(journal) = std::env::var("JOURNAL_STREAM") else {
        return false;
    };
    let is_journal = |process: &str| {
        let stderr = std::fs::metadata(format!("/proc/{process}/fd/2"));
        stderr.is_ok_and(|file| format!("{}:{}", file.dev(), file.ino()) == journal)
    };
    let launcher = || std::env::var("SYSTEMD_EXEC_PID").is_ok_and(|pid| is_journal(&pid));
    is_journal("self") || (!std::io::stderr().is_terminal() && launcher())
}

struct Line {
    /// The journal stamps the time itself, and reads the priority from a `<N>` prefix.
    journal: bool,
}

impl<S, N> FormatEvent<S, N> for Line
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<S, N>, mut line: Writer, event: &Event) -> fmt::Result {
        let level = *event.metadata().level();
        if self.journal {
            let priority = match level {
                Level::ERROR => 3,
                Level::WARN => 4,
                Level::INFO => 6,
                _ => 7,
            };
            write!(line, "<{priority}>")?;
        } else {
            write!(line, "{:.3} {level:5} ", jiff::Timestamp::now())?;
        }
        let mut fields = Fields::default();
        event.record(&mut fields);
        writeln!(line, "{}{}", fields.message, fields.pairs)
    }
}

/// Escapes control characters, so that a sensor id can neither forge a line nor drive a terminal.
#[derive(Default)]
struct Fields {
    message: String,
    pairs: String,
}

impl tracing::field::Visit for Fields {
    fn record_str(&mut self, field: &Field, text: &str) {
        let needs_quotes = |c: char| c.is_whitespace() || c.is_control() || "\"=".contains(c);
        if field.name() == "message" {
            for character in text.chars() {
                if character.is_control() {
                    self.message.extend(character.escape_default());
                } else {
                    self.message.push(character);
                }
            }
        } else if text.is_empty() || text.contains(needs_quotes) {
            let _ = write!(self.pairs, " {field}={text:?}");
        } else {
            let _ = write!(self.pairs, " {field}={text}");
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
