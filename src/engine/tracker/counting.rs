//! Adding a fix to the counts of the POIs around it.

use ahash::AHashMap;

use super::Tracker;
use super::counts::Sighting;
use super::pair_table::{Pair, User};
use super::records::Record;
use super::sites::{Nearby, SiteKey};
use crate::engine::Learner;
use crate::engine::snapshot::CellIndex;
use crate::model::{DeviceId, Fix, Linger, Reading, Time};

pub(super) type Lingers = Vec<(SiteKey, Linger)>;

/// Where a fix comes from, which decides what it can show.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Live,
    /// Out of order, so it says nothing about how long the device stayed.
    Late,
    /// Imported, so it proves nothing about today's fence.
    History,
}

impl Tracker {
    /// Says whether the fix counted anywhere.
    pub(super) fn count(
        &mut self,
        fix: &Fix,
        origin: Origin,
        nearby: &[SiteKey],
        lingers: &mut Lingers,
    ) -> bool {
        let reading = &fix.reading;
        if origin != Origin::Late {
            lingers.retain(|(site, _)| nearby.contains(site));
        }
        let mut user = None;
        for &key in nearby {
            let site = &mut self.sites[key];
            let (Some(learner), Some(counts)) = (&site.learner, &mut site.counts) else {
                continue;
            };
            let (window, slot) = match site.plain_window {
                Some(window) => (window, 0),
                None if !has_stayed(learner, origin, lingers, key, reading) => continue,
                None => (
                    learner.learning.window,
                    learner.schedule.layer_at(reading.time) as u8,
                ),
            };
            let cell = counts.grid.counting_cell(reading.position);
            let Some(cell) = cell.filter(|_| self.clock.now - reading.time < window) else {
                continue;
            };
            let pair = Pair::new(
                *user.get_or_insert_with(|| User::of(fix.device)),
                CellIndex::of(cell, &counts.grid),
            );
            let sure = counts.see(
                Sighting {
                    pair,
                    time: reading.time,
                    slot,
                    fresh: origin != Origin::History,
                },
                &mut self.pairs,
            );
            for &layer in &[0, slot][..=usize::from(slot > 0)] {
                if sure || counts.holds(layer.into(), pair) {
                    self.journal
                        .write(&Record::Pair(key, layer, pair, reading.time));
                }
            }
        }
        self.has_news |= user.is_some();
        user.is_some()
    }
}

fn has_stayed(
    learner: &Learner,
    origin: Origin,
    lingers: &mut Lingers,
    site: SiteKey,
    reading: &Reading,
) -> bool {
    let Some(least) = learner.learning.min_stop.0 else {
        return true;
    };
    if origin == Origin::Late {
        return false;
    }
    let linger = match lingers.iter().position(|(known, _)| *known == site) {
        Some(place) => &mut lingers[place].1,
        None => &mut lingers.push_mut((site, Linger::start(reading))).1,
    };
    linger.advance(reading, learner.learning.stop_radius_m) >= least
}

/// Loads past fixes, in time order, into a tracker's counts. Devices and visits are left alone.
#[derive(Default)]
pub struct Importer {
    lingers: AHashMap<DeviceId, Lingers>,
    nearby: Nearby,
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
        tracker
            .sites
            .tree
            .at(fix.reading.position, &mut self.nearby);
        let mut lingers = self.lingers.remove(fix.device).unwrap_or_default();
        let counted = tracker.count(fix, Origin::History, &self.nearby, &mut lingers);
        if !lingers.is_empty() {
            self.lingers.insert(fix.device.into(), lingers);
        }
        counted
    }
}
