//! Running the sinks: storing their cursors, and trimming the log behind them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::cursor_log::CursorLog;
use super::{Feed, Sink};
use crate::clock;
use crate::store::{Cursor, Retention, Store, StoreError};
use crate::telemetry::Telemetry;
use crate::transport::mqtt::LogThrottle;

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
            let cursor_log =
                CursorLog::claim(store.clone(), &sink.log_name(), Retention::UntilDelivered)
                    .await?;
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
