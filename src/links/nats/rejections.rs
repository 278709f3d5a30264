//! Asking every node what it has rejected.

use std::time::Duration;

use anyhow::Result;
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use super::parts;
use super::serving::serve;
use crate::store::jetstream::Nats;
use crate::telemetry::RejectionTally;

const ADDRESSEE: &str = "nodes";
/// How many nodes will answer is not known, so answers gather for this long.
const GATHERING_TIME: Duration = Duration::from_millis(300);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// A random number by which a node knows its own question.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct NodeMark(u64);

impl NodeMark {
    pub fn random() -> Self {
        Self(fastrand::u64(..))
    }
}

/// Runs for ever.
pub async fn serve_rejections(nats: Nats, node: NodeMark) {
    let rejected = &nats.telemetry.metrics.rejected;
    let answer = |asker: NodeMark| std::future::ready((asker != node).then(|| rejected.tally()));
    loop {
        // A lost connection is reported elsewhere.
        let _ = serve(&nats, ADDRESSEE, answer).await;
        sleep(PAUSE_AFTER_FAILURE).await;
    }
}

pub(super) async fn gather(nats: &Nats, node: NodeMark) -> Result<Vec<RejectionTally>> {
    let inbox = nats.server.new_inbox();
    let answers = nats.server.subscribe(inbox.clone()).await?;
    let subject = nats.subject("ask", ADDRESSEE);
    parts::send(nats, &subject, Some(&inbox), &postcard::to_stdvec(&node)?).await?;
    let answers: Vec<_> = answers.take_until(sleep(GATHERING_TIME)).collect().await;
    // A tally always fits into one part.
    let tallies = answers.iter().filter_map(|answer| {
        let mut bytes = Vec::new();
        parts::gather(&mut bytes, &answer.payload).ok()?;
        postcard::from_bytes(&bytes).ok()
    });
    Ok(tallies.collect())
}
