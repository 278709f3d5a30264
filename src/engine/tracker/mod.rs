//! The half of the engine that follows devices: counts, presence and events.
//!
//! A device's state depends only on its own fixes and the fences, so the devices
//! can be dealt out to any number of trackers.

mod alarms;
mod changes;
mod clock;
mod counting;
mod counts;
mod counts_scan;
mod device;
mod device_scan;
mod devices;
mod erasure;
mod events;
mod fenced_poi;
mod filter;
mod fixes;
mod keys;
mod layer;
mod notes;
mod pair_table;
mod pois;
mod position_index;
mod prefetch;
mod presence;
mod records;
mod reorder;
mod reshaping;
mod rules_in_use;
mod site;
mod site_counting;
mod slice;
mod timeouts;
mod timers;
mod tracked_poi;
mod tree;
mod upkeep;
mod visit;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use self::alarms::Alarms;
pub use self::changes::PoiChange;
use self::clock::Clock;
pub use self::counting::Importer;
pub use self::counts_scan::CountsScan;
pub use self::device_scan::DeviceScan;
use self::devices::Devices;
pub use self::erasure::Erasure;
use self::events::Events;
pub use self::fenced_poi::FencedPoi;
use self::keys::DeviceKey;
use self::layer::PairBudget;
use self::pois::TrackedPois;
use self::presence::Judge;
use self::records::CompactionCursor;
pub use self::records::split_changes;
pub use self::reshaping::Regridded;
use self::slice::Slice;
use self::upkeep::Pass;
use super::journal::Journal;
use super::{Capacity, Filter};
use crate::model::{Event, FenceVersion, PoiId, Time};

/// The most held fixes, alarms and timeouts that one tick deals with.
const DEADLINES_A_TICK: usize = 1024;

/// Times on the listening clock at which a device needs a look, the first on top.
type Deadlines = BinaryHeap<Reverse<(Time, DeviceKey)>>;

fn pop_due(deadlines: &mut Deadlines, until: Time) -> Option<(Time, DeviceKey)> {
    let Reverse((time, key)) = *deadlines.peek()?;
    if time > until {
        return None;
    }
    deadlines.pop();
    Some((time, key))
}

#[derive(Default)]
pub struct Tracker {
    filter: Filter,
    capacity: Capacity,
    clock: Clock,
    devices: Devices,
    pois: TrackedPois,
    events: Events,
    pairs: PairBudget,
    journal: Journal,
    compaction: CompactionCursor,
    timeouts: Deadlines,
    alarms: Alarms,
    /// One for each fix that is held for `reorder`.
    releases: Deadlines,
    expiry: Pass,
    forgetting: Pass,
    released_early: u64,
    late_fixes: u64,
    has_news: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TrackerStats {
    pub devices: usize,
    pub pairs: usize,
    pub refused_pairs: u64,
    pub held_fixes: usize,
    pub released_early: u64,
    /// Fixes that came too late to raise events, or a second time.
    pub late_fixes: u64,
}

impl Tracker {
    /// It starts out not listening: see [`Tracker::set_listening`].
    pub fn new(filter: Filter, capacity: Capacity, partition: u8, now: Time) -> Self {
        let mut tracker = Self::default();
        tracker.clock.now = now;
        tracker.events.partition = partition;
        // Counting on from the clock keeps `seq` growing even where the stored
        // state was lost or rolled back.
        tracker.events.last_seq = now.micros().clamp(0, 1 << 52) as u64;
        tracker.set_limits(filter, capacity);
        tracker
    }

    pub fn set_limits(&mut self, filter: Filter, capacity: Capacity) {
        self.filter = filter;
        self.capacity = capacity;
        self.pairs.limit = capacity.pairs;
        self.expiry.due = self.clock.now;
        self.forgetting.due = self.clock.now;
    }

    /// Says whether fixes can arrive. Time while none can is not a device's silence.
    pub fn set_listening(&mut self, listening: bool, now: Time) {
        self.clock.advance(now);
        self.clock.listening = listening;
    }

    /// Does a short part of whatever is due. While there is more, the next
    /// deadline has already passed.
    pub fn handle_tick(&mut self, now: Time) {
        self.clock.advance(now);
        let listened = self.clock.listened();
        // Held fixes go first, since they say where a device was when its
        // timers fell due. Those in turn may end visits that would time out.
        for _ in 0..DEADLINES_A_TICK {
            if !self.release_next(listened) && !self.ring_next_alarm() && !self.time_out_next() {
                break;
            }
        }
        let slice = &mut Slice::new();
        self.expire_pairs(slice);
        self.forget_idle_devices(slice);
    }

    /// When [`Tracker::handle_tick`] next has work. `Time::MAX` for never.
    pub fn next_deadline(&self) -> Time {
        let mut deadline = Time::MAX;
        if self.clock.listening {
            let queues = [&self.releases, &self.alarms.entries, &self.timeouts];
            for Reverse((time, _)) in queues.into_iter().filter_map(Deadlines::peek) {
                deadline = deadline.min(*time + self.clock.downtime);
            }
        }
        if self.pairs.used_or_reserved() > 0 || self.expiry.is_under_way() {
            deadline = deadline.min(self.expiry.due);
        }
        if self.devices.len() > 0 || self.forgetting.is_under_way() {
            deadline = deadline.min(self.forgetting.due);
        }
        deadline
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.queue.pop_front()
    }

    /// Whether [`Tracker::news`] may have any.
    pub fn has_news(&self) -> bool {
        self.has_news
    }

    /// The POIs at which something has happened since their last snapshot for
    /// learning, and how much.
    pub fn news(&mut self) -> Vec<(PoiId, u32)> {
        let mut news = Vec::new();
        if self.has_news {
            for poi in self.pois.slots() {
                let activity = poi.activity();
                if activity > 0 {
                    news.push((poi.id.clone(), activity));
                }
            }
        }
        self.has_news = !news.is_empty();
        news
    }

    /// Every POI, with the version of its fence.
    pub fn fence_versions(&self) -> impl Iterator<Item = (&PoiId, FenceVersion)> {
        self.pois.iter().map(|(_, poi)| (&poi.id, poi.version))
    }

    /// The POIs that have occupants, each with how many.
    pub fn occupancy(&self) -> impl Iterator<Item = (&PoiId, u32)> {
        self.pois.occupied().map(|poi| (&poi.id, poi.occupants()))
    }

    pub fn stats(&self) -> TrackerStats {
        TrackerStats {
            devices: self.devices.len(),
            pairs: self.pairs.used,
            refused_pairs: self.pairs.refused,
            held_fixes: self.releases.len(),
            released_early: self.released_early,
            late_fixes: self.late_fixes,
        }
    }

    /// A judge of the device, which the next whole commit then stores.
    #[inline]
    fn judge(&mut self, key: DeviceKey) -> Judge<'_> {
        self.devices.change(key);
        self.judge_without_storing(key)
    }

    #[inline]
    fn judge_without_storing(&mut self, key: DeviceKey) -> Judge<'_> {
        self.events.judged = Some(key);
        Judge {
            key,
            listened: self.clock.listened(),
            device: self.devices.get_mut(key),
            pois: &mut self.pois,
            events: &mut self.events,
        }
    }
}

#[cfg(test)]
impl Tracker {
    pub fn counts(&mut self, poi: &PoiId, now: Time) -> Option<super::CountsSnapshot> {
        CountsScan::for_viewing(poi.clone(), now).finish(self)
    }
}
