//! Requests to whichever node holds a role.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use async_trait::async_trait;
use futures_util::StreamExt;
use futures_util::future::try_join_all;
use futures_util::stream::FuturesUnordered;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::{parts, stored_update};
use crate::model::PoiId;
use crate::roles::UpdateNumber;
use crate::roles::peers::{self, Answer, Call, Edit, EditResult, Peers, Question, Refusal};
use crate::roles::planner::Order;
use crate::store::jetstream::Nats;
use crate::store::{LogName, StoreError};

const PATIENCE: Duration = Duration::from_secs(5);
/// Further requests wait in the subscription.
const SERVED_AT_ONCE: usize = 256;
/// Requests of which only some parts have come. Beyond these, the oldest is dropped,
/// and whoever sent it is told to try again.
const UNFINISHED_AT_ONCE: usize = 32;
/// Several times the largest body that the API takes.
const LARGEST_REQUEST_BYTES: usize = 32 << 20;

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
        self.ask(LogName::Planner, &EditMessage { poi, keys })
            .await?
    }

    async fn latest_update(&self) -> Result<UpdateNumber, StoreError> {
        let last = self.nats.last_frame(stored_update::LOG).await;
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

async fn serve<Q, A, F>(nats: &Nats, role: LogName, answer: impl Fn(Q) -> F) -> Result<Infallible>
where
    Q: DeserializeOwned,
    A: Serialize,
    F: Future<Output = Option<A>>,
{
    let mut requests = nats.server.subscribe(nats.subject("ask", role)).await?;
    let mut unfinished = Unfinished::default();
    let mut answering = FuturesUnordered::new();
    loop {
        tokio::select! {
            message = requests.next(), if answering.len() < SERVED_AT_ONCE => {
                let Some(message) = message else {
                    bail!("the connection to NATS has closed");
                };
                // A request from a newer release goes unanswered.
                if let Some(inbox) = message.reply
                    && let Some(bytes) = unfinished.add(&inbox, &message.payload)
                    && let Ok(request) = postcard::from_bytes(&bytes)
                {
                    answering.push(reply(nats, inbox, answer(request)));
                }
            }
            Some(sent) = answering.next() => sent?,
        }
    }
}

async fn reply(
    nats: &Nats,
    inbox: String,
    answer: impl Future<Output = Option<impl Serialize>>,
) -> Result<()> {
    // By then, whoever asked has given up.
    let bytes = match timeout(PATIENCE, answer).await {
        Ok(Some(answer)) => postcard::to_stdvec(&answer)?,
        Ok(None) | Err(_) => return Ok(()),
    };
    parts::send(nats, &inbox, None, &bytes).await
}

/// Requests that are still coming, each with its inbox.
#[derive(Default)]
struct Unfinished(VecDeque<(String, Vec<u8>)>);

impl Unfinished {
    /// Returns the request once it is whole.
    fn add(&mut self, inbox: &str, part: &[u8]) -> Option<Vec<u8>> {
        let index = self.0.iter().position(|(known, _)| known == inbox);
        let known = index.and_then(|index| self.0.remove(index));
        let mut bytes = known.map(|(_, bytes)| bytes).unwrap_or_default();
        if parts::gather(&mut bytes, part).ok()? {
            return Some(bytes);
        }
        if self.0.len() >= UNFINISHED_AT_ONCE {
            self.0.pop_front();
        }
        if bytes.len() <= LARGEST_REQUEST_BYTES {
            self.0.push_back((inbox.to_owned(), bytes));
        }
        None
    }
}
