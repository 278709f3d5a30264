//! Finds the stops in one device's track.
//!
//! The track is first cut into stays, by the rule that sites use, which allows
//! for noise. A stay that is long enough is a stop, unless it only continues the
//! stop before it.

use crate::engine::{EventRules, Progress, Rest};
use crate::model::{Position, Reading, Span, StopRule, Time};

/// Stays whose centres are within this many [`StopRule::scale`]s can be one
/// stop.
const SAME_STOP_SCALES: f64 = 3.0;
/// A fix within this many scales of a stop does not show that the device left.
const NEARBY_SCALES: f64 = 5.0;
/// A lone fix within this many scales of a stop is taken for noise.
const OUTLIER_SCALES: f64 = 15.0;
/// An absence that is no longer than this is taken for noise.
const LONGEST_NOISE: Span = Span::from_mins(4);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stop {
    /// Tells one device from another.
    pub device: u64,
    /// The mean of the device's positions, weighted by time.
    pub position: Position,
    pub start: Time,
    pub end: Time,
}

impl Stop {
    pub(super) fn duration(&self) -> Span {
        self.end - self.start
    }

    /// Lengthens it to `end`, with the added time spent at `position`.
    fn extend(&mut self, position: Position, end: Time) {
        let share = (end - self.end).seconds() / (end - self.start).seconds();
        let (east, north) = position.offset_from(self.position);
        self.position = self.position.moved(east * share, north * share);
        self.end = end;
    }
}

/// The times of `readings` must increase strictly.
pub(super) fn find_stops(
    device: u64,
    mut readings: impl Iterator<Item = Reading>,
    rule: StopRule,
) -> Vec<Stop> {
    let Some(mut previous) = readings.next() else {
        return Vec::new();
    };
    let rules = EventRules {
        stop_radius_m: rule.radius,
        stop_lapse: rule.lapse(),
        ..EventRules::for_sites()
    };
    let stay_of = |rest: Rest, end: Time| Stop {
        device,
        position: rest.centre(),
        start: rest.since(),
        end,
    };
    let mut joiner = Joiner::new(rule);
    let mut rest = Rest::start(&previous);
    let mut was_reporting_often = false;

    for reading in readings {
        let mut stay = stay_of(rest, previous.time);
        let is_after_silence = reading.time - previous.time >= rule.min_stop;
        if rest.advance(&reading, &rules) != Progress::Held {
            // A tracker that sleeps while it stands is often some way down the
            // road before it has a fix again. One that always reports seldom did
            // not fall asleep, and may just be slow.
            let has_woken_nearby = was_reporting_often
                && is_after_silence
                && previous.position.distance(reading.position) <= rule.scales(NEARBY_SCALES);
            if has_woken_nearby {
                stay.extend(previous.position, reading.time);
            }
            joiner.add_stay(stay);
            joiner.add_move(&previous, &reading);
        }
        was_reporting_often = !is_after_silence;
        previous = reading;
    }
    joiner.add_stay(stay_of(rest, previous.time));
    joiner.stops
}

/// Keeps the stays that are long enough, and joins those that only GPS noise
/// has separated.
struct Joiner {
    rule: StopRule,
    stops: Vec<Stop>,
    whereabouts: Whereabouts,
}

/// Where the device is, with regard to its last stop.
#[derive(Clone, Copy, PartialEq)]
enum Whereabouts {
    Nearby,
    /// It may have left, or this may be noise.
    Absent {
        /// The last time that it was nearby.
        since: Time,
        /// Whether a single bad fix would explain the absence.
        is_outlier: bool,
    },
    /// Its next stop is a new one, wherever that is.
    Gone,
}

impl Joiner {
    fn new(rule: StopRule) -> Self {
        Self {
            rule,
            stops: Vec::new(),
            whereabouts: Whereabouts::Gone,
        }
    }

    fn add_stay(&mut self, stay: Stop) {
        if stay.duration() < self.rule.min_stop {
            return;
        }
        let reach = SAME_STOP_SCALES * self.rule.scale();
        let is_gone = self.whereabouts == Whereabouts::Gone;
        let continues = |last: &&mut Stop| {
            // A stay that was resumed after stray fixes comes again, and longer.
            let is_resumed = stay.start < last.end;
            is_resumed || (!is_gone && last.position.distance(stay.position).0 <= reach)
        };
        if let Some(last) = self.stops.last_mut().filter(continues) {
            last.extend(stay.position, stay.end);
        } else {
            self.stops.push(stay);
        }
        self.whereabouts = Whereabouts::Nearby;
    }

    /// Follows the device from the end of one stay to the start of the next.
    fn add_move(&mut self, from: &Reading, to: &Reading) {
        if self.whereabouts == Whereabouts::Gone {
            return;
        }
        let Some(last) = self.stops.last() else {
            return;
        };
        let scales_away = last.position.distance(to.position).0 / self.rule.scale();
        let is_nearby = scales_away <= NEARBY_SCALES;

        self.whereabouts = match self.whereabouts {
            Whereabouts::Absent { since, is_outlier } => {
                let is_outlier = is_outlier && is_nearby;
                if !is_outlier && to.time - since > LONGEST_NOISE {
                    Whereabouts::Gone
                } else if is_nearby {
                    Whereabouts::Nearby
                } else {
                    Whereabouts::Absent { since, is_outlier }
                }
            }
            _ if is_nearby => Whereabouts::Nearby,
            _ => Whereabouts::Absent {
                since: from.time,
                is_outlier: scales_away <= OUTLIER_SCALES,
            },
        };
    }
}
