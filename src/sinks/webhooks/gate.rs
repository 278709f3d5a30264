//! A circuit breaker: while a receiver is down, it gets one request at a time.

use std::time::Duration;

use tokio::time::Instant;

use crate::transport::mqtt::Backoff;

/// After this many failures with no success between, the receiver counts as down.
const FAILURES_TO_CLOSE: u32 = 8;

#[derive(Default)]
pub(super) struct Gate {
    failures: u32,
    backoff: Backoff,
    next_probe: Option<Instant>,
    /// The receiver has asked for quiet until then.
    retry_after: Option<Instant>,
}

impl Gate {
    pub fn is_closed(&self) -> bool {
        self.failures >= FAILURES_TO_CLOSE
    }

    /// No request may start before then.
    pub fn opens_at(&self) -> Option<Instant> {
        self.next_probe.max(self.retry_after)
    }

    pub fn note_success(&mut self) {
        *self = Self {
            retry_after: self.retry_after,
            ..Self::default()
        };
    }

    /// One event that fails again and again says nothing new of the receiver.
    pub fn note_failure(&mut self, is_repeated: bool, retry_after: Option<Duration>, now: Instant) {
        self.retry_after = self.retry_after.max(retry_after.map(|wait| now + wait));
        self.failures = self.failures.saturating_add((!is_repeated).into());
        // Requests that were under way together fail together, and lengthen it only once.
        if self.is_closed() && self.next_probe.is_none_or(|probe| probe <= now) {
            self.next_probe = Some(now + self.backoff.next_pause());
        }
    }
}
