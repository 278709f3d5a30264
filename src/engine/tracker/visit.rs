//! A device's stay in one fence. These types are stored, so their layout is part
//! of the state's format.

use serde::{Deserialize, Serialize};

use super::keys::PoiKey;
use crate::engine::rest::Rest;
use crate::model::{EventId, FenceVersion, Position, Reading, Reason, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Visit {
    pub poi: PoiKey,
    pub since: Time,
    stage: Stage,
    /// Its `dwell` event has been raised.
    pub dwelt: bool,
}

/// Most visits have no timer, and those take no room for one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Stage {
    Waiting(Box<PendingEnter>),
    Open(EventId),
    Timed(Box<(Enter, Timer)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Enter {
    /// The device is inside, but not yet for `enter_delay` and `enter_stop`.
    Pending(PendingEnter),
    Raised(EventId),
}

/// What an enter will say once it is confirmed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct PendingEnter {
    pub position: Position,
    pub reason: Reason,
    pub fence_version: FenceVersion,
}

/// What an exit will say if the device does not come back within `exit_delay`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct PendingExit {
    /// The first fix outside.
    pub reading: Reading,
    pub fence_version: FenceVersion,
}

/// What `enter_stop`, `exit_delay` and `assume_parked` must know about a visit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Timer {
    /// The last fix that was judged.
    pub last: Reading,
    /// When that was, on the listening clock. The two together say what the
    /// device's own clock shows while it is silent.
    pub judged_at: Time,
    /// Whether that fix is inside the fence, and not just within its margin.
    pub is_inside: bool,
    /// Where the device has come to rest inside the fence, until its enter.
    pub rest: Option<Rest>,
    pub exit: Option<PendingExit>,
    /// The time of its entry among the alarms.
    #[serde(skip)]
    pub alarm: Option<Time>,
}

impl Timer {
    /// The time on the listening clock at which the device's own shows `time`.
    pub fn on_listening_clock(&self, time: Time) -> Time {
        self.judged_at + (time - self.last.time)
    }
}

impl Visit {
    pub fn new(poi: PoiKey, since: Time, pending: PendingEnter) -> Self {
        Self {
            poi,
            since,
            stage: Stage::Waiting(Box::new(pending)),
            dwelt: false,
        }
    }

    #[inline]
    pub fn enter(&self) -> Enter {
        match &self.stage {
            Stage::Waiting(pending) => Enter::Pending(**pending),
            Stage::Open(id) => Enter::Raised(*id),
            Stage::Timed(timed) => timed.0,
        }
    }

    /// The id of its enter. `None` while that is not yet confirmed.
    #[inline]
    pub fn enter_id(&self) -> Option<EventId> {
        match self.enter() {
            Enter::Raised(id) => Some(id),
            Enter::Pending(_) => None,
        }
    }

    pub fn confirm(&mut self, id: EventId) {
        self.set_stage(Enter::Raised(id), self.timer().copied());
    }

    #[inline]
    pub fn timer(&self) -> Option<&Timer> {
        match &self.stage {
            Stage::Timed(timed) => Some(&timed.1),
            Stage::Waiting(_) | Stage::Open(_) => None,
        }
    }

    #[inline]
    pub fn timer_mut(&mut self) -> Option<&mut Timer> {
        match &mut self.stage {
            Stage::Timed(timed) => Some(&mut timed.1),
            Stage::Waiting(_) | Stage::Open(_) => None,
        }
    }

    pub fn set_timer(&mut self, timer: Option<Timer>) {
        self.set_stage(self.enter(), timer);
    }

    #[inline]
    pub fn pending_exit(&self) -> Option<PendingExit> {
        self.timer()?.exit
    }

    fn set_stage(&mut self, enter: Enter, timer: Option<Timer>) {
        match (&mut self.stage, enter, timer) {
            (Stage::Timed(timed), _, Some(timer)) => **timed = (enter, timer),
            (stage, _, Some(timer)) => *stage = Stage::Timed(Box::new((enter, timer))),
            (stage, Enter::Pending(pending), None) => *stage = Stage::Waiting(Box::new(pending)),
            (stage, Enter::Raised(id), None) => *stage = Stage::Open(id),
        }
    }
}
