//! Storing the embedded broker's persistent sessions in a commit log.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use crate::clock;
use crate::store::{Commit, CommitLog, LogName, Store, StoreError};
use crate::telemetry::{Metrics, Telemetry};
use crate::transport::broker::{Broker, Extent, StoredSessions};
use crate::transport::mqtt::LogThrottle;

/// After a crash, what was acknowledged in about this time is delivered again.
const COMMIT_INTERVAL: Duration = Duration::from_millis(100);
/// All sessions are written anew once the log is twice their size, and this much
/// more.
const SLACK_BYTES: usize = 64 << 10;
/// The sessions name an erased device until its presence's removal is acknowledged.
/// So they are written anew this long after an erasure.
const REWRITE_DELAY: Duration = Duration::from_secs(2);
/// That may be much later, so any change leads to a rewrite: after this long, and a second
/// more for every so many bytes.
const LATE_REWRITE_DELAY: Duration = Duration::from_secs(30);
const REWRITTEN_A_SECOND: usize = 256 << 10;

pub(super) struct SessionLog {
    /// Signals that a device was erased.
    pub erased: Arc<Notify>,
    rewrite_at: Option<Instant>,
    broker: Broker,
    log: Box<dyn CommitLog>,
    /// The size of the last commit that had everything.
    whole_bytes: usize,
    /// All the bytes from that commit on.
    log_bytes: usize,
    /// A commit was refused, so the next must have everything.
    has_gap: bool,
    warnings: LogThrottle,
    metrics: Arc<Metrics>,
}

impl SessionLog {
    pub async fn open(
        broker: Broker,
        store: &dyn Store,
        telemetry: &Telemetry,
    ) -> Result<(Self, StoredSessions), StoreError> {
        let mut stored = StoredSessions::default();
        let mut log_bytes = 0;
        let mut restore = |commit: &[u8]| {
            log_bytes += commit.len();
            stored.replay(commit)
        };
        let log = store.claim(&LogName::BrokerSessions, &mut restore).await?;
        let session_log = Self {
            erased: Arc::default(),
            rewrite_at: None,
            broker,
            log,
            whole_bytes: 0,
            log_bytes,
            has_gap: false,
            warnings: LogThrottle::default(),
            metrics: telemetry.metrics.clone(),
        };
        Ok((session_log, stored))
    }

    /// Stores the changes as they come, and a last time at `end`.
    pub async fn follow(mut self, end: &CancellationToken) {
        loop {
            let is_due = timeout(COMMIT_INTERVAL, self.broker.must_store());
            let is_last = end.run_until_cancelled(is_due).await.is_none();
            self.store().await;
            if is_last {
                return;
            }
        }
    }

    fn rewrite_within(&mut self, delay: Duration) {
        let at = Instant::now() + delay;
        self.rewrite_at = Some(self.rewrite_at.map_or(at, |planned| planned.min(at)));
    }

    async fn store(&mut self) {
        if self.erased.notified().now_or_never().is_some() {
            self.rewrite_within(REWRITE_DELAY);
        }
        if self.log_bytes > self.whole_bytes {
            let more = (self.whole_bytes / REWRITTEN_A_SECOND) as u64;
            self.rewrite_within(LATE_REWRITE_DELAY + Duration::from_secs(more));
        }
        let is_due = self
            .rewrite_at
            .take_if(|at| *at <= Instant::now())
            .is_some();
        let is_whole =
            is_due || self.has_gap || self.log_bytes > 2 * self.whole_bytes + SLACK_BYTES;
        let extent = if is_whole {
            Extent::Everything
        } else {
            Extent::Changes
        };
        // Those who wait go on when this is dropped, even after a failure. A full
        // disk should not keep consumers from subscribing.
        let changes = self.broker.take_changes(extent, clock::now());
        let Some(bytes) = changes.commit else {
            return;
        };
        if is_whole {
            self.whole_bytes = bytes.len();
            self.log_bytes = 0;
        }
        self.log_bytes += bytes.len();
        let commit = Commit::of(bytes).replacing_earlier(is_whole);
        let outcome = self.log.append(&Arc::new(commit)).await;
        self.has_gap = outcome.is_err();
        if let Err(error) = outcome {
            self.metrics.store_errors.inc();
            self.warnings.warn(format!(
                "embedded broker: sessions are not being stored: {error}"
            ));
        }
        drop(changes.waiting);
    }
}
