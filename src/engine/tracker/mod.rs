//! The half of the engine that follows devices: counts, presence and events.
//!
//! A device's state depends only on its own fixes and the fences, so the devices can be dealt out
//! to any number of trackers.

mod changes;
mod counting;
mod counts;
mod devices;
mod filter;
mod fixes;
mod pair_table;
mod presence;
mod records;
mod reorder;
mod silence;
mod sites;
mod tree;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

pub use self::changes::{PoiChange, Regridded};
pub use self::counting::Importer;
use self::counts::PairBudget;
use self::devices::{Device, DeviceKey, Devices};
pub use self::pair_table::User;
use self::presence::{Events, Judge, Stage};
use self::records::Sweep;
pub use self::records::{Extent, split_changes};
use self::silence::Clock;
use self::sites::Sites;
use super::journal::Journal;
use super::{Capacity, CountsSnapshot, Filter};
use crate::model::{DeviceId, Event, EventId, PoiId, Position, Span, Time};

type Deadlines = BinaryHeap<Reverse<(Time, DeviceKey)>>;

#[derive(Default)]
pub struct Tracker {
    filter: Filter,
    capacity: Capacity,
    clock: Clock,
    devices: Devices,
    sites: Sites,
    events: Events,
    pairs: PairBudget,
    journal: Journal,
    sweep: Sweep,
    // Both are on the clock that stops.
    timeouts: Deadlines,
    releases: Deadlines,
    released_early: u64,
    next_expiry: Time,
    next_forgetting: Time,
    has_news: bool,
    // These follow from the POIs' rules.
    crossings: bool,
    waits: Vec<Span>,
    shortest_timeout: Option<Span>,
    expire_every: Span,
}

/// A device with an open visit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Occupant {
    pub device: DeviceId,
    pub visit: EventId,
    pub since: Time,
    pub last_time: Time,
    pub last_position: Position,
}

impl Occupant {
    /// The first `limit` in the order of their ids.
    pub fn first(mut occupants: Vec<Self>, limit: usize) -> Vec<Self> {
        occupants.sort_unstable_by(|a, b| a.device.cmp(&b.device));
        occupants.truncate(limit);
        occupants
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TrackerStats {
    pub devices: usize,
    pub pairs: usize,
    pub refused_pairs: u64,
    pub held_fixes: usize,
    pub released_early: u64,
}

impl Tracker {
    /// It starts deaf: see [`Tracker::set_listening`].
    pub fn new(filter: Filter, capacity: Capacity, partition: u8, now: Time) -> Self {
        // Counting on from the clock keeps `seq` growing even where the stored state was lost or rolled back.
        let events = Events {
            partition,
            last_seq: now.micros().clamp(0, 1 << 52) as u64,
            ..Events::default()
        };
        let mut tracker = Self {
            events,
            clock: Clock {
                now,
                ..Clock::default()
            },
            ..Self::default()
        };
        tracker.set_limits(filter, capacity);
        tracker
    }

    pub fn set_limits(&mut self, filter: Filter, capacity: Capacity) {
        (self.filter, self.capacity, self.pairs.limit) = (filter, capacity, capacity.pairs);
        (self.next_expiry, self.next_forgetting) = (self.clock.now, self.clock.now);
    }

    /// Time while no fix can arrive is not a device's silence.
    pub fn set_listening(&mut self, listening: bool, now: Time) {
        self.clock.advance(now);
        self.clock.listening = listening;
    }

    pub fn handle_tick(&mut self, now: Time) {
        self.clock.advance(now);
        self.release_due(self.clock.listened());
        self.time_out_visits();
        if now >= self.next_expiry {
            self.next_expiry = now.next_multiple(self.expire_every.max(Span::from_secs(1)));
            self.expire_pairs();
        }
        if now >= self.next_forgetting {
            self.next_forgetting = now.next_multiple(self.capacity.forget_after.times(1.0 / 16.0));
            self.forget_idle_devices();
        }
    }

    /// When [`Tracker::handle_tick`] next has work. `Time::MAX` for never.
    pub fn next_deadline(&self) -> Time {
        let first = |deadlines: &Deadlines| {
            deadlines
                .peek()
                .map_or(Time::MAX, |next| next.0.0 + self.clock.deaf)
        };
        let when = |wanted: bool, time: Time| if wanted { time } else { Time::MAX };
        when(
            self.clock.listening,
            first(&self.releases).min(first(&self.timeouts)),
        )
        .min(when(
            self.pairs.used + self.pairs.waiting > 0,
            self.next_expiry,
        ))
        .min(when(self.devices.len() > 0, self.next_forgetting))
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.queue.pop_front()
    }

    /// Whether [`Tracker::news`] may have any.
    pub fn has_news(&self) -> bool {
        self.has_news
    }

    /// The POIs at which something happened since their last snapshot, and how much.
    pub fn news(&mut self) -> Vec<(PoiId, u32)> {
        let active = self
            .sites
            .places()
            .iter()
            .filter_map(|site| Some((site, site.counts.as_ref()?.activity)));
        let news: Vec<_> = active
            .filter(|entry| entry.1 > 0)
            .map(|(site, activity)| (site.id.clone(), activity))
            .collect();
        self.has_news = !news.is_empty();
        news
    }

    /// A learned POI's counts, with what has happened since its last snapshot.
    pub fn snapshot(&mut self, poi: &PoiId, now: Time) -> Option<CountsSnapshot> {
        Some(self.current_counts(poi, now)?.snapshot())
    }

    /// A learned POI's counts, for looking at.
    pub fn counts(&mut self, poi: &PoiId, now: Time) -> Option<CountsSnapshot> {
        Some(self.current_counts(poi, now)?.peek())
    }

    pub fn pois(&self) -> impl Iterator<Item = &PoiId> {
        self.sites.iter().map(|(_, site)| &site.id)
    }

    /// Each POI's number of occupants, in the order of their ids.
    pub fn occupancy(&self) -> impl Iterator<Item = (&PoiId, u32)> {
        self.sites
            .iter()
            .map(|(_, site)| (&site.id, site.occupants))
    }

    /// The first `limit` occupants whose ids come after `after`, in the order of their ids.
    pub fn occupants(&self, poi: &PoiId, after: &str, limit: usize) -> Vec<Occupant> {
        let Some(key) = self
            .sites
            .key_of(poi)
            .filter(|key| self.sites[*key].occupants > 0)
        else {
            return Vec::new();
        };
        let open_visit = |device: &Device| {
            let visit = device
                .visits
                .iter()
                .find(|visit| visit.site == key && device.id.as_str() > after)?;
            let Stage::Open(id) = visit.stage else {
                return None;
            };
            let (last_time, last_position) = (device.last.time, device.last.position);
            Some(Occupant {
                device: device.id.clone(),
                visit: id,
                since: visit.since,
                last_time,
                last_position,
            })
        };
        Occupant::first(
            self.devices
                .as_slice()
                .iter()
                .filter_map(open_visit)
                .collect(),
            limit,
        )
    }

    pub fn stats(&self) -> TrackerStats {
        TrackerStats {
            devices: self.devices.len(),
            pairs: self.pairs.used,
            refused_pairs: self.pairs.refused,
            held_fixes: self.releases.len(),
            released_early: self.released_early,
        }
    }

    fn judge(&mut self, key: DeviceKey) -> (&mut Device, Judge<'_>) {
        self.events.judged = Some(key);
        let judge = Judge {
            sites: &mut self.sites,
            events: &mut self.events,
            crossings: self.crossings,
        };
        (self.devices.change(key), judge)
    }

    fn current_counts(&mut self, poi: &PoiId, now: Time) -> Option<&mut counts::Counts> {
        let key = self.sites.key_of(poi)?;
        let site = &mut self.sites[key];
        let counts = site.counts.as_mut()?;
        counts.expire(now, site.learner.as_ref()?.learning.window, &mut self.pairs);
        self.has_news |= counts.activity > 0;
        Some(counts)
    }

    fn expire_pairs(&mut self) {
        for site in self.sites.places() {
            if let (Some(learner), Some(counts)) = (&site.learner, &mut site.counts) {
                counts.expire(self.clock.now, learner.learning.window, &mut self.pairs);
                self.has_news |= counts.activity > 0;
            }
        }
    }
}
