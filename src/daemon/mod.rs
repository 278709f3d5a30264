//! Everything that waits: MQTT, the store, HTTP, metrics and the cluster.

mod announce;
mod catalogue;
pub mod clock;
#[cfg(feature = "cluster")]
mod cluster;
mod courier;
mod fence_metrics;
mod fence_view;
mod http;
mod import;
mod intake;
mod ledger;
mod metrics;
mod node;
mod outbox;
mod process;
mod reload;
mod service;
mod single;
mod solvers;
mod state;
mod store;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

#[cfg(feature = "cluster")]
pub use self::cluster::migrate;
use self::fence_view::FenceView;
pub use self::import::import;
use self::metrics::Metrics;
pub use self::process::{release_memory, start_logging};
pub use self::service::Service;
pub use self::state::State;
pub use self::store::{Folder, back_up};
use crate::config::Settings;
use crate::transport::mqtt::Endpoint;

/// Batches of received messages that may wait for the engine. Beyond them, the broker holds the rest.
const INBOUND_BATCHES: usize = 64;

/// What the engine's driver and the HTTP server both hold.
#[derive(Clone)]
struct Shared {
    view: Arc<FenceView>,
    metrics: Arc<Metrics>,
    service: Service,
}

/// The ways into a daemon that has started.
pub struct Started {
    pub http: SocketAddr,
    pub embedded_broker: Option<SocketAddr>,
    pub endpoint: Endpoint,
    pub service: Service,
}

/// Runs the daemon until SIGTERM or Ctrl-C, and on a single node `companion` beside it. If that fails, so does the daemon.
pub fn run(settings: Settings, companion: impl AsyncFnOnce(Started) -> Result<()>) -> Result<()> {
    start_logging(settings.log);
    process::abort_on_panic();
    settings
        .warnings
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(serve(Arc::new(settings), companion));
    runtime.shutdown_background();
    result
}

async fn serve(
    settings: Arc<Settings>,
    companion: impl AsyncFnOnce(Started) -> Result<()>,
) -> Result<()> {
    let (stop, hangups) = (process::stop_on_signal()?, signal(SignalKind::hangup())?);
    let (service, queries) = Service::new();
    let shared = Shared {
        view: Arc::default(),
        metrics: Arc::default(),
        service: service.clone(),
    };
    tokio::spawn(process::tell_service_manager(
        shared.view.trouble.subscribe(),
    ));
    tokio::spawn(process::release_memory_regularly());
    tokio::spawn(reload::on_hangups(
        hangups,
        settings.path.clone(),
        shared.clone(),
    ));
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        pois = settings.definitions.len(),
        "starting"
    );

    #[cfg(feature = "cluster")]
    if settings.cluster.url.is_some() {
        http::start(&settings.http, shared.clone()).await?;
        return cluster::run(settings, shared, queries, stop).await;
    }
    let folder = Folder::lock(&settings.state_dir)?;
    let http = http::start(&settings.http, shared.clone()).await?;
    let node = single::start(folder, settings, shared, queries, stop.clone()).await?;
    let started = Started {
        http,
        embedded_broker: node.embedded_address,
        endpoint: node.endpoint,
        service,
    };
    let result = stop
        .run_until_cancelled(companion(started))
        .await
        .unwrap_or(Ok(()));
    if result.is_err() {
        stop.cancel();
    }
    node.task.await?;
    result
}
