//! Judging in hindsight what a device did at a site's fence.

use serde::{Deserialize, Serialize};

use crate::engine::rest::Rest;
use crate::engine::site::{Trials, Verdict};
use crate::engine::tracker::tracked_poi::TrackedPoi;
use crate::model::{Position, Reading, Span, StopRule, Time};

/// A stop within this many `StopRule::scale`s of the fence is a call, so that a
/// fence that is too small loses recall.
const CALL_SCALES: f64 = 0.5;
/// A trial ends once the device is this many scales from the fence.
const GONE_SCALES: f64 = 3.0;
/// A device that has gone this many scales between two fixes has been driving.
const DRIVEN_SCALES: f64 = 10.0;
/// A halt of this share of `min_stop` is too long to be called passing. By
/// default that is 90 s.
pub(super) const BRIEF_HALT: f64 = 0.375;
/// A silence of this share of `min_stop` could hide such a halt.
const UNCLEAR_SILENCE: f64 = 0.5;

/// A device's time at a fence, from when it first comes near until it is gone.
/// It is stored, so its layout is part of the state's format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Trial {
    /// The enters that it has had.
    pub visits: u8,
    /// A visit was already open when it began, so it proves nothing.
    pub is_void: bool,
    /// The longest `enter_stop` at which it would have had an enter. `None`
    /// while it has not been inside.
    stood: Option<Span>,
    longest_halt: Span,
    longest_silence: Span,
    has_slept: bool,
    /// It slept inside the fence, and not just near it.
    has_slept_inside: bool,
    /// The time between the last two fixes.
    last_gap: Span,
    /// When the last fix was judged, on the listening clock.
    judged_at: Time,
    /// Where the last fix was.
    side: Side,
    /// Where it has come to rest inside, as `enter_stop` sees it.
    rest: Option<Rest>,
}

/// Where a fix is, with regard to the fence.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub(super) enum Side {
    Inside,
    /// Near enough for a stop to be a call.
    Near,
    #[default]
    Around,
    Gone,
}

impl Side {
    pub fn of(position: Position, poi: &TrackedPoi, rule: StopRule) -> Self {
        let is_within = |scales| poi.is_near_fence(position, rule.scales(scales));
        if poi.contains(position) {
            Self::Inside
        } else if is_within(CALL_SCALES) {
            Self::Near
        } else if is_within(GONE_SCALES) {
            Self::Around
        } else {
            Self::Gone
        }
    }
}

impl Trial {
    /// Takes in the time from `previous` to `reading`. `halt` is how long the
    /// device has by now been seen to stand where it was at `previous`.
    pub fn look_back(
        &mut self,
        previous: &Reading,
        reading: &Reading,
        halt: Span,
        has_slept: bool,
        rule: StopRule,
    ) {
        if self.side > Side::Near {
            return;
        }
        self.longest_halt = self.longest_halt.max(halt);
        self.has_slept |= has_slept;
        self.has_slept_inside |= has_slept && self.side == Side::Inside;
        // A tracker that always reports seldom, and is now far off, was not silent.
        let gap = reading.time - previous.time;
        let is_usual = gap <= self.last_gap.times(1.25) && self.last_gap <= gap.times(1.25);
        let has_driven_on =
            previous.position.distance(reading.position) > rule.scales(DRIVEN_SCALES);
        if !(is_usual && has_driven_on) {
            self.longest_silence = self.longest_silence.max(gap);
        }
    }

    /// Takes in a fix, as the rules for an enter would. `listened` is the time
    /// on the listening clock.
    pub fn observe(
        &mut self,
        previous: &Reading,
        reading: &Reading,
        listened: Time,
        side: Side,
        poi: &TrackedPoi,
    ) {
        let rules = &poi.rules;
        self.last_gap = reading.time - previous.time;
        if let Some(rest) = self.rest
            && self.side == Side::Inside
            && rules.assume_parked
        {
            // A tracker that uploads in batches is silent for longer than its
            // fixes' times show.
            let silence = self.last_gap.max(listened - self.judged_at);
            self.stood = self.stood.max(Some(previous.time - rest.since() + silence));
        }
        let can_begin = side == Side::Inside && (self.stood.is_some() || !rules.is_vague(reading));
        self.rest = Rest::inside_fence(self.rest, reading, can_begin, rules);
        if let Some(rest) = self.rest.filter(|_| can_begin) {
            self.stood = self.stood.max(Some(reading.time - rest.since()));
        }
        self.side = side;
        self.judged_at = listened;
    }

    /// Whether the last fix was far off, though it may have been a wild one.
    pub fn seems_gone(&self) -> bool {
        self.side == Side::Gone
    }

    /// What it adds to the site's trials.
    pub fn result(&self, rule: StopRule) -> Option<Trials> {
        if self.is_void {
            return None;
        }
        let verdict = self.verdict(rule);
        // One that only drove through and then stopped outside, as at a
        // neighbour's, must not make a short wait look good.
        let stood = self.stood.filter(|stood| match verdict {
            Verdict::Called => *stood >= rule.min_stop.times(BRIEF_HALT),
            Verdict::Slept => self.has_slept_inside,
            Verdict::Unclear | Verdict::Passed => true,
        });
        let mut result = Trials::default();
        result.count(verdict, stood, self.visits, rule.min_stop);
        Some(result)
    }

    pub fn verdict(&self, rule: StopRule) -> Verdict {
        if self.longest_halt >= rule.min_stop {
            Verdict::Called
        } else if self.has_slept {
            Verdict::Slept
        } else if self.longest_halt >= rule.min_stop.times(BRIEF_HALT)
            || self.longest_silence >= rule.min_stop.times(UNCLEAR_SILENCE)
        {
            Verdict::Unclear
        } else {
            Verdict::Passed
        }
    }
}
