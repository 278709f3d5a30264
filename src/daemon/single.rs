//! A single node: one input, one partition and the planner, on SQLite.

use std::sync::Arc;

use anyhow::Result;
use tokio::runtime::Handle;
use tokio::signal::unix::Signal;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::Started;
use super::node::{Node, WAITING_CALLS};
use super::publishing::{BrokerAccess, Publishing};
use super::reload::{self, Reloader};
use crate::config::{ConfigError, Settings};
use crate::links::local::LocalPeers;
use crate::roles::input::Input;
use crate::roles::partition::Partition;
use crate::sources::{self, Source};
use crate::store::sqlite::{Folder, SqliteStore};
use crate::telemetry::{Telemetry, Trouble};
use crate::transport::broker::Broker;
use crate::transport::mqtt::{Endpoint, Subscription};

/// Decoded batches that may wait for the partition.
const WAITING_FIXES: usize = 4;

pub async fn run(
    mut node: Node,
    hangups: Signal,
    stop: CancellationToken,
    companion: impl AsyncFnOnce(Started) -> Result<()>,
) -> Result<()> {
    let settings = node.settings.clone();
    let folder = Folder::lock(&settings.state_dir)?;
    let http = node.serve_http().await?;
    let store = SqliteStore::open(folder, settings.store, node.telemetry.metrics.clone())?;
    let client_id = settings
        .mqtt
        .client_id
        .as_deref()
        .unwrap_or(store.client_id())
        .to_owned();

    let (to_partition, questions) = mpsc::channel(WAITING_CALLS);
    let (to_planner, orders) = mpsc::channel(WAITING_CALLS);
    let (fix_queue, fixes) = mpsc::channel(WAITING_FIXES);
    let peers = LocalPeers {
        partition: to_partition,
        planner: to_planner.clone(),
    };
    let context = node.connect(Arc::new(store.clone()), Arc::new(peers));

    let (source, endpoint, embedded) = reach_broker(&settings, &client_id, &node.telemetry).await?;
    let broker = BrokerAccess {
        endpoint: endpoint.clone(),
        client_id,
        event_connections: 0,
    };
    let publishing = Publishing::open(&context, broker, Box::new(node.view.clone())).await?;
    let spawners = &node.spawners;
    let publishing = Task::spawn(&spawners.general, |stop| {
        publishing.run(orders, spawners.clone(), stop)
    });
    // This waits for the fences, and so for a full disk to have room.
    let Some(partition) = stop.run_until_cancelled(Partition::open(&context, 0)).await else {
        return publishing.stop().await?;
    };
    let partition = partition?;
    let partition = Task::spawn(&spawners.fixes, |stop| {
        partition.run(fixes, questions, stop)
    });
    let input = Input::new(&context, source, Box::new(fix_queue));
    let input = Task::spawn(&spawners.fixes, |stop| input.run(stop));
    node.is_starting.set(false);

    let reloader = Reloader::Single {
        planner: to_planner,
        reloadable: node.reloadable.clone(),
        service: node.service.clone(),
    };
    tokio::spawn(reload::on_hangups(
        hangups,
        settings,
        reloader,
        node.telemetry.metrics.clone(),
    ));
    let started = Started {
        http,
        embedded_broker: embedded.as_ref().map(Broker::address),
        endpoint,
        service: node.service.clone(),
    };
    let result = stop
        .run_until_cancelled(companion(started))
        .await
        .unwrap_or(Ok(()));
    if result.is_ok() {
        stop.cancelled().await;
    }

    // In the order of a fix's way, so that each passes on all that it has.
    let _stopping = node.telemetry.health.raised_flag(Trouble::Stopping);
    input.stop().await?;
    partition.stop().await??;
    publishing.stop().await??;
    if let Some(embedded) = embedded {
        embedded.stop().await;
    }
    if let Err(error) = store.flush().await {
        tracing::warn!("{error}");
    }
    result
}

/// Connects to the broker in `mqtt.url`, or else starts the embedded one.
async fn reach_broker(
    settings: &Settings,
    client_id: &str,
    telemetry: &Telemetry,
) -> Result<(Source, Endpoint, Option<Broker>)> {
    let external = Endpoint::new(&settings.mqtt).map_err(|error| ConfigError(error.to_string()))?;
    let Some(endpoint) = external else {
        let (source, broker) =
            sources::embedded_broker(settings, telemetry.metrics.clone()).await?;
        return Ok((source, broker.endpoint(), Some(broker)));
    };
    let subscription = Subscription {
        client_id: client_id.to_owned(),
        filters: settings.filters(),
        max_bytes: settings.flow.message_bytes,
    };
    Ok((
        sources::mqtt_session(endpoint.clone(), subscription),
        endpoint,
        None,
    ))
}

/// A role that runs until it is told to stop.
struct Task<T> {
    stop: CancellationToken,
    handle: JoinHandle<T>,
}

impl<T: Send + 'static> Task<T> {
    fn spawn<F: Future<Output = T> + Send + 'static>(
        runtime: &Handle,
        role: impl FnOnce(CancellationToken) -> F,
    ) -> Self {
        let stop = CancellationToken::new();
        Self {
            handle: runtime.spawn(role(stop.clone())),
            stop,
        }
    }

    async fn stop(self) -> Result<T> {
        self.stop.cancel();
        Ok(self.handle.await?)
    }
}
