//! Reaching NATS, setting the streams up, and agreeing on the roster.

use anyhow::{Result, bail, ensure};
use tokio::time::sleep;

use super::choices::Choice;
use super::heartbeats::{HEARTBEAT, Heartbeats};
use super::role::NodeId;
use super::roster::Roster;
use super::roster_store::{load_roster, replace_roster};
use super::spare_roster::{has_lost_a_log, load_spare_roster};
use crate::clock;
use crate::config::{ClusterSettings, ConfigError};
use crate::store::jetstream::Nats;
use crate::store::jetstream::event_log::EventLog;
use crate::store::jetstream::server::Stream;
use crate::telemetry::Telemetry;
use crate::transport::mqtt::{Backoff, LogThrottle};

/// Tries until it works, unless only other settings could make it.
async fn persist<T, F: Future<Output = Result<T>>>(mut attempt: impl FnMut() -> F) -> Result<T> {
    let mut backoff = Backoff::default();
    let mut warnings = LogThrottle::default();
    loop {
        match attempt().await {
            Err(error) if !error.is::<ConfigError>() => warnings.warn(format!("{error:#}")),
            settled => return settled,
        };
        sleep(backoff.next_pause()).await;
    }
}

pub async fn connect(cluster: &ClusterSettings, telemetry: &Telemetry) -> Result<Nats> {
    persist(|| Nats::connect(cluster, telemetry.clone())).await
}

pub(super) struct Joining<'a> {
    pub nats: &'a Nats,
    pub heartbeats: &'a Heartbeats,
    pub own: &'a Choice,
    /// The roster as this node last saw it, if NATS has lost something since.
    pub remembered: Option<&'a Roster>,
}

impl Joining<'_> {
    pub async fn run(&self) -> Result<Roster> {
        persist(|| self.attempt()).await
    }

    async fn attempt(&self) -> Result<Roster> {
        let nats = self.nats;
        nats.check_max_payload()?;
        nats.ensure_stream(Stream::Leases).await?;
        // A new event log's cursors begin from the clock.
        let leases = nats.info(Stream::Leases).await?;
        clock::with(|clock| clock.note_cluster_time(leases.now));
        // A roster is written only once every stream exists.
        let (mut stored, _) = load_roster(nats).await?;
        if stored.is_none() && self.remembered.is_none() {
            stored = self.restore_from_spare().await?;
        }
        let known = self.remembered.or(stored.as_ref());
        for stream in Stream::OF_DATA {
            if nats.ensure_stream(stream).await? && known.is_some() {
                nats.losses.report(stream);
            }
        }
        let state = nats.info(Stream::State).await?;

        let roster = match self.remembered {
            Some(remembered) => self.restore(remembered).await?,
            None => self.agree().await?,
        };
        // An input claims a log in the state before it subscribes.
        let mut sessions = stored
            .iter()
            .flat_map(|roster| &roster.inputs)
            .flat_map(|inputs| &inputs.current);
        let was_emptied = state.messages == 0 && sessions.any(|session| session.is_made);
        let events = EventLog::new(nats.clone(), self.own.settings.store);
        let lacks_a_log = has_lost_a_log(nats, roster.partitions).await?;
        if events.is_ahead_of_state().await? || was_emptied || lacks_a_log {
            nats.losses.report(Stream::State);
        }
        for stream in Stream::OF_DATA {
            if let Err(error) = nats.server.configure(stream).await {
                nats.telemetry.metrics.store_errors.inc();
                tracing::warn!(
                    "the stream of {} keeps its limits as they are: {error:#}",
                    stream.kind()
                );
            }
        }
        Ok(roster)
    }

    async fn restore_from_spare(&self) -> Result<Option<Roster>> {
        if self.nats.server.info(Stream::State).await?.is_none() {
            return Ok(None);
        }
        match load_spare_roster(self.nats).await? {
            Some(spare) => self.restore(&spare).await.map(Some),
            None => Ok(None),
        }
    }

    /// The roster names the MQTT sessions, in which fixes are waiting.
    async fn restore(&self, remembered: &Roster) -> Result<Roster> {
        loop {
            let (stored, loaded) = load_roster(self.nats).await?;
            if let Some(roster) = stored.filter(|roster| roster.generation >= remembered.generation)
            {
                return Ok(roster);
            }
            if replace_roster(self.nats, &remembered.without_members(), loaded).await? {
                self.nats.losses.report(Stream::Leases);
            }
        }
    }

    /// Returns the roster once this node may join it. One with other settings or an
    /// earlier format takes this node's, but only if no node is alive.
    async fn agree(&self) -> Result<Roster> {
        let mut first_members = None;
        loop {
            let (mut roster, loaded) = self.load_or_create().await?;
            self.check_partitions(&roster)?;
            let difference = self.own.difference_from(&roster);
            if !roster.is_outdated() && difference.is_none() {
                return Ok(roster);
            }
            // A member of an earlier release shows that it lives by changing its entry.
            let before: &Vec<_> = first_members.get_or_insert_with(|| roster.members.clone());
            let has_changed = roster.members.iter().any(|member| !before.contains(member));
            if has_changed || !self.heartbeats.reports(&roster).is_empty() {
                self.check_may_wait(&roster)?;
                return Ok(roster);
            }
            self.heartbeats.drop_the_dead(&mut roster);
            if roster.members.is_empty() {
                let news = match difference {
                    Some(key) if !roster.is_outdated() => {
                        format!("this node's settings, in which {key} has changed")
                    }
                    _ => "this release's format".to_owned(),
                };
                roster.adopt(&self.own.settings, self.own.agreement.clone());
                if replace_roster(self.nats, &roster, loaded).await? {
                    tracing::info!("no node is running, so the cluster takes {news}");
                    return Ok(roster);
                }
                first_members = None;
            }
            sleep(HEARTBEAT).await;
        }
    }

    fn check_partitions(&self, roster: &Roster) -> Result<()> {
        let own = self.own.settings.cluster.partitions;
        let fixed = roster.partitions;
        if own != fixed {
            bail!(ConfigError(format!(
                "cluster.partitions is {own} here, but the cluster was made with {fixed} for good: set it to {fixed}"
            )));
        }
        Ok(())
    }

    /// Whether this node may join a running cluster that differs, and wait for it to follow.
    fn check_may_wait(&self, roster: &Roster) -> Result<(), ConfigError> {
        if roster.is_outdated() {
            return Err(ConfigError::new(
                "the cluster is running an earlier release, which stores another format: \
                 stop every node, and then start them all with this release",
            ));
        }
        match self.own.difference_from(roster) {
            Some(key) if !self.own.outranks(roster) => Err(ConfigError(format!(
                "{key} differs from the running cluster's: give this node the same settings. To change \
                 the cluster's, reload its nodes with SIGHUP, or restart each with cluster.revision = {}",
                roster.revision.saturating_add(1)
            ))),
            _ => Ok(()),
        }
    }

    async fn load_or_create(&self) -> Result<(Roster, u64)> {
        loop {
            let has_state = self.nats.info(Stream::State).await?.messages > 0;
            let has_run = self.nats.info(Stream::Events).await?.messages > 0
                || self.nats.info(Stream::Fixes).await?.messages > 0;
            let loaded = match load_roster(self.nats).await? {
                (Some(roster), loaded) => return Ok((roster, loaded)),
                (None, loaded) => loaded,
            };
            // The roster comes before any state, except with these commands, which write it last.
            ensure!(
                !has_state,
                "NATS holds a state but no roster: let `geofenced migrate` or `geofenced restore` \
                 finish, or run it again"
            );
            let client_id = format!("geofenced{}", NodeId::random());
            let roster = Roster::new(client_id, &self.own.settings);
            if replace_roster(self.nats, &roster, loaded).await? && has_run {
                self.nats.losses.report(Stream::Leases);
                self.nats.losses.report(Stream::State);
            }
        }
    }
}
