//! Running the roles that this node holds leases for, and no others.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Duration, Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::membership::{FailureDetector, HEARTBEAT, LEASE};
use super::metrics::ClusterMetrics;
use super::roster::{NodeId, Report, Role, Roles, Roster};
use crate::config::ConfigError;
use crate::store::jetstream::Nats;
use crate::telemetry::{Flag, Health, Trouble};
use crate::transport::mqtt::LogThrottle;

/// Partitions stop taking fixes once no node has run the sinks for this long,
/// since nothing trims the event log meanwhile. A failover is shorter.
const LONGEST_WITHOUT_SINKS: Duration = Duration::from_secs(15);

/// A role's end of its supervision.
pub struct RoleControl {
    pub stop: CancellationToken,
    /// An input sets this while it is subscribed, and the planner while the
    /// sinks run.
    pub is_serving: watch::Sender<bool>,
}

type StartRole = Box<dyn Fn(Role, RoleControl) -> JoinHandle<Result<()>>>;

/// Dropping it ends the role at once.
struct RunningRole {
    task: JoinHandle<Result<()>>,
    stop: CancellationToken,
    is_serving: watch::Receiver<bool>,
}

impl Drop for RunningRole {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The troubles that only the roster can tell of.
struct ClusterFlags {
    nats_away: Flag,
    no_session: Flag,
    input_away: Flag,
    outbox_full: Flag,
    no_sinks: Flag,
    role_failed: Flag,
}

pub struct Supervisor {
    nats: Nats,
    node: NodeId,
    generation: u64,
    all_roles: Roles,
    start_role: StartRole,
    running: BTreeMap<Role, RunningRole>,
    detector: FailureDetector,
    last_renewal: Instant,
    last_failure: Option<Instant>,
    sinks_last_seen: Instant,
    health: Health,
    flags: ClusterFlags,
    metrics: ClusterMetrics,
    warnings: LogThrottle,
}

impl Supervisor {
    pub fn new(
        nats: Nats,
        roster: &Roster,
        inputs: usize,
        start_role: StartRole,
        health: Health,
        metrics: ClusterMetrics,
    ) -> Self {
        let mut all_roles = Roles::from([Role::Planner]);
        all_roles.extend((0..inputs).map(Role::Input));
        all_roles.extend((0..roster.partitions).map(Role::Partition));
        let node = NodeId::random();
        tracing::info!(%node, "joining the cluster");
        let flags = ClusterFlags {
            nats_away: health.raised_flag(Trouble::NatsAway),
            no_session: health.lowered_flag(Trouble::NoSession),
            input_away: health.lowered_flag(Trouble::InputAwayElsewhere),
            outbox_full: health.lowered_flag(Trouble::OutboxFullElsewhere),
            no_sinks: health.lowered_flag(Trouble::NoSinks),
            role_failed: health.lowered_flag(Trouble::RoleFailed),
        };
        Self {
            nats,
            node,
            generation: roster.generation,
            all_roles,
            start_role,
            running: BTreeMap::new(),
            detector: FailureDetector::default(),
            last_renewal: Instant::now(),
            last_failure: None,
            sinks_last_seen: Instant::now(),
            health,
            flags,
            metrics,
            warnings: LogThrottle::default(),
        }
    }

    /// Ends at `stop`, or with an error if the settings rule this node out.
    pub async fn run(mut self, stop: CancellationToken) -> Result<()> {
        let mut result = Ok(());
        while result.is_ok() && !stop.is_cancelled() {
            result = self.take_turn().await;
            stop.run_until_cancelled(sleep(HEARTBEAT)).await;
        }
        self.leave().await;
        result
    }

    /// Leaving lets the others take over now, and not when the leases have run out.
    async fn leave(mut self) {
        let _stopping = self.health.raised_flag(Trouble::Stopping);
        for role in self.running.values() {
            role.stop.cancel();
        }
        let endings = join_all(self.running.values_mut().map(|role| &mut role.task));
        let _ = timeout(LEASE - 2 * HEARTBEAT, endings).await;
        self.running.clear();
        let strike_off = |roster: &mut Roster| {
            roster.members.retain(|member| member.node != self.node);
            Ok(())
        };
        let _ = timeout(
            2 * HEARTBEAT,
            self.detector.update_roster(&self.nats, strike_off),
        )
        .await;
    }

    async fn take_turn(&mut self) -> Result<()> {
        self.reap_ended_roles().await?;
        self.give_up_if_lapsed();
        let began = Instant::now();
        match timeout(2 * HEARTBEAT, self.renew_leases())
            .await
            .map_err(Into::into)
            .flatten()
        {
            Ok((roster, wanted)) => {
                self.last_renewal = began;
                let leases = roster.leases_of(&self.node);
                self.run_roles(&leases, &wanted);
                self.raise_flags(&roster);
                self.set_metrics(&roster, &leases);
            }
            Err(error) if error.is::<ConfigError>() => return Err(error),
            Err(error) => {
                self.warnings.warn(format!(
                    "cannot renew this node's leases in NATS: {error:#}"
                ));
            }
        }
        self.give_up_if_lapsed();
        Ok(())
    }

    /// Returns the roster, and the roles that this node should run.
    async fn renew_leases(&mut self) -> Result<(Roster, Roles)> {
        let serving = self
            .running
            .iter()
            .filter(|(_, role)| *role.is_serving.borrow());
        let report = Report {
            running: self.running.keys().copied().collect(),
            serving: serving.map(|(role, _)| *role).collect(),
            is_outbox_full: self.health.troubles().has(Trouble::OutboxFull),
        };
        let renew = |roster: &mut Roster| {
            if roster.generation != self.generation {
                bail!(ConfigError("the cluster was given other settings while this node was away: start it with those".to_owned()));
            }
            Ok(roster.heartbeat(&self.node, &self.all_roles, &report))
        };
        self.detector.update_roster(&self.nats, renew).await
    }

    /// A role that is leased but no longer wanted is being handed over, and may
    /// finish its work.
    fn run_roles(&mut self, leases: &Roles, wanted: &Roles) {
        self.running.retain(|role, _| leases.contains(role));
        for (role, running) in &self.running {
            if !wanted.contains(role) {
                running.stop.cancel();
            }
        }
        for &role in wanted {
            self.running.entry(role).or_insert_with(|| {
                tracing::info!(%role, "taking over");
                let stop = CancellationToken::new();
                let (report, is_serving) = watch::channel(false);
                let control = RoleControl {
                    stop: stop.clone(),
                    is_serving: report,
                };
                RunningRole {
                    task: (self.start_role)(role, control),
                    stop,
                    is_serving,
                }
            });
        }
    }

    /// By now another node may hold the leases. Fencing keeps the state safe
    /// whatever this node does, but MQTT sessions would clash.
    fn give_up_if_lapsed(&mut self) {
        if self.last_renewal.elapsed() >= LEASE {
            self.running.clear();
            self.metrics.leases.reset();
            self.flags.nats_away.set(true);
        }
    }

    async fn reap_ended_roles(&mut self) -> Result<()> {
        let ended = self
            .running
            .extract_if(.., |_, running| running.task.is_finished());
        for (role, mut running) in ended.collect::<Vec<_>>() {
            match (&mut running.task).await? {
                Ok(()) => tracing::info!(%role, "handed over"),
                Err(error) if error.is::<ConfigError>() => return Err(error),
                Err(error) => {
                    self.last_failure = Some(Instant::now());
                    self.metrics.role_failures.inc();
                    self.warnings.warn(format!(
                        "{role} stopped, and starts again here or elsewhere: {error:#}"
                    ));
                }
            }
        }
        Ok(())
    }

    fn raise_flags(&mut self, roster: &Roster) {
        let is_served = |role: &Role| {
            roster
                .members
                .iter()
                .any(|member| member.serving.contains(role))
        };
        let inputs = || {
            self.all_roles
                .iter()
                .filter(|role| matches!(role, Role::Input(_)))
        };
        if is_served(&Role::Planner) {
            self.sinks_last_seen = Instant::now();
        }
        let mut others = roster
            .members
            .iter()
            .filter(|member| member.node != self.node);
        let flags = &mut self.flags;
        flags
            .no_session
            .set(!inputs().all(|role| roster.sessions.contains(role)));
        flags.input_away.set(!inputs().all(is_served));
        flags
            .outbox_full
            .set(others.any(|member| member.is_outbox_full));
        flags
            .no_sinks
            .set(self.sinks_last_seen.elapsed() >= LONGEST_WITHOUT_SINKS);
        flags.role_failed.set(
            self.last_failure
                .is_some_and(|failed| failed.elapsed() < LEASE),
        );
        // Last, so that the node is never ready by mistake.
        flags.nats_away.set(false);
    }

    fn set_metrics(&self, roster: &Roster, leases: &Roles) {
        let metrics = &self.metrics;
        let held_here =
            |kind: &str| leases.iter().filter(|role| role.kind() == kind).count() as i64;
        for kind in Role::KINDS {
            metrics
                .leases
                .with_label_values(&[kind])
                .set(held_here(kind));
        }
        let held: usize = roster
            .members
            .iter()
            .map(|member| member.leases.len())
            .sum();
        metrics.nodes.set(roster.members.len() as i64);
        metrics
            .free_leases
            .set(self.all_roles.len() as i64 - held as i64);

        let troubles = self.health.troubles();
        let mut held_back = 0;
        if troubles.why_held_back().is_some() {
            held_back += held_here("partition");
        }
        if troubles.has(Trouble::FixesRefused) {
            held_back += held_here("input");
        }
        metrics.held_back.set(held_back);
    }
}
