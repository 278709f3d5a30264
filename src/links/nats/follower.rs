//! Keeping a node's view up with the planner's fence updates, for as long as the
//! cluster's settings stay the same.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::sync::{Mutex, MutexGuard, SetOnce};

use super::stored_update::{LOG, StoredListing, StoredUpdate};
use crate::config::{Definition, Origin, Settings};
use crate::engine::{EventRules, Poi, PoiKind};
use crate::model::{PoiId, Timetable};
use crate::roles::{FenceUpdate, FenceView, Listing, UpdateNumber, define_stored};
use crate::store::jetstream::{CommitReader, Nats};
use crate::telemetry::Trouble;
use crate::transport::mqtt::LogThrottle;

const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(500);

pub struct Follower {
    pub(super) nats: Nats,
    pub(super) generation: u64,
    settings: Arc<Settings>,
    /// The node has other settings than the cluster, and only serves the API.
    is_standing_by: bool,
    from_file: BTreeMap<PoiId, Definition>,
    view: Arc<FenceView>,
    progress: Mutex<Progress>,
    has_fences: Arc<SetOnce<()>>,
}

pub(super) struct Progress {
    /// `None` until an update has listed every POI. The view keeps what it had until then.
    applied: Option<UpdateNumber>,
    view: Arc<FenceView>,
    has_fences: Arc<SetOnce<()>>,
}

impl Progress {
    pub fn apply(&mut self, update: FenceUpdate, number: UpdateNumber) {
        let is_due = self
            .applied
            .map_or(update.is_complete, |applied| applied < number);
        if is_due {
            self.view.apply(update, number);
            self.applied = Some(number);
            let _ = self.has_fences.set(());
        }
    }
}

impl Follower {
    pub fn new(
        nats: Nats,
        generation: u64,
        settings: Arc<Settings>,
        is_standing_by: bool,
        view: Arc<FenceView>,
    ) -> Self {
        let definitions = settings.definitions.iter();
        let by_id = definitions.map(|definition| (definition.poi.id.clone(), definition.clone()));
        let has_fences = Arc::<SetOnce<()>>::default();
        let progress = Progress {
            applied: None,
            view: view.clone(),
            has_fences: has_fences.clone(),
        };
        Self {
            from_file: by_id.collect(),
            nats,
            generation,
            settings,
            is_standing_by,
            view,
            progress: Mutex::new(progress),
            has_fences,
        }
    }

    /// Returns once the view has the POIs of these settings.
    pub async fn wait_for_fences(&self) {
        self.has_fences.wait().await;
    }

    pub(super) async fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().await
    }

    pub async fn run(self: Arc<Self>) {
        let mut warnings = LogThrottle::default();
        loop {
            let Err(error) = self.read().await;
            let _stalled = self
                .nats
                .telemetry
                .health
                .raised_flag(Trouble::FencesStalled);
            warnings.warn(format!(
                "the fences are read again from the start: {error:#}"
            ));
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
        }
    }

    async fn read(&self) -> Result<Infallible> {
        let mut reader = CommitReader::following(&self.nats, LOG, Trouble::FencesStalled);
        loop {
            let commit = reader.read_frame().await?;
            let number = UpdateNumber(reader.read_to);
            let mut progress = self.progress().await;
            if Some(number) <= progress.applied {
                continue;
            }
            // Any other frame is applied as an empty update, since a partition
            // may be waiting for its number.
            let update = match commit {
                Some(commit) => self.unpack(&commit.bytes)?,
                None => FenceUpdate::default(),
            };
            progress.apply(update, number);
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

    fn listing(&self, mut stored: StoredListing) -> Result<Listing> {
        let poi = stored.fence.poi.clone();
        let definition = match self.definition(&poi, stored.api_keys.as_ref()) {
            Err(_) if self.is_standing_by => stand_in(&stored),
            definition => definition?,
        };
        let tags = &definition.poi.tags;
        for fence in stored.timetable.iter_mut().flatten() {
            fence.tags = tags.clone();
        }
        let timetable = match (stored.timetable, definition.poi.learner()) {
            (Some(fences), Some(learner)) if fences.len() == learner.schedule.layers().len() => {
                Some(Arc::new(Timetable {
                    poi,
                    schedule: learner.schedule.clone(),
                    fences,
                }))
            }
            _ => None,
        };
        let mut listing = Listing {
            definition: definition.clone(),
            fence: stored.fence.tagged(tags),
            first_version: stored.first_version,
            timetable,
            occupants: 0,
        };
        if let PoiKind::Fixed { shape, .. } = &definition.poi.kind {
            listing.share_shape(shape);
        }
        Ok(listing)
    }

    fn definition(&self, id: &PoiId, api_keys: Option<&Arc<str>>) -> Result<Definition> {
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
            Some(known) if known.keys == *keys && self.has_fences.initialized() => Ok(known),
            _ => Ok(define_stored(&self.settings.defaults, id, keys)?),
        }
    }
}

/// For a POI that this node's settings cannot make. No fix is judged by it.
fn stand_in(stored: &StoredListing) -> Definition {
    let kind = PoiKind::Fixed {
        shape: stored.fence.shape.clone(),
        separation: None,
    };
    let poi = Poi::new(stored.fence.poi.clone(), EventRules::default(), kind);
    let only_the_id = || serde_json::json!({"id": poi.id}).to_string().into();
    Definition {
        keys: stored.api_keys.clone().unwrap_or_else(only_the_id),
        origin: if stored.api_keys.is_some() {
            Origin::Api
        } else {
            Origin::File
        },
        poi: Arc::new(poi),
        streets: None,
    }
}
