//! One device around one site.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::stay::{Stay, has_slept};
use super::tally::{Pass, Stop, Stretch};
use super::trial::{BRIEF_HALT, Side, Trial};
use crate::engine::cell_index::CellIndex;
use crate::engine::site::{Trials, Verdict};
use crate::engine::tracker::keys::PoiKey;
use crate::engine::tracker::tracked_poi::TrackedPoi;
use crate::engine::tracker::visit::Visit;
use crate::engine::user::User;
use crate::model::{Grid, Position, Reading, Span, StopRule, Time};

/// A device that stays within this many `StopRule::scale`s of a stop has not
/// left it. So drifting GPS, or a queue that moves up, is one stop.
const SAME_STOP_SCALES: f64 = 4.0;
/// A stop is spread over at most this many places.
const MOST_POSITIONS: usize = 24;
/// In `min_stop`s, which makes ten minutes by default.
const LONGEST_WAY_IN: f64 = 2.5;

/// It is stored, so its layout is part of the state's format. A device that is
/// only driving by has none, since its last fix says all there is to know.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Approach {
    pub poi: PoiKey,
    stay: Stay,
    stop: Option<OpenStop>,
    trial: Option<Trial>,
}

/// A stop that has been counted, and may yet grow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct OpenStop {
    start: Time,
    positions: Vec<Position>,
}

/// A device's move from one fix to the next, at one site.
pub struct Step<'a> {
    pub poi: &'a TrackedPoi,
    pub grid: &'a Grid,
    pub rule: StopRule,
    pub user: User,
    pub previous: &'a Reading,
    pub reading: &'a Reading,
    /// When `reading` is judged, on the listening clock.
    pub listened: Time,
}

/// What a step adds to a site's counts.
#[derive(Default)]
pub struct Findings {
    pub stop: Option<Stop>,
    /// The stop has only now lasted long enough.
    pub is_new_stop: bool,
    pub pass: Option<Pass>,
    /// It now turns out that the device was on its way to a halt at these
    /// times, and so was not passing.
    pub way_in: Option<RangeInclusive<Time>>,
    /// How long the device was seen to stand where it was at the previous fix.
    halt: Span,
    /// It was silent there for `min_stop`, and has woken a little way off.
    has_slept: bool,
}

impl Step<'_> {
    fn cell_at(&self, position: Position) -> Option<CellIndex> {
        let cell = self.grid.counting_cell(position)?;
        Some(CellIndex::of(cell, self.grid))
    }

    /// Whether the previous fix, if it was far off, can no longer count as wild.
    fn is_too_late_to_come_back(&self) -> bool {
        self.reading.time - self.previous.time > self.rule.lapse()
    }

    fn pass(&self) -> Option<Pass> {
        let cell = self.cell_at(self.reading.position)?;
        // After a long silence, nobody knows which way the device came.
        if self.reading.time - self.previous.time >= self.rule.min_stop {
            return None;
        }
        // A device that reports often has gone a stop's radius since its last pass.
        let (east, north) = self.reading.position.offset_from(self.previous.position);
        let way = east.hypot(north).max(self.rule.radius.0);
        Some(Pass {
            user: self.user,
            time: self.reading.time,
            place: Stretch {
                cell,
                metres: way.min(2.0 * self.grid.radius().0) as u16,
            },
        })
    }
}

impl Approach {
    /// For a device that was on the move until the step.
    pub fn begin(poi: PoiKey, step: &Step) -> Self {
        let has_previous = step.previous.time > Time::MIN;
        let first = if has_previous {
            step.previous
        } else {
            step.reading
        };
        Self {
            poi,
            stay: Stay::start(first, &step.poi.rules),
            stop: None,
            trial: None,
        }
    }

    /// Whether it knows more than [`Approach::begin`] would at the next step.
    pub fn is_worth_keeping(&self, step: &Step) -> bool {
        let is_standing = !self.stay.rest.is_new();
        let is_on_grid = step.grid.cell_at(step.reading.position).is_some();
        self.trial.is_some()
            || (is_on_grid && (is_standing || self.stop.is_some()))
            || self.may_come_back(step)
    }

    /// Whether it stood on the grid, and its latest fix may be a wild one.
    fn may_come_back(&self, step: &Step) -> bool {
        let spot = self.stay.rest.may_resume_at();
        spot.is_some_and(|spot| step.grid.cell_at(spot).is_some())
    }

    pub fn note_enter(&mut self) {
        if let Some(trial) = &mut self.trial {
            trial.visits = trial.visits.saturating_add(1);
        }
    }

    /// Finds the stops and the passing.
    pub fn advance(&mut self, step: &Step) -> Findings {
        let (previous, reading, rule) = (step.previous, step.reading, step.rule);
        let stood_since = self.stay.rest.since();
        // If the previous fix was far from the stop, this one shows whether it was wild.
        if stood_since == previous.time {
            let is_late = step.is_too_late_to_come_back();
            self.stop.take_if(|stop| {
                stop.is_far_from(previous, rule) && (is_late || stop.is_far_from(reading, rule))
            });
        }
        let ended = self.stay.advance(reading, &step.poi.rules, rule);
        let has_moved = ended.is_some();
        // The stay that the device was in until this fix.
        let (stay, seen_until) = match &ended {
            Some(ended) => (ended, previous.time),
            None => (&self.stay, reading.time),
        };
        let arrival = stay.rest.since();
        let mut findings = Findings {
            halt: seen_until - arrival,
            has_slept: has_moved && has_slept(previous, reading, rule),
            ..Findings::default()
        };
        if findings.halt >= rule.min_stop || findings.has_slept {
            findings.is_new_stop = self.stop.is_none();
            let stop = self.stop.get_or_insert_with(|| OpenStop {
                start: arrival,
                positions: Vec::new(),
            });
            findings.stop = stop.grow(stay, step);
        }
        let brief_halt = rule.min_stop.times(BRIEF_HALT);
        let had_halted = previous.time - stood_since >= brief_halt;
        if findings.is_new_stop || (findings.halt >= brief_halt && !had_halted) {
            findings.way_in = Some(arrival - rule.min_stop.times(LONGEST_WAY_IN)..=arrival);
        }
        if !has_moved {
            return findings;
        }

        let stop = self.stop.as_ref();
        let is_away = stop.is_none_or(|stop| stop.is_far_from(reading, rule));
        if is_away && !self.may_come_back(step) {
            self.stop = None;
        }
        if is_away && !step.poi.rules.is_vague(reading) {
            findings.pass = step.pass();
        }
        findings
    }

    /// Follows the device at the fence, after [`Approach::advance`]. Returns
    /// the trial's result once it has gone. `visit` is its visit to the site.
    pub fn judge(
        &mut self,
        step: &Step,
        findings: &Findings,
        visit: Option<&Visit>,
    ) -> Option<Trials> {
        let entered = visit.filter(|visit| visit.enter_id().is_some());
        let mut overdue = self
            .trial
            .take_if(|trial| trial.seems_gone() && step.is_too_late_to_come_back());
        if let Some(trial) = &mut overdue
            && entered.is_some_and(|visit| visit.since > step.previous.time)
        {
            // That enter belongs to the next trial.
            trial.visits = trial.visits.saturating_sub(1);
        }
        let ended = self.follow_trial(step, findings, entered);
        overdue.or(ended)?.result(step.rule)
    }

    /// Returns the trial if this step ends it.
    fn follow_trial(
        &mut self,
        step: &Step,
        findings: &Findings,
        entered: Option<&Visit>,
    ) -> Option<Trial> {
        let side_of = |position| Side::of(position, step.poi, step.rule);
        let side = side_of(step.reading.position);
        let trial = match &mut self.trial {
            Some(trial) => {
                trial.look_back(
                    step.previous,
                    step.reading,
                    findings.halt,
                    findings.has_slept,
                    step.rule,
                );
                trial
            }
            None if side > Side::Near => return None,
            None => {
                let mut trial = Trial::default();
                if let Some(entered) = entered {
                    trial.visits = 1;
                    trial.is_void = entered.since < step.reading.time;
                }
                self.trial.insert(trial)
            }
        };
        trial.observe(step.previous, step.reading, step.listened, side, step.poi);
        if side != Side::Gone {
            return None;
        }
        // The fix may be a wild one, so the next decides. A call that has had its
        // enter need not wait, since the rest of it would only be a void trial.
        let is_settled = trial.verdict(step.rule) == Verdict::Called && trial.visits > 0;
        let spot = self.stay.rest.may_resume_at();
        if !is_settled && spot.is_some_and(|spot| side_of(spot) <= Side::Near) {
            return None;
        }
        self.trial.take()
    }
}

impl OpenStop {
    /// Adds a stay, and returns the stop if that has changed it.
    fn grow(&mut self, stay: &Stay, step: &Step) -> Option<Stop> {
        let before = self.positions.len();
        // The period that is still under way may be the way out.
        let settled = match stay.positions.split_last() {
            Some((_, earlier)) if before > 0 => earlier,
            _ => &stay.positions[..],
        };
        for position in settled {
            if self.positions.len() < MOST_POSITIONS && !self.positions.contains(position) {
                self.positions.push(*position);
            }
        }
        let cells = self.positions.iter().filter_map(|at| step.cell_at(*at));
        (self.positions.len() > before).then(|| Stop {
            user: step.user,
            time: self.start,
            place: cells.collect(),
        })
    }

    fn is_far_from(&self, reading: &Reading, rule: StopRule) -> bool {
        let reach = rule.scales(SAME_STOP_SCALES);
        let last = self.positions.last();
        last.is_none_or(|last| last.distance(reading.position) > reach)
    }
}
