//! The table of devices, which finds them by id and by position.

use ahash::RandomState;
use geo::Rect;
use hashbrown::HashTable;
use smallvec::SmallVec;

use super::device::Device;
use super::keys::DeviceKey;
use super::position_index::PositionIndex;
use super::prefetch::prefetch;
use crate::model::{DeviceId, Reading, Rejection};

const PREFETCHED_AHEAD: usize = 16;

#[derive(Default)]
pub(super) struct Devices {
    /// By key. A forgotten device leaves a vacant slot.
    slots: Vec<Device>,
    vacant: Vec<DeviceKey>,
    by_id: HashTable<DeviceKey>,
    /// Keyed at random, since ids come from outside.
    hasher: RandomState,
    by_position: PositionIndex,
    /// The devices that have changed since they were last stored.
    changed: Vec<DeviceKey>,
    /// How often [`Devices::pack`] has given out new keys.
    pub packings: u64,
}

impl Devices {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn keys(&self) -> impl Iterator<Item = DeviceKey> + use<> {
        (0..self.slots.len() as u32).map(DeviceKey)
    }

    /// The slot with this key, which may be vacant. `None` past the last.
    pub fn slot(&self, key: DeviceKey) -> Option<&Device> {
        self.slots.get(key.index())
    }

    #[inline]
    pub fn get(&self, key: DeviceKey) -> &Device {
        &self.slots[key.index()]
    }

    /// For a change that need not be stored.
    #[inline]
    pub fn get_mut(&mut self, key: DeviceKey) -> &mut Device {
        &mut self.slots[key.index()]
    }

    /// For a change that the next whole commit stores.
    #[inline]
    pub fn change(&mut self, key: DeviceKey) -> &mut Device {
        let device = &mut self.slots[key.index()];
        if !device.changed {
            device.changed = true;
            self.changed.push(key);
        }
        device
    }

    #[inline]
    pub fn set_last_fix(&mut self, key: DeviceKey, reading: Reading) {
        let before = std::mem::replace(&mut self.change(key).last, reading);
        self.by_position
            .relocate(key, before.position, reading.position);
    }

    /// The devices that pass the test, among those whose last fix is in one of the areas
    /// and some others.
    pub fn around(
        &self,
        areas: impl Iterator<Item = Rect>,
        mut is_wanted: impl FnMut(&Device) -> bool,
    ) -> Vec<DeviceKey> {
        let candidates = self.by_position.candidates(areas);
        let mut found = Vec::new();
        for (place, key) in candidates.iter().enumerate() {
            if let Some(later) = candidates.get(place + PREFETCHED_AHEAD) {
                prefetch(self.get(*later));
            }
            if is_wanted(self.get(*key)) {
                found.push(*key);
            }
        }
        found
    }

    pub fn find(&self, id: &str) -> Option<DeviceKey> {
        let hash = self.hasher.hash_one(id);
        let key = self
            .by_id
            .find(hash, |key| self.get(*key).id.as_str() == id);
        key.copied()
    }

    /// Looks many ids up at once, and brings their devices into the cache.
    ///
    /// It goes by the hashes first and checks the ids after, so that no look-up
    /// waits for the one before. The rare device that its hash alone does not
    /// find is `None`, like an unknown one.
    pub fn find_all<'a, const N: usize>(
        &self,
        ids: impl Iterator<Item = &'a str> + Clone,
    ) -> SmallVec<[Option<DeviceKey>; N]> {
        let hashes: SmallVec<[u64; N]> = ids.clone().map(|id| self.hasher.hash_one(id)).collect();
        let first_match = |hash: &u64| self.by_id.find(*hash, |_| true).copied();
        let mut keys: SmallVec<[_; N]> = hashes.iter().map(first_match).collect();
        for key in keys.iter().flatten() {
            prefetch(self.get(*key));
        }
        for key in keys.iter().flatten() {
            if let Some(visit) = self.get(*key).visits.first() {
                prefetch(visit);
            }
        }
        for (key, id) in keys.iter_mut().zip(ids) {
            if key.is_some_and(|key| self.get(key).id.as_str() != id) {
                *key = None;
            }
        }
        keys
    }

    pub fn find_or_add(&mut self, id: &str, limit: u32) -> Result<DeviceKey, Rejection> {
        match self.find(id) {
            Some(key) => Ok(key),
            None if self.len() >= limit as usize => Err(Rejection::DeviceLimit),
            None => Ok(self.add(Device::new(id.into()))),
        }
    }

    /// Adds a stored device, or replaces the one with its id.
    pub fn restore(&mut self, device: Device) {
        match self.find(device.id.as_str()) {
            Some(key) => {
                let from = self.get(key).last.position;
                self.by_position.relocate(key, from, device.last.position);
                *self.get_mut(key) = device;
            }
            None => {
                self.add(device);
            }
        }
    }

    fn add(&mut self, device: Device) -> DeviceKey {
        let key = match self.vacant.pop() {
            Some(key) => {
                // An entry among the timeouts names the key, so it passes on too.
                let watched = self.get(key).watched;
                *self.get_mut(key) = Device { watched, ..device };
                key
            }
            None => {
                self.slots.push(device);
                DeviceKey(self.slots.len() as u32 - 1)
            }
        };
        self.index(key);
        key
    }

    fn index(&mut self, key: DeviceKey) {
        let hash = |key: &DeviceKey| self.hasher.hash_one(self.slots[key.index()].id.as_str());
        self.by_id.insert_unique(hash(&key), key, hash);
        self.by_position
            .insert(key, self.slots[key.index()].last.position);
    }

    /// Forgets a device, and returns its id. Other devices keep their keys.
    pub fn remove(&mut self, key: DeviceKey) -> DeviceId {
        let slot = self.get_mut(key);
        let vacancy = Device {
            vacant: true,
            watched: slot.watched,
            ..Device::new(DeviceId::default())
        };
        let id = std::mem::replace(slot, vacancy).id;
        let hash = self.hasher.hash_one(id.as_str());
        if let Ok(entry) = self.by_id.find_entry(hash, |known| *known == key) {
            entry.remove();
        }
        self.by_position.remove(key);
        self.vacant.push(key);
        id
    }

    pub fn is_mostly_vacant(&self) -> bool {
        self.vacant.len() > self.len()
    }

    /// Gives the memory of vacant slots back. Devices keep their order, but get
    /// new keys.
    pub fn pack(&mut self) {
        self.slots.retain(|device| !device.vacant);
        self.slots.shrink_to_fit();
        self.vacant = Vec::new();
        self.by_id = HashTable::with_capacity(self.slots.len());
        self.by_position = PositionIndex::default();
        self.changed = self.keys().filter(|key| self.get(*key).changed).collect();
        for key in self.keys() {
            self.index(key);
        }
        self.packings += 1;
    }

    /// About how many devices have changed since they were last stored.
    pub fn changes(&self) -> usize {
        self.changed.len()
    }

    pub fn drain_changed(&mut self, mut each: impl FnMut(&Device)) {
        for key in self.changed.drain(..) {
            let device = &mut self.slots[key.index()];
            // The flag is off where the device has been forgotten since.
            if device.changed {
                device.changed = false;
                each(device);
            }
        }
    }
}
