//! Following the event log: from the database while the reader is behind, and
//! from memory once it has caught up.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast::error::TryRecvError;
use tokio::sync::{broadcast, mpsc};
use tokio::time::sleep;

use super::{SqliteStore, event_log};
use crate::model::Time;
use crate::store::{Cursor, Excerpt, LoggedEvent, NewEvent};
use crate::transport::mqtt::LogThrottle;

const READ_AT_ONCE: usize = 1000;
const WAITING_EXCERPTS: usize = 4;

/// The events of one commit, and its time.
pub(super) type Recent = (Time, Arc<[NewEvent]>);

pub(super) struct Follower {
    store: SqliteStore,
    recent: broadcast::Receiver<Recent>,
    after: Cursor,
    /// Commits gather for this long after each excerpt, which saves waking for each.
    pause: Duration,
}

impl Follower {
    pub fn spawn<T: From<Excerpt> + Send + 'static>(
        store: &SqliteStore,
        after: Cursor,
        pause: Duration,
    ) -> mpsc::Receiver<T> {
        let (sender, receiver) = mpsc::channel(WAITING_EXCERPTS);
        let mut follower = Self {
            store: store.clone(),
            recent: store.0.recent.subscribe(),
            after,
            pause,
        };
        tokio::spawn(async move {
            tokio::select! {
                () = sender.closed() => {}
                () = follower.feed(&sender) => {}
            }
        });
        receiver
    }

    async fn feed<T: From<Excerpt>>(&mut self, reader: &mpsc::Sender<T>) {
        loop {
            // Listening first leaves no gap between the database and memory.
            self.recent = self.recent.resubscribe();
            while let Some(excerpt) = self.next_stored().await {
                self.pass_on(excerpt, reader).await;
            }
            while let Some(excerpt) = self.next_recent().await {
                self.pass_on(excerpt, reader).await;
                if !self.pause.is_zero() {
                    sleep(self.pause).await;
                }
            }
        }
    }

    /// `None` at the end of the log.
    async fn next_stored(&self) -> Option<Excerpt> {
        let mut warnings = LogThrottle::default();
        let after = self.after;
        let read = move |reader: &mut _| event_log::excerpt(reader, after, READ_AT_ONCE);
        loop {
            match self.store.off_thread(&self.store.0.reader, read).await {
                Ok(excerpt) => return (excerpt.end > after).then_some(excerpt),
                Err(error) => {
                    warnings.warn(format!("events wait until their log can be read: {error}"));
                    sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }

    /// `None` where the reader has fallen too far behind for memory.
    async fn next_recent(&mut self) -> Option<Excerpt> {
        let mut excerpt = Excerpt {
            end: self.after,
            ..Excerpt::default()
        };
        let mut commit = self.recent.recv().await.ok()?;
        loop {
            let (time, events) = commit;
            for event in events.iter().filter(|event| event.seq > self.after.0) {
                excerpt.end = Cursor(event.seq);
                let event = LoggedEvent {
                    cursor: excerpt.end,
                    text: event.text.clone(),
                };
                excerpt.events.push((time, event));
            }
            commit = match self.recent.try_recv() {
                Ok(commit) => commit,
                Err(TryRecvError::Lagged(_)) => return None,
                Err(_) => return Some(excerpt),
            };
        }
    }

    async fn pass_on<T: From<Excerpt>>(&mut self, excerpt: Excerpt, reader: &mpsc::Sender<T>) {
        if excerpt.end > self.after {
            self.after = excerpt.end;
            // This fails only once the reader is gone, which ends the feed.
            let _ = reader.send(excerpt.into()).await;
        }
    }
}
