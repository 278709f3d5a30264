//! The rules that turn a fix into events.
//!
//! An enter is raised only by opening a [`Visit`] and an exit only by closing
//! one, and a device has at most one visit to a POI. That is why enter and exit
//! alternate.

use super::device::{Device, PendingEnter, Stage, Visit};
use super::events::{Events, Moment};
use super::keys::{DeviceKey, Nearby, PoiKey};
use super::pois::TrackedPois;
use super::tracked_poi::TrackedPoi;
use crate::model::{EventKind, Position, Reading, Reason, Span};

/// Two fixes further apart than this say nothing about the way between them.
const LONGEST_CROSSING: Span = Span::from_mins(2);

/// Opens and closes the visits of one device.
pub(super) struct Judge<'a> {
    pub key: DeviceKey,
    pub device: &'a mut Device,
    pub pois: &'a mut TrackedPois,
    pub events: &'a mut Events,
}

impl Judge<'_> {
    /// Judges the device's next fix for the POIs that have this `reorder`. It
    /// raises exits, then crosses, enters and dwells.
    pub fn moved(
        &mut self,
        previous: &Reading,
        reading: &Reading,
        nearby: &[PoiKey],
        reorder: Span,
    ) {
        let has_crossings = self.pois.rules.has_crossings();
        if nearby.is_empty() && self.device.visits.is_empty() && !has_crossings {
            return;
        }
        let moment = Moment {
            reading: *reading,
            reason: Reason::Moved,
        };
        let inside = self.containing(reading.position, nearby, |poi| poi.reorder == reorder);
        // Found before the exits, since leaving a fence is no crossing of it.
        let crossed = self.crossed(previous, reading, reorder);
        self.end_visits(moment, |key, poi| {
            poi.reorder == reorder && !inside.contains(&key) && poi.is_left_by(reading)
        });
        for key in crossed {
            self.events
                .raise(EventKind::Cross, &self.pois[key], &self.device.id, moment);
        }
        for key in inside {
            self.arrive(key, moment);
        }
        self.dwell(moment, reorder);
    }

    /// Of `nearby`, the wanted POIs that hold the position, in the order of their ids.
    #[inline]
    pub fn containing(
        &self,
        position: Position,
        nearby: &[PoiKey],
        wanted: impl Fn(&TrackedPoi) -> bool,
    ) -> Nearby {
        let mut inside = Nearby::new();
        for &key in nearby {
            let poi = &self.pois[key];
            if wanted(poi) && poi.contains(position) {
                inside.push(key);
            }
        }
        self.sorted_by_id(inside)
    }

    /// Ends each visit whose POI `ends` picks.
    #[inline]
    pub fn end_visits(&mut self, moment: Moment, ends: impl Fn(PoiKey, &TrackedPoi) -> bool) {
        let mut place = 0;
        while let Some(visit) = self.device.visits.get(place) {
            let poi = &self.pois[visit.poi];
            if !ends(visit.poi, poi) {
                place += 1;
                continue;
            }
            self.events
                .raise_in_visit(EventKind::Exit, poi, &self.device.id, moment, visit);
            self.pois.remove_visit(self.key, visit);
            let mut visits = std::mem::take(&mut self.device.visits).into_vec();
            visits.remove(place);
            self.device.visits = visits.into();
        }
    }

    /// The device is inside this fence. Begins its visit, and raises the enter
    /// once `enter_delay` has passed.
    pub fn arrive(&mut self, key: PoiKey, moment: Moment) {
        let known = self.device.visits.iter().position(|visit| visit.poi == key);
        let place = known.unwrap_or_else(|| self.begin_visit(key, moment));
        let visit = &mut self.device.visits[place];
        let Stage::Waiting(pending) = &visit.stage else {
            return;
        };
        // Only a fix shows that the device has stayed.
        let stayed = match moment.reason {
            Reason::Moved => moment.reading.time - visit.since,
            _ => Span::ZERO,
        };
        let poi = &self.pois[key];
        if stayed < poi.rules.enter_delay {
            return;
        }
        let first = Moment {
            reading: Reading {
                time: visit.since,
                position: pending.position,
                ..moment.reading
            },
            reason: pending.reason,
        };
        let event = self
            .events
            .raise(EventKind::Enter, poi, &self.device.id, first);
        event.visit = Some(event.id);
        event.fence_version = pending.fence_version;
        visit.stage = Stage::Open(event.id);
        self.pois.add_occupant(key);
    }

    /// Returns the new visit's place among the device's.
    fn begin_visit(&mut self, key: PoiKey, moment: Moment) -> usize {
        let poi = &self.pois[key];
        let pending = PendingEnter {
            position: moment.reading.position,
            reason: moment.reason,
            fence_version: poi.version,
        };
        let visit = Visit {
            poi: key,
            since: moment.reading.time,
            stage: Stage::Waiting(Box::new(pending)),
            dwelt: false,
        };
        let mut visits = std::mem::take(&mut self.device.visits).into_vec();
        let place = visits.partition_point(|other| self.pois[other.poi].id < poi.id);
        self.pois.add_visit(self.key, &visit);
        visits.reserve_exact(1);
        visits.insert(place, visit);
        self.device.visits = visits.into();
        place
    }

    #[inline]
    fn dwell(&mut self, moment: Moment, reorder: Span) {
        for visit in &mut self.device.visits {
            if visit.dwelt || visit.enter_id().is_none() {
                continue;
            }
            let poi = &self.pois[visit.poi];
            let is_due = |dwell: Span| moment.reading.time - visit.since >= dwell;
            if poi.reorder == reorder && poi.rules.dwell.0.is_some_and(is_due) {
                visit.dwelt = true;
                self.events
                    .raise_in_visit(EventKind::Dwell, poi, &self.device.id, moment, visit);
            }
        }
    }

    /// The fences that the straight way between two fixes went into and out of.
    #[inline]
    fn crossed(&self, previous: &Reading, reading: &Reading, reorder: Span) -> Nearby {
        if !self.pois.rules.has_crossings() || reading.time - previous.time > LONGEST_CROSSING {
            return Nearby::new();
        }
        let from = previous.position;
        let to = reading.position;
        let mut crossed = self.pois.tree.between(from, to);
        crossed.retain(|key| {
            let poi = &self.pois[*key];
            poi.rules.cross
                && poi.reorder == reorder
                && self.device.visit_to(*key).is_none()
                && !poi.contains(from)
                && !poi.contains(to)
                && poi.shape.edge_between(from, to)
        });
        self.sorted_by_id(crossed)
    }

    #[inline]
    fn sorted_by_id(&self, mut keys: Nearby) -> Nearby {
        if keys.len() > 1 {
            keys.sort_unstable_by_key(|key| &self.pois[*key].id);
        }
        keys
    }
}
