//! A node of a cluster: whichever roles its leases give it, on JetStream.

use std::sync::Arc;

use anyhow::{Context as _, Result};
use tokio::signal::unix::Signal;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::broker;
use super::node::{Node, Spawners, WAITING_CALLS};
use super::publishing::Publishing;
use super::reload::{self, Reloader};
use crate::cluster::{self, ClusterMetrics, Role, RoleControl, Supervisor};
use crate::config::ConfigError;
use crate::links::nats::{self as links, FixStream, NatsPeers, UpdateLog};
use crate::roles::Context;
use crate::roles::input::Input;
use crate::roles::partition::Partition;
use crate::sinks::BrokerAccess;
use crate::sources;
use crate::store::jetstream::{JetStreamStore, Nats};
use crate::telemetry::Trouble;
use crate::transport::mqtt::{Endpoint, Subscription};

pub async fn run(mut node: Node, hangups: Signal, stop: CancellationToken) -> Result<()> {
    let settings = node.settings.clone();
    let telemetry = node.telemetry.clone();
    let is_joining = telemetry.health.raised_flag(Trouble::NatsAway);
    node.serve_http().await?;
    tokio::spawn(reload::on_hangups(
        hangups,
        settings.clone(),
        Reloader::Cluster,
        telemetry.metrics.clone(),
    ));
    let endpoint = Endpoint::new(&settings.mqtt).map_err(|error| ConfigError(error.to_string()))?;
    let endpoint = endpoint.context("a cluster needs mqtt.url")?;
    let Some(joined) = stop.run_until_cancelled(cluster::join(&settings)).await else {
        return Ok(());
    };
    let (nats, roster) = joined?;

    let store = JetStreamStore::new(nats.clone(), settings.store);
    let peers = NatsPeers {
        nats: nats.clone(),
        partitions: roster.partitions,
    };
    let client_id = settings
        .mqtt
        .client_id
        .as_ref()
        .unwrap_or(&roster.client_id)
        .clone();
    let wiring = Arc::new(Wiring {
        context: node.connect(Arc::new(store.clone()), Arc::new(peers)),
        sessions: cluster::sessions(&settings, &client_id, &roster),
        broker: BrokerAccess {
            endpoint,
            client_id,
            event_connections: roster.partitions,
        },
        generation: roster.generation,
        metrics: ClusterMetrics::new(&telemetry.metrics),
        spawners: node.spawners.clone(),
        nats: nats.clone(),
        store,
    });
    let follow =
        links::follow_updates(nats.clone(), roster.generation, settings, node.view.clone());
    node.spawners.planner.spawn(follow);

    let inputs = wiring.sessions.len();
    let metrics = wiring.metrics.clone();
    let start_role = Box::new(move |role, control| wiring.clone().start(role, control));
    let supervisor = Supervisor::new(nats, &roster, inputs, start_role, telemetry.health, metrics);
    drop(is_joining);
    node.is_starting.set(false);
    supervisor.run(stop).await
}

/// What it takes to run any role on this node.
struct Wiring {
    context: Context,
    nats: Nats,
    store: JetStreamStore,
    sessions: Vec<Subscription>,
    broker: BrokerAccess,
    generation: u64,
    metrics: ClusterMetrics,
    spawners: Spawners,
}

impl Wiring {
    fn start(self: Arc<Self>, role: Role, control: RoleControl) -> JoinHandle<Result<()>> {
        let spawners = self.spawners.clone();
        match role {
            Role::Input(number) => spawners
                .fixes
                .spawn(async move { self.run_input(number, control).await }),
            Role::Partition(number) => spawners
                .fixes
                .spawn(async move { self.run_partition(number, control).await }),
            Role::Planner => spawners
                .planner
                .spawn(async move { self.run_planner(control).await }),
        }
    }

    async fn run_input(&self, number: usize, control: RoleControl) -> Result<()> {
        let Context {
            settings,
            telemetry,
            ..
        } = &self.context;
        let source = sources::mqtt_session(
            self.broker.endpoint.clone(),
            self.sessions[number].clone(),
            self.context.store.clone(),
            &self.context.telemetry,
        );
        let mut listening = source.listening.clone();
        let report = async {
            while listening.changed().await.is_ok() {
                control
                    .is_serving
                    .send_replace(*listening.borrow_and_update());
            }
        };
        let queue = FixStream::new(
            self.nats.clone(),
            settings.cluster.partitions,
            telemetry.clone(),
        );
        let input = Input::new(&self.context, source, Box::new(queue));
        tokio::join!(input.run(control.stop.clone()), report);
        Ok(())
    }

    async fn run_partition(&self, number: u8, RoleControl { stop, .. }: RoleControl) -> Result<()> {
        let open = async {
            let partition = Partition::open(&self.context, number).await?;
            let position = *partition.stored_position().borrow();
            let fixes =
                links::read_fixes(&self.nats, number, position, self.metrics.lag_of(number)).await;
            anyhow::Ok((partition, fixes))
        };
        let Some((partition, fixes)) = stop.run_until_cancelled(open).await.transpose()? else {
            return Ok(());
        };
        let (calls, questions) = mpsc::channel(WAITING_CALLS);
        let stored_position = partition.stored_position();
        tokio::select! {
            result = partition.run(fixes, questions, stop) => Ok(result?),
            Err(error) = links::serve_questions(&self.nats, number, calls) => Err(error),
            never = links::purge_stored_fixes(&self.nats, number, stored_position) => match never {},
        }
    }

    async fn run_planner(&self, RoleControl { stop, is_serving }: RoleControl) -> Result<()> {
        let open = async {
            self.store
                .upgrade(self.context.settings.cluster.partitions)
                .await?;
            let updates = UpdateLog::claim(&self.nats, self.generation).await?;
            let (sink, fence_link) = broker::open_sink(&self.context, self.broker.clone()).await?;
            Publishing::open(&self.context, sink, fence_link, Box::new(updates)).await
        };
        let Some(publishing) = stop.run_until_cancelled(open).await.transpose()? else {
            return Ok(());
        };
        is_serving.send_replace(true);
        let (calls, orders) = mpsc::channel(WAITING_CALLS);
        tokio::select! {
            result = publishing.run(orders, self.spawners.clone(), stop) => result,
            Err(error) = links::serve_edits(&self.nats, calls) => Err(error),
        }
    }
}
