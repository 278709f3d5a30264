//! A cluster's store: streams in NATS JetStream, which replicates them.

mod client;
mod commit_log;
mod connect;
mod erasures;
pub mod event_log;
mod losses;
mod nats;
mod positions;
mod reader;
pub mod server;
mod streams;
mod upgrade;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::{Mutex, mpsc, watch};

pub use self::commit_log::{CommitReader, CommitWriter};
use self::erasures::KnownErasures;
use self::event_log::EventLog;
pub use self::nats::Nats;
pub use self::reader::Reader;
use self::server::{Storable, Stream};
use super::{
    Commit, CommitLog, Cursor, Erasures, EventPage, Excerpt, LogName, LoggedEvent, Replay,
    Retention, Store, StoreError, StreamPosition,
};
use crate::config::StoreSettings;
use crate::engine::Unreadable;
use crate::model::Time;

/// The subject in the state stream that has a copy of the roster. Format 1 had none.
pub const SPARE_ROSTER: &str = "roster";
/// Other nodes log events too, so those who watch the log look this often.
const LOG_POLL: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub struct JetStreamStore {
    nats: Nats,
    pub events: EventLog,
    erasures: Arc<Mutex<KnownErasures>>,
}

impl JetStreamStore {
    pub fn new(nats: Nats, settings: StoreSettings) -> Self {
        Self {
            events: EventLog::new(nats.clone(), settings),
            erasures: Arc::default(),
            nats,
        }
    }

    async fn take_over(
        &self,
        name: &LogName,
        replay: &mut Replay<'_>,
    ) -> anyhow::Result<JetStreamLog> {
        let writer = CommitWriter::claim(&self.nats, name).await?;
        let mut reader = CommitReader::new(&self.nats, name);
        let subject = self.nats.subject_in(Stream::Events, name);
        let last_logged = self.nats.server.last(Stream::Events, &subject).await?;
        // The former owner may have died between a commit and logging its events, or
        // NATS may have lost those. Where the log has no batch of a commit that is
        // still here, only the last commit is in doubt.
        let mut unlogged: Vec<Storable> = Vec::new();
        let mut is_past_the_log = false;
        while let Some(commit) = reader.next_until(writer.last).await? {
            replay(&commit.bytes)?;
            if !is_past_the_log {
                unlogged.clear();
            }
            unlogged.extend(self.events.batches(name, commit.sequence, &commit.events)?);
            let is_last_logged =
                |batch: &Storable| last_logged.as_ref().is_some_and(|last| last.id == batch.id);
            if !is_past_the_log && let Some(index) = unlogged.iter().position(is_last_logged) {
                unlogged.drain(..=index);
                is_past_the_log = true;
            }
        }
        self.events.append_batches(&unlogged).await?;
        Ok(JetStreamLog {
            name: name.clone(),
            writer,
            events: self.events.clone(),
        })
    }
}

impl StoreError {
    pub fn interrupted(error: anyhow::Error) -> Self {
        Self::Interrupted(format!("{error:#}"))
    }

    fn refused(error: anyhow::Error) -> Self {
        Self::Refused(format!("{error:#}"))
    }
}

#[async_trait]
impl Store for JetStreamStore {
    async fn claim(
        &self,
        name: &LogName,
        replay: &mut Replay<'_>,
    ) -> Result<Box<dyn CommitLog>, StoreError> {
        match self.take_over(name, replay).await {
            Ok(log) => Ok(Box::new(log)),
            Err(error) if error.is::<Unreadable>() => Err(StoreError::Damaged(format!(
                "the state of {name} in NATS is damaged ({error}): restore a backup"
            ))),
            Err(error) => Err(StoreError::interrupted(error)),
        }
    }

    async fn read_events(&self, after: Cursor, limit: usize) -> Result<EventPage, StoreError> {
        self.events
            .read(after, limit)
            .await
            .map_err(StoreError::refused)
    }

    fn follow_events(&self, after: Cursor) -> mpsc::Receiver<Vec<LoggedEvent>> {
        self.events.follow(after)
    }

    fn trail_events(&self, after: Cursor) -> mpsc::Receiver<Excerpt> {
        self.events.trail(after)
    }

    async fn erasures(&self) -> Result<Arc<Erasures>, StoreError> {
        let mut known = self.erasures.lock().await;
        known.refresh(&self.nats).await.map_err(StoreError::refused)
    }

    fn position_of(&self, cursor: Cursor) -> StreamPosition {
        self.events.position_of(cursor)
    }

    async fn resume_events(
        &self,
        stored: StreamPosition,
        retention: Retention,
    ) -> Result<Cursor, StoreError> {
        self.events
            .resume(stored, retention)
            .await
            .map_err(StoreError::interrupted)
    }

    fn watch_events(&self) -> watch::Receiver<()> {
        let (sender, receiver) = watch::channel(());
        tokio::spawn(async move {
            while sender.send(()).is_ok() {
                tokio::time::sleep(LOG_POLL).await;
            }
        });
        receiver
    }

    async fn trim_events(&self, delivered: Cursor, now: Time) -> Result<(), StoreError> {
        self.events
            .trim(delivered, now)
            .await
            .map_err(StoreError::refused)
    }
}

struct JetStreamLog {
    name: LogName,
    writer: CommitWriter,
    events: EventLog,
}

#[async_trait]
impl CommitLog for JetStreamLog {
    /// Two streams cannot be written as one. So the commit holds its events too,
    /// and a successor logs them if this node does not get that far.
    async fn append(&mut self, commit: &Arc<Commit>) -> Result<(), StoreError> {
        self.writer
            .append(commit)
            .await
            .map_err(StoreError::interrupted)?;
        let events: Vec<&str> = commit
            .events
            .iter()
            .map(|event| event.text.json.as_str())
            .collect();
        self.events
            .append(&self.name, self.writer.last, &events)
            .await
            .map_err(StoreError::interrupted)
    }
}
