//! Waiting for a time on the daemon's clock.

use std::pin::Pin;

use tokio::time::{Instant, Sleep, sleep_until};

use crate::model::{Span, Time};

const LONGEST_SLEEP: Span = Span::from_secs(1);

/// A timer for a busy loop. Setting a timer is costly, so it is set again only
/// when the deadline comes nearer.
pub struct Alarm {
    sleep: Pin<Box<Sleep>>,
    set_for: Option<Time>,
}

impl Default for Alarm {
    fn default() -> Self {
        Self {
            sleep: Box::pin(sleep_until(Instant::now())),
            set_for: None,
        }
    }
}

impl Alarm {
    /// Returns at `deadline` or before it, and within a second in any case.
    /// If the deadline has passed, it only lets other tasks have a turn.
    pub async fn ring_by(&mut self, deadline: Time, now: Time) {
        if deadline <= now {
            return tokio::task::yield_now().await;
        }
        if self.set_for.is_none_or(|set_for| deadline < set_for) {
            let time = deadline.min(now + LONGEST_SLEEP);
            self.set_for = Some(time);
            self.sleep
                .as_mut()
                .reset(Instant::now() + (time - now).to_std());
        }
        self.sleep.as_mut().await;
        self.set_for = None;
    }
}
