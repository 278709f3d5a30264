//! What a site's approaches turned out to be, and the wait that follows.
//!
//! For each approach a tracker notes the longest wait at which it would have
//! raised an enter. So every wait is tried on all the traffic at once.

use serde::{Deserialize, Serialize};

use crate::model::{Arrivals, Span, StopRule};

/// Waits are tried in this many steps to a `min_stop`, which makes 10 s each by
/// default.
const STEPS_A_MIN_STOP: f64 = 24.0;
/// The waits that are tried. The longest is three quarters of `min_stop`.
const WAITS: usize = 19;
/// The wait until one is learned. By default it is just over two minutes, so
/// that two fixes a minute apart at a red light are no arrival.
const FIRST_STEP: usize = 13;
/// No wait is learned from fewer than three calls, which have faded a little.
const LEAST_CALLS: f64 = 2.5;
/// A wait below the first is charged with this many passes beyond those seen.
const UNSEEN_PASSES: f64 = 1.0;
/// A wait is good if its F1 is within this of the best wait's.
const TOLERANCE: f64 = 0.035;
/// The wait in force has this much more, so that it does not flap.
const HYSTERESIS: f64 = 0.01;

/// What a device did at a site, as seen once it has left.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// It stopped for `min_stop`.
    Called,
    /// It halted briefly or fell silent, so a visit is neither right nor wrong.
    Unclear,
    Passed,
}

/// It is stored, so its layout is part of the state's format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trials {
    /// How the visits that were really raised did.
    pub arrivals: Arrivals,
    /// For each wait, the calls and the passes that would have had an enter.
    calls: [f32; WAITS],
    passes: [f32; WAITS],
}

/// The wait until one is learned.
pub fn first_wait(rule: StopRule) -> Span {
    wait_of(FIRST_STEP, rule)
}

fn wait_of(step: usize, rule: StopRule) -> Span {
    let micros = rule.min_stop.micros() as f64 * step as f64 / STEPS_A_MIN_STOP;
    Span::from_micros(micros.round() as i64)
}

impl Trials {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// `stood` is for how long the device seemed to stand inside the fence, and
    /// `None` if it never was inside. `visits` is how many enters it had.
    pub fn count(&mut self, verdict: Verdict, stood: Option<Span>, visits: u8, rule: StopRule) {
        let visits = f64::from(visits);
        let arrivals = &mut self.arrivals;
        let by_wait = match verdict {
            Verdict::Unclear => {
                arrivals.unjudged += visits;
                return;
            }
            Verdict::Passed => {
                arrivals.false_visits += visits;
                &mut self.passes
            }
            Verdict::Called => {
                arrivals.calls += 1.0;
                arrivals.found += visits.min(1.0);
                arrivals.false_visits += (visits - 1.0).max(0.0);
                &mut self.calls
            }
        };
        for (step, enters) in by_wait.iter_mut().enumerate() {
            if stood.is_some_and(|stood| stood >= wait_of(step, rule)) {
                *enters += 1.0;
            }
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.arrivals.add(other.arrivals);
        for step in 0..WAITS {
            self.calls[step] += other.calls[step];
            self.passes[step] += other.passes[step];
        }
    }

    /// Keeps only this share, so that old traffic counts for less.
    pub fn fade(&mut self, share_kept: f64) {
        self.arrivals.fade(share_kept);
        for enters in self.calls.iter_mut().chain(&mut self.passes) {
            *enters *= share_kept as f32;
        }
    }

    /// The shortest wait that is about as good as any. It stays at `present`
    /// where there are too few calls, or no other wait is clearly better.
    pub fn best_wait(&self, present: Span, rule: StopRule) -> Span {
        if self.arrivals.calls < LEAST_CALLS {
            return present;
        }
        let best = (0..WAITS).map(|step| self.f1(step)).fold(0.0, f64::max);
        let shortest_within = |tolerance: f64| {
            let step = (0..WAITS).find(|step| self.f1(*step) >= best - tolerance);
            wait_of(step.unwrap_or(FIRST_STEP), rule)
        };
        let shortest = shortest_within(TOLERANCE + HYSTERESIS);
        let longest = shortest_within(TOLERANCE - HYSTERESIS);
        if (shortest..=longest).contains(&present) {
            present
        } else {
            shortest_within(TOLERANCE)
        }
    }

    /// The harmonic mean of the precision and the recall that a wait would
    /// have had.
    fn f1(&self, step: usize) -> f64 {
        let found = f64::from(self.calls[step]);
        let mut passes = f64::from(self.passes[step]);
        // Where anyone drives through, the slowest so far is not the slowest ever.
        if step < FIRST_STEP {
            passes += f64::from(self.passes[0]).min(UNSEEN_PASSES);
        }
        2.0 * found / (self.arrivals.calls + found + passes)
    }
}
