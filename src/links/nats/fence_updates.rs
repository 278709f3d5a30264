//! How fence updates get from the planner to every node: as a commit log that
//! the planner writes and every node follows.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use crate::config::{Definition, Origin, Settings};
use crate::model::{Fence, PoiId, Timetable};
use crate::roles::peers::UpdateFeed;
use crate::roles::{FenceUpdate, FenceView, Listing, Listings, UpdateNumber, define_stored};
use crate::store::jetstream::{CommitReader, CommitWriter, Nats};
use crate::store::{Commit, StoreError};

/// The last token of the log's subject, as every release has stored it.
pub(super) const LOG: &str = "bulletins";
/// Every POI is listed again once the updates since are twice the size of that
/// list, and this much more. The log before it is then dropped.
const SLACK_BYTES: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
struct StoredUpdate {
    /// Of the settings that it was written under. It comes first, so that an
    /// update of another generation need not be read any further.
    generation: u64,
    is_complete: bool,
    removed: Vec<PoiId>,
    changed: Vec<StoredListing>,
}

#[derive(Serialize, Deserialize)]
struct StoredListing {
    /// `None` for a POI of the settings file, which is the same on every node.
    api_keys: Option<Arc<str>>,
    fence: Arc<Fence>,
    timetable: Option<Vec<Fence>>,
}

impl From<&Listing> for StoredListing {
    fn from(listing: &Listing) -> Self {
        let definition = &listing.definition;
        Self {
            api_keys: (definition.origin == Origin::Api).then(|| definition.keys.clone()),
            fence: listing.fence.clone(),
            timetable: listing
                .timetable
                .as_ref()
                .map(|timetable| timetable.fences.clone()),
        }
    }
}

/// The planner's end.
pub struct UpdateLog {
    writer: CommitWriter,
    generation: u64,
    /// The bytes that may be written before the next complete update.
    allowance: usize,
}

impl UpdateLog {
    pub async fn claim(nats: &Nats, generation: u64) -> Result<Self> {
        Ok(Self {
            writer: CommitWriter::claim(nats, LOG).await?,
            generation,
            allowance: 0,
        })
    }

    async fn write(&mut self, update: FenceUpdate, all: &Listings) -> Result<UpdateNumber> {
        let is_complete = update.is_complete || self.allowance == 0;
        let changed = if is_complete {
            all.values().map(StoredListing::from).collect()
        } else {
            update.changed.iter().map(StoredListing::from).collect()
        };
        let stored = StoredUpdate {
            generation: self.generation,
            is_complete,
            removed: update.removed,
            changed,
        };
        let commit = Commit::of(postcard::to_stdvec(&stored)?).replacing_earlier(is_complete);
        self.writer.append(&commit).await?;
        self.allowance = if is_complete {
            2 * commit.bytes.len() + SLACK_BYTES
        } else {
            self.allowance.saturating_sub(commit.bytes.len())
        };
        Ok(UpdateNumber(self.writer.last))
    }
}

#[async_trait]
impl UpdateFeed for UpdateLog {
    async fn send(
        &mut self,
        update: FenceUpdate,
        all: &Listings,
    ) -> Result<UpdateNumber, StoreError> {
        self.write(update, all)
            .await
            .map_err(StoreError::interrupted)
    }
}

/// Every node's end, which keeps its view up to date.
pub async fn follow_updates(
    nats: Nats,
    generation: u64,
    settings: Arc<Settings>,
    view: Arc<FenceView>,
) {
    let by_id = settings
        .definitions
        .iter()
        .map(|definition| (definition.poi.id.clone(), definition.clone()));
    let follower = Follower {
        from_file: by_id.collect(),
        nats,
        generation,
        settings,
        view,
    };
    loop {
        let Err(error) = follower.read().await;
        tracing::warn!("the fences are read again from the start: {error:#}");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

struct Follower {
    nats: Nats,
    generation: u64,
    settings: Arc<Settings>,
    from_file: BTreeMap<PoiId, Definition>,
    view: Arc<FenceView>,
}

impl Follower {
    async fn read(&self) -> Result<Infallible> {
        let mut reader = CommitReader::new(&self.nats, LOG);
        loop {
            let commit = reader.read_frame().await?;
            let number = UpdateNumber(reader.read_to);
            if number <= self.view.last_update() {
                continue;
            }
            // Any other frame is applied as an empty update, since a partition
            // may be waiting for its number.
            let update = match commit {
                Some(commit) => self.unpack(&commit.bytes)?,
                None => FenceUpdate::default(),
            };
            self.view.apply(update, number);
        }
    }

    fn unpack(&self, bytes: &[u8]) -> Result<FenceUpdate> {
        let (generation, _) = postcard::take_from_bytes::<u64>(bytes)?;
        if generation != self.generation {
            return Ok(FenceUpdate::default());
        }
        let stored: StoredUpdate = postcard::from_bytes(bytes)?;
        let changed = stored
            .changed
            .into_iter()
            .map(|listing| self.listing(listing));
        Ok(FenceUpdate {
            changed: changed.collect::<Result<_>>()?,
            removed: stored.removed,
            is_complete: stored.is_complete,
        })
    }

    fn listing(&self, stored: StoredListing) -> Result<Listing> {
        let poi = stored.fence.poi.clone();
        let definition = self.definition(&poi, stored.api_keys)?;
        let timetable = match (stored.timetable, definition.poi.learner()) {
            (Some(fences), Some(learner)) => Some(Arc::new(Timetable {
                poi,
                schedule: learner.schedule.clone(),
                fences,
            })),
            _ => None,
        };
        Ok(Listing {
            definition,
            fence: stored.fence,
            timetable,
            occupants: 0,
        })
    }

    fn definition(&self, id: &PoiId, api_keys: Option<Arc<str>>) -> Result<Definition> {
        let Some(keys) = api_keys else {
            let definition = self.from_file.get(id).cloned();
            return definition.with_context(|| {
                format!("the POI {:?} is not in this node's settings", id.as_str())
            });
        };
        // Reading a large polygon again for each new score would be slow.
        let known = self
            .view
            .listings()
            .get(id)
            .map(|listing| listing.definition.clone());
        match known {
            Some(known) if known.keys == keys => Ok(known),
            _ => Ok(define_stored(&self.settings.defaults, id, &keys)?),
        }
    }
}
