//! Running the roles that this node holds leases for, and no others.

use std::sync::Arc;

use anyhow::Result;
use tokio::sync::watch;
use tokio::time::{Duration, Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::choices::{Choice, Choices};
use super::flags::ClusterFlags;
use super::heartbeats::{HEARTBEAT, Heartbeats, LEASE, Report};
use super::joining::Joining;
use super::metrics::ClusterMetrics;
use super::role::{Role, Roles};
use super::roster::Roster;
use super::roster_store::{load_roster, replace_roster};
use super::running::{Running, StartRole};
use super::stream_watch::watch_streams;
use crate::config::{ConfigError, Settings};
use crate::store::jetstream::Nats;
use crate::store::jetstream::server::Stream;
use crate::telemetry::Trouble;
use crate::transport::mqtt::LogThrottle;

const PATIENCE: Duration = Duration::from_secs(1);
/// A node is not ready once one of its partitions has been opening for this long.
const LONGEST_OPENING: Duration = Duration::from_secs(30);

/// A time in which the node's settings and the cluster's stay as they are.
pub struct Term<'a> {
    pub settings: Arc<Settings>,
    pub roster: &'a Roster,
    /// The settings are not the cluster's, so no role is started.
    pub is_standing_by: bool,
}

/// The term ends when what this returns is dropped.
type BeginTerm = Box<dyn Fn(Term) -> StartRole + Send + Sync>;

struct CurrentTerm {
    settings: Arc<Settings>,
    generation: u64,
    is_standing_by: bool,
    start_role: StartRole,
}

pub struct Supervisor {
    nats: Nats,
    heartbeats: Heartbeats,
    choices: Choices,
    begin_term: BeginTerm,
    term: Option<CurrentTerm>,
    running: Running,
    last_failure: Option<Instant>,
    /// Another node changed the roster before this one could.
    was_overtaken: bool,
    flags: ClusterFlags,
    metrics: ClusterMetrics,
    warnings: LogThrottle,
}

impl Supervisor {
    /// `choices` has the settings that the node last read.
    pub async fn new(
        nats: Nats,
        choices: watch::Receiver<Choice>,
        begin_term: BeginTerm,
        metrics: ClusterMetrics,
    ) -> Result<Self> {
        Ok(Self {
            heartbeats: Heartbeats::start(&nats).await?,
            flags: ClusterFlags::new(&nats.telemetry.health),
            nats,
            choices: Choices::new(choices),
            begin_term,
            term: None,
            running: Running::default(),
            last_failure: None,
            was_overtaken: false,
            metrics,
            warnings: LogThrottle::default(),
        })
    }

    /// Ends at `stop`, or with an error if the settings rule this node out.
    pub async fn run(mut self, stop: CancellationToken) -> Result<()> {
        tracing::info!(node = %self.heartbeats.node, "joining the cluster");
        let result = stop.run_until_cancelled(self.take_part()).await;
        self.leave().await;
        result.unwrap_or(Ok(()))
    }

    /// Joins anew each time that NATS has lost something.
    async fn take_part(&mut self) -> Result<()> {
        let nats = self.nats.clone();
        let metrics = self.metrics.clone();
        let mut remembered = None;
        loop {
            let joining = Joining {
                nats: &nats,
                heartbeats: &self.heartbeats,
                own: &self.choices.in_use,
                remembered: remembered.as_ref(),
            };
            let roster = joining.run().await?;
            let partitions = roster.partitions;
            let mut upsets = nats.losses.upsets.subscribe();
            tokio::select! {
                biased;
                _ = upsets.changed() => {}
                result = self.take_turns(remembered.insert(roster)) => result?,
                never = watch_streams(&nats, &metrics, partitions) => match never {},
            }
            self.give_up();
            self.term = None;
            sleep(HEARTBEAT).await;
        }
    }

    /// Returns `Ok` if the roster is lost.
    async fn take_turns(&mut self, known: &mut Roster) -> Result<()> {
        loop {
            let began = Instant::now();
            self.reap_ended_roles().await?;
            self.give_up_if_lapsed();
            match timeout(PATIENCE, self.load())
                .await
                .map_err(Into::into)
                .flatten()
            {
                Ok((Some(roster), loaded)) if roster.generation >= known.generation => {
                    self.give_up_if_lapsed();
                    if self.nats.renew_leases(began + LEASE) {
                        // They had run out, if only this very moment. Until the others
                        // have heard this node again, they would take its roles away.
                        self.give_up();
                        self.heartbeats.beat_now();
                    } else {
                        *known = self.update(roster, loaded).await;
                        self.follow(known);
                    }
                }
                Ok(_) => return Ok(()),
                Err(error) if error.is::<ConfigError>() => return Err(error),
                Err(error) => {
                    self.flags.input_away.set(true);
                    self.warnings.warn(format!(
                        "cannot renew this node's leases in NATS: {error:#}"
                    ));
                    self.give_up_if_lapsed();
                }
            }
            sleep_until(began + self.turn_length()).await;
        }
    }

    /// Nodes that start together would otherwise collide in every turn, with one winner each.
    fn turn_length(&mut self) -> Duration {
        if std::mem::take(&mut self.was_overtaken) {
            HEARTBEAT.mul_f64(fastrand::f64())
        } else {
            HEARTBEAT
        }
    }

    async fn load(&self) -> Result<(Option<Roster>, u64)> {
        let loaded = load_roster(&self.nats).await;
        if loaded.is_err() && self.nats.server.info(Stream::Leases).await?.is_none() {
            return Ok((None, 0));
        }
        loaded
    }

    /// Stores what this node has to change, if it can, and returns the roster as it then is.
    async fn update(&mut self, roster: Roster, loaded: u64) -> Roster {
        self.choices.review(&roster);
        if self.running.is_empty() && !self.is_term_current(&roster) {
            self.begin_term(&roster);
        }
        self.report(&roster);

        let mut next = roster.clone();
        self.heartbeats.drop_the_dead(&mut next);
        self.note_progress(&mut next);
        let term = self.term.as_ref().filter(|term| !term.is_standing_by);
        let term = term.filter(|_| !self.awaits_fences(&next));
        let generation = term.map(|term| term.generation);
        next.take_part(&self.heartbeats.node, generation, &self.running.roles());
        self.settle_offer(&mut next);
        if next == roster {
            return roster;
        }
        // If another node came first, the next turn tries again.
        let outcome = timeout(PATIENCE, replace_roster(&self.nats, &next, loaded)).await;
        match outcome.map_err(Into::into).flatten() {
            Ok(true) => return next,
            Ok(false) => self.was_overtaken = true,
            Err(error) => {
                self.last_failure = Some(Instant::now());
                self.warnings
                    .warn(format!("cannot change the roster in NATS: {error:#}"));
            }
        }
        roster
    }

    /// A newcomer can take long to read many POIs. The partitions that it took meanwhile
    /// would stand still.
    fn awaits_fences(&self, roster: &Roster) -> bool {
        self.nats.telemetry.health.troubles().has(Trouble::NoFences)
            && roster.can_spare(&self.heartbeats.node)
    }

    fn is_term_current(&self, roster: &Roster) -> bool {
        self.term.as_ref().is_some_and(|term| {
            term.generation == roster.generation
                && Arc::ptr_eq(&term.settings, &self.choices.in_use.settings)
        })
    }

    fn begin_term(&mut self, roster: &Roster) {
        self.term = None;
        let settings = self.choices.in_use.settings.clone();
        let is_standing_by = !self.choices.can_run_roles(roster);
        let term = Term {
            settings: settings.clone(),
            roster,
            is_standing_by,
        };
        self.term = Some(CurrentTerm {
            start_role: (self.begin_term)(term),
            settings,
            generation: roster.generation,
            is_standing_by,
        });
    }

    fn report(&self, roster: &Roster) {
        let troubles = self.nats.telemetry.health.troubles();
        self.heartbeats.set_report(Report {
            serving: self.running.serving(),
            is_stalled: troubles.has(Trouble::InputStalled) || troubles.has(Trouble::FixesRefused),
            is_outbox_full: troubles.has(Trouble::OutboxFull),
            offer: self
                .choices
                .offer(roster)
                .map(|offer| offer.agreement.digest()),
        });
    }

    /// Notes what this node's inputs have done to the sessions, and its revision.
    fn note_progress(&self, roster: &mut Roster) {
        if !self.is_term_current(roster) || !self.choices.can_run_roles(roster) {
            return;
        }
        let revision = self.choices.in_use.settings.cluster.revision;
        roster.revision = roster.revision.max(revision);
        let Some(inputs) = &mut roster.inputs else {
            return;
        };
        let serving = self.running.serving();
        let is_handed_over = serving.contains(&Role::Handover);
        if is_handed_over {
            inputs.retired.clear();
        }
        for (number, session) in inputs.current.iter_mut().enumerate() {
            session.is_made |= is_handed_over || serving.contains(&Role::Input(number));
        }
    }

    /// Gives the cluster the settings that this node offers, once half of the nodes do.
    fn settle_offer(&self, roster: &mut Roster) {
        let Some(offer) = self.choices.offer(roster) else {
            return;
        };
        let digest = Some(offer.agreement.digest());
        let reports = self.heartbeats.reports(roster);
        let in_favour = reports
            .iter()
            .filter(|(_, report, _)| report.offer == digest);
        if 2 * in_favour.count() >= roster.members.len() {
            roster.adopt(&offer.settings, offer.agreement.clone());
        }
    }

    /// Starts and stops roles as the stored roster says.
    fn follow(&mut self, roster: &Roster) {
        let node = &self.heartbeats.node;
        let leases = roster.leases_of(node);
        let term = self.term.as_ref().filter(|_| self.is_term_current(roster));
        let term = term.filter(|term| !term.is_standing_by);
        let wanted = term.map_or_else(Roles::new, |_| &roster.share_of(node) & &leases);
        self.running.keep_only(&leases, &wanted);
        if let Some(term) = term {
            for role in wanted {
                self.running.start(role, &term.start_role);
            }
        }

        let has_failed = self
            .last_failure
            .is_some_and(|failed| failed.elapsed() < LEASE);
        let is_left_out =
            !self.choices.can_run_roles(roster) && self.choices.offer(roster).is_none();
        let flags = &mut self.flags;
        flags.follow(roster, &self.heartbeats);
        flags
            .role_failed
            .set(has_failed || self.running.has_unopened_partition(LONGEST_OPENING));
        flags.other_settings.set(is_left_out);
        // Last, so that the node is never ready by mistake.
        flags.nats_away.set(false);
        self.metrics
            .settings_differ
            .set(self.choices.differs(roster).into());
        self.metrics
            .note_roster(roster, &leases, self.nats.telemetry.health.troubles());
    }

    /// By now another node may hold the leases. Fencing keeps the state safe
    /// whatever this node does, but MQTT sessions would clash.
    fn give_up_if_lapsed(&mut self) {
        if !self.nats.has_leases() {
            self.give_up();
        }
    }

    fn give_up(&mut self) {
        self.running.abort_all();
        self.heartbeats.set_report(Report::default());
        self.metrics.leases.reset();
        self.flags.nats_away.set(true);
    }

    async fn reap_ended_roles(&mut self) -> Result<()> {
        for (role, ending) in self.running.reap().await? {
            match ending {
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

    /// Leaving lets the others take over now, and not when the leases have run out.
    async fn leave(mut self) {
        let _stopping = self.nats.telemetry.health.raised_flag(Trouble::Stopping);
        self.heartbeats.set_report(Report::default());
        let _ = timeout(LEASE - 2 * HEARTBEAT, self.running.stop_all()).await;
        self.running.abort_all();
        let _ = timeout(PATIENCE, self.strike_off()).await;
    }

    async fn strike_off(&self) -> Result<()> {
        let node = &self.heartbeats.node;
        while let (Some(mut roster), loaded) = load_roster(&self.nats).await? {
            let was_member = roster
                .members
                .extract_if(.., |member| member.node == *node)
                .count()
                > 0;
            if !was_member || replace_roster(&self.nats, &roster, loaded).await? {
                break;
            }
        }
        Ok(())
    }
}
