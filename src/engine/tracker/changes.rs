//! POIs and fences that come, change and go.
//!
//! The work follows the change: only the POIs named in it are touched, and only
//! the devices that visit them or stand near them.

use std::collections::BTreeSet;
use std::sync::Arc;

use geo::Rect;

use super::Tracker;
use super::events::Moment;
use super::fenced_poi::FencedPoi;
use super::keys::{DeviceKey, Nearby, PoiKey};
use super::records::Record;
use super::reshaping::Regridded;
use super::tracked_poi::TrackedPoi;
use super::tree::PoiTree;

use crate::model::{PoiId, Reading, Reason, Span, Time};

#[derive(Clone, Debug)]
pub enum PoiChange {
    Set(Arc<FencedPoi>),
    Remove(PoiId),
}

impl PoiChange {
    pub fn id(&self) -> &PoiId {
        match self {
            Self::Set(poi) => &poi.id,
            Self::Remove(id) => id,
        }
    }
}

/// What is left to do once every change has been made.
#[derive(Default)]
struct Followup {
    /// The tree is loaded anew at the end, and not edited for each POI.
    rebuilds_tree: bool,
    /// A visit may now time out before its device's entry comes up.
    timeouts_changed: bool,
    changed: BTreeSet<PoiKey>,
    regridded: Vec<Regridded>,
}

impl Tracker {
    /// Applies all the changes at once, and judges the devices near them again.
    ///
    /// Removals go first. So a POI that is both removed and set starts afresh,
    /// and its old visits end.
    pub fn apply(&mut self, changes: &[PoiChange], now: Time) -> Vec<Regridded> {
        self.clock.advance(now);
        if changes.is_empty() {
            return Vec::new();
        }
        let shortest_timeout = self.pois.rules.shortest_timeout;
        let mut followup = Followup {
            rebuilds_tree: changes.len() > self.pois.len() / 2,
            ..Followup::default()
        };

        let removed = changes.iter().filter_map(|change| match change {
            PoiChange::Remove(id) => self.pois.key_of(id),
            PoiChange::Set(..) => None,
        });
        self.remove_pois(&removed.collect(), &followup);
        for change in changes {
            if let PoiChange::Set(poi) = change {
                self.set_poi(poi, &mut followup);
            }
        }

        if followup.rebuilds_tree {
            self.pois.rebuild_tree();
        }
        let is_shorter = |new: Span| shortest_timeout.is_none_or(|old| new < old);
        if followup.timeouts_changed || self.pois.rules.shortest_timeout.is_some_and(is_shorter) {
            self.watch_all_visitors();
        }
        self.adopt_reorders(&followup.changed);
        for key in &followup.changed {
            self.record_poi(*key);
        }
        self.judge_again(&followup.changed);
        followup.regridded
    }

    fn set_poi(&mut self, poi: &Arc<FencedPoi>, followup: &mut Followup) {
        let known = self.pois.key_of(&poi.id);
        let mut old_extent = Vec::new();
        if let Some(old) = known.map(|key| &self.pois[key]) {
            old_extent = old.extent();
            let same_timeout = old.has_fence && old.rules.timeout == poi.rules.timeout;
            followup.timeouts_changed |= !same_timeout && old.visitors().next().is_some();
        }
        let key = known.unwrap_or_else(|| self.pois.free_key());
        followup.regridded.extend(self.reshape(key, poi.clone()));
        if !followup.rebuilds_tree {
            let extent = self.pois[key].extent();
            if extent != old_extent {
                self.pois.tree.replace(key, &old_extent, &extent);
            }
        }
        followup.changed.insert(key);
    }

    fn remove_pois(&mut self, removed: &BTreeSet<PoiKey>, followup: &Followup) {
        if removed.is_empty() {
            return;
        }
        // Visits that are not yet confirmed end without an event. The next commit
        // must have their devices too, since they name keys that are now void.
        self.events.raisers = None;
        let extents = removed.iter().flat_map(|key| self.pois[*key].extent());
        let devices = self.devices.around(extents, |device| {
            let lingers = device.lingers().iter().map(|(poi, _)| poi);
            let approaches = device.approaches().iter().map(|approach| &approach.poi);
            lingers.chain(approaches).any(|poi| removed.contains(poi))
        });
        let now = self.clock.now;
        for key in self.with_visitors(devices, removed) {
            let mut judge = self.judge(key);
            let moment = Moment {
                reading: as_of(now, judge.device.last),
                reason: Reason::FenceRemoved,
            };
            judge.end_visits(moment, |visit, _| removed.contains(&visit.poi));
            if let Some(extras) = &mut judge.device.extras {
                extras.lingers.retain(|(poi, _)| !removed.contains(poi));
                extras
                    .approaches
                    .retain(|approach| !removed.contains(&approach.poi));
            }
        }
        for &key in removed {
            if !followup.rebuilds_tree {
                let extent = self.pois[key].extent();
                self.pois.tree.replace(key, &extent, &[]);
            }
            self.drop_poi(key);
            self.journal.write(&Record::Poi(key, None));
        }
    }

    /// Puts changed values of `reorder` into effect.
    fn adopt_reorders(&mut self, changed: &BTreeSet<PoiKey>) {
        let is_behind = |poi: &TrackedPoi| poi.reorder != poi.rules.reorder;
        if !changed.iter().any(|key| is_behind(&self.pois[*key])) {
            return;
        }
        // The fixes that are released may be counted at a site that is new.
        for key in changed {
            self.record_poi(*key);
        }
        // Otherwise a POI would miss held fixes, or see them twice.
        while self.release_next(Time::MAX) {}
        self.events.raisers = None;
        for key in changed {
            let poi = &mut self.pois[*key];
            poi.reorder = poi.rules.reorder;
        }
    }

    /// The `devices` and the POIs' visitors, each once and in a fixed order.
    fn with_visitors(
        &self,
        mut devices: Vec<DeviceKey>,
        pois: &BTreeSet<PoiKey>,
    ) -> Vec<DeviceKey> {
        for key in pois {
            devices.extend(self.pois[*key].visitors());
        }
        devices.sort_unstable();
        devices.dedup();
        devices
    }

    fn judge_again(&mut self, changed: &BTreeSet<PoiKey>) {
        if self.devices.len() == 0 {
            return;
        }
        let boxes_of = |key: &PoiKey| -> Vec<Rect> { self.pois[*key].shape.bounds().collect() };
        let fences = PoiTree::new(changed.iter().map(|key| (*key, boxes_of(key))));
        let mut nearby = Nearby::new();
        let areas = changed.iter().flat_map(boxes_of);
        let devices = self.devices.around(areas, |device| {
            fences.at(device.last.position, &mut nearby);
            !nearby.is_empty()
        });
        let reorders = [&[Span::ZERO][..], &self.pois.rules.distinct_reorders].concat();
        for key in self.with_visitors(devices, changed) {
            self.judge_device_again(key, &fences, changed, &reorders);
        }
    }

    /// Raises all the device's exits, and then its enters.
    fn judge_device_again(
        &mut self,
        key: DeviceKey,
        fences: &PoiTree,
        changed: &BTreeSet<PoiKey>,
        reorders: &[Span],
    ) {
        let clock = self.clock;
        // The device is stored again only if its visits change, since most
        // devices near a changed fence stay as they were.
        let visits_before = self.devices.get(key).visits.len();
        let had_timers = self.devices.get(key).has_timers();
        let last_seq = self.events.last_seq;
        let mut judge = self.judge_without_storing(key);
        let id = judge.device.id.clone();
        let moment = Moment {
            reading: as_of(clock.now, judge.device.last),
            reason: Reason::FenceChanged,
        };
        judge.end_visits(moment, |_, poi| !poi.devices.admit(id.as_str()));
        if let Some(extras) = &mut judge.device.extras {
            let admits = |key: PoiKey| judge.pois[key].devices.admit(id.as_str());
            extras.approaches.retain(|approach| admits(approach.poi));
        }
        let mut arrivals = Vec::new();
        let mut nearby = Nearby::new();
        for &reorder in reorders {
            let last = judge.device.last_judged(reorder);
            let moment = Moment {
                reading: as_of(clock.now, last),
                reason: Reason::FenceChanged,
            };
            judge.observe_again(&last, changed, reorder);
            judge.end_visits(moment, |visit, poi| {
                changed.contains(&visit.poi)
                    && poi.reorder == reorder
                    && visit.pending_exit().is_none()
                    && !poi.contains(last.position)
                    && poi.is_left_by(&last)
            });
            // Where newer fixes are held, they will say where the device is.
            let is_newest = last.time > Time::MIN && last.time == judge.device.last.time;
            if !is_newest || judge.device.timed_out {
                continue;
            }
            // A device that would time out at once has most likely left.
            let heard = judge.device.heard;
            let is_recent = |poi: &TrackedPoi| {
                poi.rules
                    .timeout
                    .0
                    .is_none_or(|timeout| heard + timeout > clock.listened())
            };
            fences.at(last.position, &mut nearby);
            let inside = judge.containing(last.position, &nearby, |poi| {
                poi.reorder == reorder && is_recent(poi)
            });
            arrivals.extend(inside.into_iter().map(|poi| (poi, moment)));
        }
        let visits_kept = judge.device.visits.len();
        for (poi, moment) in arrivals {
            judge.arrive(poi, moment);
        }
        let same_visits =
            visits_kept == visits_before && judge.device.visits.len() == visits_before;
        let has_timers = had_timers || judge.device.has_timers();
        if !same_visits || has_timers || self.events.last_seq != last_seq {
            self.devices.change(key);
        }
        self.watch(key);
    }
}

/// A last fix as it stands now. A tracker's clock may run a little ahead of the daemon's.
pub(super) fn as_of(now: Time, last: Reading) -> Reading {
    Reading {
        time: now.max(last.time),
        ..last
    }
}
