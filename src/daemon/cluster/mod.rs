//! Several identical daemons as one service, on NATS JetStream.
//!
//! The work is cut into roles (inputs, partitions and the planner), which nodes share through leases.
//! JetStream does all the replicating and agreeing.

mod ask;
mod bulletin;
mod event_log;
mod input;
mod journal;
mod membership;
mod metrics;
mod migrate;
mod nats;
mod partition;
mod planning;
mod queries;
mod reader;
mod roster;
mod supervisor;

use std::sync::Arc;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use self::ask::Question;
use self::bulletin::Heard;
use self::metrics::ClusterMetrics;
pub use self::migrate::migrate;
use self::nats::Nats;
use self::roster::{Role, Roster};
use self::supervisor::Supervisor;
use super::Shared;
use super::courier::Courier;
use super::service::Query;
use crate::config::{ConfigError, Settings};
use crate::formats::output::Topics;
use crate::transport::mqtt::{Backoff, Endpoint, LogThrottle};

/// What every role on this node has to hand.
#[derive(Clone)]
struct Cluster {
    settings: Arc<Settings>,
    shared: Shared,
    metrics: ClusterMetrics,
    nats: Nats,
    endpoint: Endpoint,
    client_id: String,
    sessions: Arc<[input::Session]>,
    generation: u64,
    heard: watch::Receiver<Heard>,
    inputs_subscribed: watch::Receiver<bool>,
}

/// Runs this node until `stop`.
pub(super) async fn run(
    settings: Arc<Settings>,
    shared: Shared,
    queries: mpsc::Receiver<Query>,
    stop: CancellationToken,
) -> Result<()> {
    let endpoint = Endpoint::new(&settings.mqtt)
        .map_err(ConfigError)?
        .context("a cluster needs mqtt.url")?;
    shared.view.set_trouble(Some("not connected to NATS"));
    let Some(joined) = stop.run_until_cancelled(join(&settings)).await else {
        return Ok(());
    };
    let (nats, roster) = joined?;
    let ((tell, heard), (subscriptions, inputs_subscribed)) =
        (watch::channel(Heard::default()), watch::channel(false));
    let client_id = settings.mqtt.client_id.clone().unwrap_or(roster.client_id);
    let cluster = Cluster {
        sessions: input::sessions(&settings, &client_id, &roster.inherited).into(),
        client_id,
        generation: roster.generation,
        metrics: ClusterMetrics::new(&shared.metrics),
        settings,
        shared,
        nats,
        endpoint,
        heard,
        inputs_subscribed,
    };
    tokio::spawn(bulletin::follow(cluster.clone(), tell));
    tokio::spawn(queries::serve(cluster.clone(), queries));
    tokio::spawn(queries::watch_partitions(cluster.clone()));
    Supervisor::new(cluster, subscriptions).run(stop).await
}

/// Tries until NATS is there.
async fn join(settings: &Settings) -> Result<(Nats, Roster)> {
    let (mut backoff, mut warnings) = (Backoff::default(), LogThrottle::default());
    loop {
        let attempt = async {
            let nats = Nats::open(settings).await?;
            membership::agree(&nats, settings)
                .await
                .map(|roster| (nats, roster))
        };
        match attempt.await {
            Err(error) if !error.is::<ConfigError>() => _ = warnings.warn(format!("{error:#}")),
            settled => return settled,
        }
        tokio::time::sleep(backoff.next_pause()).await;
    }
}

impl Cluster {
    /// A role keeps its MQTT client id from node to node, so its successor's connection ends its own.
    fn courier(&self, role: Role) -> (Courier, impl Future<Output = ()> + use<>) {
        let client_id = match role {
            Role::Partition(number) => format!("{}-{number}", self.client_id),
            _ => format!("{}-out", self.client_id),
        };
        Courier::new(
            self.endpoint.clone(),
            client_id,
            Topics::new(&self.settings.mqtt.prefix),
            role == Role::Planner,
        )
    }

    async fn ask_partitions<A: DeserializeOwned>(&self, question: &Question) -> Result<Vec<A>> {
        let roles = (0..self.settings.cluster.partitions).map(Role::Partition);
        futures_util::future::try_join_all(roles.map(|role| self.nats.ask(role, question))).await
    }
}

/// Runs a role's work with its MQTT connection. Work that ends well lets the connection finish; work that
/// fails cuts it at once, since the role may be another node's by now.
async fn beside(
    work: impl Future<Output = Result<()>>,
    connection: impl Future<Output = ()>,
) -> Result<()> {
    let connection = async {
        connection.await;
        Ok(())
    };
    tokio::try_join!(work, connection).map(drop)
}
