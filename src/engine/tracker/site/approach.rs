//! One device around one site.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::stay::{Stay, has_slept};
use super::tally::{Pass, Stop, Stretch};
use super::trial::{BRIEF_HALT, Side, Trial};
use crate::engine::cell_index::CellIndex;
use crate::engine::site::Trials;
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
    /// How long the device was seen to stand where it was at the previous fix. A
    /// silence from which it woke elsewhere can be a stop to learn from, but is
    /// too unsure to judge a visit by.
    halt: Span,
}

impl Step<'_> {
    fn cell_at(&self, position: Position) -> Option<CellIndex> {
        let cell = self.grid.counting_cell(position)?;
        Some(CellIndex::of(cell, self.grid))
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

    fn stay_from(&self, reading: &Reading) -> Stay {
        Stay::start(reading, self.poi.rules.is_vague(reading))
    }
}

impl Approach {
    /// For a device that was on the move until the step.
    pub fn begin(poi: PoiKey, step: &Step) -> Self {
        let has_previous = step.previous.time > Time::MIN;
        Self {
            poi,
            stay: step.stay_from(if has_previous {
                step.previous
            } else {
                step.reading
            }),
            stop: None,
            trial: None,
        }
    }

    /// Whether it knows more than [`Approach::begin`] would at the next step.
    pub fn is_worth_keeping(&self, step: &Step) -> bool {
        let is_standing = self.stay.since() < step.reading.time;
        let is_on_grid = step.grid.cell_at(step.reading.position).is_some();
        self.trial.is_some() || (is_on_grid && (is_standing || self.stop.is_some()))
    }

    pub fn note_enter(&mut self) {
        if let Some(trial) = &mut self.trial {
            trial.visits = trial.visits.saturating_add(1);
        }
    }

    /// Finds the stops and the passing.
    pub fn advance(&mut self, step: &Step) -> Findings {
        let (previous, reading, rule) = (step.previous, step.reading, step.rule);
        let has_stayed = self.stay.holds(reading, rule);
        let is_vague = step.poi.rules.is_vague(reading);
        if has_stayed && !is_vague {
            self.stay.add(reading.position, rule);
        }
        let seen_until = if has_stayed { reading } else { previous }.time;
        let mut findings = Findings {
            halt: seen_until - self.stay.since(),
            ..Findings::default()
        };
        if findings.halt >= rule.min_stop || has_slept(previous, reading, rule) {
            findings.is_new_stop = self.stop.is_none();
            findings.stop = self.grow_stop(step);
        }
        let brief_halt = rule.min_stop.times(BRIEF_HALT);
        let had_halted = previous.time - self.stay.since() >= brief_halt;
        if findings.is_new_stop || (findings.halt >= brief_halt && !had_halted) {
            let arrival = self.stay.since();
            findings.way_in = Some(arrival - rule.min_stop.times(LONGEST_WAY_IN)..=arrival);
        }
        if has_stayed {
            return findings;
        }

        self.stay = step.stay_from(reading);
        if self.stop.as_ref().is_some_and(|stop| stop.is_left(step)) {
            self.stop = None;
        }
        if self.stop.is_none() && !is_vague {
            findings.pass = step.pass();
        }
        findings
    }

    /// Adds the stay to the stop, and returns the stop if that has changed it.
    fn grow_stop(&mut self, step: &Step) -> Option<Stop> {
        let stop = self.stop.get_or_insert_with(|| OpenStop {
            start: self.stay.since(),
            positions: Vec::new(),
        });
        let before = stop.positions.len();
        for position in &self.stay.positions {
            if stop.positions.len() < MOST_POSITIONS && !stop.positions.contains(position) {
                stop.positions.push(*position);
            }
        }
        let cells = stop.positions.iter().filter_map(|at| step.cell_at(*at));
        (stop.positions.len() > before).then(|| Stop {
            user: step.user,
            time: stop.start,
            place: cells.collect(),
        })
    }

    /// Follows the device at the fence, after [`Approach::advance`]. Returns
    /// the trial's result once it has gone. `visit` is its visit to the site.
    pub fn judge(
        &mut self,
        step: &Step,
        findings: &Findings,
        visit: Option<&Visit>,
    ) -> Option<Trials> {
        let side = Side::of(step.reading, step.poi, step.rule);
        let trial = match &mut self.trial {
            Some(trial) => {
                trial.look_back(step.previous, step.reading, findings.halt);
                trial
            }
            None if side > Side::Near => return None,
            None => {
                let mut trial = Trial::default();
                if let Some(entered) = visit.filter(|visit| visit.enter_id().is_some()) {
                    trial.visits = 1;
                    trial.is_void = entered.since < step.reading.time;
                }
                self.trial.insert(trial)
            }
        };
        trial.observe(step.reading, side, step.poi);
        if side != Side::Gone {
            return None;
        }
        let trial = self.trial.take().filter(|trial| !trial.is_void)?;
        let mut result = Trials::default();
        result.count(
            trial.verdict(step.rule),
            trial.stood,
            trial.visits,
            step.rule,
        );
        Some(result)
    }
}

impl OpenStop {
    fn is_left(&self, step: &Step) -> bool {
        let reach = step.rule.scales(SAME_STOP_SCALES);
        let last = self.positions.last();
        last.is_none_or(|last| last.distance(step.reading.position) > reach)
    }
}
