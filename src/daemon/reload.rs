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
    /// It only says whether they need a restart.
    #[cfg(feature = "cluster")]
    Cluster,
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
        let for_restart = needing_restart(running, &new);
        match self {
            Self::Single {
                planner,
                reloadable,
                service,
            } => {
                let update = peers::call(planner, new.clone(), Order::Reload)
                    .await
                    .context("the daemon is stopping")??;
                reloadable.send_modify(|reloadable| {
                    reloadable.filter = new.filter;
                    reloadable.capacity = new.capacity;
                    if !for_restart.iter().any(|part| part.shapes_decoder) {
                        reloadable.decoder = new.decoder.clone();
                    }
                });
                service.wait_until_in_force(update).await?;
                if !for_restart.is_empty() {
                    let names: Vec<_> = for_restart.iter().map(|part| part.name).collect();
                    tracing::warn!(
                        "changes to {} take effect only at the next start",
                        names.join(", ")
                    );
                }
            }
            #[cfg(feature = "cluster")]
            Self::Cluster => {
                use crate::cluster::Agreement;
                if let Some(key) = Agreement::of(running).first_difference(&Agreement::of(&new)) {
                    anyhow::bail!(
                        "{key} must be the same on every node: stop them all, and start them with the new settings"
                    );
                }
                if let Some(part) = for_restart.first() {
                    anyhow::bail!("changes to {} need a restart of this node", part.name);
                }
            }
        }
        Ok(())
    }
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
