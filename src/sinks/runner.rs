//! Running the sinks: storing their cursors, and trimming the log behind them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{Feed, Sink};
use crate::clock;
use crate::store::format::Body;
use crate::store::{Commit, CommitLog, Cursor, Store, StoreError, StreamPosition};
use crate::telemetry::Telemetry;
use crate::transport::mqtt::LogThrottle;

/// After a crash, what was delivered in about this time is delivered again.
const CURSOR_INTERVAL: Duration = Duration::from_millis(100);
/// Each cursor makes the earlier ones needless. They are dropped this many at a time.
const CURSORS_A_COMPACTION: u64 = 100;
const TRIM_INTERVAL: Duration = Duration::from_millis(500);
/// How long a stop waits for a sink to deliver what is in the log.
const LAST_DELIVERIES: Duration = Duration::from_millis(1500);

/// Sinks that have claimed their cursors.
pub struct Sinks {
    store: Arc<dyn Store>,
    claimed: Vec<(Box<dyn Sink>, CursorLog)>,
    outbox_limit: usize,
    telemetry: Telemetry,
}

impl Sinks {
    pub async fn open(
        sinks: Vec<Box<dyn Sink>>,
        store: Arc<dyn Store>,
        outbox_limit: usize,
        telemetry: Telemetry,
    ) -> Result<Self, StoreError> {
        let mut claimed = Vec::new();
        for sink in sinks {
            let mut position = StreamPosition::default();
            let mut restore = |commit: &[u8]| {
                position = Body::read(commit)?.position().unwrap_or(position);
                Ok(())
            };
            let log = store.claim(&sink.log_name(), &mut restore).await?;
            let cursor = store.resume_events(position).await?;
            let mut cursor_log = CursorLog {
                log,
                store: store.clone(),
                stored: watch::Sender::new(cursor),
                commits: 0,
                warnings: LogThrottle::default(),
            };
            if cursor.0 != position.sequence {
                cursor_log.store(cursor).await?;
            }
            claimed.push((sink, cursor_log));
        }
        Ok(Self {
            store,
            claimed,
            outbox_limit,
            telemetry,
        })
    }

    /// Runs until `stop`, or until another node has taken a cursor over.
    pub async fn run(mut self, stop: CancellationToken) -> Result<(), StoreError> {
        let claimed = std::mem::take(&mut self.claimed);
        let cursors = claimed
            .iter()
            .map(|(_, log)| log.stored.subscribe())
            .collect();
        let sinks = claimed
            .into_iter()
            .map(|(sink, log)| self.run_one(sink, log, &stop));
        tokio::select! {
            result = try_join_all(sinks) => result.map(drop),
            never = trim_regularly(self.store.clone(), cursors, &self.telemetry) => match never {},
        }
    }

    async fn run_one(
        &self,
        sink: Box<dyn Sink>,
        mut log: CursorLog,
        stop: &CancellationToken,
    ) -> Result<(), StoreError> {
        let start = *log.stored.borrow();
        let delivered = watch::Sender::new(start);
        let feed = Feed::new(
            self.store.follow_events(start),
            delivered.clone(),
            self.outbox_limit,
            &self.telemetry,
        );
        let stop_sink = CancellationToken::new();
        let wind_down = async {
            stop.cancelled().await;
            let _ = timeout(LAST_DELIVERIES, self.catch_up(delivered.subscribe())).await;
            stop_sink.cancel();
            Ok(())
        };
        let sink_has_ended = CancellationToken::new();
        let deliver = async {
            tokio::try_join!(sink.run(feed, stop_sink.clone()), wind_down)?;
            sink_has_ended.cancel();
            Ok(())
        };
        let store_cursors = log.follow(delivered.subscribe(), &sink_has_ended);
        tokio::try_join!(deliver, store_cursors).map(drop)
    }

    async fn catch_up(&self, mut delivered: watch::Receiver<Cursor>) {
        if let Ok(latest) = self.store.latest_event().await {
            let _ = delivered.wait_for(|cursor| *cursor >= latest).await;
        }
    }
}

struct CursorLog {
    log: Box<dyn CommitLog>,
    store: Arc<dyn Store>,
    stored: watch::Sender<Cursor>,
    commits: u64,
    warnings: LogThrottle,
}

impl CursorLog {
    /// Stores the cursor as it moves, and a last time at `end`.
    async fn follow(
        &mut self,
        mut delivered: watch::Receiver<Cursor>,
        end: &CancellationToken,
    ) -> Result<(), StoreError> {
        loop {
            let stored = *self.stored.borrow();
            let has_moved = async {
                let _ = delivered.wait_for(|cursor| *cursor > stored).await;
                sleep(CURSOR_INTERVAL).await;
            };
            let is_last = end.run_until_cancelled(has_moved).await.is_none();
            let cursor = *delivered.borrow();
            if cursor > stored {
                self.store(cursor).await?;
            }
            if is_last {
                return Ok(());
            }
        }
    }

    async fn store(&mut self, cursor: Cursor) -> Result<(), StoreError> {
        let compacts = self.commits.is_multiple_of(CURSORS_A_COMPACTION);
        let body = Body::of_position(self.store.position_of(cursor));
        let commit = Commit::of(body.to_bytes()).replacing_earlier(compacts);
        match self.log.append(&Arc::new(commit)).await {
            Ok(()) => {
                self.commits += 1;
                self.stored.send_replace(cursor);
            }
            // Delivering goes on. At worst, a restart delivers more events again.
            Err(StoreError::Refused(cause)) => {
                self.warnings
                    .warn(format!("cannot store which events were delivered: {cause}"));
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

/// It goes by the stored cursors, since those are where a restart resumes.
async fn trim_regularly(
    store: Arc<dyn Store>,
    cursors: Vec<watch::Receiver<Cursor>>,
    telemetry: &Telemetry,
) -> std::convert::Infallible {
    let mut warnings = LogThrottle::default();
    loop {
        let slowest = cursors.iter().map(|cursor| *cursor.borrow()).min();
        let delivered = slowest.unwrap_or(Cursor(u64::MAX));
        if let Err(error) = store.trim_events(delivered, clock::now()).await {
            telemetry.metrics.store_errors.inc();
            warnings.warn(format!("old events stay in the log for now: {error}"));
        }
        sleep(TRIM_INTERVAL).await;
    }
}
