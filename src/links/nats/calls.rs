//! Requests to whichever node holds a role. Answers come in parts, so they can
//! be of any size.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use async_nats::Subject;
use async_trait::async_trait;
use futures_util::StreamExt;
use futures_util::future::try_join_all;
use futures_util::stream::FuturesUnordered;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::fence_updates;
use crate::model::PoiId;
use crate::roles::UpdateNumber;
use crate::roles::peers::{self, Answer, Call, Edit, EditResult, Peers, Question, Refusal};
use crate::roles::planner::Order;
use crate::store::jetstream::{FRAME_BYTES, Nats};
use crate::store::{LogName, StoreError};

const PATIENCE: Duration = Duration::from_secs(5);
/// Further requests wait in the subscription.
const SERVED_AT_ONCE: usize = 256;
/// What a message holds beside a POI's keys.
const EDIT_OVERHEAD_BYTES: usize = 1024;

/// Postcard cannot carry JSON values, so the keys go as text.
#[derive(Serialize, Deserialize)]
struct EditMessage {
    poi: PoiId,
    keys: Option<String>,
}

pub struct NatsPeers {
    pub nats: Nats,
    pub partitions: u8,
}

#[async_trait]
impl Peers for NatsPeers {
    async fn ask_partitions(&self, question: Question) -> Result<Vec<Answer>, Refusal> {
        let roles = (0..self.partitions).map(LogName::Partition);
        try_join_all(roles.map(|role| self.ask(role, &question))).await
    }

    async fn edit(&self, Edit { poi, keys }: Edit) -> EditResult {
        let keys = keys.map(|keys| serde_json::Value::from(keys).to_string());
        let size = keys.as_ref().map_or(0, String::len) + EDIT_OVERHEAD_BYTES;
        if size > self.nats.client.max_payload() {
            return Err(Refusal::Invalid(
                "the POI is larger than NATS's max_payload: simplify its polygons".to_owned(),
            ));
        }
        self.ask(LogName::Planner, &EditMessage { poi, keys })
            .await?
    }

    async fn latest_update(&self) -> Result<UpdateNumber, StoreError> {
        let last = self.nats.last_frame(fence_updates::LOG).await;
        last.map(UpdateNumber).map_err(StoreError::interrupted)
    }
}

impl NatsPeers {
    async fn ask<A: DeserializeOwned>(
        &self,
        role: LogName,
        request: &impl Serialize,
    ) -> Result<A, Refusal> {
        let answer = timeout(PATIENCE, self.exchange(&role, request)).await;
        let answer = answer.map_err(Into::into).flatten();
        answer.map_err(|error| Refusal::Unavailable(format!("{role} does not answer: {error:#}")))
    }

    /// The first byte of each part of the answer says whether more follow.
    async fn exchange<A: DeserializeOwned>(
        &self,
        role: &LogName,
        request: &impl Serialize,
    ) -> Result<A> {
        let client = &self.nats.client;
        let request = postcard::to_stdvec(request)?;
        let inbox = client.new_inbox();
        let mut parts = client.subscribe(inbox.clone()).await?;
        client
            .publish_with_reply(self.nats.subject("ask", role), inbox, request.into())
            .await?;
        let mut bytes = Vec::new();
        loop {
            let part = parts
                .next()
                .await
                .context("the connection to NATS has closed")?;
            // NATS sends an empty message where nobody is subscribed.
            let (more, content) = part.payload.split_first().context("it is changing hands")?;
            bytes.extend(content);
            if *more == 0 {
                let (answer, rest) = postcard::take_from_bytes(&bytes)?;
                // The parts of two owners' answers are mixed.
                ensure!(rest.is_empty(), "it is changing hands");
                return Ok(answer);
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

async fn serve<Q, A, F>(nats: &Nats, role: LogName, answer: impl Fn(Q) -> F) -> Result<Infallible>
where
    Q: DeserializeOwned,
    A: Serialize,
    F: Future<Output = Option<A>>,
{
    let mut requests = nats.client.subscribe(nats.subject("ask", role)).await?;
    let mut answering = FuturesUnordered::new();
    loop {
        tokio::select! {
            message = requests.next(), if answering.len() < SERVED_AT_ONCE => {
                let Some(message) = message else {
                    bail!("the connection to NATS has closed");
                };
                // A request from a newer release goes unanswered.
                let request = postcard::from_bytes(&message.payload);
                if let (Ok(request), Some(inbox)) = (request, message.reply) {
                    answering.push(reply(nats, inbox, answer(request)));
                }
            }
            Some(sent) = answering.next() => sent?,
        }
    }
}

async fn reply(
    nats: &Nats,
    inbox: Subject,
    answer: impl Future<Output = Option<impl Serialize>>,
) -> Result<()> {
    // By then, whoever asked has given up.
    let bytes = match timeout(PATIENCE, answer).await {
        Ok(Some(answer)) => postcard::to_stdvec(&answer)?,
        Ok(None) | Err(_) => return Ok(()),
    };
    let mut parts = bytes.chunks(FRAME_BYTES).peekable();
    while let Some(content) = parts.next() {
        let more = u8::from(parts.peek().is_some());
        nats.client
            .publish(inbox.clone(), [&[more], content].concat().into())
            .await?;
    }
    Ok(())
}
