//! Clearing the fixes that erased devices' trackers have published as retained.

use std::collections::HashSet;
use std::sync::Arc;

use tokio::sync::mpsc;

use crate::clock;
use crate::engine::User;
use crate::formats::payloads::Decoder;
use crate::transport::broker::Broker;

/// So many erasures share one pass. While more wait, the sink waits too.
const WAITING_ERASURES: usize = 16_384;

/// Gives the decoder of the settings in force.
pub type CurrentDecoder = Arc<dyn Fn() -> Decoder + Send + Sync>;

pub(super) struct RetainedFixes {
    broker: Broker,
    decoder: CurrentDecoder,
    erased: mpsc::Receiver<User>,
}

impl RetainedFixes {
    /// The sender takes each user that is erased.
    pub fn new(broker: Broker, decoder: CurrentDecoder) -> (Self, mpsc::Sender<User>) {
        let (sender, erased) = mpsc::channel(WAITING_ERASURES);
        let fixes = Self {
            broker,
            decoder,
            erased,
        };
        (fixes, sender)
    }

    /// Runs until no more erasures can come.
    pub async fn clear_erased(mut self) {
        let mut waiting = Vec::new();
        while self.erased.recv_many(&mut waiting, WAITING_ERASURES).await > 0 {
            let users: HashSet<User> = waiting.drain(..).collect();
            let is_erased = move |device: &str| users.contains(&User::of(device));
            let broker = self.broker.clone();
            let decoder = (self.decoder)();
            let now = clock::now();
            let is_erased_fix = move |topic: &str, payload: &[u8]| {
                decoder.tells_of(topic, payload, now, &is_erased)
            };
            let _ = tokio::task::spawn_blocking(move || broker.drop_retained(is_erased_fix)).await;
        }
    }
}
