//! What a site's approaches turned out to be, and the wait that follows.
//!
//! For each approach a tracker notes the longest wait at which it would have
//! raised an enter. So every wait is tried on all the traffic at once.

use serde::{Deserialize, Serialize};

use crate::model::{Arrivals, Span};

/// The waits that are tried, in 24ths of `min_stop`, which are 10 s by default.
/// The last few are for trackers that report only every few minutes.
const WAITS: [u8; 23] = [
    0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 20, 25, 31, 37,
];
/// The index of the wait until one is learned. By default it is just over two
/// minutes, so that two fixes a minute apart at a red light are no arrival.
const FIRST: usize = 13;
/// No wait is learned from fewer than three calls, which have faded a little.
const LEAST_CALLS: f64 = 2.5;
/// A wait below the first is charged with this many passes beyond those seen.
const UNSEEN_PASSES: f64 = 1.0;
/// A wait is good if its F1 is within this of the best wait's.
const TOLERANCE: f64 = 0.04;
/// So that it does not flap, the wait in force may fall short by this much more,
const LEEWAY_IF_SHORT: f64 = 0.022;
/// and gives way only to a shorter one that is good by this margin.
const LEEWAY_IF_LONG: f64 = 0.015;
/// The wait goes by sleeps too once there are this many for each call that was
/// seen. Any sooner, the many sleeps would make false enters look harmless.
const SLEEPS_A_CALL: f64 = 10.0;
/// In the figures, sleeps begin to count where they are this share of all stops,
const SOME_SLEEP: f64 = 0.5;
/// and count in full from this share on.
const MOST_SLEEP: f64 = 0.8;

/// What a device did at a site, as seen once it has left.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// It was seen to stand for `min_stop`.
    Called,
    /// It was silent for `min_stop` and woke nearby, so it very likely called.
    Slept,
    /// It halted briefly or fell silent, so a visit is neither right nor wrong.
    Unclear,
    Passed,
}

/// It is stored, so its layout is part of the state's format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trials {
    seen: Outcomes,
    /// Kept apart, since they are only used where little else is seen.
    slept: Outcomes,
    /// For each wait, the passes that would have had an enter.
    passes: ByWait,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Outcomes {
    /// How the visits that were really raised did.
    arrivals: Arrivals,
    /// For each wait, the calls that would have had an enter.
    calls: ByWait,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct ByWait([f32; WAITS.len()]);

/// The wait until one is learned.
pub fn first_wait(min_stop: Span) -> Span {
    wait_at(FIRST, min_stop)
}

fn wait_at(index: usize, min_stop: Span) -> Span {
    let micros = min_stop.micros() as f64 * f64::from(WAITS[index]) / 24.0;
    Span::from_micros(micros.round() as i64)
}

impl Trials {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// `stood` is for how long the device seemed to stand inside the fence, and
    /// `None` if it has no say in the wait. `visits` is how many enters it had.
    pub fn count(&mut self, verdict: Verdict, stood: Option<Span>, visits: u8, min_stop: Span) {
        let visits = f64::from(visits);
        let by_wait = match verdict {
            Verdict::Unclear => {
                self.seen.arrivals.unjudged += visits;
                return;
            }
            Verdict::Passed => {
                self.seen.arrivals.false_visits += visits;
                &mut self.passes
            }
            Verdict::Called => self.seen.count_call(visits),
            Verdict::Slept => self.slept.count_call(visits),
        };
        for (index, enters) in by_wait.0.iter_mut().enumerate() {
            if stood.is_some_and(|stood| stood >= wait_at(index, min_stop)) {
                *enters += 1.0;
            }
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.seen.add(&other.seen);
        self.slept.add(&other.slept);
        self.passes.add(&other.passes);
    }

    /// Keeps only this share, so that old traffic counts for less.
    pub fn fade(&mut self, share_kept: f64) {
        self.seen.arrivals.fade(share_kept);
        self.slept.arrivals.fade(share_kept);
        for by_wait in [
            &mut self.seen.calls,
            &mut self.slept.calls,
            &mut self.passes,
        ] {
            by_wait.0 = by_wait.0.map(|enters| enters * share_kept as f32);
        }
    }

    pub fn arrivals(&self) -> Arrivals {
        self.arrivals_in(self)
    }

    /// The arrivals of some of these trials, with sleeps taken as these take them.
    pub fn arrivals_in(&self, part: &Self) -> Arrivals {
        let weight = self.sleep_weight();
        let mut slept = part.slept.arrivals;
        let unjudged = (1.0 - weight) * slept.judged_visits();
        slept.fade(weight);
        slept.unjudged += unjudged;
        slept.add(part.seen.arrivals);
        slept
    }

    /// The shortest wait that is about as good as any. It stays at `present`
    /// where there are too few calls, or no other wait is clearly better.
    pub fn best_wait(&self, present: Span, min_stop: Span) -> Span {
        if self.found(0) < LEAST_CALLS {
            return present;
        }
        let scores: [f64; WAITS.len()] = std::array::from_fn(|index| self.f1(index));
        let best = scores.into_iter().fold(0.0, f64::max);
        let shortest_within = |tolerance: f64| {
            let index = scores.iter().position(|f1| *f1 >= best - tolerance);
            wait_at(index.unwrap_or(FIRST), min_stop)
        };
        let shortest = shortest_within(TOLERANCE + LEEWAY_IF_SHORT);
        let longest = shortest_within(TOLERANCE - LEEWAY_IF_LONG);
        if (shortest..=longest).contains(&present) {
            present
        } else {
            shortest_within(TOLERANCE)
        }
    }

    /// How much of a call a sleep is, from 0 to 1. A fleet whose trackers mostly
    /// sleep could not be measured without them. It changes by degrees, so that
    /// one call more does not make the figures jump.
    fn sleep_weight(&self) -> f64 {
        let slept = self.slept.arrivals.calls;
        let share = slept / (slept + self.seen.arrivals.calls).max(f64::MIN_POSITIVE);
        ((share - SOME_SLEEP) / (MOST_SLEEP - SOME_SLEEP)).clamp(0.0, 1.0)
    }

    /// A fleet whose trackers all sleep would otherwise never learn a wait.
    fn trusts_sleeps(&self) -> bool {
        self.slept.arrivals.calls > SLEEPS_A_CALL * self.seen.arrivals.calls
    }

    /// The calls that a wait would have found.
    fn found(&self, index: usize) -> f64 {
        let mut found = f64::from(self.seen.calls.0[index]);
        if self.trusts_sleeps() {
            found += f64::from(self.slept.calls.0[index]);
        }
        found
    }

    /// The harmonic mean of the precision and the recall that a wait would
    /// have had. Calls that no wait could have found are left out.
    fn f1(&self, index: usize) -> f64 {
        let found = self.found(index);
        let mut passes = f64::from(self.passes.0[index]);
        // Where anyone drives through, the slowest so far is not the slowest ever.
        if index < FIRST {
            passes += f64::from(self.passes.0[0]).min(UNSEEN_PASSES);
        }
        2.0 * found / (self.found(0) + found + passes)
    }
}

impl Outcomes {
    fn count_call(&mut self, visits: f64) -> &mut ByWait {
        self.arrivals.calls += 1.0;
        self.arrivals.found += visits.min(1.0);
        self.arrivals.false_visits += (visits - 1.0).max(0.0);
        &mut self.calls
    }

    fn add(&mut self, other: &Self) {
        self.arrivals.add(other.arrivals);
        self.calls.add(&other.calls);
    }
}

impl ByWait {
    fn add(&mut self, other: &Self) {
        for (enters, more) in self.0.iter_mut().zip(other.0) {
            *enters += more;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_passes_more_or_less_do_not_move_the_wait() {
        let min_stop = Span::from_mins(4);
        let waits = [Span::ZERO, Span::from_secs(70)];
        // The F1 without a wait is 0.971 and 0.943, on either side of the tolerance.
        for passes in [11, 23] {
            let mut trials = Trials::default();
            for _ in 0..200 {
                trials.count(Verdict::Called, Some(min_stop), 1, min_stop);
            }
            for _ in 0..passes {
                trials.count(Verdict::Passed, Some(Span::from_mins(1)), 0, min_stop);
            }
            assert_eq!(waits.map(|wait| trials.best_wait(wait, min_stop)), waits);
        }
    }

    #[test]
    fn a_few_calls_that_were_seen_do_not_hide_many_sleeps_from_the_figures() {
        let min_stop = Span::from_mins(4);
        let mut trials = Trials::default();
        for (verdict, count) in [
            (Verdict::Slept, 16),
            (Verdict::Called, 3),
            (Verdict::Passed, 1),
        ] {
            for _ in 0..count {
                trials.count(verdict, Some(min_stop), 1, min_stop);
            }
        }
        assert_eq!(trials.arrivals().precision(), Some(0.95));
    }
}
