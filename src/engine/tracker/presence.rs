//! The rules that turn a fix into events.
//!
//! An enter is raised only by opening a [`Visit`] and an exit only by closing
//! one, and a device has at most one visit to a POI. That is why enter and exit
//! alternate.

use super::device::Device;
use super::events::{Events, Moment};
use super::keys::{DeviceKey, Nearby, PoiKey};
use super::pois::TrackedPois;
use super::tracked_poi::TrackedPoi;
use super::visit::{Enter, PendingEnter, Visit};
use crate::model::{EventKind, Position, Reading, Reason, Span, Time};

/// Two fixes further apart than this say nothing about the way between them.
const LONGEST_CROSSING: Span = Span::from_mins(2);

/// Opens and closes the visits of one device.
pub(super) struct Judge<'a> {
    pub key: DeviceKey,
    /// The time on the listening clock.
    pub listened: Time,
    pub device: &'a mut Device,
    pub pois: &'a mut TrackedPois,
    pub events: &'a mut Events,
}

impl Judge<'_> {
    /// Judges the device's next fix for the POIs that have this `reorder`. It
    /// raises what fell due before the fix, and then the fix's own exits, crosses,
    /// enters and dwells.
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
        if self.device.has_timers() {
            self.catch_up(reading, reorder);
            self.observe(reading, &inside, reorder);
        }
        // Found before the exits, since leaving a fence is no crossing of it.
        let crossed = self.crossed(previous, reading, reorder);
        self.end_visits(moment, |visit, poi| {
            if poi.reorder != reorder {
                return false;
            }
            match visit.pending_exit() {
                Some(exit) => reading.time - exit.reading.time >= poi.rules.exit_delay,
                None => !inside.contains(&visit.poi) && poi.is_left_by(reading),
            }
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
            if wanted(poi) && poi.contains(position) && self.is_admitted_by(poi) {
                inside.push(key);
            }
        }
        self.sorted_by_id(inside)
    }

    #[inline]
    fn is_admitted_by(&self, poi: &TrackedPoi) -> bool {
        poi.devices.admit(self.device.id.as_str())
    }

    /// Ends each visit that `ends` picks.
    #[inline]
    pub fn end_visits(&mut self, moment: Moment, ends: impl Fn(&Visit, &TrackedPoi) -> bool) {
        let mut place = 0;
        while let Some(visit) = self.device.visits.get(place) {
            if ends(visit, &self.pois[visit.poi]) {
                self.end_visit(place, moment);
            } else {
                place += 1;
            }
        }
    }

    /// A device that was already outside left then, whatever ends its visit now.
    pub fn end_visit(&mut self, place: usize, moment: Moment) {
        let mut visits = std::mem::take(&mut self.device.visits).into_vec();
        let visit = visits.remove(place);
        self.device.visits = visits.into();

        let pending = visit.pending_exit();
        let moment = pending.map_or(moment, |exit| Moment {
            reading: exit.reading,
            reason: Reason::Moved,
        });
        let poi = &self.pois[visit.poi];
        let device = &self.device.id;
        let event = self
            .events
            .raise_in_visit(EventKind::Exit, poi, device, moment, &visit);
        if let (Some(event), Some(exit)) = (event, pending) {
            event.fence_version = exit.fence_version;
        }
        self.pois.remove_visit(self.key, &visit);
    }

    /// The device is inside this fence. Begins its visit, and raises the enter
    /// once `enter_delay` and `enter_stop` allow it.
    pub fn arrive(&mut self, key: PoiKey, moment: Moment) {
        let known = self.device.visits.iter().position(|visit| visit.poi == key);
        let Some(place) = known.or_else(|| self.begin_visit(key, moment)) else {
            return;
        };
        let visit = &self.device.visits[place];
        if visit.enter_id().is_some() {
            return;
        }
        // A change of the fence does not show that the device has stayed.
        let stayed_until = match moment.reason {
            Reason::Moved => moment.reading.time.max(visit.since),
            _ => visit.since,
        };
        let confirmable_from = visit.confirmable_from(&self.pois[key]);
        if confirmable_from.is_some_and(|time| time <= stayed_until) {
            self.confirm(place);
        }
    }

    /// Raises a visit's enter.
    pub fn confirm(&mut self, place: usize) {
        let visit = &mut self.device.visits[place];
        let Enter::Pending(pending) = visit.enter() else {
            return;
        };
        let first = Moment {
            reading: Reading {
                time: visit.since,
                position: pending.position,
                ..Reading::default()
            },
            reason: pending.reason,
        };
        let poi = &self.pois[visit.poi];
        let event = self
            .events
            .raise(EventKind::Enter, poi, &self.device.id, first);
        event.visit = Some(event.id);
        event.fence_version = pending.fence_version;
        visit.confirm(event.id);
        let key = visit.poi;
        self.pois.add_occupant(key);
        self.device.note_enter(key);
    }

    /// Returns the new visit's place among the device's, or `None` where the fix
    /// is too vague to begin one.
    fn begin_visit(&mut self, key: PoiKey, moment: Moment) -> Option<usize> {
        let poi = &self.pois[key];
        let reading = moment.reading;
        if poi.rules.is_vague(&reading) {
            return None;
        }
        let pending = PendingEnter {
            position: reading.position,
            reason: moment.reason,
            fence_version: poi.version,
        };
        let mut visit = Visit::new(key, reading.time, pending);
        if poi.rules.needs_timer() {
            visit.observe(poi, &reading, self.listened);
        }
        let mut visits = std::mem::take(&mut self.device.visits).into_vec();
        let place = visits.partition_point(|other| self.pois[other.poi].id < poi.id);
        self.pois.add_visit(self.key, &visit);
        visits.reserve_exact(1);
        visits.insert(place, visit);
        self.device.visits = visits.into();
        Some(place)
    }

    #[inline]
    fn dwell(&mut self, moment: Moment, reorder: Span) {
        for place in 0..self.device.visits.len() {
            let visit = &self.device.visits[place];
            if visit.dwelt || visit.enter_id().is_none() || visit.pending_exit().is_some() {
                continue;
            }
            let poi = &self.pois[visit.poi];
            let is_due = |dwell: Span| moment.reading.time - visit.since >= dwell;
            if poi.reorder == reorder && poi.rules.dwell.0.is_some_and(is_due) {
                self.raise_dwell(place, moment);
            }
        }
    }

    pub fn raise_dwell(&mut self, place: usize, moment: Moment) {
        let visit = &mut self.device.visits[place];
        visit.dwelt = true;
        let poi = &self.pois[visit.poi];
        self.events
            .raise_in_visit(EventKind::Dwell, poi, &self.device.id, moment, visit);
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
                && self.is_admitted_by(poi)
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
