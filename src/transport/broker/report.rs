//! What the broker counts and logs.

use std::fmt::{self, Display};
use std::sync::{Mutex, PoisonError};

use super::metrics::BrokerMetrics;
use crate::transport::mqtt::LogThrottle;

/// How much of a client's own text a log line repeats.
const QUOTED_CHARACTERS: usize = 100;

pub struct Report {
    pub metrics: BrokerMetrics,
    /// These have their own throttle, so that strangers who fail to log in cannot
    /// crowd them out.
    losses: Mutex<LogThrottle>,
    refusals: Mutex<LogThrottle>,
}

impl Report {
    pub fn new(metrics: BrokerMetrics) -> Self {
        Self {
            metrics,
            losses: Mutex::default(),
            refusals: Mutex::default(),
        }
    }

    /// Counts and logs a refusal.
    pub fn refused(&self, text: fmt::Arguments) {
        self.metrics.refused.inc();
        warn(&self.refusals, text);
    }

    /// Counts and logs a message that was lost.
    pub fn dropped(&self, text: fmt::Arguments) {
        self.metrics.dropped.inc();
        warn(&self.losses, text);
    }

    /// This is never throttled. It happens once in a consumer's absence.
    pub fn overrun(&self, text: fmt::Arguments) {
        self.metrics.overrun.inc();
        self.metrics.dropped.inc();
        tracing::warn!("embedded broker: {text}");
    }
}

fn warn(throttle: &Mutex<LogThrottle>, text: fmt::Arguments) {
    let mut throttle = throttle.lock().unwrap_or_else(PoisonError::into_inner);
    throttle.warn(format!("embedded broker: {text}"));
}

/// A client's text, shortened and escaped for the log.
pub struct Quoted<'a>(pub &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = self.0.char_indices().nth(QUOTED_CHARACTERS);
        let start = end.map_or(self.0, |(end, _)| &self.0[..end]);
        write!(f, "{start:?}")
    }
}
