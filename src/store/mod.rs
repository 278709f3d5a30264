//! Where the state lives: a commit log for each role, and one event log.
//!
//! A role's state is the list of its commits. The events in a commit reach the
//! event log, which the sinks and the API read. One node keeps all of it in
//! SQLite, and a cluster in JetStream.

mod erasures;
mod events;
pub mod format;
#[cfg(feature = "cluster")]
pub mod jetstream;
mod position;
pub mod sqlite;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::{mpsc, watch};

use self::erasures::Bookmarks;
pub use self::erasures::{Bookmark, Erasures};
pub use self::events::{
    Cursor, EventPage, EventText, Excerpt, Gist, LoggedEvent, NewEvent, Retention, is_erasure,
    is_note,
};
pub use self::position::StreamPosition;
use crate::engine::Unreadable;
use crate::model::{Time, stable_hash};

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// Nothing was stored, and the same call can be tried again.
    #[error("{0}")]
    Refused(String),
    /// It is not known what was stored, or the log has another owner now. To go
    /// on, the role must claim its log anew.
    #[cfg(feature = "cluster")]
    #[error("{0}")]
    Interrupted(String),
    #[error("{0}")]
    Damaged(String),
}

/// Whose commits a log holds.
#[derive(Clone, Debug, PartialEq)]
pub enum LogName {
    Planner,
    Partition(u8),
    /// The name has only letters, digits and hyphens.
    Sink(String),
    /// The messages that another broker has refused.
    SetAside,
    /// What is known of a session on another broker, by the hash of its client id.
    Session(u64),
    /// The embedded broker's persistent sessions.
    #[cfg(feature = "broker")]
    BrokerSessions,
}

impl LogName {
    pub fn session(client_id: &str) -> Self {
        Self::Session(stable_hash(client_id.as_bytes()))
    }

    /// Reads the names of partitions and sinks.
    #[cfg(feature = "cluster")]
    pub fn parse(name: &str) -> Option<Self> {
        match name.split_once('-')? {
            ("partition", number) => number.parse().ok().map(Self::Partition),
            ("sink", name) => Some(Self::Sink(name.to_owned())),
            _ => None,
        }
    }

    pub fn webhook(name: &str) -> Self {
        Self::Sink(format!("webhook-{:016x}", stable_hash(name.as_bytes())))
    }

    /// The log of the sink that every daemon has.
    pub fn mqtt_sink() -> Self {
        Self::Sink("mqtt".to_owned())
    }
}

impl fmt::Display for LogName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Planner => f.write_str("planner"),
            Self::Partition(number) => write!(f, "partition-{number}"),
            Self::Sink(name) => write!(f, "sink-{name}"),
            Self::SetAside => f.write_str("set-aside"),
            Self::Session(hash) => write!(f, "session-{hash:016x}"),
            #[cfg(feature = "broker")]
            Self::BrokerSessions => f.write_str("broker-sessions"),
        }
    }
}

/// Changes and the events that they caused, which are stored as one.
#[derive(Default)]
pub struct Commit {
    pub bytes: Vec<u8>,
    pub events: Vec<NewEvent>,
    /// The age of its events counts from here.
    pub time: Time,
    /// From this commit on, the whole state is being written again.
    pub begins_compaction: bool,
    /// Once this is stored, the commits before the last one that began a
    /// compaction are needless.
    pub ends_compaction: bool,
}

impl Commit {
    /// An ordinary commit without events.
    pub fn of(bytes: Vec<u8>) -> Self {
        Self {
            bytes,
            ..Self::default()
        }
    }

    /// A commit that holds the whole state is a compaction by itself.
    pub fn replacing_earlier(self, is_whole: bool) -> Self {
        Self {
            begins_compaction: is_whole,
            ends_compaction: is_whole,
            ..self
        }
    }
}

/// Is given each commit of a log, the oldest first.
pub type Replay<'a> = dyn FnMut(&[u8]) -> Result<(), Unreadable> + Send + 'a;

#[async_trait]
pub trait Store: Send + Sync {
    /// Replays a log, and makes the caller its only writer.
    async fn claim(
        &self,
        name: &LogName,
        replay: &mut Replay<'_>,
    ) -> Result<Box<dyn CommitLog>, StoreError>;

    /// Up to `limit` of the events after a cursor.
    async fn read_events(&self, after: Cursor, limit: usize) -> Result<EventPage, StoreError>;

    /// Gives every event after a cursor, in order and as they come, until the
    /// receiver is dropped. It outlasts failures of the store.
    fn follow_events(&self, after: Cursor) -> mpsc::Receiver<Vec<LoggedEvent>>;

    /// Like [`Store::follow_events`], for a reader that the log does not wait for.
    /// It ends if the log is rewound.
    fn trail_events(&self, after: Cursor) -> mpsc::Receiver<Excerpt>;

    /// Every erasure that was stored before this call, and that is not yet complete.
    async fn erasures(&self) -> Result<Arc<Erasures>, StoreError>;

    /// A store that leaves an erased device's events to `store.log_age` ignores it.
    fn bookmark(&self) -> Bookmark {
        Bookmarks::default().add()
    }

    /// What a sink stores, once it has delivered the events up to the cursor.
    fn position_of(&self, cursor: Cursor) -> StreamPosition {
        StreamPosition {
            sequence: cursor.0,
            time: None,
        }
    }

    /// The cursor from which a sink that stored this position misses nothing.
    async fn resume_events(
        &self,
        stored: StreamPosition,
        _: Retention,
    ) -> Result<Cursor, StoreError> {
        Ok(Cursor(stored.sequence))
    }

    /// Signals when the event log may have grown.
    fn watch_events(&self) -> watch::Receiver<()>;

    /// Drops the events that are beyond `store.log_events` or `store.log_age`,
    /// but none after `delivered`.
    async fn trim_events(&self, delivered: Cursor, now: Time) -> Result<(), StoreError>;

    /// The end of the event log.
    async fn latest_event(&self) -> Result<Cursor, StoreError> {
        Ok(self.read_events(Cursor::default(), 0).await?.latest)
    }
}

#[async_trait]
pub trait CommitLog: Send + Sync {
    /// Returns once the commit would survive `kill -9`, and its events are in
    /// the event log.
    async fn append(&mut self, commit: &Arc<Commit>) -> Result<(), StoreError>;
}
