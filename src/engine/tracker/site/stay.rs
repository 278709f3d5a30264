//! Telling, fix by fix, how long a device has stood in one spot.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::engine::EventRules;
use crate::engine::rest::{Progress, Rest};
use crate::model::{Position, Reading, Span, StopRule, Time};

/// A stay remembers where it was at the end of this many periods, which together
/// last `min_stop`. So the way in hardly counts, however often a tracker reports.
const PERIODS: usize = 8;
/// A tracker that sleeps while it stands is often some way down the road before
/// it has a fix again. It may be this many scales,
const WAKING_SCALES: f64 = 5.0;
/// or further after a long silence, at up to this many scales a minute.
const WAKING_SCALES_A_MINUTE: f64 = 1.0;
/// However long the silence, a tracker that wakes further off than this may have
/// been turned off on the way.
const MOST_WAKING_SCALES: f64 = 30.0;

/// A device's rest, and the places of its fixes. It is stored, so its layout is
/// part of the state's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Stay {
    pub rest: Rest,
    /// Vague fixes are left out.
    pub positions: SmallVec<[Position; 1]>,
    period_began: Time,
}

impl Stay {
    pub fn start(reading: &Reading, rules: &EventRules) -> Self {
        let sharp = (!rules.is_vague(reading)).then_some(reading.position);
        Self {
            rest: Rest::start(reading),
            positions: sharp.into_iter().collect(),
            period_began: reading.time,
        }
    }

    /// Returns the stay so far if the device has moved on from it.
    pub fn advance(
        &mut self,
        reading: &Reading,
        rules: &EventRules,
        rule: StopRule,
    ) -> Option<Self> {
        let rest = self.rest;
        let mut ended = None;
        match self.rest.advance(reading, rules) {
            Progress::Held => {}
            Progress::Resumed => self.positions.clear(),
            Progress::Moved => {
                ended = Some(Self {
                    rest,
                    positions: std::mem::take(&mut self.positions),
                    period_began: self.period_began,
                });
            }
        }
        if rules.is_vague(reading) || self.positions.len() == PERIODS {
            return ended;
        }
        let period = rule.min_stop.times(1.0 / PERIODS as f64);
        match self.positions.last_mut() {
            Some(last) if reading.time - self.period_began < period => *last = reading.position,
            _ => {
                self.positions.push(reading.position);
                self.period_began = reading.time;
            }
        }
        ended
    }
}

/// Whether the device stood at `before` until shortly before `after`, with its
/// tracker asleep.
pub fn has_slept(before: &Reading, after: &Reading, rule: StopRule) -> bool {
    let silence = after.time - before.time;
    if silence < rule.min_stop || before.time == Time::MIN {
        return false;
    }
    let minutes = silence.seconds() / Span::from_mins(1).seconds();
    let scales = (WAKING_SCALES_A_MINUTE * minutes).clamp(WAKING_SCALES, MOST_WAKING_SCALES);
    before.position.distance(after.position) <= rule.scales(scales)
}
