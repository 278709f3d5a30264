//! What roles say to each other, and the ways in which they say it.

use std::time::Duration;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::fence_view::{FenceUpdate, Listings, UpdateNumber};
use crate::config::Table;
use crate::engine::{CountsSnapshot, Findings, Inquiry};
use crate::model::{DeviceId, FixBatch, PoiId};
use crate::store::{StoreError, StreamPosition};
use crate::telemetry::RejectionTally;
use crate::transport::mqtt::Received;

/// Why a request was not carried out.
#[derive(Debug, thiserror::Error, Serialize, Deserialize)]
pub enum Refusal {
    #[error("there is no POI with this id")]
    NotFound,
    #[error(
        "this POI is in the settings file, which wins over the API: change it there and reload"
    )]
    InFile,
    #[error("{0}")]
    Invalid(String),
    #[error("{0}: try again shortly")]
    Unavailable(String),
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        Self::Unavailable(error.to_string())
    }
}

/// A request, with the way back for its answer.
pub struct Call<Request, Answer> {
    pub request: Request,
    pub reply: oneshot::Sender<Answer>,
}

/// Sends a request down a role's channel, and waits for the answer. `None` where
/// the role has ended.
pub async fn call<Request, Answer, Message>(
    channel: &mpsc::Sender<Message>,
    request: Request,
    wrap: fn(Call<Request, Answer>) -> Message,
) -> Option<Answer> {
    let (reply, answer) = oneshot::channel();
    channel.send(wrap(Call { request, reply })).await.ok()?;
    answer.await.ok()
}

/// Reaches the partitions and the planner, on whichever node they are.
#[async_trait]
pub trait Peers: Send + Sync {
    /// The answer of every partition that it concerns, or none.
    async fn ask_partitions(&self, question: Question) -> Result<Vec<Answer>, Refusal>;

    async fn edit(&self, edit: Edit) -> EditResult;

    /// What the other nodes have rejected, as far as they answer.
    async fn rejections_elsewhere(&self) -> Vec<RejectionTally> {
        Vec::new()
    }

    /// The number of the last fence update that any planner has sent.
    async fn latest_update(&self) -> Result<UpdateNumber, StoreError>;
}

/// Carries an input's fixes to their partitions, in order.
#[async_trait]
pub trait FixQueue: Send {
    /// Waits for as long as there is no room. The receipts are sent once the
    /// fixes would survive a crash.
    async fn send(&mut self, fixes: Fixes);

    /// How long fixes should gather after a send.
    fn gathering_time(&self) -> Duration {
        Duration::ZERO
    }
}

/// Carries the planner's fence updates to every node's [`FenceView`](super::FenceView).
#[async_trait]
pub trait UpdateFeed: Send + Sync {
    /// `all` is what is in force once the update is applied.
    async fn send(
        &mut self,
        update: FenceUpdate,
        all: &Listings,
    ) -> Result<UpdateNumber, StoreError>;
}

/// Fixes on their way from an input to a partition.
#[derive(Default)]
pub struct Fixes {
    pub batch: FixBatch,
    /// The messages that they came in, and for each fix which one. These are
    /// only for the log, and do not leave the node.
    pub messages: Vec<Received>,
    pub message_of_fix: Vec<u32>,
    pub receipts: Vec<oneshot::Sender<()>>,
    /// Their place in a stream, if they come from one that can give them again.
    pub position: Option<StreamPosition>,
}

impl Fixes {
    /// The number of messages or of fixes, whichever is larger.
    pub fn size(&self) -> usize {
        self.messages.len().max(self.message_of_fix.len())
    }

    /// `None` for a fix that was joined from two topics, or came by way of the cluster.
    pub fn topic_of(&self, fix: usize) -> Option<&str> {
        let message = self.message_of_fix.get(fix)?;
        Some(&self.messages.get(*message as usize)?.topic)
    }
}

/// For a partition.
#[derive(Clone, Serialize, Deserialize)]
pub struct Question {
    /// The answer waits until the partition has applied this fence update.
    pub after_update: UpdateNumber,
    /// And until it has read the stream of fixes up to here.
    pub after_fixes: u64,
    pub subject: Subject,
}

impl Question {
    pub fn new(after_update: UpdateNumber, subject: Subject) -> Self {
        Self {
            after_update,
            after_fixes: 0,
            subject,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Subject {
    /// How much has happened at each POI since its counts were last learned from.
    News,
    /// Each POI's counts, to learn from.
    Snapshots(Vec<PoiId>),
    /// A POI's counts, to look at.
    Counts(PoiId),
    Inquiry(Inquiry),
    /// Is answered once the erasure is stored.
    Erase(DeviceId),
    /// How many occupants each occupied POI has.
    Occupancy,
    /// Is answered once all that the update caused is stored.
    Stored,
}

impl Subject {
    /// The one device that it is about, if so.
    #[cfg(feature = "cluster")]
    pub fn device(&self) -> Option<&DeviceId> {
        match self {
            Self::Inquiry(inquiry) => inquiry.device(),
            Self::Erase(device) => Some(device),
            _ => None,
        }
    }
}

/// The members that the question did not ask for are empty.
#[derive(Default, Serialize, Deserialize)]
pub struct Answer {
    pub by_poi: Vec<(PoiId, u32)>,
    pub snapshots: Vec<Option<CountsSnapshot>>,
    pub findings: Findings,
}

/// For the planner: adds or replaces a POI, or with no keys removes it.
pub struct Edit {
    pub poi: PoiId,
    pub keys: Option<Table>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Edited {
    Created,
    Replaced,
    Removed,
}

/// What was done, and the fence update that has it.
pub type EditResult = Result<(Edited, UpdateNumber), Refusal>;
