//! Acknowledgements that wait for the store. They leave in the order of the
//! packets that they answer, as MQTT demands.

use std::collections::VecDeque;
use std::future::pending;

use bytes::BytesMut;
use tokio::sync::oneshot;

use super::ending::Ending;

// No more is read from a client that has this much to be answered.
const MAX_BATCHES: usize = 256;
const MAX_BYTES: usize = 32 << 10;

/// The answers to the packets of one turn.
#[derive(Default)]
pub struct AnswerBatch {
    pub bytes: BytesMut,
    pub fixes_stored: Option<oneshot::Receiver<()>>,
    /// It resolves even if the session could not be stored.
    pub session_stored: Option<oneshot::Receiver<()>>,
    pub has_suback: bool,
}

#[derive(Default)]
pub struct Answers {
    batches: VecDeque<AnswerBatch>,
    bytes: usize,
    subacks: usize,
}

impl Answers {
    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    pub fn has_room(&self) -> bool {
        self.batches.len() < MAX_BATCHES && self.bytes < MAX_BYTES
    }

    /// Some clients are confused by a message that comes before its SUBACK.
    pub fn holds_suback(&self) -> bool {
        self.subacks > 0
    }

    /// Answers that need not wait go straight to `output`.
    pub fn push(&mut self, batch: AnswerBatch, output: &mut BytesMut) {
        if batch.bytes.is_empty() {
            return;
        }
        if self.is_empty() && batch.fixes_stored.is_none() && batch.session_stored.is_none() {
            return output.unsplit(batch.bytes);
        }
        self.bytes += batch.bytes.len();
        self.subacks += usize::from(batch.has_suback);
        self.batches.push_back(batch);
    }

    /// The next answers, once they may go. It waits for ever if there are none,
    /// and is safe to cancel.
    pub async fn next(&mut self) -> Result<BytesMut, Ending> {
        let Some(batch) = self.batches.front_mut() else {
            return pending().await;
        };
        if let Some(stored) = &mut batch.fixes_stored {
            if stored.await.is_err() {
                // Later answers must not overtake those that will never come.
                *self = Self::default();
                return Err(Ending::NotStored);
            }
            batch.fixes_stored = None;
        }
        if let Some(stored) = &mut batch.session_stored {
            let _ = stored.await;
        }
        let batch = self.batches.pop_front().unwrap_or_default();
        self.bytes -= batch.bytes.len();
        self.subacks -= usize::from(batch.has_suback);
        if self.is_empty() {
            self.batches.shrink_to(4);
        }
        Ok(batch.bytes)
    }
}
