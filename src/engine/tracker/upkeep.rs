//! Dropping expired pairs and forgetting idle devices.
//!
//! Each is a pass over much of the state, so it goes a slice at a time and lets
//! fixes in between.

use std::cmp::Reverse;

use super::Tracker;
use super::keys::{DeviceKey, PoiKey};
use super::records::Record;
use super::slice::Slice;
use crate::model::{Span, Time};

/// A site's sightings lie side by side, so they are much quicker to look at than
/// pairs.
const SIGHTINGS_A_STEP: usize = 32;

/// A pass that is repeated from time to time.
#[derive(Default)]
pub(super) struct Pass {
    /// When it next has work. That time has passed while the pass is under way.
    pub due: Time,
    /// The key that it has reached.
    next_key: u32,
    /// When it began. `None` between passes.
    began: Option<Time>,
}

impl Pass {
    pub fn is_under_way(&self) -> bool {
        self.began.is_some()
    }

    /// When the pass under way began, which is `now` if it was due to.
    fn begin_if_due(&mut self, now: Time) -> Option<Time> {
        (now >= self.due).then(|| *self.began.get_or_insert(now))
    }

    fn finish(&mut self, now: Time, interval: Span) {
        *self = Self {
            due: now.next_multiple(interval),
            ..Self::default()
        };
    }
}

impl Tracker {
    pub(super) fn expire_pairs(&mut self, slice: &mut Slice) {
        let now = self.clock.now;
        let Some(began) = self.expiry.begin_if_due(now) else {
            return;
        };
        while let Some(poi) = self.pois.slot_mut(PoiKey(self.expiry.next_key)) {
            if !slice.take_step() {
                return;
            }
            if let (Some(window), Some(counts)) = (poi.window(), poi.counts()) {
                let expiry = counts.expire(began - window, &mut self.pairs, slice);
                self.has_news |= counts.activity > 0;
                if expiry.is_pending() {
                    return;
                }
            }
            if let Some(site) = poi.site() {
                slice.take_steps(site.len() / SIGHTINGS_A_STEP);
                site.expire(began, &mut self.pairs);
                self.has_news |= site.activity() > 0;
            }
            self.expiry.next_key += 1;
        }
        let interval = match self.pois.rules.shortest_window() {
            Some(window) => window.times(1.0 / 64.0).max(Span::from_secs(1)),
            None => Span::from_hours(1),
        };
        self.expiry.finish(now, interval);
    }

    pub(super) fn forget_idle_devices(&mut self, slice: &mut Slice) {
        let now = self.clock.now;
        if self.forgetting.begin_if_due(now).is_none() {
            return;
        }
        let horizon = self.clock.listened() - self.capacity.forget_after;
        loop {
            let key = DeviceKey(self.forgetting.next_key);
            let Some(device) = self.devices.slot(key) else {
                break;
            };
            if !slice.take_step() {
                return;
            }
            let is_idle =
                device.heard <= horizon && device.visits.is_empty() && device.queues().is_empty();
            if is_idle && !device.vacant {
                self.forget(key);
            }
            self.forgetting.next_key += 1;
        }
        if self.devices.is_mostly_vacant() {
            self.pack_devices();
        }
        self.forgetting
            .finish(now, self.capacity.forget_after.times(1.0 / 16.0));
    }

    /// The device must have no visits.
    pub(super) fn forget(&mut self, key: DeviceKey) {
        let id = self.devices.remove(key);
        let events = &mut self.events;
        events.notes.presence_changed(&id, events.last_seq);
        // Its key may be among those.
        events.raisers = None;
        self.journal.write(&Record::Forgotten(id));
    }

    /// Gives memory back after most devices were forgotten.
    fn pack_devices(&mut self) {
        let written = self
            .devices
            .keys()
            .take(self.compaction.next_device as usize);
        let still_there = written.filter(|key| !self.devices.get(*key).vacant);
        self.compaction.next_device = still_there.count() as u32;
        self.events.raisers = None;
        self.devices.pack();
        self.index_devices();
    }

    /// Builds all that names devices by their keys from the devices themselves.
    pub(super) fn index_devices(&mut self) {
        self.timeouts = Default::default();
        self.releases = Default::default();
        self.alarms = Default::default();
        self.pois.clear_visits();
        for key in self.devices.keys() {
            self.devices.get_mut(key).watched = false;
            self.unset_alarms(key, Time::MAX);
            self.watch(key);
            let device = self.devices.get(key);
            for visit in &device.visits {
                self.pois.add_visit(key, visit);
            }
            for held in device.queues().iter().flat_map(|queue| &queue.held) {
                self.releases.push(Reverse((held.due, key)));
            }
        }
    }
}
