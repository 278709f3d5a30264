//! Starting, wiring, reloading and stopping.

#[cfg(feature = "cluster")]
mod backup;
mod broker;
#[cfg(feature = "cluster")]
mod clustered;
mod import;
#[cfg(feature = "cluster")]
mod migrate;
mod node;
mod process;
mod publishing;
mod reload;
#[cfg(feature = "cluster")]
mod seeding;
mod single;
mod timekeeping;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

#[cfg(feature = "cluster")]
pub use self::backup::{back_up_cluster, restore_cluster};
pub use self::import::import;
#[cfg(feature = "cluster")]
pub use self::migrate::migrate;
use self::node::{Node, Threads};
pub use self::process::{release_memory, start_logging};
use crate::config::Settings;
use crate::roles::Service;
use crate::transport::mqtt::Endpoint;

/// The ways into a single node that has started.
pub struct Started {
    pub http: SocketAddr,
    pub embedded_broker: Option<SocketAddr>,
    pub endpoint: Endpoint,
    pub service: Service,
}

/// Runs the daemon until SIGTERM or Ctrl-C. On a single node, `companion` runs
/// beside it, and if that fails so does the daemon.
pub fn run(settings: Settings, companion: impl AsyncFnOnce(Started) -> Result<()>) -> Result<()> {
    start_logging(settings.log);
    process::abort_on_panic();
    for warning in &settings.warnings {
        tracing::warn!("{warning}");
    }
    let threads = Threads::start(&settings)?;
    let result = threads
        .general
        .block_on(serve(Arc::new(settings), &threads, companion));
    threads.abandon();
    result
}

async fn serve(
    settings: Arc<Settings>,
    threads: &Threads,
    companion: impl AsyncFnOnce(Started) -> Result<()>,
) -> Result<()> {
    let stop = process::stop_on_signal()?;
    // From here on, SIGHUP no longer ends the process.
    let hangups = signal(SignalKind::hangup())?;
    let node = Node::new(settings, threads.spawners());
    tokio::spawn(process::tell_service_manager(
        node.telemetry.health.subscribe(),
    ));
    tokio::spawn(process::release_memory_regularly());
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        pois = node.settings.definitions.len(),
        "starting"
    );

    #[cfg(feature = "cluster")]
    if node.settings.cluster.url.is_some() {
        return clustered::run(node, hangups, stop).await;
    }
    single::run(node, hangups, stop, companion).await
}
