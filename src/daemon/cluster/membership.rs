//! Joining the cluster, renewing leases, and noticing who has died.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use tokio::time::{Instant, sleep};

use super::nats::Nats;
use super::roster::{Agreement, NodeId, Roster};
use crate::config::{ConfigError, Settings};

pub const BEAT: Duration = Duration::from_millis(500);
/// A node that has not been seen to beat for this long is dead, and its leases are free.
pub const LEASE: Duration = Duration::from_secs(4);
const TRIES_AGAINST_OTHERS: u32 = 8;

/// Tells the living from the dead by this node's own clock, so that the nodes' clocks need not agree.
#[derive(Default)]
pub struct Watch {
    beats: BTreeMap<NodeId, (u64, Instant)>,
    looked: Option<Instant>,
}

impl Watch {
    fn drop_the_dead(&mut self, roster: &mut Roster) {
        let now = Instant::now();
        // While this node could not reach NATS, the others may not have either.
        if self
            .looked
            .replace(now)
            .is_some_and(|looked| now - looked > 3 * BEAT)
        {
            self.beats.clear();
        }
        let known = std::mem::take(&mut self.beats);
        roster.members.retain(|member| {
            let since = known
                .get(&member.node)
                .filter(|(beat, _)| *beat == member.beat)
                .map_or(now, |(_, since)| *since);
            self.beats.insert(member.node.clone(), (member.beat, since));
            now - since < LEASE
        });
    }

    /// Changes the roster, without its dead, and returns it as stored with what `change` said.
    pub async fn update<T>(
        &mut self,
        nats: &Nats,
        mut change: impl FnMut(&mut Roster) -> Result<T>,
    ) -> Result<(Roster, T)> {
        for _ in 0..TRIES_AGAINST_OTHERS {
            let Some((mut roster, revision)) = nats.roster().await? else {
                bail!("the cluster's leases are gone from NATS")
            };
            self.drop_the_dead(&mut roster);
            let result = change(&mut roster)?;
            if nats.replace_roster(&roster, revision).await? {
                return Ok((roster, result));
            }
            sleep(Duration::from_millis(fastrand::u64(2..30))).await;
        }
        bail!("other nodes keep changing the leases")
    }
}

/// Returns the roster once it has this node's settings: at once if it agrees, and otherwise only if no node is alive.
pub async fn agree(nats: &Nats, settings: &Settings) -> Result<Roster> {
    let (ours, mut watch) = (Agreement::of(settings), Watch::default());
    let mut first_seen: Option<Roster> = None;
    loop {
        let has_state = nats.state.get_info().await?.state.messages > 0;
        let Some((mut roster, revision)) = nats.roster().await? else {
            // The leases come before any state, except in a migration, which writes them last.
            ensure!(
                !has_state,
                "a migration into this cluster has not finished: let it end, or run `geofenced migrate` again"
            );
            nats.replace_roster(
                &Roster::new(format!("geofenced{}", NodeId::random()), settings),
                0,
            )
            .await?;
            continue;
        };
        if roster.partitions != settings.cluster.partitions {
            let (own, fixed) = (settings.cluster.partitions, roster.partitions);
            bail!(ConfigError(format!(
                "cluster.partitions is {own} here, but the cluster was made with {fixed} for good: set it to {fixed}"
            )));
        }
        let Some(key) = ours.first_difference(&roster.settings).map(str::to_owned) else {
            return Ok(roster);
        };
        let before = &first_seen.get_or_insert_with(|| roster.clone()).members;
        if roster.members.iter().any(|member| !before.contains(member)) {
            bail!(ConfigError(format!(
                "{key} differs from the running cluster's: give this node the same settings, \
                 or stop every node and start them all with the new ones"
            )));
        }
        watch.drop_the_dead(&mut roster);
        if roster.members.is_empty() {
            tracing::info!(
                "no node is running, so the cluster takes this node's settings, in which {key} has changed"
            );
            let renewed = Roster {
                generation: roster.generation + 1,
                inherited: roster.inherited,
                ..Roster::new(roster.client_id, settings)
            };
            nats.replace_roster(&renewed, revision).await?;
            first_seen = None;
        }
        sleep(BEAT).await;
    }
}
