//! Moving from the MQTT sessions of earlier settings to today's.
//!
//! The new ones subscribe before the old ones unsubscribe, so that no fix falls
//! between. The old ones are emptied before the new ones are read, so that each
//! device's fixes stay in order.

use futures_util::future::join_all;

use crate::cluster::{Session, Sessions};
use crate::transport::mqtt::SessionTask;

/// `run` runs an input on a session until its task is done.
pub(super) async fn hand_over<F: Future>(
    sessions: &Sessions,
    run: impl Fn(&Session, SessionTask) -> F,
) {
    let new = sessions.current.iter().filter(|session| !session.is_made);
    join_all(new.map(|session| run(session, SessionTask::Prepare))).await;
    for retired in &sessions.retired {
        join_all(
            retired
                .iter()
                .map(|session| run(session, SessionTask::Drain)),
        )
        .await;
    }
}
