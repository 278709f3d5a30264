//! Running the roles that this node holds leases for, and no others.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::membership::{BEAT, LEASE, Watch};
use super::roster::{NodeId, Role, Roles, Roster};
use super::{Cluster, input, partition, planning};
use crate::config::ConfigError;
use crate::transport::mqtt::LogThrottle;

struct Running {
    task: JoinHandle<Result<()>>,
    stop: CancellationToken,
    /// For an input.
    subscribed: watch::Receiver<bool>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub struct Supervisor {
    cluster: Cluster,
    node: NodeId,
    all: Roles,
    running: BTreeMap<Role, Running>,
    watch: Watch,
    renewed: Instant,
    /// When a role last failed.
    failed: Option<Instant>,
    inputs_subscribed: watch::Sender<bool>,
    warnings: LogThrottle,
}

impl Supervisor {
    pub fn new(cluster: Cluster, inputs_subscribed: watch::Sender<bool>) -> Self {
        let inputs = (0..cluster.sessions.len()).map(Role::Input);
        let all = inputs
            .chain((0..cluster.settings.cluster.partitions).map(Role::Partition))
            .chain([Role::Planner])
            .collect();
        let (node, renewed) = (NodeId::random(), Instant::now());
        tracing::info!(%node, "joining the cluster");
        Self {
            cluster,
            node,
            all,
            running: BTreeMap::new(),
            watch: Watch::default(),
            renewed,
            failed: None,
            inputs_subscribed,
            warnings: LogThrottle::default(),
        }
    }

    /// Ends at `stop`, or with an error if the settings rule this node out.
    pub async fn run(mut self, stop: CancellationToken) -> Result<()> {
        let mut result = Ok(());
        while result.is_ok() && !stop.is_cancelled() {
            result = self.turn().await;
            stop.run_until_cancelled(sleep(BEAT)).await;
        }
        self.cluster.shared.view.set_trouble(Some("stopping"));
        self.running
            .values()
            .for_each(|running| running.stop.cancel());
        let ending = futures_util::future::join_all(
            self.running.values_mut().map(|running| &mut running.task),
        );
        let _ = timeout(LEASE - 2 * BEAT, ending).await;
        self.running.clear();
        // Leaving lets the others take over now, and not when the leases have run out.
        let leave = |roster: &mut Roster| {
            roster.members.retain(|member| member.node != self.node);
            Ok(())
        };
        let _ = timeout(2 * BEAT, self.watch.update(&self.cluster.nats, leave)).await;
        result
    }

    async fn turn(&mut self) -> Result<()> {
        self.reap().await?;
        self.give_up_if_lapsed();
        let began = Instant::now();
        match timeout(2 * BEAT, self.beat())
            .await
            .map_err(Into::into)
            .flatten()
        {
            Ok((roster, wanted)) => {
                self.renewed = began;
                let leases = roster.leases_of(&self.node);
                self.running.retain(|role, _| leases.contains(role));
                self.running
                    .iter()
                    .filter(|(role, _)| !wanted.contains(role))
                    .for_each(|(_, running)| running.stop.cancel());
                wanted.into_iter().for_each(|role| self.start(role));
                self.report(&roster, &leases);
            }
            Err(error) if error.is::<ConfigError>() => return Err(error),
            Err(error) => {
                _ = self.warnings.warn(format!(
                    "cannot renew this node's leases in NATS: {error:#}"
                ))
            }
        }
        self.give_up_if_lapsed();
        Ok(())
    }

    async fn beat(&mut self) -> Result<(Roster, Roles)> {
        let running: Roles = self.running.keys().copied().collect();
        let subscribed: Roles = self
            .running
            .iter()
            .filter(|(_, role)| *role.subscribed.borrow())
            .map(|(role, _)| *role)
            .collect();
        let renew = |roster: &mut Roster| {
            if roster.generation != self.cluster.generation {
                bail!(ConfigError(
                    "the cluster was given other settings while this node was away: start it with those"
                        .to_owned()
                ));
            }
            Ok(roster.beat(&self.node, &self.all, &running, subscribed.clone()))
        };
        self.watch.update(&self.cluster.nats, renew).await
    }

    /// By now another node may hold the leases. Fencing keeps the state safe; this keeps MQTT sessions from clashing.
    fn give_up_if_lapsed(&mut self) {
        if self.renewed.elapsed() >= LEASE {
            self.running.clear();
            self.inputs_subscribed.send_replace(false);
            self.cluster.metrics.leases.reset();
            self.cluster
                .shared
                .view
                .set_trouble(Some("not connected to NATS"));
        }
    }

    async fn reap(&mut self) -> Result<()> {
        let ended: Vec<_> = self
            .running
            .extract_if(.., |_, running| running.task.is_finished())
            .collect();
        for (role, mut running) in ended {
            match (&mut running.task).await? {
                Ok(()) => tracing::info!(%role, "handed over"),
                Err(error) if error.is::<ConfigError>() => return Err(error),
                Err(error) => {
                    self.failed = Some(Instant::now());
                    self.cluster.metrics.role_failures.inc();
                    self.warnings.warn(format!(
                        "{role} stopped, and starts again here or elsewhere: {error:#}"
                    ));
                }
            }
        }
        Ok(())
    }

    fn start(&mut self, role: Role) {
        self.running.entry(role).or_insert_with(|| {
            tracing::info!(%role, "taking over");
            let (cluster, stop, (report, subscribed)) = (
                self.cluster.clone(),
                CancellationToken::new(),
                watch::channel(false),
            );
            let task = match role {
                Role::Planner => tokio::spawn(planning::run(cluster, stop.clone())),
                Role::Input(number) => {
                    tokio::spawn(input::run(cluster, number, report, stop.clone()))
                }
                Role::Partition(number) => {
                    tokio::spawn(partition::run(cluster, number, stop.clone()))
                }
            };
            Running {
                task,
                stop,
                subscribed,
            }
        });
    }

    fn report(&self, roster: &Roster, leases: &Roles) {
        let mut inputs = self
            .all
            .iter()
            .filter(|role| matches!(role, Role::Input(_)));
        let subscribed = |role: &Role| {
            roster
                .members
                .iter()
                .any(|member| member.subscribed.contains(role))
        };
        self.inputs_subscribed
            .send_replace(inputs.clone().all(subscribed));
        let trouble = if !inputs.all(|role| roster.sessions.contains(role)) {
            Some("no node has subscribed to the inputs yet")
        } else if self.cluster.metrics.held_back.get() > 0
            || self.failed.is_some_and(|failed| failed.elapsed() < LEASE)
        {
            Some("NATS or the broker is not taking what this node has for it: see the log")
        } else {
            self.cluster
                .heard
                .borrow()
                .sites
                .is_none()
                .then_some("waiting for the cluster's fences")
        };
        self.cluster.shared.view.set_trouble(trouble);

        let metrics = &self.cluster.metrics;
        metrics.nodes.set(roster.members.len() as i64);
        metrics.unowned.set(
            self.all.len() as i64
                - roster
                    .members
                    .iter()
                    .map(|member| member.leases.len() as i64)
                    .sum::<i64>(),
        );
        for kind in Role::KINDS {
            metrics
                .leases
                .with_label_values(&[kind])
                .set(leases.iter().filter(|role| role.kind() == kind).count() as i64);
        }
    }
}
