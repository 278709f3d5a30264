//! Requests to whichever node holds a role.

use std::convert::Infallible;

use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use futures_util::StreamExt;
use futures_util::future::try_join_all;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::rejections::{self, NodeMark};
use super::serving::{PATIENCE, serve};
use super::{fixes, parts, stored_update};
use crate::engine::User;
use crate::model::PoiId;
use crate::roles::UpdateNumber;
use crate::roles::peers::{
    self, Answer, Call, Edit, EditResult, Peers, Question, Refusal, Subject,
};
use crate::roles::planner::Order;
use crate::store::jetstream::Nats;
use crate::store::jetstream::server::Stream;
use crate::store::{LogName, StoreError};
use crate::telemetry::RejectionTally;

/// Postcard cannot carry JSON values, so the keys go as text.
#[derive(Serialize, Deserialize)]
struct EditMessage {
    poi: PoiId,
    keys: Option<String>,
}

pub struct NatsPeers {
    pub nats: Nats,
    pub partitions: u8,
    pub node: NodeMark,
}

#[async_trait]
impl Peers for NatsPeers {
    async fn ask_partitions(&self, mut question: Question) -> Result<Vec<Answer>, Refusal> {
        let Some(device) = question.subject.device() else {
            let roles = (0..self.partitions).map(LogName::Partition);
            return try_join_all(roles.map(|role| self.ask(role, &question))).await;
        };
        let partition = User::of(device.as_str()).partition(self.partitions);
        if matches!(question.subject, Subject::Erase(_)) {
            // A fix that is acknowledged, and still in the stream, would bring the device back.
            question.after_fixes = self.last_fix(partition).await?;
        }
        Ok(vec![
            self.ask(LogName::Partition(partition), &question).await?,
        ])
    }

    async fn rejections_elsewhere(&self) -> Vec<RejectionTally> {
        rejections::gather(&self.nats, self.node)
            .await
            .unwrap_or_default()
    }

    async fn edit(&self, Edit { poi, keys }: Edit) -> EditResult {
        let keys = keys.map(|keys| serde_json::Value::from(keys).to_string());
        self.ask(LogName::Planner, &EditMessage { poi, keys })
            .await?
    }

    async fn latest_update(&self) -> Result<UpdateNumber, StoreError> {
        let last = self.nats.last_frame(stored_update::LOG).await;
        last.map(UpdateNumber).map_err(StoreError::interrupted)
    }
}

impl NatsPeers {
    async fn last_fix(&self, partition: u8) -> Result<u64, StoreError> {
        let subject = fixes::subject(&self.nats, partition);
        let last = self.nats.server.last(Stream::Fixes, &subject).await;
        let last = last.map_err(StoreError::interrupted)?;
        Ok(last.map_or(0, |message| message.sequence))
    }

    async fn ask<A: DeserializeOwned>(
        &self,
        role: LogName,
        request: &impl Serialize,
    ) -> Result<A, Refusal> {
        let answer = timeout(PATIENCE, self.exchange(&role, request)).await;
        let answer = answer.map_err(Into::into).flatten();
        answer.map_err(|error| Refusal::Unavailable(format!("{role} does not answer: {error:#}")))
    }

    async fn exchange<A: DeserializeOwned>(
        &self,
        role: &LogName,
        request: &impl Serialize,
    ) -> Result<A> {
        let server = &self.nats.server;
        let request = postcard::to_stdvec(request)?;
        let inbox = server.new_inbox();
        let mut answers = server.subscribe(inbox.clone()).await?;
        parts::send(
            &self.nats,
            &self.nats.subject("ask", role),
            Some(&inbox),
            &request,
        )
        .await?;
        let mut bytes = Vec::new();
        loop {
            let part = answers
                .next()
                .await
                .context("the connection to NATS has closed")?;
            ensure!(!part.payload.is_empty(), "it is changing hands");
            if parts::gather(&mut bytes, &part.payload)? {
                return Ok(postcard::from_bytes(&bytes)?);
            }
        }
    }
}

/// Passes the questions for a partition on to it, and sends its answers back.
pub async fn serve_questions(
    nats: &Nats,
    partition: u8,
    calls: mpsc::Sender<Call<Question, Answer>>,
) -> Result<Infallible> {
    serve(nats, LogName::Partition(partition), |question| {
        peers::call(&calls, question, |call| call)
    })
    .await
}

/// Passes edits on to the planner, and sends its answers back.
pub async fn serve_edits(nats: &Nats, orders: mpsc::Sender<Order>) -> Result<Infallible> {
    serve(nats, LogName::Planner, |message| {
        forward_edit(&orders, message)
    })
    .await
}

async fn forward_edit(
    orders: &mpsc::Sender<Order>,
    EditMessage { poi, keys }: EditMessage,
) -> Option<EditResult> {
    match keys.as_deref().map(serde_json::from_str).transpose() {
        Ok(keys) => peers::call(orders, Edit { poi, keys }, Order::Edit).await,
        Err(error) => Some(Err(Refusal::Invalid(error.to_string()))),
    }
}
