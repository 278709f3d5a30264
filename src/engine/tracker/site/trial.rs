//! Judging in hindsight what a device did at a site's fence.

use serde::{Deserialize, Serialize};

use crate::engine::site::Verdict;
use crate::engine::tracker::tracked_poi::TrackedPoi;
use crate::model::{Linger, Reading, Span, StopRule};

/// A stop within this many `StopRule::scale`s of the fence is a call, so that a
/// fence that is too small loses recall.
const CALL_SCALES: f64 = 0.5;
/// A trial ends once the device is this many scales from the fence.
const GONE_SCALES: f64 = 3.0;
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
    pub stood: Option<Span>,
    longest_halt: Span,
    longest_silence: Span,
    /// Where the last fix was.
    side: Side,
    /// Where it has come to rest inside, as `enter_stop` sees it.
    rest: Option<Linger>,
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
    pub fn of(reading: &Reading, poi: &TrackedPoi, rule: StopRule) -> Self {
        let is_within = |scales| poi.is_near_fence(reading.position, rule.scales(scales));
        if poi.contains(reading.position) {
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
    /// device has by now stood where it was at `previous`.
    pub fn look_back(&mut self, previous: &Reading, reading: &Reading, halt: Span) {
        if self.side <= Side::Near {
            self.longest_halt = self.longest_halt.max(halt);
            self.longest_silence = self.longest_silence.max(reading.time - previous.time);
        }
    }

    /// Takes in a fix, as the rules for an enter would.
    pub fn observe(&mut self, reading: &Reading, side: Side, poi: &TrackedPoi) {
        let stood_until_now = |rest: Linger| reading.time - rest.since();
        if self.side == Side::Inside && poi.rules.assume_parked {
            self.stood = self.stood.max(self.rest.map(stood_until_now));
        }
        let radius = poi.rules.stop_radius_m;
        self.rest = self
            .rest
            .filter(|rest| rest.holds(reading.position, radius));
        if side == Side::Inside && (self.rest.is_some() || !poi.rules.is_vague(reading)) {
            let rest = *self.rest.get_or_insert(Linger::start(reading));
            self.stood = self.stood.max(Some(stood_until_now(rest)));
        }
        self.side = side;
    }

    pub fn verdict(&self, rule: StopRule) -> Verdict {
        if self.longest_halt >= rule.min_stop {
            Verdict::Called
        } else if self.longest_halt >= rule.min_stop.times(BRIEF_HALT)
            || self.longest_silence >= rule.min_stop.times(UNCLEAR_SILENCE)
        {
            Verdict::Unclear
        } else {
            Verdict::Passed
        }
    }
}
