//! The table of a tracker's POIs, which finds them by id and by position.

use std::ops::{Index, IndexMut};
use std::sync::{Arc, LazyLock};

use ahash::RandomState;
use fixedbitset::FixedBitSet;
use hashbrown::HashTable;

use super::fenced_poi::FencedPoi;
use super::keys::{DeviceKey, PoiKey};
use super::rules_in_use::RulesInUse;
use super::tracked_poi::TrackedPoi;
use super::tree::PoiTree;
use super::visit::Visit;
use crate::model::{FenceVersion, PoiId, Tags};

static VACANCY: LazyLock<Arc<FencedPoi>> = LazyLock::new(|| {
    Arc::new(FencedPoi::without_fence(
        PoiId::default(),
        FenceVersion::default(),
        None,
        Tags::default(),
    ))
});

#[derive(Default)]
pub(super) struct TrackedPois {
    /// By key. A removed POI leaves a vacant slot, which has no fence.
    slots: Vec<TrackedPoi>,
    vacant: Vec<PoiKey>,
    /// It holds only keys, since the ids are in the slots.
    by_id: HashTable<PoiKey>,
    hasher: RandomState,
    /// The keys of the POIs that have occupants.
    occupied: FixedBitSet,
    pub tree: PoiTree,
    pub rules: RulesInUse,
}

impl TrackedPois {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn key_of(&self, id: &PoiId) -> Option<PoiKey> {
        let hash = self.hasher.hash_one(id);
        self.by_id.find(hash, |key| self[*key].id == *id).copied()
    }

    pub fn holds(&self, key: PoiKey) -> bool {
        let slot = self.slots.get(key.index());
        slot.is_some_and(|poi| !Arc::ptr_eq(&poi.fenced, &VACANCY))
    }

    /// In the order of their keys.
    pub fn iter(&self) -> impl Iterator<Item = (PoiKey, &TrackedPoi)> {
        let slots = (0..).map(PoiKey).zip(&self.slots);
        slots.filter(|(key, _)| self.holds(*key))
    }

    /// In the order of their keys, with the vacant ones.
    pub fn slots(&self) -> &[TrackedPoi] {
        &self.slots
    }

    /// The slot with this key, which may be vacant. `None` past the last.
    pub fn slot_mut(&mut self, key: PoiKey) -> Option<&mut TrackedPoi> {
        self.slots.get_mut(key.index())
    }

    /// The POIs that have occupants.
    pub fn occupied(&self) -> impl Iterator<Item = &TrackedPoi> {
        self.occupied.ones().map(|index| &self.slots[index])
    }

    /// The key for a new POI.
    pub fn free_key(&self) -> PoiKey {
        let next = PoiKey(self.slots.len() as u32);
        self.vacant.last().copied().unwrap_or(next)
    }

    /// Adds a POI, or replaces the rules and the fence of the one with its key.
    /// The caller updates the counts and the tree.
    pub fn set(&mut self, key: PoiKey, fenced: Arc<FencedPoi>) {
        if self.holds(key) {
            let tracked = &mut self.slots[key.index()];
            if tracked.has_fence {
                self.rules.remove(tracked);
            }
            tracked.fenced = fenced;
        } else {
            self.fill(key, fenced);
        }
        let tracked = &self.slots[key.index()];
        if tracked.has_fence {
            self.rules.add(tracked);
        }
    }

    fn fill(&mut self, key: PoiKey, fenced: Arc<FencedPoi>) {
        while self.slots.len() <= key.index() {
            self.vacant.push(PoiKey(self.slots.len() as u32));
            self.slots.push(TrackedPoi::new(VACANCY.clone()));
        }
        self.occupied.grow(self.slots.len());
        if let Some(place) = self.vacant.iter().rposition(|vacant| *vacant == key) {
            self.vacant.swap_remove(place);
        }
        self[key] = TrackedPoi::new(fenced);
        let hash = |key: &PoiKey| self.hasher.hash_one(&self.slots[key.index()].id);
        self.by_id.insert_unique(hash(&key), key, hash);
    }

    /// The caller has ended the POI's visits, and updates the tree.
    pub fn remove(&mut self, key: PoiKey) {
        let poi = std::mem::replace(&mut self[key], TrackedPoi::new(VACANCY.clone()));
        if poi.has_fence {
            self.rules.remove(&poi);
        }
        let hash = self.hasher.hash_one(&poi.id);
        if let Ok(entry) = self.by_id.find_entry(hash, |known| *known == key) {
            entry.remove();
        }
        self.vacant.push(key);
    }

    pub fn rebuild_tree(&mut self) {
        self.slots.shrink_to_fit();
        self.tree = PoiTree::new(self.iter().map(|(key, poi)| (key, poi.extent())));
    }

    /// Notes a visit, as it begins or as it is restored.
    pub fn add_visit(&mut self, device: DeviceKey, visit: &Visit) {
        let traffic = self[visit.poi].traffic.get_or_insert_default();
        traffic.visitors.insert(device);
        if visit.enter_id().is_some() {
            self.add_occupant(visit.poi);
        }
    }

    /// Notes that a visit's enter has been confirmed.
    pub fn add_occupant(&mut self, key: PoiKey) {
        self[key].traffic.get_or_insert_default().occupants += 1;
        self.occupied.insert(key.index());
    }

    pub fn remove_visit(&mut self, device: DeviceKey, visit: &Visit) {
        let slot = &mut self.slots[visit.poi.index()].traffic;
        let Some(traffic) = slot else {
            return;
        };
        let visitors = &mut traffic.visitors;
        visitors.remove(&device);
        // A crowd that has left must not keep its memory.
        if visitors.capacity() > 4 * visitors.len() + 64 {
            visitors.shrink_to(2 * visitors.len());
        }
        if visit.enter_id().is_some() {
            traffic.occupants = traffic.occupants.saturating_sub(1);
            self.occupied.set(visit.poi.index(), traffic.occupants > 0);
        }
        if visitors.is_empty() && traffic.counts.is_none() && traffic.site.is_none() {
            *slot = None;
        }
    }

    /// Forgets every visit, so that they can be added under new keys.
    pub fn clear_visits(&mut self) {
        for traffic in self.slots.iter_mut().filter_map(|poi| poi.traffic.as_mut()) {
            traffic.visitors.clear();
            traffic.occupants = 0;
        }
        self.occupied.clear();
    }
}

impl Index<PoiKey> for TrackedPois {
    type Output = TrackedPoi;

    #[inline]
    fn index(&self, key: PoiKey) -> &TrackedPoi {
        &self.slots[key.index()]
    }
}

impl IndexMut<PoiKey> for TrackedPois {
    #[inline]
    fn index_mut(&mut self, key: PoiKey) -> &mut TrackedPoi {
        &mut self.slots[key.index()]
    }
}
