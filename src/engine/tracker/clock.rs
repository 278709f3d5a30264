//! The tracker's two clocks.

use crate::model::{Span, Time};

/// The daemon's clock, and a listening clock that stands still whenever no fix
/// could arrive. Silence is measured on the second, so that an outage of the
/// daemon or its broker ends no visit.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Clock {
    pub now: Time,
    /// The total time spent down, disconnected or held back.
    pub downtime: Span,
    pub listening: bool,
}

impl Clock {
    #[inline]
    pub fn advance(&mut self, now: Time) {
        if !self.listening {
            self.downtime = self.downtime + (now - self.now);
        }
        self.now = now;
    }

    /// The time on the listening clock.
    #[inline]
    pub fn listened(&self) -> Time {
        self.now - self.downtime
    }
}
