//! Storing how far a reader of the event log has come.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::store::format::Body;
use crate::store::{Commit, CommitLog, Cursor, LogName, Retention, Store, StoreError};
use crate::transport::mqtt::LogThrottle;

/// After a crash, what was delivered in about this time is delivered again.
const CURSOR_INTERVAL: Duration = Duration::from_millis(100);
/// Each cursor makes the earlier ones needless. They are dropped this many at a time.
const CURSORS_A_COMPACTION: u64 = 100;

pub(super) struct CursorLog {
    log: Box<dyn CommitLog>,
    store: Arc<dyn Store>,
    pub stored: watch::Sender<Cursor>,
    commits: u64,
    warnings: LogThrottle,
}

impl CursorLog {
    /// A new reader that the log waits for starts with its oldest event. Any other
    /// new one starts at its end.
    pub async fn claim(
        store: Arc<dyn Store>,
        name: &LogName,
        retention: Retention,
    ) -> Result<Self, StoreError> {
        let mut position = None;
        let mut restore = |commit: &[u8]| {
            position = Body::read(commit)?.position().or(position);
            Ok(())
        };
        let log = store.claim(name, &mut restore).await?;
        let starts_at_the_end = position.is_none() && retention == Retention::WithinLimits;
        let position = position.unwrap_or_default();
        let cursor = match starts_at_the_end {
            true => store.latest_event().await?,
            false => store.resume_events(position, retention).await?,
        };
        let mut claimed = Self {
            log,
            store,
            stored: watch::Sender::new(cursor),
            commits: 0,
            warnings: LogThrottle::default(),
        };
        if starts_at_the_end {
            // Without it, a restart would start at the end again.
            claimed.append(cursor).await?;
        } else if cursor.0 != position.sequence {
            claimed.store(cursor).await?;
        }
        Ok(claimed)
    }

    /// Stores the cursor as it moves, and a last time at `end`.
    pub async fn follow(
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
        match self.append(cursor).await {
            // Delivering goes on. At worst, a restart delivers more events again.
            Err(StoreError::Refused(cause)) => {
                self.warnings
                    .warn(format!("cannot store which events were delivered: {cause}"));
                Ok(())
            }
            outcome => outcome,
        }
    }

    async fn append(&mut self, cursor: Cursor) -> Result<(), StoreError> {
        let compacts = self.commits.is_multiple_of(CURSORS_A_COMPACTION);
        let body = Body::of_position(self.store.position_of(cursor));
        let commit = Commit::of(body.to_bytes()).replacing_earlier(compacts);
        self.log.append(&Arc::new(commit)).await?;
        self.commits += 1;
        self.stored.send_replace(cursor);
        Ok(())
    }
}
