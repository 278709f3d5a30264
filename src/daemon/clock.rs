//! The daemon's clock.

use std::pin::Pin;

use tokio::time::{Instant, Sleep, sleep_until};

use crate::model::{Span, Time};

pub fn now() -> Time {
    jiff::Timestamp::now().into()
}

/// A timer for a busy loop: it is set again only when the deadline comes nearer, since that is costly.
pub struct Alarm {
    sleep: Pin<Box<Sleep>>,
    set_for: Time,
}

impl Default for Alarm {
    fn default() -> Self {
        Self {
            sleep: Box::pin(sleep_until(Instant::now())),
            set_for: Time::MAX,
        }
    }
}

impl Alarm {
    /// Returns at `deadline` or before it, and within a second in any case.
    pub async fn ring_by(&mut self, deadline: Time, now: Time) {
        if deadline < self.set_for || self.set_for == Time::MAX {
            self.set_for = deadline.min(now + Span::from_secs(1));
            self.sleep
                .as_mut()
                .reset(Instant::now() + (self.set_for - now).to_std());
        }
        self.sleep.as_mut().await;
        self.set_for = Time::MAX;
    }
}
