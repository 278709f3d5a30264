//! Fixes from a persistent session on another broker.

use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::Source;

use crate::store::{Commit, CommitLog, LogName, Store, StoreError};
use crate::telemetry::Telemetry;
use crate::transport::mqtt::{self, Endpoint, SessionCheck, Subscription};

/// Batches that may wait for the input. Beyond them, the session stops reading.
const WAITING_BATCHES: usize = 64;

pub fn mqtt_session(
    endpoint: Endpoint,
    subscription: Subscription,
    store: Arc<dyn Store>,
    telemetry: &Telemetry,
) -> Source {
    let (sender, batches) = mpsc::channel(WAITING_BATCHES);
    let (subscribed, listening) = watch::channel(false);
    let stop = CancellationToken::new();
    let sessions_lost = telemetry.metrics.sessions_lost.clone();
    let stopped = stop.clone();
    let task = async move {
        let mark = SessionMark::open(&*store, &subscription.client_id);
        let Some(mark) = stopped.run_until_cancelled(mark).await else {
            return;
        };
        let mark = mark.inspect_err(warn).ok();
        let check = SessionCheck {
            is_expected: mark.as_ref().is_some_and(|mark| mark.is_kept),
            sessions_lost,
        };
        let keep_mark = SessionMark::keep(mark, endpoint.keeps_session(), subscribed.subscribe());
        tokio::join!(
            mqtt::subscribe(
                endpoint,
                subscription,
                check,
                sender,
                subscribed,
                stopped.clone()
            ),
            stopped.run_until_cancelled(keep_mark),
        );
    };
    Source {
        batches,
        listening,
        task: Box::pin(task),
        stop,
    }
}

fn warn(error: &StoreError) {
    tracing::warn!(
        "a session that the broker loses while the daemon is away may go unnoticed: {error}"
    );
}

/// Remembers across restarts whether a broker was asked to keep a session. Only so
/// can one that was lost be told from a first start.
struct SessionMark {
    log: Box<dyn CommitLog>,
    is_kept: bool,
}

impl SessionMark {
    async fn open(store: &dyn Store, client_id: &str) -> Result<Self, StoreError> {
        let name = LogName::session(client_id);
        let mut is_kept = false;
        let mut restore = |commit: &[u8]| {
            is_kept = commit == [1];
            Ok(())
        };
        let log = store.claim(&name, &mut restore).await?;
        Ok(Self { log, is_kept })
    }

    /// Brings the mark up to date, once the daemon has subscribed.
    async fn keep(mark: Option<Self>, is_kept: bool, mut subscribed: watch::Receiver<bool>) {
        let Some(mut mark) = mark.filter(|mark| mark.is_kept != is_kept) else {
            return;
        };
        if subscribed
            .wait_for(|is_subscribed| *is_subscribed)
            .await
            .is_err()
        {
            return;
        }
        let commit = Commit::of(vec![is_kept.into()]).replacing_earlier(true);
        let _ = mark.log.append(&Arc::new(commit)).await.inspect_err(warn);
    }
}
