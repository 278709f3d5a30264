//! Putting a single node together: its state, its broker or its link to one, and its loop.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Result;
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinHandle, JoinSet};
use tokio_util::sync::CancellationToken;

use super::courier::Courier;
use super::metrics::Metrics;
use super::node::{Inlets, Node};
use super::service::Query;
use super::state::State;
use super::store::Folder;
use super::{INBOUND_BATCHES, Shared, clock};
use crate::config::{ConfigError, Settings};
use crate::formats::output::Topics;
use crate::transport::broker;
use crate::transport::mqtt::{self, Endpoint, Subscription};

/// A node that is running.
pub struct Single {
    /// The broker that it uses.
    pub endpoint: Endpoint,
    pub embedded_address: Option<SocketAddr>,
    pub task: JoinHandle<()>,
}

pub async fn start(
    folder: Folder,
    settings: Arc<Settings>,
    shared: Shared,
    queries: mpsc::Receiver<Query>,
    stop: CancellationToken,
) -> Result<Single> {
    let state = tokio::task::block_in_place(|| State::open(folder, &settings, clock::now()))?;
    let client_id = settings
        .mqtt
        .client_id
        .clone()
        .unwrap_or_else(|| state.store.client_id.clone());
    let (batches, inbound) = mpsc::channel(INBOUND_BATCHES);
    let (subscription_state, subscribed) = watch::channel(false);
    let (filters, max_bytes) = (settings.filters(), settings.flow.message_bytes);
    let mut fixes_in = None;

    let (endpoint, embedded) = match Endpoint::new(&settings.mqtt).map_err(ConfigError)? {
        Some(endpoint) => {
            let subscription = Subscription {
                client_id: client_id.clone(),
                filters,
                max_bytes,
            };
            fixes_in = Some(mqtt::subscribe(
                endpoint.clone(),
                subscription,
                batches,
                subscription_state,
                stop.clone(),
            ));
            (endpoint, None)
        }
        None => {
            let intake = broker::Intake {
                filters,
                own_prefix: settings.mqtt.prefix.clone(),
                max_bytes,
                inbound: batches,
            };
            let embedded = broker::start(&settings.broker, intake).await?;
            subscription_state.send_replace(true);
            tokio::spawn(count_dropped(embedded.dropped(), shared.metrics.clone()));
            (embedded.endpoint(), Some(embedded))
        }
    };
    let embedded_address = embedded.as_ref().map(broker::Broker::address);
    let (courier, connection) = Courier::new(
        endpoint.clone(),
        format!("{client_id}-out"),
        Topics::new(&settings.mqtt.prefix),
        true,
    );

    let node = Node::new(settings, shared, state, courier)?;
    let own_thread = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let task = tokio::task::spawn_blocking(move || {
        own_thread.block_on(async {
            // The connections share the node's thread: waking another one costs more than a small batch does.
            let mut connections = JoinSet::from_iter([connection]);
            connections.extend(fixes_in);
            node.run(Inlets {
                inbound,
                subscribed,
                queries,
                stop,
            })
            .await;
            connections.join_all().await;
            // The embedded broker outlives the connection that says "offline" through it.
            if let Some(embedded) = embedded {
                embedded.stop().await;
            }
        });
        own_thread.shutdown_background();
    });
    Ok(Single {
        endpoint,
        embedded_address,
        task,
    })
}

async fn count_dropped(dropped: Arc<AtomicU64>, metrics: Arc<Metrics>) {
    loop {
        metrics
            .broker_dropped
            .inc_by(dropped.load(Ordering::Relaxed) - metrics.broker_dropped.get());
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
