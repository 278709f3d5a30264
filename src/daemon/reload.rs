//! Reading the settings again on SIGHUP.

use std::path::PathBuf;

use tokio::signal::unix::Signal;

use super::Shared;
use super::metrics::Metrics;
use crate::config::{self, Settings};

pub async fn on_hangups(mut hangups: Signal, path: Option<PathBuf>, shared: Shared) {
    while hangups.recv().await.is_some() {
        let Some(path) = path.clone() else {
            tracing::warn!("there is nothing to reload: the daemon was started without --config");
            continue;
        };
        match tokio::task::spawn_blocking(move || config::load(Some(&path))).await {
            Ok(Ok(settings)) => {
                settings
                    .warnings
                    .iter()
                    .for_each(|warning| tracing::warn!("{warning}"));
                shared.service.reload(settings).await;
            }
            Ok(Err(error)) => report(Err(error.to_string()), &shared.metrics),
            Err(_) => return,
        }
    }
}

pub fn report(result: Result<(), String>, metrics: &Metrics) {
    match result {
        Ok(()) => tracing::info!("the settings were reloaded"),
        Err(problem) => {
            metrics.reloads_failed.inc();
            tracing::error!("the reload was refused, and the last good settings stay: {problem}");
        }
    }
}

/// The settings that differ and that a running daemon cannot change.
pub fn needing_restart(running: &Settings, new: &Settings) -> Vec<&'static str> {
    let parts = [
        ("state_dir", running.state_dir == new.state_dir),
        ("mqtt", running.mqtt == new.mqtt),
        ("broker", running.broker == new.broker),
        ("http", running.http == new.http),
        ("store", running.store == new.store),
        ("cluster", running.cluster == new.cluster),
        ("log", running.log == new.log),
        ("inputs' topics", running.filters() == new.filters()),
        (
            "limits on messages and the outbox",
            running.flow == new.flow,
        ),
    ];
    parts
        .into_iter()
        .filter(|(_, same)| !same)
        .map(|(name, _)| name)
        .collect()
}
