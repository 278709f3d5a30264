//! The links between the roles of a single node.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::mpsc;

use crate::roles::peers::{
    self, Answer, Call, Edit, EditResult, FixQueue, Fixes, Peers, Question, Refusal, UpdateFeed,
};
use crate::roles::planner::Order;
use crate::roles::{FenceUpdate, FenceView, Listings, UpdateNumber};
use crate::store::StoreError;

pub struct LocalPeers {
    pub partition: mpsc::Sender<Call<Question, Answer>>,
    pub planner: mpsc::Sender<Order>,
}

fn stopping() -> Refusal {
    Refusal::Unavailable("the daemon is stopping".to_owned())
}

#[async_trait]
impl Peers for LocalPeers {
    async fn ask_partitions(&self, question: Question) -> Result<Vec<Answer>, Refusal> {
        let answer = peers::call(&self.partition, question, |call| call).await;
        Ok(vec![answer.ok_or_else(stopping)?])
    }

    async fn edit(&self, edit: Edit) -> EditResult {
        peers::call(&self.planner, edit, Order::Edit)
            .await
            .ok_or_else(stopping)?
    }

    /// The view gets each update as it is sent, so it is never behind.
    async fn latest_update(&self) -> Result<UpdateNumber, StoreError> {
        Ok(UpdateNumber::default())
    }
}

/// The partition sends the receipts itself, once it has committed the fixes.
#[async_trait]
impl FixQueue for mpsc::Sender<Fixes> {
    async fn send(&mut self, fixes: Fixes) {
        // Once the partition has stopped, this drops the receipts, and the fixes
        // are delivered again at the next start.
        let _ = mpsc::Sender::send(self, fixes).await;
    }
}

#[async_trait]
impl UpdateFeed for Arc<FenceView> {
    async fn send(
        &mut self,
        update: FenceUpdate,
        _: &Listings,
    ) -> Result<UpdateNumber, StoreError> {
        let number = UpdateNumber(self.last_update().0 + 1);
        self.apply(update, number);
        Ok(number)
    }
}
