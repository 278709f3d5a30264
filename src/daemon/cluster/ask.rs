//! Questions to whichever node holds a role. Answers come in parts, so they can be of any size.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use async_nats::{Client, Subject, Subscriber};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::nats::{FRAME_BYTES, Nats};
use super::roster::Role;
use crate::model::PoiId;

const PATIENCE: Duration = Duration::from_secs(5);

/// For a partition. Each names the type of its answer.
#[derive(Serialize, Deserialize)]
pub enum Question {
    /// `Vec<(PoiId, u32)>`
    News,
    /// `Vec<Option<CountsSnapshot>>`
    Surveys(Vec<PoiId>),
    /// `Option<CountsSnapshot>`
    Counts(PoiId),
    /// `Vec<Occupant>`
    Occupants {
        poi: PoiId,
        after: String,
        limit: usize,
    },
    /// `Vec<(PoiId, u32)>`
    Occupancy,
}

/// For the planner, which answers `Result<(Edited, u64), Refusal>` with the number of the bulletin that has it.
#[derive(Serialize, Deserialize)]
pub struct Edit {
    pub poi: PoiId,
    /// A JSON object.
    pub keys: Option<String>,
}

impl Nats {
    pub async fn ask<A: DeserializeOwned>(
        &self,
        role: Role,
        question: &impl Serialize,
    ) -> Result<A> {
        let question = postcard::to_stdvec(question)?;
        let exchange = async {
            let inbox = self.client.new_inbox();
            let mut parts = self.client.subscribe(inbox.clone()).await?;
            self.client
                .publish_with_reply(self.subject("ask", role), inbox, question.into())
                .await?;
            let mut answer = Vec::new();
            loop {
                let part = parts
                    .next()
                    .await
                    .context("the connection to NATS has closed")?
                    .payload;
                let (more, bytes) = part.split_first().context("it is changing hands")?;
                answer.extend(bytes);
                if *more == 0 {
                    let (answer, rest) = postcard::take_from_bytes(&answer)?;
                    ensure!(rest.is_empty(), "it is changing hands");
                    return Ok(answer);
                }
            }
        };
        let answer = tokio::time::timeout(PATIENCE, exchange).await;
        answer
            .map_err(Into::into)
            .flatten()
            .with_context(|| format!("{role} does not answer"))
    }

    pub async fn questions(&self, role: Role) -> Result<Questions> {
        Ok(Questions {
            client: self.client.clone(),
            incoming: self.client.subscribe(self.subject("ask", role)).await?,
        })
    }
}

pub struct Questions {
    client: Client,
    incoming: Subscriber,
}

impl Questions {
    /// Nothing is lost if the wait is cancelled. A question from a newer release goes unanswered.
    pub async fn next<Q: DeserializeOwned>(&mut self) -> Option<(Q, Asker)> {
        loop {
            let message = self.incoming.next().await?;
            if let (Ok(question), Some(inbox)) =
                (postcard::from_bytes(&message.payload), message.reply)
            {
                return Some((
                    question,
                    Asker {
                        client: self.client.clone(),
                        inbox,
                    },
                ));
            }
        }
    }
}

pub struct Asker {
    client: Client,
    inbox: Subject,
}

impl Asker {
    pub async fn answer(self, answer: impl Serialize) -> Result<()> {
        let bytes = postcard::to_stdvec(&answer)?;
        let mut parts = bytes.chunks(FRAME_BYTES).peekable();
        while let Some(part) = parts.next() {
            self.client
                .publish(
                    self.inbox.clone(),
                    [&[u8::from(parts.peek().is_some())], part].concat().into(),
                )
                .await?;
        }
        Ok(())
    }
}
