//! How the fences get from the planner to every node.
//!
//! The planner writes a bulletin only once the broker has the fences in it, so no partition can raise
//! an event that names a fence which consumers have not seen.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::Cluster;
use super::journal::{Commits, Journal};
use super::nats::Nats;
use crate::config::{Definition, Origin};
use crate::daemon::catalogue::define_stored;
use crate::daemon::fence_view::{FenceView, Listing};
use crate::engine::Poi;
use crate::model::{Fence, PoiId, Timetable};

const PART: &str = "bulletins";
/// Everything is written again once the bulletins since are twice its size and this much more.
const SLACK_BYTES: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
pub struct Bulletin {
    /// Of the settings that it was written under.
    generation: u64,
    /// It lists every POI.
    complete: bool,
    /// `None` for a POI that is gone.
    pois: Vec<(PoiId, Option<StoredListing>)>,
}

#[derive(Serialize, Deserialize)]
struct StoredListing {
    /// A POI of the settings file is the same on every node.
    api_keys: Option<Arc<str>>,
    fence: Arc<Fence>,
    timetable: Option<Vec<Fence>>,
}

/// The planner's end.
pub struct Bulletins {
    journal: Journal,
    generation: u64,
    pub changed: BTreeSet<PoiId>,
    /// Bytes that may be written before the next complete one.
    allowance: usize,
}

impl Bulletins {
    pub async fn claim(cluster: &Cluster) -> Result<Self> {
        let journal = Journal::claim(&cluster.nats, PART).await?;
        Ok(Self {
            journal,
            generation: cluster.generation,
            changed: BTreeSet::new(),
            allowance: 0,
        })
    }

    /// `None` where there is nothing new.
    pub fn draft(&mut self, view: &FenceView) -> Option<Bulletin> {
        let (listings, changed, complete) = (
            view.listings(),
            std::mem::take(&mut self.changed),
            self.allowance == 0,
        );
        let ids: Vec<PoiId> = if complete {
            listings.keys().cloned().collect()
        } else {
            changed.into_iter().collect()
        };
        let listing = |listing: &Listing| StoredListing {
            api_keys: (listing.definition.origin == Origin::Api)
                .then(|| listing.definition.keys.clone()),
            fence: listing.fence.clone(),
            timetable: listing
                .timetable
                .as_ref()
                .map(|timetable| timetable.fences.clone()),
        };
        let pois: Vec<_> = ids
            .into_iter()
            .map(|id| (id.clone(), listings.get(&id).map(listing)))
            .collect();
        (complete || !pois.is_empty()).then_some(Bulletin {
            generation: self.generation,
            complete,
            pois,
        })
    }

    /// Returns its number.
    pub async fn write(&mut self, bulletin: &Bulletin) -> Result<u64> {
        let bytes = postcard::to_stdvec(bulletin)?;
        self.journal
            .append(&bytes, bulletin.complete, bulletin.complete)
            .await?;
        self.allowance = if bulletin.complete {
            2 * bytes.len() + SLACK_BYTES
        } else {
            self.allowance.saturating_sub(bytes.len())
        };
        Ok(self.journal.last)
    }
}

pub type Sites = BTreeMap<PoiId, (Arc<Poi>, Arc<Fence>)>;

/// What this node has read.
#[derive(Clone, Default)]
pub struct Heard {
    pub number: u64,
    /// `None` until a planner with this node's settings has listed every POI.
    pub sites: Option<Arc<Sites>>,
}

/// The number of the last thing that any planner has written.
pub async fn latest(nats: &Nats) -> Result<u64> {
    use async_nats::jetstream::stream::LastRawMessageErrorKind::NoMessageFound;
    match nats
        .state
        .get_last_raw_message_by_subject(&nats.subject("state", PART))
        .await
    {
        Ok(message) => Ok(message.sequence),
        Err(error) if error.kind() == NoMessageFound => Ok(0),
        Err(error) => Err(error.into()),
    }
}

/// Every node's end: keeps its view and `heard` up to date.
pub async fn follow(cluster: Cluster, heard: watch::Sender<Heard>) {
    let by_id = cluster
        .settings
        .definitions
        .iter()
        .map(|definition| (definition.poi.id.clone(), definition.clone()));
    let mut follower = Follower {
        from_file: by_id.collect(),
        cluster,
        sites: None,
    };
    loop {
        let Err(error) = follower.read(&heard).await;
        tracing::warn!("the fences are read again from the start: {error:#}");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

struct Follower {
    cluster: Cluster,
    from_file: BTreeMap<PoiId, Definition>,
    sites: Option<Arc<Sites>>,
}

impl Follower {
    async fn read(&mut self, heard: &watch::Sender<Heard>) -> Result<std::convert::Infallible> {
        let mut commits =
            Commits::new(&self.cluster.nats, self.cluster.nats.subject("state", PART));
        loop {
            let commit = commits.next().await?;
            if commits.read_to > heard.borrow().number {
                if let Some(commit) = commit {
                    self.apply(postcard::from_bytes(&commit)?)?;
                }
                heard.send_replace(Heard {
                    number: commits.read_to,
                    sites: self.sites.clone(),
                });
            }
        }
    }

    fn apply(&mut self, bulletin: Bulletin) -> Result<()> {
        if bulletin.generation != self.cluster.generation
            || !(bulletin.complete || self.sites.is_some())
        {
            return Ok(());
        }
        let (view, sites) = (
            self.cluster.shared.view.clone(),
            self.sites.get_or_insert_default().clone(),
        );
        let listed: BTreeSet<&PoiId> = bulletin.pois.iter().map(|(id, _)| id).collect();
        let unlisted = sites
            .keys()
            .filter(|id| bulletin.complete && !listed.contains(id));
        let gone: Vec<_> = unlisted.map(|id| (id.clone(), None)).collect();
        // Most bulletins only refresh scores, which partitions need not hear of.
        let mut changed: Option<Sites> = None;
        for (id, listing) in bulletin.pois.into_iter().chain(gone) {
            let Some(listing) = listing else {
                view.remove(&id);
                changed.get_or_insert_with(|| (*sites).clone()).remove(&id);
                continue;
            };
            let definition = self.definition(&id, listing.api_keys)?;
            let schedule = definition
                .poi
                .learner()
                .map(|learner| learner.schedule.clone());
            let timetable = listing
                .timetable
                .zip(schedule)
                .map(|(fences, schedule)| Timetable {
                    poi: id.clone(),
                    schedule,
                    fences,
                });
            view.post(&definition, listing.fence.clone());
            view.post_timetable(&id, timetable.map(Arc::new));
            if !sites.get(&id).is_some_and(|(poi, fence)| {
                Arc::ptr_eq(poi, &definition.poi) && fence.version == listing.fence.version
            }) {
                changed
                    .get_or_insert_with(|| (*sites).clone())
                    .insert(id, (definition.poi, listing.fence));
            }
        }
        self.sites = Some(changed.map_or(sites, Arc::new));
        view.mark_filled();
        Ok(())
    }

    fn definition(&self, id: &PoiId, api_keys: Option<Arc<str>>) -> Result<Definition> {
        let Some(keys) = api_keys else {
            return self.from_file.get(id).cloned().with_context(|| {
                format!("the POI {:?} is not in this node's settings", id.as_str())
            });
        };
        let posted = self
            .cluster
            .shared
            .view
            .listings()
            .get(id)
            .map(|listing| listing.definition.clone());
        match posted.filter(|known| known.keys == keys) {
            Some(known) => Ok(known),
            None => {
                define_stored(&self.cluster.settings.defaults, &keys).map_err(anyhow::Error::msg)
            }
        }
    }
}
