//! What a broker was asked to keep, remembered across restarts. Only so can a
//! session that was lost be told from a first start, and old filters be dropped.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::store::{Commit, CommitLog, LogName, Store, StoreError};

#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct KeptSession {
    pub filters: Vec<String>,
}

pub(super) struct SessionMark {
    /// `None` where the store has failed, which must not keep fixes out.
    log: Option<Box<dyn CommitLog>>,
    pub session: Option<KeptSession>,
}

impl SessionMark {
    pub async fn open(store: &dyn Store, client_id: &str) -> Self {
        let mut session = None;
        let mut restore = |commit: &[u8]| {
            session = postcard::from_bytes(commit).unwrap_or_default();
            Ok(())
        };
        let log = store
            .claim(&LogName::session(client_id), &mut restore)
            .await;
        Self {
            log: log.inspect_err(warn).ok(),
            session,
        }
    }

    pub async fn store(&mut self, session: Option<KeptSession>) {
        let Some(log) = &mut self.log else {
            return;
        };
        // Each claim adds to a cluster's log, so it is compacted even with no change.
        let bytes = postcard::to_stdvec(&session).expect("filters are plain text");
        let commit = Commit::of(bytes).replacing_earlier(true);
        let _ = log.append(&Arc::new(commit)).await.inspect_err(warn);
    }
}

fn warn(error: &StoreError) {
    tracing::warn!(
        "a session that the broker loses while the daemon is away may go unnoticed: {error}"
    );
}
