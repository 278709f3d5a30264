//! Reading the settings again on SIGHUP.

use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::signal::unix::Signal;
use tokio::sync::{mpsc, watch};

use crate::config::{self, Settings};
use crate::roles::planner::Order;
use crate::roles::{Reloadable, Service, peers};
use crate::telemetry::Metrics;

/// What a node does with new settings.
pub enum Reloader {
    Single {
        planner: mpsc::Sender<Order>,
        reloadable: watch::Sender<Reloadable>,
        service: Service,
    },
    /// The cluster takes them once half of its nodes have them.
    #[cfg(feature = "cluster")]
    Cluster {
        choices: watch::Sender<crate::cluster::Choice>,
        view: Arc<crate::roles::FenceView>,
    },
}

pub async fn on_hangups(
    mut hangups: Signal,
    running: Arc<Settings>,
    reloader: Reloader,
    metrics: Arc<Metrics>,
) {
    while hangups.recv().await.is_some() {
        if running.path.is_none() {
            tracing::warn!("there is nothing to reload: the daemon was started without --config");
            continue;
        }
        match reloader.reload(&running).await {
            Ok(()) => tracing::info!("the settings were reloaded"),
            Err(problem) => {
                metrics.reloads_failed.inc();
                tracing::error!(
                    "the reload was refused, and the last good settings stay: {problem}"
                );
            }
        }
    }
}

impl Reloader {
    async fn reload(&self, running: &Settings) -> Result<()> {
        let path = running.path.clone();
        let new =
            Arc::new(tokio::task::spawn_blocking(move || config::load(path.as_deref())).await??);
        for warning in &new.warnings {
            tracing::warn!("{warning}");
        }
        let for_restart;
        match self {
            Self::Single {
                planner,
                reloadable,
                service,
            } => {
                for_restart = needing_restart(running, &new);
                let update = peers::call(planner, new.clone(), Order::Reload)
                    .await
                    .context("the daemon is stopping")??;
                reloadable.send_modify(|reloadable| {
                    reloadable.filter = new.filter;
                    reloadable.capacity = new.capacity;
                    reloadable.webhooks = new.webhooks.clone();
                    if !for_restart.iter().any(|part| part.shapes_decoder) {
                        reloadable.decoder = new.decoder.clone();
                    }
                });
                service.wait_until_in_force(update).await?;
            }
            #[cfg(feature = "cluster")]
            Self::Cluster { choices, view } => {
                for_restart = needing_restart_in_cluster(running, &new)?;
                anyhow::ensure!(
                    view.is_filled(),
                    "this node does not have the cluster's POIs yet: try again shortly"
                );
                let view = view.clone();
                let choose = move || {
                    crate::roles::Catalogue::check(&new, &view)?;
                    anyhow::Ok(crate::cluster::Choice {
                        is_checked: true,
                        ..crate::cluster::Choice::new(new)
                    })
                };
                choices.send_replace(tokio::task::spawn_blocking(choose).await??);
            }
        }
        if !for_restart.is_empty() {
            let names: Vec<_> = for_restart.iter().map(|part| part.name).collect();
            tracing::warn!(
                "changes to {} take effect only at the next start",
                names.join(", ")
            );
        }
        Ok(())
    }
}

/// The roles of a cluster start anew on a reload, so only the connections and the
/// process itself stay as they are.
#[cfg(feature = "cluster")]
fn needing_restart_in_cluster(running: &Settings, new: &Settings) -> Result<Vec<FixedPart>> {
    let (old, own) = (&running.cluster, &new.cluster);
    anyhow::ensure!(
        own.url.is_some() && own.name == old.name && own.partitions == old.partitions,
        "the new settings are for another cluster: keep cluster.url, name and partitions"
    );
    let mut reloaded = running.clone();
    reloaded.inputs = new.inputs.clone();
    reloaded.flow = new.flow;
    reloaded.store = new.store;
    reloaded.mqtt.prefix = new.mqtt.prefix.clone();
    reloaded.mqtt.presence = new.mqtt.presence;
    reloaded.mqtt.client_id = new.mqtt.client_id.clone();
    reloaded.cluster.shared_sessions = own.shared_sessions;
    reloaded.cluster.revision = own.revision;
    Ok(needing_restart(&reloaded, new))
}

/// A part of the settings that a running daemon cannot change.
struct FixedPart {
    name: &'static str,
    /// The new decoder was built from it, so that must wait for the restart too.
    shapes_decoder: bool,
}

fn needing_restart(running: &Settings, new: &Settings) -> Vec<FixedPart> {
    let plain = |name| FixedPart {
        name,
        shapes_decoder: false,
    };
    let of_decoder = |name| FixedPart {
        name,
        shapes_decoder: true,
    };
    let parts = [
        (plain("state_dir"), running.state_dir != new.state_dir),
        (of_decoder("mqtt"), running.mqtt != new.mqtt),
        (plain("broker"), running.broker != new.broker),
        (plain("http"), running.http != new.http),
        (plain("store"), running.store != new.store),
        (plain("cluster"), running.cluster != new.cluster),
        (plain("log"), running.log != new.log),
        (
            of_decoder("inputs' topics"),
            running.filters() != new.filters(),
        ),
        (
            of_decoder("limits on messages and the outbox"),
            running.flow != new.flow,
        ),
    ];
    parts
        .into_iter()
        .filter(|(_, differs)| *differs)
        .map(|(part, _)| part)
        .collect()
}
