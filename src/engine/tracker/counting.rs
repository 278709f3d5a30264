//! Adding a fix to the counts of the POIs around it.

use ahash::AHashMap;

use super::Tracker;
use super::counts::Sighting;
use super::device::Lingers;
use super::keys::{Nearby, PoiKey};
use super::pair_table::Pair;
use super::records::Record;
use super::site::Approach;
use super::site_counting::{Move, Mover};
use crate::engine::Learner;
use crate::engine::cell_index::CellIndex;
use crate::engine::user::User;
use crate::model::{DeviceId, Fix, Linger, Reading, Time};

/// How a fix reached the tracker, which decides what it can show.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Arrival {
    Live,
    /// Out of order or sent again. It says nothing about how long the device
    /// stayed, and the fence may have been learned from it.
    Late,
    /// Imported, so it proves nothing about today's fence.
    History,
}

impl Tracker {
    /// Says whether the fix counted anywhere.
    pub(super) fn count(
        &mut self,
        fix: &Fix,
        arrival: Arrival,
        nearby: &[PoiKey],
        lingers: &mut Lingers,
    ) -> bool {
        let reading = &fix.reading;
        if arrival != Arrival::Late {
            lingers.retain(|(poi, _)| nearby.contains(poi));
        }
        // The id is hashed only if the fix counts somewhere.
        let mut user = None;
        for &key in nearby {
            if !self.pois[key].devices.admit(fix.device) {
                continue;
            }
            let Some((poi, counts)) = self.pois[key].begin_counts() else {
                continue;
            };
            let Some(learner) = &poi.learner else {
                continue;
            };
            let (window, layer) = match poi.plain_window {
                Some(window) => (window, 0),
                None if !has_stayed(learner, arrival, lingers, key, reading) => continue,
                None => (
                    learner.learning.window,
                    learner.schedule.layer_at(reading.time) as u8,
                ),
            };
            let Some(cell) = counts.grid.counting_cell(reading.position) else {
                continue;
            };
            if self.clock.now - reading.time >= window {
                continue;
            }
            let user = *user.get_or_insert_with(|| User::of(fix.device));
            let pair = Pair::new(user, CellIndex::of(cell, &counts.grid));
            let sighting = Sighting {
                pair,
                time: reading.time,
                layer,
                fresh: arrival == Arrival::Live,
            };
            let is_sure = counts.see(sighting, &mut self.pairs);
            let mut record = |layer: u8| {
                if is_sure || counts.holds(layer, pair) {
                    self.journal
                        .write(&Record::Pair(key, layer, pair, reading.time));
                }
            };
            record(0);
            if layer > 0 {
                record(layer);
            }
        }
        self.has_news |= user.is_some();
        user.is_some()
    }
}

/// Whether the device has kept still for the POI's `min_stop`, if it has one.
fn has_stayed(
    learner: &Learner,
    arrival: Arrival,
    lingers: &mut Lingers,
    poi: PoiKey,
    reading: &Reading,
) -> bool {
    let Some(min_stop) = learner.learning.min_stop.0 else {
        return true;
    };
    if arrival == Arrival::Late {
        return false;
    }
    let (_, linger) = match lingers.iter().position(|(known, _)| *known == poi) {
        Some(place) => &mut lingers[place],
        None => lingers.push_mut((poi, Linger::start(reading))),
    };
    linger.advance(reading, learner.learning.stop_radius_m) >= min_stop
}

/// Loads past fixes, in time order, into a tracker's counts. Devices and visits
/// are left alone.
#[derive(Default)]
pub struct Importer {
    /// Only the devices whose last fix was near a POI.
    devices: AHashMap<DeviceId, PastDevice>,
    nearby: Nearby,
}

struct PastDevice {
    last: Reading,
    lingers: Lingers,
    approaches: Vec<Approach>,
}

impl Importer {
    /// Says whether the fix counted for any POI.
    pub fn import(&mut self, tracker: &mut Tracker, fix: &Fix, now: Time) -> bool {
        let filter = &tracker.filter;
        if fix.reading.accuracy > filter.max_accuracy_m
            || fix.reading.time - now > filter.max_future
        {
            return false;
        }
        tracker.clock.advance(now);
        tracker.pois.tree.at(fix.reading.position, &mut self.nearby);
        let known = self.devices.remove(fix.device);
        let mut device = known.unwrap_or_else(|| PastDevice {
            last: fix.reading,
            lingers: Lingers::new(),
            approaches: Vec::new(),
        });
        let mut counted = tracker.count(fix, Arrival::History, &self.nearby, &mut device.lingers);
        let movement = Move {
            previous: &device.last,
            reading: &fix.reading,
            nearby: &self.nearby,
        };
        let approaches = &mut device.approaches;
        let sites = tracker.sites_on_the_way(fix.device, &movement, approaches);
        let user = User::of(fix.device);
        tracker.count_at_sites(sites, user, &movement, Mover::History, approaches);
        counted |= tracker.counts_at_a_site(fix, &self.nearby);
        if !self.nearby.is_empty() {
            device.last = fix.reading;
            self.devices.insert(fix.device.into(), device);
        }
        counted
    }
}
