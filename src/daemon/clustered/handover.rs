//! Moving from the MQTT sessions of earlier settings to today's.
//!
//! The new ones subscribe before the old ones unsubscribe, so that no fix falls
//! between. The old ones are emptied before the new ones are read, so that each
//! device's fixes stay in order.

use futures_util::future::join_all;
use tokio_util::sync::CancellationToken;

use crate::cluster::{Session, Sessions};
use crate::transport::mqtt::SessionTask;

/// `run` runs an input on a session until its task is done, or until `stop`.
pub(super) async fn hand_over<F: Future>(
    sessions: &Sessions,
    stop: &CancellationToken,
    run: impl Fn(&Session, SessionTask) -> F,
) {
    let new = sessions.current.iter().filter(|session| !session.is_made);
    join_all(new.map(|session| run(session, SessionTask::Prepare))).await;
    for retired in &sessions.retired {
        // The step before may be unfinished, and even a stopped input can unsubscribe.
        if stop.is_cancelled() {
            return;
        }
        join_all(
            retired
                .iter()
                .map(|session| run(session, SessionTask::Drain)),
        )
        .await;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    #[tokio::test]
    async fn a_stop_while_the_new_sessions_subscribe_leaves_the_old_ones_alone() {
        let mut sessions = Sessions::of_single_node("new", vec!["gps/#".to_owned()]);
        let old = Sessions::of_single_node("old", vec!["gps/+".to_owned()]);
        sessions.retired.push(old.current);
        let stop = CancellationToken::new();
        let touched = RefCell::new(Vec::new());
        let run = |session: &Session, _| {
            touched.borrow_mut().push(session.client_id.clone());
            stop.cancel();
            std::future::ready(())
        };
        hand_over(&sessions, &stop, run).await;
        assert_eq!(touched.into_inner(), ["new"]);
    }
}
