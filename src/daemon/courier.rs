//! The connection that takes an outbox to the broker.

use std::time::Duration;

use tokio::sync::{mpsc, watch};

use super::ledger::Ledger;
use super::metrics::Metrics;
use crate::formats::output::Topics;
use crate::transport::mqtt::{self, Delivery, Endpoint, Outbound, Publication};

const BATCHES_HANDED_OVER: usize = 4;
const FAREWELL: Duration = Duration::from_secs(2);

/// Dropping it lets the connection finish and close.
pub struct Courier {
    pub topics: Topics,
    pub outbound: mpsc::Sender<Vec<Outbound>>,
    pub delivery: watch::Receiver<Delivery>,
    /// As of the last [`Courier::note_delivery`].
    pub heard: Delivery,
}

impl Courier {
    /// With the task that runs the connection. One that `carries_status` has the last will.
    pub fn new(
        endpoint: Endpoint,
        client_id: String,
        topics: Topics,
        carries_status: bool,
    ) -> (Self, impl Future<Output = ()>) {
        let (outbound, batches) = mpsc::channel(BATCHES_HANDED_OVER);
        let (report, delivery) = watch::channel(Delivery::default());
        let publication = Publication {
            client_id,
            status: carries_status.then(|| topics.clone()),
        };
        (
            Self {
                topics,
                outbound,
                delivery,
                heard: Delivery::default(),
            },
            mqtt::publish(endpoint, publication, batches, report),
        )
    }

    pub fn note_delivery(&mut self, ledger: &mut Ledger, metrics: &Metrics) {
        let before = std::mem::replace(&mut self.heard, *self.delivery.borrow_and_update());
        metrics
            .publishes_refused
            .inc_by(self.heard.refused - before.refused);
        ledger.acknowledge(self.heard.acknowledged);
    }

    /// Before a stop: gives the broker a moment to take what is stored.
    pub async fn flush(&mut self, ledger: &mut Ledger, metrics: &Metrics) {
        let deliver = async {
            while self.heard.connected && !ledger.outbox.has_delivered(ledger.outbox.stored) {
                ledger.outbox.hand_over(self);
                let Ok(()) = self.delivery.changed().await else {
                    break;
                };
                self.note_delivery(ledger, metrics);
            }
        };
        let _ = tokio::time::timeout(FAREWELL, deliver).await;
    }
}
