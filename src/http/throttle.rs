//! Keeps a misbehaving client from flooding the log. The metrics count what it leaves out.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

pub(super) struct Throttle {
    seconds: i64,
    last_period: AtomicI64,
}

impl Throttle {
    pub const fn every(seconds: i64) -> Self {
        Self { seconds, last_period: AtomicI64::new(0) }
    }

    /// True once in each period.
    pub fn allows(&self) -> bool {
        let period = jiff::Timestamp::now().as_second() / self.seconds;
        self.last_period.swap(period, Relaxed) != period
    }
}
