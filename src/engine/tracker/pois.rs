//! The table of a tracker's POIs, which finds them by id and by position.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use fixedbitset::FixedBitSet;

use super::keys::{DeviceKey, PoiKey};
use super::rules_in_use::RulesInUse;
use super::tracked_poi::TrackedPoi;
use super::tree::PoiTree;
use super::visit::Visit;
use crate::engine::Poi;
use crate::model::{Fence, PoiId};

#[derive(Default)]
pub(super) struct TrackedPois {
    /// By key. A removed POI leaves a vacant slot, which has no fence.
    slots: Vec<TrackedPoi>,
    vacant: Vec<PoiKey>,
    by_id: BTreeMap<PoiId, PoiKey>,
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
        self.by_id.get(id).copied()
    }

    pub fn holds(&self, key: PoiKey) -> bool {
        let slot = self.slots.get(key.index());
        slot.is_some_and(|poi| self.key_of(&poi.id) == Some(key))
    }

    /// In the order of their ids.
    pub fn iter(&self) -> impl Iterator<Item = (PoiKey, &TrackedPoi)> {
        self.by_id.values().map(|key| (*key, &self[*key]))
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

    /// Gives a new POI a key. It has no fence until [`Self::set`].
    pub fn add(&mut self, id: &PoiId) -> PoiKey {
        let next = PoiKey(self.slots.len() as u32);
        let key = self.vacant.last().copied().unwrap_or(next);
        self.put(key, id);
        key
    }

    /// Gives a POI the key that it was stored under.
    pub fn put(&mut self, key: PoiKey, id: &PoiId) {
        if self.key_of(id) == Some(key) {
            return;
        }
        while self.slots.len() <= key.index() {
            self.vacant.push(PoiKey(self.slots.len() as u32));
            self.slots.push(TrackedPoi::without_fence(PoiId::default()));
        }
        self.occupied.grow(self.slots.len());
        if let Some(place) = self.vacant.iter().rposition(|vacant| *vacant == key) {
            self.vacant.swap_remove(place);
        }
        self[key].id = id.clone();
        self.by_id.insert(id.clone(), key);
    }

    /// Gives a POI its rules and its fence. The caller updates the tree.
    pub fn set(&mut self, key: PoiKey, poi: &Poi, fence: &Fence) {
        let tracked = &mut self.slots[key.index()];
        if tracked.has_fence {
            self.rules.remove(tracked);
        }
        tracked.set(poi, fence);
        self.rules.add(tracked);
    }

    /// The caller has ended the POI's visits, and updates the tree.
    pub fn remove(&mut self, key: PoiKey) {
        let vacancy = TrackedPoi::without_fence(PoiId::default());
        let poi = std::mem::replace(&mut self[key], vacancy);
        if poi.has_fence {
            self.rules.remove(&poi);
        }
        self.by_id.remove(&poi.id);
        self.vacant.push(key);
    }

    pub fn rebuild_tree(&mut self) {
        self.tree = PoiTree::new(self.iter().map(|(key, poi)| (key, poi.extent())));
    }

    /// Notes a visit, as it begins or as it is restored.
    pub fn add_visit(&mut self, device: DeviceKey, visit: &Visit) {
        self[visit.poi].visitors.insert(device);
        if visit.enter_id().is_some() {
            self.add_occupant(visit.poi);
        }
    }

    /// Notes that a visit's enter has been confirmed.
    pub fn add_occupant(&mut self, key: PoiKey) {
        self[key].occupants += 1;
        self.occupied.insert(key.index());
    }

    pub fn remove_visit(&mut self, device: DeviceKey, visit: &Visit) {
        let poi = &mut self.slots[visit.poi.index()];
        poi.visitors.remove(&device);
        // A crowd that has left must not keep its memory.
        if poi.visitors.capacity() > 4 * poi.visitors.len() + 64 {
            poi.visitors.shrink_to(2 * poi.visitors.len());
        }
        if visit.enter_id().is_some() {
            poi.occupants = poi.occupants.saturating_sub(1);
            self.occupied.set(visit.poi.index(), poi.occupants > 0);
        }
    }

    /// Forgets every visit, so that they can be added under new keys.
    pub fn clear_visits(&mut self) {
        for poi in &mut self.slots {
            poi.visitors.clear();
            poi.occupants = 0;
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
