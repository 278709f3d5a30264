//! Fixes that devices publish to the embedded broker.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::{Source, WAITING_BATCHES};
use crate::config::Settings;
use crate::telemetry::Metrics;
use crate::transport::broker::{self, Broker};

/// Starts the broker. It is returned beside the source, since it also carries
/// the events out and so must stop later.
pub async fn embedded_broker(
    settings: &Settings,
    metrics: Arc<Metrics>,
) -> anyhow::Result<(Source, Broker)> {
    let (inbound, batches) = mpsc::channel(WAITING_BATCHES);
    let intake = broker::Intake {
        filters: settings.filters(),
        own_prefix: settings.mqtt.prefix.clone(),
        max_bytes: settings.flow.message_bytes,
        inbound,
    };
    let broker = broker::start(&settings.broker, intake).await?;
    let dropped = broker.dropped();
    let count_dropped = async move {
        loop {
            let uncounted = dropped.load(Ordering::Relaxed) - metrics.broker_dropped.get();
            metrics.broker_dropped.inc_by(uncounted);
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    };
    let stop = CancellationToken::new();
    let stopped = stop.clone();
    let task = async move {
        stopped.run_until_cancelled(count_dropped).await;
    };
    let (_, listening) = watch::channel(true);
    Ok((
        Source {
            batches,
            listening,
            task: Box::pin(task),
            stop,
        },
        broker,
    ))
}
