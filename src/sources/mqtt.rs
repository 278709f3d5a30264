//! Fixes from a persistent session on another broker.

use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::{Source, WAITING_BATCHES};
use crate::transport::mqtt::{self, Endpoint, Subscription};

pub fn mqtt_session(endpoint: Endpoint, subscription: Subscription) -> Source {
    let (sender, batches) = mpsc::channel(WAITING_BATCHES);
    let (subscribed, listening) = watch::channel(false);
    let stop = CancellationToken::new();
    let task = mqtt::subscribe(endpoint, subscription, sender, subscribed, stop.clone());
    Source {
        batches,
        listening,
        task: Box::pin(task),
        stop,
    }
}
