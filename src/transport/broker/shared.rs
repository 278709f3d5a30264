//! What the connections and the daemon's handle have in common.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rmqtt_codec::types::Publish;
use tokio::sync::mpsc;

use super::access::Access;
use super::report::Report;
use super::router::{Router, Signals};
use crate::transport::mqtt::{Inbound, Received};

/// How far a packet may exceed the limit on fixes and still be counted. A
/// larger one ends its connection.
const PACKET_MARGIN: usize = 16 << 20;
/// MQTT's own limit, less room for what is added on the way out.
const LARGEST_PACKET: usize = 255 << 20;

/// Which messages the daemon takes from the broker, and where they go.
pub struct Intake {
    pub filters: Vec<String>,
    /// Only the daemon may publish under this.
    pub own_prefix: String,
    /// The largest payload that is handed over.
    pub max_bytes: usize,
    pub inbound: mpsc::Sender<Inbound>,
}

impl Intake {
    pub(super) fn add(&self, publish: Publish, batch: &mut Inbound) {
        if publish.payload.len() > self.max_bytes {
            return batch.oversized.push(publish.topic.to_string());
        }
        // A live message is news, even if it is to be retained.
        batch.messages.push(Received {
            topic: publish.topic,
            payload: publish.payload,
            retained: false,
        });
    }
}

pub struct Shared {
    pub router: Mutex<Router>,
    pub access: Arc<Access>,
    pub report: Arc<Report>,
    pub signals: Arc<Signals>,
    pub intake: Intake,
}

impl Shared {
    /// Never hold it across an `await`.
    pub fn router(&self) -> MutexGuard<'_, Router> {
        self.router.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn max_packet_bytes(&self) -> usize {
        let bytes = self.intake.max_bytes.saturating_add(PACKET_MARGIN);
        bytes.min(LARGEST_PACKET)
    }
}
