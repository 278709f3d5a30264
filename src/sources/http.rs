//! Fixes that are posted to the API.

use tokio::sync::{mpsc, oneshot, watch};

use super::Source;
use crate::formats::payloads::Posting;
use crate::transport::mqtt::{Inbound, Received, Verdict};

/// Each request is a batch of its own. This many can wait, and so share a commit.
const WAITING_BATCHES: usize = 256;

/// The API's end of whichever source is open now.
#[derive(Clone, Default)]
pub struct HttpIntake(watch::Sender<Option<mpsc::Sender<Inbound>>>);

impl HttpIntake {
    /// It takes the place of any earlier source.
    pub fn open(&self) -> Source {
        let (inbound, batches) = mpsc::channel(WAITING_BATCHES);
        self.0.send_replace(Some(inbound));
        Source::passive(batches)
    }

    /// Returns once the message's fixes are stored. `None` where no input takes it.
    pub async fn post(&self, message: Received, posting: Posting) -> Option<Verdict> {
        let inbound = self.0.borrow().clone()?;
        let (receipt, stored) = oneshot::channel();
        let (reply, verdict) = oneshot::channel();
        let batch = Inbound {
            messages: vec![message],
            receipt: Some(receipt),
            posted: Some((posting, reply)),
            ..Inbound::default()
        };
        inbound.send(batch).await.ok()?;
        stored.await.ok()?;
        verdict.await.ok()
    }
}
