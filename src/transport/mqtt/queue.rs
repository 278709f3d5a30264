//! The messages on their way to a publisher.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

use crate::formats::output::Message;

/// How long a stop waits for the broker.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
const STOP_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A message to publish.
#[derive(Clone, Debug)]
pub struct Outbound {
    /// Grows from one message to the next.
    pub number: u64,
    pub message: Arc<Message>,
}

/// The channel of messages to publish. Closing it is the signal to stop.
pub struct Queue {
    outbound: mpsc::Receiver<Vec<Outbound>>,
    /// The channel is closed, and everything has been taken from it.
    pub drained: bool,
    /// When to give up on what is left. Set once the channel is seen closed.
    deadline: Option<Instant>,
}

impl Queue {
    pub fn new(outbound: mpsc::Receiver<Vec<Outbound>>) -> Self {
        Self {
            outbound,
            drained: false,
            deadline: None,
        }
    }

    /// All that waits in the channel now.
    pub fn take_waiting(&mut self) -> impl Iterator<Item = Outbound> {
        let batches = (0..self.outbound.len()).map_while(|_| self.outbound.try_recv().ok());
        batches.flatten()
    }

    /// The next batch if there is room for it, or `None` when the time to stop
    /// is up. The batch is empty when the channel has just been drained. Safe
    /// to cancel.
    pub async fn next(&mut self, has_room: bool) -> Option<Vec<Outbound>> {
        if self.outbound.is_closed() && self.stop_deadline() <= Instant::now() {
            return None;
        }
        if has_room && !self.drained {
            let batch = self.outbound.recv().await;
            self.drained = batch.is_none();
            return Some(batch.unwrap_or_default());
        }
        self.wait_for_stop(false).await;
        None
    }

    /// Waits for the channel to close, and then for the deadline. It skips the
    /// deadline if nothing is left in the channel or in the window.
    pub async fn wait_for_stop(&mut self, window_is_empty: bool) {
        // A receiver cannot wait for the closing without taking what is queued.
        while !self.outbound.is_closed() {
            sleep(STOP_POLL_INTERVAL).await;
        }
        if window_is_empty && self.outbound.is_empty() {
            return;
        }
        sleep_until(self.stop_deadline()).await;
    }

    fn stop_deadline(&mut self) -> Instant {
        *self
            .deadline
            .get_or_insert_with(|| Instant::now() + STOP_TIMEOUT)
    }
}
