//! The POIs and fences in force, as one node knows them.
//!
//! The planner's updates keep it up. The API reads it, and each partition on the
//! node takes the changes from its own [`Inbox`].

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard, Weak};

use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::config::Definition;
use crate::engine::{FencedPoi, PoiChange};
use crate::model::{Fence, FenceVersion, PoiId, Shape, Timetable};

#[derive(Clone, Debug)]
pub struct Listing {
    pub definition: Definition,
    pub fence: Arc<Fence>,
    /// A lower version is that of an earlier POI with this id.
    pub first_version: FenceVersion,
    pub timetable: Option<Arc<Timetable>>,
    /// Up to a second old.
    pub occupants: u32,
}

impl Listing {
    pub fn id(&self) -> &PoiId {
        &self.fence.poi
    }

    /// Keeps one copy of the shape, where this one is equal to it.
    pub fn share_shape(&mut self, shape: &Arc<Shape>) {
        if !Arc::ptr_eq(&self.fence.shape, shape) && self.fence.shape == *shape {
            Arc::make_mut(&mut self.fence).shape = shape.clone();
        }
    }

    /// Most updates only refresh scores or names, which partitions need not hear of.
    fn is_judged_like(&self, other: &Self) -> bool {
        let own = &self.definition.poi;
        let its = &other.definition.poi;
        self.fence.is_judged_like(&other.fence)
            && self.fence.shape == other.fence.shape
            && (Arc::ptr_eq(own, its) || own == its)
    }
}

pub type Listings = BTreeMap<PoiId, Listing>;

/// Later fence updates have larger ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct UpdateNumber(pub u64);

/// What the planner has changed. The removals come first, so a POI that was
/// removed and made anew is in both lists.
#[derive(Default)]
pub struct FenceUpdate {
    pub removed: Vec<PoiId>,
    pub changed: Vec<Listing>,
    /// `changed` has every POI, and any other is gone.
    pub is_complete: bool,
}

#[derive(Default)]
pub struct FenceView {
    listings: RwLock<Listings>,
    /// What the partitions share. It is changed only under the lock of the listings.
    fenced: Mutex<BTreeMap<PoiId, Arc<FencedPoi>>>,
    /// The last update. `None` until one has listed every POI.
    applied: watch::Sender<Option<UpdateNumber>>,
    inboxes: Mutex<Vec<Weak<Mutex<Pending>>>>,
    /// The POIs that were last said to have occupants.
    occupied: Mutex<Vec<PoiId>>,
}

/// A panic ends the process, so no lock is ever seen poisoned.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl FenceView {
    /// Updates wait while this is held, so copy what is needed and let go.
    pub fn listings(&self) -> RwLockReadGuard<'_, Listings> {
        self.listings.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether every POI is listed. Until then, a short list would mislead.
    pub fn is_filled(&self) -> bool {
        self.applied.borrow().is_some()
    }

    pub fn last_update(&self) -> UpdateNumber {
        self.applied.borrow().unwrap_or_default()
    }

    /// Returns once the view is filled, and has this update.
    pub async fn wait_for(&self, number: UpdateNumber) {
        let mut applied = self.applied.subscribe();
        let _ = applied.wait_for(|applied| *applied >= Some(number)).await;
    }

    /// An update that is not complete is passed over until one has been.
    pub fn apply(&self, mut update: FenceUpdate, number: UpdateNumber) {
        if !update.is_complete && !self.is_filled() {
            return;
        }
        let mut listings = self
            .listings
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        if update.is_complete {
            let listed: BTreeSet<&PoiId> = update.changed.iter().map(Listing::id).collect();
            update
                .removed
                .extend(listings.keys().filter(|id| !listed.contains(id)).cloned());
        }
        // The update that removed a POI is not sent if its planner dies first.
        let was_made_anew = |new: &&Listing| {
            listings
                .get(new.id())
                .is_some_and(|old| old.fence.version < new.first_version)
        };
        let made_anew = update.changed.iter().filter(was_made_anew);
        update
            .removed
            .extend(made_anew.map(|listing| listing.id().clone()));

        let mut fenced = lock(&self.fenced);
        let mut changes = Vec::new();
        for id in update.removed {
            listings.remove(&id);
            fenced.remove(&id);
            changes.push(PoiChange::Remove(id));
        }
        for mut listing in update.changed {
            let old = listings.get(listing.id());
            listing.occupants = old.map_or(0, |old| old.occupants);
            match old.filter(|old| old.is_judged_like(&listing)) {
                Some(old) => listing.share_shape(&old.fence.shape),
                None => {
                    let poi = FencedPoi::new(
                        &listing.definition.poi,
                        &listing.fence,
                        listing.first_version,
                    );
                    let poi = Arc::new(poi);
                    fenced.insert(poi.id.clone(), poi.clone());
                    changes.push(PoiChange::Set(poi));
                }
            }
            listings.insert(listing.id().clone(), listing);
        }
        // Still under the lock, so that a new inbox neither misses a change nor
        // gets it twice.
        let mut inboxes = lock(&self.inboxes);
        inboxes.retain(|inbox| inbox.strong_count() > 0);
        for inbox in inboxes.iter().filter_map(Weak::upgrade) {
            lock(&inbox).add(&changes, number);
        }
        self.applied.send_replace(Some(number));
    }

    /// Replaces the numbers of occupants. A POI that is left out has none.
    pub fn set_occupancy(&self, occupancy: BTreeMap<PoiId, u32>) {
        let mut occupied = lock(&self.occupied);
        let mut listings = self
            .listings
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        let emptied = occupied.iter().map(|id| (id, &0));
        for (id, occupants) in emptied.chain(&occupancy) {
            if let Some(listing) = listings.get_mut(id) {
                listing.occupants = *occupants;
            }
        }
        *occupied = occupancy.into_keys().collect();
    }

    /// An inbox that starts out with every POI.
    pub fn subscribe(&self) -> Inbox {
        let _listings = self.listings();
        let pending = Pending {
            removed: BTreeSet::new(),
            set: lock(&self.fenced).clone(),
            number: self.last_update(),
        };
        let pending = Arc::new(Mutex::new(pending));
        lock(&self.inboxes).push(Arc::downgrade(&pending));
        Inbox {
            pending,
            applied: self.applied.subscribe(),
        }
    }
}

/// The changes that a partition has yet to apply. Later ones replace earlier
/// ones, so there are at most two for each POI.
struct Pending {
    removed: BTreeSet<PoiId>,
    set: BTreeMap<PoiId, Arc<FencedPoi>>,
    number: UpdateNumber,
}

impl Pending {
    fn add(&mut self, changes: &[PoiChange], number: UpdateNumber) {
        for change in changes {
            match change {
                PoiChange::Remove(id) => {
                    self.set.remove(id);
                    self.removed.insert(id.clone());
                }
                PoiChange::Set(poi) => {
                    self.set.insert(poi.id.clone(), poi.clone());
                }
            }
        }
        self.number = number;
    }
}

pub struct Inbox {
    pending: Arc<Mutex<Pending>>,
    applied: watch::Receiver<Option<UpdateNumber>>,
}

impl Inbox {
    /// Returns when there may be something to take.
    pub async fn changed(&mut self) {
        if self.applied.changed().await.is_err() {
            std::future::pending().await
        }
    }

    /// The changes, and the number of the last update among them.
    pub fn take(&mut self) -> (Vec<PoiChange>, UpdateNumber) {
        let mut pending = lock(&self.pending);
        let removed = std::mem::take(&mut pending.removed)
            .into_iter()
            .map(PoiChange::Remove);
        let set = std::mem::take(&mut pending.set).into_values();
        let changes = removed.chain(set.map(PoiChange::Set));
        (changes.collect(), pending.number)
    }
}
