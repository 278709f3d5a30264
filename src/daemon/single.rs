//! A single node: an input for MQTT and one for HTTP, one partition and the planner, on SQLite.

use std::sync::Arc;

use anyhow::Result;
use tokio::runtime::Handle;
use tokio::signal::unix::Signal;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::node::{Node, WAITING_CALLS};
use super::publishing::Publishing;
use super::reload::{self, Reloader};
use super::{Started, broker};
use crate::links::local::LocalPeers;
use crate::roles::input::Input;
use crate::roles::partition::Partition;
use crate::store::sqlite::{Folder, SqliteStore};
use crate::telemetry::Trouble;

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

    let broker = broker::reach(&context, client_id).await?;
    let updates = Box::new(node.view.clone());
    let publishing = Publishing::open(&context, broker.sink, broker.fence_link, updates).await?;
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
    let inputs = [broker.source, context.http_intake.open()].map(|source| {
        let input = Input::new(&context, source, Box::new(fix_queue.clone()));
        Task::spawn(&spawners.fixes, |stop| input.run(stop))
    });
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
        embedded_broker: broker.embedded_address,
        endpoint: broker.endpoint,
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
    for input in inputs {
        input.stop().await?;
    }
    partition.stop().await??;
    publishing.stop().await??;
    if let Err(error) = store.flush().await {
        tracing::warn!("{error}");
    }
    result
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
