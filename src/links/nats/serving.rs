//! Answering requests that come through NATS.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::fmt::Display;
use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::parts;
use crate::store::jetstream::Nats;

pub(super) const PATIENCE: Duration = Duration::from_secs(5);
/// Further requests wait in the subscription.
const SERVED_AT_ONCE: usize = 256;
/// Requests of which only some parts have come. Beyond these, the oldest is dropped,
/// and whoever sent it is told to try again.
const UNFINISHED_AT_ONCE: usize = 32;
/// Several times the largest body that the API takes.
const LARGEST_REQUEST_BYTES: usize = 32 << 20;

pub(super) async fn serve<Q, A, F>(
    nats: &Nats,
    role: impl Display,
    answer: impl Fn(Q) -> F,
) -> Result<Infallible>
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
