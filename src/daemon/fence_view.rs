//! What is in force right now, for anything that only wants to look.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use tokio::sync::watch;

use super::catalogue::Catalogue;
use crate::config::Definition;
use crate::model::{Fence, PoiId, Timetable};

#[derive(Clone, Debug)]
pub struct Listing {
    pub definition: Definition,
    pub fence: Arc<Fence>,
    pub timetable: Option<Arc<Timetable>>,
    /// Up to a second old.
    pub occupants: u32,
}

pub type Listings = BTreeMap<PoiId, Listing>;

pub struct FenceView {
    listings: RwLock<Listings>,
    filled: AtomicBool,
    /// Signals that a POI, a fence or a timetable has changed.
    pub changed: watch::Sender<()>,
    /// Signals that the event log has grown.
    pub logged: watch::Sender<()>,
    /// Why the daemon is not ready. `None` once it is.
    pub trouble: watch::Sender<Option<&'static str>>,
}

impl Default for FenceView {
    fn default() -> Self {
        Self {
            listings: RwLock::default(),
            filled: AtomicBool::new(false),
            changed: watch::Sender::new(()),
            logged: watch::Sender::new(()),
            trouble: watch::Sender::new(Some("starting")),
        }
    }
}

impl FenceView {
    /// The engine waits while this is held: copy what is needed, and let go.
    pub fn listings(&self) -> RwLockReadGuard<'_, Listings> {
        self.listings.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether every POI has been posted. Until then, a short list would mislead.
    pub fn is_filled(&self) -> bool {
        self.filled.load(Ordering::Acquire)
    }

    pub(super) fn mark_filled(&self) {
        self.filled.store(true, Ordering::Release);
    }

    pub(super) fn post(&self, definition: &Definition, fence: Arc<Fence>) {
        let mut listings = self.write();
        let old = listings.remove(&fence.poi);
        let (timetable, occupants) = old.map_or((None, 0), |old| (old.timetable, old.occupants));
        listings.insert(
            fence.poi.clone(),
            Listing {
                definition: definition.clone(),
                fence,
                timetable,
                occupants,
            },
        );
        self.changed.send_replace(());
    }

    /// For a change that the engine does not notice, such as a new name.
    pub(super) fn redefine(&self, catalogue: &Catalogue) {
        for (id, listing) in self.write().iter_mut() {
            if let Some(definition) = catalogue.get(id).filter(|new| {
                (&new.keys, new.origin) != (&listing.definition.keys, listing.definition.origin)
            }) {
                listing.definition = definition.clone();
            }
        }
        self.changed.send_replace(());
    }

    pub(super) fn post_timetable(&self, poi: &PoiId, timetable: Option<Arc<Timetable>>) {
        if let Some(listing) = self.write().get_mut(poi) {
            listing.timetable = timetable;
            self.changed.send_replace(());
        }
    }

    pub(super) fn remove(&self, poi: &PoiId) {
        self.write().remove(poi);
        self.changed.send_replace(());
    }

    /// `occupancy` is in the order of the ids. A POI that it leaves out has none.
    pub(super) fn post_occupancy<'a>(&self, occupancy: impl Iterator<Item = (&'a PoiId, u32)>) {
        let mut occupancy = occupancy.peekable();
        for (id, listing) in self.write().iter_mut() {
            while occupancy.next_if(|(poi, _)| *poi < id).is_some() {}
            listing.occupants = occupancy
                .next_if(|(poi, _)| *poi == id)
                .map_or(0, |(_, occupants)| occupants);
        }
    }

    pub(super) fn set_trouble(&self, trouble: Option<&'static str>) {
        self.trouble
            .send_if_modified(|old| std::mem::replace(old, trouble) != trouble);
    }

    fn write(&self) -> RwLockWriteGuard<'_, Listings> {
        self.listings
            .write()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
