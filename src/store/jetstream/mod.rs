//! A cluster's store: streams in NATS JetStream, which replicates them.

mod commit_log;
mod connect;
mod event_log;
mod nats;
pub mod reader;
mod upgrade;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::{mpsc, watch};

pub use self::commit_log::{CommitReader, CommitWriter};
use self::event_log::EventLog;
pub use self::nats::{FRAME_BYTES, Nats};
use super::{
    Commit, CommitLog, Cursor, EventPage, LogName, LoggedEvent, Replay, Store, StoreError,
};
use crate::config::StoreSettings;
use crate::engine::Unreadable;
use crate::model::Time;

/// Other nodes log events too, so those who watch the log look this often.
const LOG_POLL: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub struct JetStreamStore {
    nats: Nats,
    events: EventLog,
}

impl JetStreamStore {
    pub fn new(nats: Nats, settings: StoreSettings) -> Self {
        Self {
            events: EventLog {
                nats: nats.clone(),
                settings,
            },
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
        let mut last = None;
        while let Some(commit) = reader.next_until(writer.last).await? {
            replay(&commit.bytes)?;
            last = Some(commit);
        }
        // The former owner may have died between its last commit and logging
        // that commit's events.
        if let Some(commit) = last {
            self.events.append(commit.sequence, &commit.events).await?;
        }
        Ok(JetStreamLog {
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
            .append(self.writer.last, &events)
            .await
            .map_err(StoreError::interrupted)
    }
}
