//! Fixes from a persistent session on another broker.

use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::Source;
use super::session_mark::{KeptSession, SessionMark};
use crate::store::Store;
use crate::telemetry::Telemetry;
use crate::transport::mqtt::{self, Endpoint, Hearing, SessionCheck, SessionTask, Subscription};

/// Batches that may wait for the input. Beyond them, the session stops reading.
const WAITING_BATCHES: usize = 64;

pub fn mqtt_session(
    endpoint: Endpoint,
    mut subscription: Subscription,
    store: Arc<dyn Store>,
    telemetry: &Telemetry,
) -> Source {
    let (sender, batches) = mpsc::channel(WAITING_BATCHES);
    let (report, hearing) = watch::channel(Hearing::Away);
    let stop = CancellationToken::new();
    let sessions_lost = telemetry.metrics.sessions_lost.clone();
    let stopped = stop.clone();
    let task = async move {
        let mark = SessionMark::open(&*store, &subscription.client_id);
        let Some(mut mark) = stopped.run_until_cancelled(mark).await else {
            return;
        };
        let stale = &mut subscription.stale;
        stale.extend(mark.session.iter().flat_map(|old| old.filters.clone()));
        stale.retain(|filter| !subscription.filters.contains(filter));
        stale.sort();
        stale.dedup();
        if !stale.is_empty() && subscription.task == SessionTask::Receive {
            tracing::warn!(
                "the session stops subscribing to {stale:?}: fixes that wait under those are \
                 lost on NATS, and elsewhere unless an input still matches them"
            );
        }
        // A start may end with only some of its new filters granted.
        let all = [&subscription.filters[..], &subscription.stale].concat();
        let is_new = |old: &KeptSession| all.iter().any(|filter| !old.filters.contains(filter));
        if mark.session.as_ref().is_some_and(is_new) {
            let store = mark.store(Some(KeptSession { filters: all }));
            stopped.run_until_cancelled(store).await;
        }
        let check = SessionCheck {
            is_expected: mark.session.is_some(),
            sessions_lost,
        };

        let is_kept = endpoint.keeps_session() && subscription.task != SessionTask::Drain;
        let session = is_kept.then(|| KeptSession {
            filters: subscription.filters.clone(),
        });
        let mut hearing = report.subscribe();
        let keep_mark = async {
            let is_subscribed = hearing
                .wait_for(|hearing| *hearing != Hearing::Away)
                .await
                .is_ok();
            if is_subscribed {
                mark.store(session).await;
            }
        };
        tokio::join!(
            mqtt::subscribe(
                endpoint,
                subscription,
                check,
                sender,
                report,
                stopped.clone()
            ),
            stopped.run_until_cancelled(keep_mark),
        );
    };
    Source {
        batches,
        hearing,
        task: Box::pin(task),
        stop,
    }
}
