//! The rules that depend on how time passes between fixes: `enter_stop`,
//! `exit_delay` and `assume_parked`.
//!
//! What they raise falls due at a time on the device's own clock. Either a later
//! fix shows that this time has passed, or the listening clock does. So a backlog
//! that arrives at once raises the same events as it would have live.

use std::collections::BTreeSet;

use super::events::Moment;
use super::keys::PoiKey;
use super::presence::Judge;
use super::tracked_poi::TrackedPoi;
use super::visit::{Enter, PendingExit, Timer, Visit};
use crate::engine::rest::Rest;
use crate::model::{EventKind, Reading, Reason, Span, Time};

/// An event that a visit will raise unless a fix comes first.
#[derive(Clone, Copy)]
pub(super) struct Due {
    kind: EventKind,
    /// On the device's own clock.
    time: Time,
    /// On the listening clock.
    pub listened: Time,
}

impl Visit {
    /// The time from which its enter may be raised. `None` while the device has
    /// yet to come to rest inside.
    pub(super) fn confirmable_from(&self, poi: &TrackedPoi) -> Option<Time> {
        let delayed = self.since + poi.rules.enter_delay;
        let Some(stop) = poi.rules.least_stop() else {
            return Some(delayed);
        };
        let rest = self.timer()?.rest?;
        Some(delayed.max(rest.since() + stop))
    }

    pub(super) fn next_due(&self, poi: &TrackedPoi) -> Option<Due> {
        // A restored POI's rules come with its fence.
        let timer = self.timer().filter(|_| poi.has_fence)?;
        let rules = &poi.rules;
        let (kind, time) = match (timer.exit, self.enter()) {
            (Some(exit), _) => (EventKind::Exit, exit.reading.time + rules.exit_delay),
            _ if !rules.assume_parked => return None,
            (None, Enter::Pending(_)) if timer.is_inside => {
                (EventKind::Enter, self.confirmable_from(poi)?)
            }
            (None, Enter::Raised(_)) if !self.dwelt => {
                (EventKind::Dwell, self.since + rules.dwell.0?)
            }
            _ => return None,
        };
        Some(Due {
            kind,
            time,
            listened: timer.on_listening_clock(time),
        })
    }

    /// Notes where the device now is. `listened` is the time on the listening clock.
    pub(super) fn observe(&mut self, poi: &TrackedPoi, reading: &Reading, listened: Time) {
        let before = self.timer().copied();
        if before.is_none() && !poi.rules.needs_timer() {
            return;
        }
        let is_inside = poi.contains(reading.position);
        // A vague fix neither ends a visit nor shows that the device is back.
        let is_back = || is_inside || poi.is_near_fence(reading.position, poi.rules.exit_margin_m);
        let exit = self.pending_exit().filter(|_| !is_back());
        if exit.is_none() && !poi.rules.needs_timer() {
            self.set_timer(None);
            return;
        }
        let rest = before.and_then(|timer| timer.rest);
        self.set_timer(Some(Timer {
            last: *reading,
            judged_at: listened,
            is_inside,
            rest: Rest::inside_fence(rest, reading, is_inside, &poi.rules),
            exit,
            alarm: before.and_then(|timer| timer.alarm),
        }));
    }
}

impl Judge<'_> {
    /// Raises what fell due before a fix was taken, for the POIs with this `reorder`.
    pub(super) fn catch_up(&mut self, reading: &Reading, reorder: Span) {
        self.raise_due(|poi, due| poi.reorder == reorder && due.time < reading.time);
    }

    /// Raises what has fallen due while the device was silent.
    pub(super) fn follow_clock(&mut self) {
        let listened = self.listened;
        self.raise_due(|_, due| due.listened <= listened);
    }

    /// Raises the events that `has_passed` picks, the earliest first.
    fn raise_due(&mut self, has_passed: impl Fn(&TrackedPoi, Due) -> bool) {
        loop {
            let visits = self.device.visits.iter().enumerate();
            let passed = visits.filter_map(|(place, visit)| {
                let poi = &self.pois[visit.poi];
                let due = visit.next_due(poi).filter(|due| has_passed(poi, *due))?;
                Some((place, due, visit.timer()?.last))
            });
            let Some((place, due, last)) = passed.min_by_key(|(_, due, _)| due.time) else {
                return;
            };
            let moment = Moment {
                reading: Reading {
                    time: due.time,
                    ..last
                },
                reason: Reason::Stayed,
            };
            match due.kind {
                EventKind::Enter => self.confirm(place),
                EventKind::Dwell => self.raise_dwell(place, moment),
                EventKind::Exit | EventKind::Cross => self.end_visit(place, moment),
            }
        }
    }

    /// Fits the visits' timers to fences or rules that have changed. `last` is the
    /// last fix that the POIs with this `reorder` have seen.
    pub(super) fn observe_again(
        &mut self,
        last: &Reading,
        changed: &BTreeSet<PoiKey>,
        reorder: Span,
    ) {
        for visit in &mut self.device.visits {
            let poi = &self.pois[visit.poi];
            if poi.reorder != reorder || !changed.contains(&visit.poi) {
                continue;
            }
            match visit.timer().copied() {
                Some(timer) => visit.observe(poi, &timer.last, timer.judged_at),
                None => visit.observe(poi, last, self.device.heard),
            }
        }
    }

    /// Shows a fix to the visits of the POIs with this `reorder`, and begins the
    /// `exit_delay` of those that it leaves.
    pub(super) fn observe(&mut self, reading: &Reading, inside: &[PoiKey], reorder: Span) {
        for visit in &mut self.device.visits {
            let poi = &self.pois[visit.poi];
            if poi.reorder != reorder {
                continue;
            }
            visit.observe(poi, reading, self.listened);
            let is_inside = inside.contains(&visit.poi);
            let may_wait = poi.rules.exit_delay > Span::ZERO && visit.enter_id().is_some();
            if let Some(timer) = visit.timer_mut()
                && may_wait
                && timer.exit.is_none()
                && !is_inside
                && poi.is_left_by(reading)
            {
                timer.exit = Some(PendingExit {
                    reading: *reading,
                    fence_version: poi.version,
                });
            }
        }
    }
}
