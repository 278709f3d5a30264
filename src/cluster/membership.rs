//! Joining the cluster, changing its roster, and noticing who has died.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use async_nats::jetstream::kv::UpdateErrorKind;
use serde::Deserialize;
use tokio::time::{Instant, sleep};

use super::roster::{Agreement, NodeId, Roster};
use crate::config::{ConfigError, Settings};
use crate::store::format::FORMAT_VERSION;
use crate::store::jetstream::Nats;
use crate::transport::mqtt::{Backoff, LogThrottle};

pub const HEARTBEAT: Duration = Duration::from_millis(500);
/// A node whose heartbeat has not been seen for this long is dead, and its
/// leases are free.
pub const LEASE: Duration = Duration::from_secs(4);
const ROSTER_KEY: &str = "roster";
const TRIES_AGAINST_OTHERS: u32 = 8;

/// The roster with its revision. `None` for a cluster that has never run.
pub async fn load_roster(nats: &Nats) -> Result<Option<(Roster, u64)>> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let Some(entry) = nats.leases.entry(ROSTER_KEY).await? else {
        return Ok(None);
    };
    let Versioned { format } = serde_json::from_slice(&entry.value)?;
    if format > FORMAT_VERSION {
        bail!(ConfigError(format!(
            "the cluster's state has format {format}, from a newer geofenced: run that release"
        )));
    }
    Ok(Some((
        serde_json::from_slice(&entry.value)?,
        entry.revision,
    )))
}

/// Compare-and-set. Says whether `revision` was still the latest, which is zero
/// where there was no roster.
pub async fn replace_roster(nats: &Nats, roster: &Roster, revision: u64) -> Result<bool> {
    match nats
        .leases
        .update(ROSTER_KEY, serde_json::to_vec(roster)?.into(), revision)
        .await
    {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == UpdateErrorKind::WrongLastRevision => Ok(false),
        Err(error) => Err(error.into()),
    }
}

/// Tells the living from the dead by this node's own clock, so that the nodes'
/// clocks need not agree.
#[derive(Default)]
pub struct FailureDetector {
    seen: BTreeMap<NodeId, Heartbeat>,
    last_look: Option<Instant>,
}

struct Heartbeat {
    beat: u64,
    first_seen: Instant,
}

impl FailureDetector {
    fn drop_the_dead(&mut self, roster: &mut Roster) {
        let now = Instant::now();
        let mut known = std::mem::take(&mut self.seen);
        // While this node could not reach NATS, the others may not have either.
        if self
            .last_look
            .is_some_and(|last| now - last > 3 * HEARTBEAT)
        {
            known.clear();
        }
        self.last_look = Some(now);
        roster.members.retain(|member| {
            let unchanged = known
                .get(&member.node)
                .filter(|seen| seen.beat == member.beat);
            let first_seen = unchanged.map_or(now, |seen| seen.first_seen);
            self.seen.insert(
                member.node.clone(),
                Heartbeat {
                    beat: member.beat,
                    first_seen,
                },
            );
            now - first_seen < LEASE
        });
    }

    /// Drops the dead from the roster and changes it. Returns it as it was
    /// stored, with what `change` said.
    pub async fn update_roster<T>(
        &mut self,
        nats: &Nats,
        mut change: impl FnMut(&mut Roster) -> Result<T>,
    ) -> Result<(Roster, T)> {
        for _ in 0..TRIES_AGAINST_OTHERS {
            let Some((mut roster, revision)) = load_roster(nats).await? else {
                bail!("the cluster's leases are gone from NATS")
            };
            self.drop_the_dead(&mut roster);
            let result = change(&mut roster)?;
            if replace_roster(nats, &roster, revision).await? {
                return Ok((roster, result));
            }
            sleep(Duration::from_millis(fastrand::u64(2..30))).await;
        }
        bail!("other nodes keep changing the leases")
    }
}

/// Tries until NATS is there, and its roster has this node's settings.
pub async fn join(settings: &Settings) -> Result<(Nats, Roster)> {
    let mut backoff = Backoff::default();
    let mut warnings = LogThrottle::default();
    loop {
        let attempt = async {
            let nats = Nats::open(&settings.cluster).await?;
            let roster = agree(&nats, settings).await?;
            anyhow::Ok((nats, roster))
        };
        match attempt.await {
            Err(error) if !error.is::<ConfigError>() => warnings.warn(format!("{error:#}")),
            settled => return settled,
        };
        sleep(backoff.next_pause()).await;
    }
}

/// How the roster differs from what this node would write.
enum Difference {
    EarlierFormat,
    Setting(String),
}

impl Difference {
    fn between(roster: &Roster, ours: &Agreement) -> Option<Self> {
        if roster.format < FORMAT_VERSION {
            return Some(Self::EarlierFormat);
        }
        Some(Self::Setting(
            ours.first_difference(&roster.settings)?.to_owned(),
        ))
    }

    fn refusal(&self) -> ConfigError {
        ConfigError(match self {
            Self::EarlierFormat => {
                "the cluster is running an earlier release, which stores another format: \
                 stop every node, and then start them all with this release"
                    .to_owned()
            }
            Self::Setting(key) => format!(
                "{key} differs from the running cluster's: give this node the same settings, \
                 or stop every node and start them all with the new ones"
            ),
        })
    }

    fn log_adoption(&self) {
        match self {
            Self::EarlierFormat => tracing::info!(
                "no node is running, so the cluster moves to format {FORMAT_VERSION}"
            ),
            Self::Setting(key) => tracing::info!(
                "no node is running, so the cluster takes this node's settings, in which {key} has changed"
            ),
        }
    }
}

/// Returns the roster once it has this node's settings and format. That is at
/// once if it agrees, and otherwise only if no node is alive.
async fn agree(nats: &Nats, settings: &Settings) -> Result<Roster> {
    let ours = Agreement::of(settings);
    let mut detector = FailureDetector::default();
    let mut first_members = None;
    loop {
        let (mut roster, revision) = load_or_create_roster(nats, settings).await?;
        if roster.partitions != settings.cluster.partitions {
            let own = settings.cluster.partitions;
            let fixed = roster.partitions;
            bail!(ConfigError(format!(
                "cluster.partitions is {own} here, but the cluster was made with {fixed} for good: set it to {fixed}"
            )));
        }
        let Some(difference) = Difference::between(&roster, &ours) else {
            return Ok(roster);
        };
        // A member that has changed since the first look is alive.
        let before: &Vec<_> = first_members.get_or_insert_with(|| roster.members.clone());
        if roster.members.iter().any(|member| !before.contains(member)) {
            bail!(difference.refusal());
        }
        detector.drop_the_dead(&mut roster);
        if roster.members.is_empty() {
            difference.log_adoption();
            let renewed = Roster {
                generation: roster.generation + 1,
                inherited: roster.inherited,
                ..Roster::new(roster.client_id, settings)
            };
            replace_roster(nats, &renewed, revision).await?;
            first_members = None;
        }
        sleep(HEARTBEAT).await;
    }
}

async fn load_or_create_roster(nats: &Nats, settings: &Settings) -> Result<(Roster, u64)> {
    loop {
        let has_state = nats.state.get_info().await?.state.messages > 0;
        if let Some(loaded) = load_roster(nats).await? {
            return Ok(loaded);
        }
        // The roster comes before any state, except in a migration, which writes it last.
        ensure!(
            !has_state,
            "a migration into this cluster has not finished: let it end, or run `geofenced migrate` again"
        );
        let client_id = format!("geofenced{}", NodeId::random());
        replace_roster(nats, &Roster::new(client_id, settings), 0).await?;
    }
}
