//! All that a cluster asks of NATS. The simulation has a server of its own.

use anyhow::Result;
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::BoxStream;

use crate::model::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stream {
    /// The key-value bucket that holds the roster.
    Leases,
    /// Every commit log, and the planner's fence updates.
    State,
    /// It has no limits of its own, since NATS does not know what the sinks need.
    Events,
    /// Fixes on their way to their partitions.
    Fixes,
}

impl Stream {
    pub const OF_DATA: [Self; 3] = [Self::Events, Self::Fixes, Self::State];

    pub fn kind(self) -> &'static str {
        match self {
            Self::Leases => "leases",
            Self::State => "state",
            Self::Events => "events",
            Self::Fixes => "fixes",
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct StreamInfo {
    /// By the server's clock.
    pub now: Time,
    /// The sequence number that it was made to begin with.
    pub origin: u64,
    pub first: u64,
    pub last: u64,
    pub first_time: Time,
    pub last_time: Time,
    pub messages: u64,
    pub bytes: u64,
    pub max_bytes: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Stored {
    pub sequence: u64,
    pub time: Time,
    pub subject: String,
    /// Empty where it has none.
    pub id: String,
    pub payload: Bytes,
}

/// A message for a stream.
#[derive(Clone)]
pub struct Storable {
    pub subject: String,
    /// A second message with this id is not stored within two minutes.
    pub id: String,
    /// It is stored only if this is still the subject's last sequence number.
    pub after: Option<u64>,
    pub payload: Bytes,
}

#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    #[error("another writer came first")]
    Overtaken,
    /// The message may have been stored all the same.
    #[error("{0}")]
    Failed(String),
}

/// A message that is not stored, and that may be lost.
#[derive(Clone)]
pub struct Notice {
    pub reply: Option<String>,
    /// Empty where NATS answers that nobody is subscribed.
    pub payload: Bytes,
}

#[async_trait]
pub trait Server: Send + Sync {
    fn max_payload(&self) -> usize;

    /// How often the client has connected.
    fn connections(&self) -> u64;

    /// Makes a stream that does not exist.
    async fn create(&self, stream: Stream) -> Result<()>;

    /// Gives a stream the limits that the settings and this release ask for.
    async fn configure(&self, stream: Stream) -> Result<()>;

    /// `None` where the stream does not exist.
    async fn info(&self, stream: Stream) -> Result<Option<StreamInfo>>;

    async fn subjects(&self, stream: Stream) -> Result<Vec<String>>;

    /// Returns its sequence number.
    async fn store(&self, message: &Storable) -> Result<u64, WriteError>;

    async fn get(&self, stream: Stream, sequence: u64) -> Result<Option<Stored>>;

    async fn last(&self, stream: Stream, subject: &str) -> Result<Option<Stored>>;

    /// Deletes the messages before a sequence number, of one subject or of all.
    async fn purge(&self, stream: Stream, subject: Option<&str>, before: u64) -> Result<()>;

    async fn consume(&self, stream: Stream, subject: &str, from: u64) -> Result<Box<dyn Consumer>>;

    async fn publish(&self, subject: String, notice: Notice) -> Result<()>;

    async fn subscribe(&self, subject: String) -> Result<BoxStream<'static, Notice>>;

    /// A subject for answers.
    fn new_inbox(&self) -> String;
}

/// It sends each message once, whether or not that arrives.
#[async_trait]
pub trait Consumer: Send + Sync {
    /// Gives some messages, and ends within a second if there are no more.
    async fn pull(&self) -> Result<BoxStream<'static, Result<Delivery>>>;

    /// How many messages it has sent, and how many are left.
    async fn progress(&self) -> Result<(u64, u64)>;
}

pub struct Delivery {
    pub message: Stored,
    /// Counts the consumer's messages from 1.
    pub number: u64,
    /// How many more the subject holds.
    pub behind: u64,
}
