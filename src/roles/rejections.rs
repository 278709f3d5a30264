//! Counting and logging the messages and fixes that are refused.

use std::sync::Arc;

use crate::model::{Rejection, Span, Time};
use crate::telemetry::{Metrics, RejectedCase};

/// Each reason is logged at most this often.
const LOG_INTERVAL: Span = Span::from_secs(10);
/// Some sources send far more of these than positions.
const IGNORED_LOG_INTERVAL: Span = Span::from_hours(1);

pub struct Rejections {
    metrics: Arc<Metrics>,
    /// By [`Rejection`].
    pauses: Vec<LogPause>,
}

#[derive(Clone)]
struct LogPause {
    until: Time,
    unlogged: u64,
}

impl Rejections {
    pub fn new(metrics: Arc<Metrics>) -> Self {
        let pause = LogPause {
            until: Time::MIN,
            unlogged: 0,
        };
        Self {
            metrics,
            pauses: vec![pause; Rejection::ALL.len()],
        }
    }

    pub fn count(
        &mut self,
        rejection: Rejection,
        topic: Option<&str>,
        device: Option<&str>,
        now: Time,
    ) {
        let rejected = &self.metrics.rejected;
        rejected.count(rejection);
        rejected.note_case(rejection, RejectedCase::new(topic, device, now));
        let pause = &mut self.pauses[rejection as usize];
        if now < pause.until {
            pause.unlogged += 1;
            return;
        }
        let case = RejectedCase::new(topic, device, now);
        tracing::warn!(
            topic = ?case.topic.unwrap_or_default(),
            device = ?device.unwrap_or_default(),
            reason = rejection.label(),
            since_last_logged = pause.unlogged,
            "rejected: {rejection}"
        );
        let interval = match rejection {
            Rejection::Ignored => IGNORED_LOG_INTERVAL,
            _ => LOG_INTERVAL,
        };
        *pause = LogPause {
            until: now + interval,
            unlogged: 0,
        };
    }
}
