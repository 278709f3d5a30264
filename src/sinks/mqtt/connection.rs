//! The sink's end of one publisher.

use prometheus::IntCounter;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::access::BrokerAccess;
use crate::formats::output::Topics;
use crate::telemetry::Metrics;
use crate::transport::mqtt::{self, Delivery, Outbound, Publication, Refusal, Suspicion};

const BATCHES_HANDED_OVER: usize = 4;

pub(super) struct Connection {
    pub outbound: mpsc::Sender<Vec<Outbound>>,
    delivery: watch::Receiver<Delivery>,
    refusals: mpsc::UnboundedReceiver<Refusal>,
    /// `delivery` as it was last read.
    pub known: Delivery,
    refused: IntCounter,
}

impl Connection {
    /// Its client id ends in `suffix`.
    pub fn open(
        access: &BrokerAccess,
        suffix: &str,
        status: Option<Topics>,
        suspicion: Option<Suspicion>,
        metrics: &Metrics,
        tasks: &mut JoinSet<()>,
    ) -> Self {
        let (outbound, batches) = mpsc::channel(BATCHES_HANDED_OVER);
        let (report, delivery) = watch::channel(Delivery::default());
        let (refuse, refusals) = mpsc::unbounded_channel();
        let publication = Publication {
            client_id: format!("{}-{suffix}", access.client_id),
            status,
            refusals: Some(refuse),
            suspicion,
        };
        tasks.spawn(mqtt::publish(
            access.endpoint.clone(),
            publication,
            batches,
            report,
        ));
        Self {
            outbound,
            delivery,
            refusals,
            known: Delivery::default(),
            refused: metrics.publishes_refused.clone(),
        }
    }

    pub async fn changed(&mut self) {
        let _ = self.delivery.changed().await;
    }

    /// Brings `known` up to date, and returns at least the refusals up to there.
    pub fn read(&mut self) -> Vec<Refusal> {
        let delivery = *self.delivery.borrow_and_update();
        self.refused.inc_by(delivery.refused - self.known.refused);
        self.known = delivery;
        std::iter::from_fn(|| self.refusals.try_recv().ok()).collect()
    }

    /// The publisher finishes, and says goodbye.
    pub fn close(&mut self) {
        let (leads_nowhere, _) = mpsc::channel(1);
        self.outbound = leads_nowhere;
    }
}
