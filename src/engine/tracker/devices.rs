//! What is known of each device, packed so that a million take little room.

use std::hint::black_box;

use ahash::RandomState;
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::presence::Visit;
use super::reorder::Queue;
use super::sites::SiteKey;
use crate::model::{DeviceId, Linger, Reading, Rejection, Span, Time};

/// A place in [`Devices`]. It holds until devices are next forgotten.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct DeviceKey(u32);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Device {
    pub id: DeviceId,
    /// The newest fix. Its time is `Time::MIN` before the first.
    pub last: Reading,
    /// When a fix last arrived, on the clock that stops while nothing can arrive.
    pub heard: Time,
    /// In the order of their POIs' ids.
    pub visits: Box<[Visit]>,
    pub extras: Option<Box<Extras>>,
    /// It timed out, so its last fix must not take it into a fence again.
    pub timed_out: bool,
    /// It has an entry among the timeouts.
    #[serde(skip)]
    pub watched: bool,
    #[serde(skip)]
    changed: bool,
}

/// State that only some settings need.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Extras {
    pub queues: Vec<Queue>,
    pub lingers: Vec<(SiteKey, Linger)>,
    /// The latest fix refused as too fast, and how many in a row have agreed with each other.
    pub suspect: Option<(Reading, u8)>,
}

impl Device {
    pub fn new(id: DeviceId) -> Self {
        Self {
            id,
            last: Reading {
                time: Time::MIN,
                ..Reading::default()
            },
            heard: Time::MIN,
            visits: Box::default(),
            extras: None,
            timed_out: false,
            watched: false,
            changed: false,
        }
    }

    pub fn queues(&self) -> &[Queue] {
        self.extras.as_ref().map_or(&[], |extras| &extras.queues)
    }

    /// The last fix that the POIs with this `reorder` have seen.
    pub fn last_judged(&self, wait: Span) -> Reading {
        self.queues()
            .iter()
            .find(|queue| queue.wait == wait)
            .map_or(self.last, |queue| queue.last)
    }

    pub fn drop_empty_extras(&mut self) {
        self.extras.take_if(|extras| **extras == Extras::default());
    }
}

#[derive(Default)]
pub(super) struct Devices {
    all: Vec<Device>,
    by_id: HashTable<DeviceKey>,
    /// Keyed at random, since ids come from outside.
    hasher: RandomState,
    changed: Vec<DeviceKey>,
}

impl Devices {
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn as_slice(&self) -> &[Device] {
        &self.all
    }

    pub fn keys(&self) -> impl Iterator<Item = DeviceKey> + use<> {
        (0..self.all.len() as u32).map(DeviceKey)
    }

    /// Goes by the hashes first and checks the ids after, so that no look-up waits for the one before.
    /// The rare device that a hash alone does not find is `None`, like an unknown one.
    pub fn find_all<'a, const N: usize>(
        &self,
        ids: impl Iterator<Item = &'a str> + Clone,
    ) -> SmallVec<[Option<DeviceKey>; N]> {
        let hashes: SmallVec<[u64; N]> = ids.clone().map(|id| self.hasher.hash_one(id)).collect();
        let mut keys: SmallVec<[_; N]> = hashes
            .iter()
            .map(|hash| self.by_id.find(*hash, |_| true).copied())
            .collect();
        keys.iter()
            .flatten()
            .map(|key| self.get(*key))
            .for_each(|device| {
                _ = black_box((
                    device.id.as_str().len(),
                    device.last.time,
                    device.heard,
                    device.changed,
                    device.visits.len(),
                ))
            });
        keys.iter()
            .flatten()
            .for_each(|key| _ = black_box(self.get(*key).visits.first().map(|visit| visit.site)));
        keys.iter_mut()
            .zip(ids)
            .for_each(|(key, id)| _ = key.take_if(|key| self.get(*key).id.as_str() != id));
        keys
    }

    pub fn find_or_add(&mut self, id: &str, limit: u32) -> Result<DeviceKey, Rejection> {
        let hash = self.hasher.hash_one(id);
        if let Some(key) = self
            .by_id
            .find(hash, |key| self.all[key.0 as usize].id.as_str() == id)
        {
            return Ok(*key);
        }
        if self.all.len() >= limit as usize {
            return Err(Rejection::DeviceLimit);
        }
        let key = DeviceKey(self.all.len() as u32);
        self.all.push(Device::new(id.into()));
        self.index(key, hash);
        Ok(key)
    }

    pub fn get(&self, key: DeviceKey) -> &Device {
        &self.all[key.0 as usize]
    }

    /// For a change that need not be stored.
    pub fn get_mut(&mut self, key: DeviceKey) -> &mut Device {
        &mut self.all[key.0 as usize]
    }

    pub fn change(&mut self, key: DeviceKey) -> &mut Device {
        let device = &mut self.all[key.0 as usize];
        if !std::mem::replace(&mut device.changed, true) {
            self.changed.push(key);
        }
        device
    }

    pub fn changes(&self) -> usize {
        self.changed.len()
    }

    pub fn drain_changed(&mut self, mut each: impl FnMut(&Device)) {
        for key in self.changed.drain(..) {
            let device = &mut self.all[key.0 as usize];
            device.changed = false;
            each(device);
        }
    }

    /// Keeps the order, and gives the memory back. Says whether any went, which voids every key.
    pub fn retain(&mut self, keep: impl FnMut(&Device) -> bool) -> bool {
        let before = self.all.len();
        self.all.retain(keep);
        if self.all.len() == before {
            return false;
        }
        self.all.shrink_to_fit();
        self.by_id = HashTable::with_capacity(self.all.len());
        self.changed = self.keys().filter(|key| self.get(*key).changed).collect();
        for key in self.keys() {
            self.index(key, self.hasher.hash_one(self.get(key).id.as_str()));
        }
        true
    }

    fn index(&mut self, key: DeviceKey, hash: u64) {
        let Self {
            all, by_id, hasher, ..
        } = self;
        by_id.insert_unique(hash, key, |key| {
            hasher.hash_one(all[key.0 as usize].id.as_str())
        });
    }
}
