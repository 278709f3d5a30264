//! Saying that NATS has lost messages which it had stored.
//!
//! That happens when it comes back empty, is restored from a copy, or loses power
//! before it has written to its disk.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use prometheus::IntCounterVec;
use tokio::sync::watch;
use tokio::time::{Duration, Instant};

use super::server::Stream;
use crate::telemetry::{Metrics, Register, options};

/// Each of a node's roles may come upon one loss, within about this time.
const SAME_LOSS: Duration = Duration::from_secs(5);

pub struct Losses {
    found: IntCounterVec,
    last_reports: Mutex<BTreeMap<Stream, Instant>>,
    /// Signals a loss after which the node's roles must start again.
    pub upsets: watch::Sender<()>,
}

impl Losses {
    pub(super) fn new(metrics: &Metrics) -> Self {
        let help = "Times that a stream in NATS was found to have lost messages.";
        let found = IntCounterVec::new(options("cluster_losses_total", help), &["stream"]);
        let found = Register(&metrics.registry).add(found);
        for stream in Stream::OF_DATA.into_iter().chain([Stream::Leases]) {
            found.with_label_values(&[stream.kind()]);
        }
        Self {
            found,
            last_reports: Mutex::default(),
            upsets: watch::Sender::new(()),
        }
    }

    fn is_news(&self, stream: Stream) -> bool {
        let reports = self.last_reports.lock();
        let mut reports = reports.unwrap_or_else(PoisonError::into_inner);
        let is_news = reports
            .get(&stream)
            .is_none_or(|at| at.elapsed() > SAME_LOSS);
        if is_news {
            reports.insert(stream, Instant::now());
        }
        is_news
    }

    pub fn report(&self, stream: Stream) {
        if !self.is_news(stream) {
            return;
        }
        self.found.with_label_values(&[stream.kind()]).inc();
        let effect = match stream {
            Stream::Leases => "The roster is written again",
            Stream::State => {
                "Recent counts, visits and POIs of the API may be gone, and consumers may hold \
                 enters that get no exit: have them start again from the occupants in the API"
            }
            Stream::Events => {
                "Events that were not yet published may be gone, and readers of the API's log may \
                 hold cursors beyond its end: have them start again from the occupants in the API"
            }
            Stream::Fixes => "Fixes that were acknowledged and not yet judged may be gone",
        };
        tracing::error!(
            "NATS has lost some or all of the stream of {}, and the cluster carries on from what \
             is left. {effect}. Check NATS's storage, and copy a cluster only with `geofenced backup`",
            stream.kind()
        );
    }

    #[cfg(test)]
    pub fn found_in(&self, stream: Stream) -> u64 {
        self.found.with_label_values(&[stream.kind()]).get()
    }

    /// Reports a loss that running roles cannot get past.
    pub fn upset(&self, stream: Stream) {
        self.report(stream);
        self.upsets.send_replace(());
    }
}
