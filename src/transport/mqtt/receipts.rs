//! The messages that are received, and wait to be stored before they are acknowledged.

use std::collections::VecDeque;
use std::future::pending;

use tokio::sync::oneshot;

use super::decode::PublishId;
use super::failure::Failure;

/// The batches that are being stored, oldest first. The broker's window bounds
/// their number.
#[derive(Default)]
pub struct Receipts {
    batches: VecDeque<PendingBatch>,
    /// How many messages they hold.
    awaited: usize,
    /// The largest that `awaited` has been. No broker states its window, but it
    /// is at least this.
    pub most_awaited: usize,
}

struct PendingBatch {
    stored: oneshot::Receiver<()>,
    /// The packet ids to acknowledge.
    ids: Vec<PublishId>,
}

impl Receipts {
    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    /// Adds a batch, and returns the receipt on which to say that it is stored.
    pub fn push(&mut self, ids: Vec<PublishId>) -> oneshot::Sender<()> {
        let (receipt, stored) = oneshot::channel();
        self.awaited += ids.len();
        self.most_awaited = self.most_awaited.max(self.awaited);
        self.batches.push_back(PendingBatch { stored, ids });
        receipt
    }

    /// The packet ids of the oldest batch, once it is stored. Fails if it never
    /// will be, and waits for ever if there is none. Safe to cancel.
    pub async fn next(&mut self) -> Result<Vec<PublishId>, Failure> {
        let Some(oldest) = self.batches.front_mut() else {
            return pending().await;
        };
        let stored = (&mut oldest.stored).await;
        let ids = std::mem::take(&mut oldest.ids);
        self.batches.pop_front();
        self.awaited -= ids.len();
        stored.map_err(|_| Failure::NotStored)?;
        Ok(ids)
    }
}
