//! A node of a cluster: whichever roles its leases give it, on JetStream.

mod broker_link;
mod handover;
#[cfg(test)]
mod simulation;
mod wiring;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result};
use futures_util::StreamExt;
use tokio::signal::unix::Signal;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use self::broker_link::BrokerLink;
use self::wiring::Wiring;
use super::node::Node;
use super::reload::{self, Reloader};
use crate::cluster::{self, Choice, ClusterMetrics, Supervisor, Term};
use crate::config::ConfigError;
use crate::links::nats::{NatsPeers, NodeMark, serve_rejections};
use crate::roles::{Catalogue, Context, UpdateNumber};
use crate::store::jetstream::{JetStreamStore, Nats};
use crate::telemetry::Trouble;
use crate::transport::mqtt::Endpoint;

pub async fn run(node: Node, hangups: Signal, stop: CancellationToken) -> Result<()> {
    let settings = node.settings.clone();
    let telemetry = node.telemetry.clone();
    let is_connecting = telemetry.health.raised_flag(Trouble::NatsAway);
    node.serve_http().await?;
    let choices = watch::Sender::new(Choice::new(settings.clone()));
    let reloader = Reloader::Cluster {
        choices: choices.clone(),
        view: node.view.clone(),
    };
    tokio::spawn(reload::on_hangups(
        hangups,
        settings.clone(),
        reloader,
        telemetry.metrics.clone(),
    ));
    let endpoint = Endpoint::new(&settings.mqtt).map_err(ConfigError::new)?;
    let endpoint = endpoint.context("a cluster needs mqtt.url")?;
    let Some(nats) = stop
        .run_until_cancelled(cluster::connect(&settings.cluster, &telemetry))
        .await
    else {
        return Ok(());
    };
    let nats = nats?;
    drop(is_connecting);
    tokio::spawn(warn_of_shared_subjects(
        nats.clone(),
        settings.cluster.name.clone(),
    ));
    serve(node, nats, Arc::new(endpoint), choices, stop).await
}

/// Where NATS is also the MQTT broker, topics are subjects. The status then shows
/// whether the consumers' topics are among the cluster's own subjects.
async fn warn_of_shared_subjects(nats: Nats, name: String) {
    if let Ok(mut statuses) = nats.server.subscribe(format!("{name}.status")).await
        && statuses.next().await.is_some()
    {
        tracing::warn!(
            "NATS is also the MQTT broker, so consumers get the cluster's own messages: make mqtt.prefix differ from cluster.name"
        );
    }
}

async fn serve(
    mut node: Node,
    nats: Nats,
    broker: Arc<dyn BrokerLink>,
    choices: watch::Sender<Choice>,
    stop: CancellationToken,
) -> Result<()> {
    let store = JetStreamStore::new(nats.clone(), node.settings.store);
    let peers = NatsPeers {
        nats: nats.clone(),
        partitions: node.settings.cluster.partitions,
        node: NodeMark::random(),
    };
    tokio::spawn(serve_rejections(nats.clone(), peers.node));
    let context = node.connect(Arc::new(store), Arc::new(peers));
    let metrics = ClusterMetrics::new(&node.telemetry.metrics);
    let parts = wiring::Parts {
        context: context.clone(),
        nats: nats.clone(),
        broker,
        metrics: metrics.clone(),
        spawners: node.spawners.clone(),
    };
    let begin_term = Box::new(move |term: Term| Wiring::begin(parts.clone(), term));
    let supervisor = Supervisor::new(nats, choices.subscribe(), begin_term, metrics).await?;
    node.is_starting.set(false);

    let check = async {
        let result = stop
            .run_until_cancelled(check_first_choice(&choices, &context))
            .await;
        result.unwrap_or(Ok(())).inspect_err(|_| stop.cancel())
    };
    let mut running = std::pin::pin!(supervisor.run(stop.clone()));
    tokio::select! {
        result = &mut running => result,
        checked = check => running.await.and(checked.map_err(Into::into)),
    }
}

/// A node may have been started to bring new settings in, and those must fit the
/// POIs of the API before the cluster takes them.
async fn check_first_choice(
    choices: &watch::Sender<Choice>,
    context: &Context,
) -> Result<(), ConfigError> {
    let settings = choices.borrow().settings.clone();
    if settings.cluster.revision == 0 {
        return Ok(());
    }
    context.view.wait_for(UpdateNumber::default()).await;
    loop {
        match context.peers.latest_update().await {
            Ok(latest) => break context.view.wait_for(latest).await,
            Err(_) => tokio::time::sleep(Duration::from_secs(1)).await,
        }
    }
    Catalogue::check(&settings, &context.view)?;
    choices.send_if_modified(|choice| !std::mem::replace(&mut choice.is_checked, true));
    Ok(())
}
