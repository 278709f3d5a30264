//! How fence updates get from the planner to every node: as a commit log that
//! the planner writes and every node follows.

use std::sync::Arc;

use anyhow::Result;
use async_trait::async_trait;

use super::follower::Follower;
use super::stored_update::{LOG, StoredListing, StoredUpdate};
use crate::roles::peers::UpdateFeed;
use crate::roles::{FenceUpdate, Listings, UpdateNumber};
use crate::store::jetstream::CommitWriter;
use crate::store::{Commit, StoreError};

/// Every POI is listed again once the updates since are twice the size of that
/// list, and this much more. The log before it is then dropped.
const SLACK_BYTES: usize = 1 << 20;

/// The planner's end.
pub struct UpdateLog {
    writer: CommitWriter,
    follower: Arc<Follower>,
    /// The bytes that may be written before the next complete update.
    allowance: usize,
}

impl UpdateLog {
    /// `follower` is that of the planner's own node.
    pub async fn claim(follower: Arc<Follower>) -> Result<Self> {
        Ok(Self {
            writer: CommitWriter::claim(&follower.nats, LOG).await?,
            follower,
            allowance: 0,
        })
    }

    async fn write(&mut self, update: FenceUpdate, all: &Listings) -> Result<UpdateNumber> {
        let is_complete = update.is_complete || self.allowance == 0;
        let changed = if is_complete {
            all.values().map(StoredListing::from).collect()
        } else {
            update.changed.iter().map(StoredListing::from).collect()
        };
        let stored = StoredUpdate {
            generation: self.follower.generation,
            is_complete,
            removed: update.removed.clone(),
            changed,
        };
        let commit = Commit::of(postcard::to_stdvec(&stored)?).replacing_earlier(is_complete);
        drop(stored);

        // This node gets the update directly, and so shares the planner's fences.
        let mut progress = self.follower.progress().await;
        self.writer.append(&commit).await?;
        let number = UpdateNumber(self.writer.last);
        progress.apply(update, number);
        self.allowance = if is_complete {
            2 * commit.bytes.len() + SLACK_BYTES
        } else {
            self.allowance.saturating_sub(commit.bytes.len())
        };
        Ok(number)
    }
}

#[async_trait]
impl UpdateFeed for UpdateLog {
    async fn send(
        &mut self,
        update: FenceUpdate,
        all: &Listings,
    ) -> Result<UpdateNumber, StoreError> {
        self.write(update, all)
            .await
            .map_err(StoreError::interrupted)
    }
}
