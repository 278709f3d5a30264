//! What is known of one device. These types are stored, so their layout is part
//! of the state's format.

use serde::{Deserialize, Serialize};

use super::keys::PoiKey;
use crate::model::{
    DeviceId, EventId, FenceVersion, Linger, Position, Reading, Reason, Span, Time,
};

/// It is kept small, so that a million take little room.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Device {
    pub id: DeviceId,
    /// The newest fix. Its time is `Time::MIN` before the first.
    pub last: Reading,
    /// When a fix last arrived, on the listening clock.
    pub heard: Time,
    /// In the order of their POIs' ids.
    pub visits: Box<[Visit]>,
    pub extras: Option<Box<Extras>>,
    /// It timed out, so its last fix must not take it into a fence again.
    pub timed_out: bool,
    /// Its key has an entry among the timeouts.
    #[serde(skip)]
    pub watched: bool,
    /// It has changed since it was last stored.
    #[serde(skip)]
    pub changed: bool,
    /// It was forgotten, and only keeps the place for the next new device.
    #[serde(skip)]
    pub vacant: bool,
}

/// State that only some settings need.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Extras {
    pub queues: Vec<ReorderQueue>,
    pub lingers: Lingers,
    /// The latest fix refused as too fast, and how many in a row have agreed
    /// with each other.
    pub suspect: Option<(Reading, u8)>,
}

/// How long the device has kept still, for each nearby POI with `min_stop`.
pub(super) type Lingers = Vec<(PoiKey, Linger)>;

/// A device's stay in one fence.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Visit {
    pub poi: PoiKey,
    pub since: Time,
    pub stage: Stage,
    /// Its `dwell` event has been raised.
    pub dwelt: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Stage {
    /// The device is inside, but not yet for `enter_delay`.
    Waiting(Box<PendingEnter>),
    /// The enter with this id has been raised.
    Open(EventId),
}

/// What an enter will say once it is confirmed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct PendingEnter {
    pub position: Position,
    pub reason: Reason,
    pub fence_version: FenceVersion,
}

/// The fixes that wait for the POIs with one value of `reorder`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct ReorderQueue {
    pub reorder: Span,
    /// The last fix released.
    pub last: Reading,
    /// In the order in which they were taken.
    pub held: Vec<HeldFix>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct HeldFix {
    pub reading: Reading,
    /// When it is released, on the listening clock.
    pub due: Time,
}

impl Device {
    pub fn new(id: DeviceId) -> Self {
        Self {
            id,
            last: Reading {
                time: Time::MIN,
                ..Reading::default()
            },
            heard: Time::MIN,
            visits: Box::default(),
            extras: None,
            timed_out: false,
            watched: false,
            changed: false,
            vacant: false,
        }
    }

    pub fn visit_to(&self, poi: PoiKey) -> Option<&Visit> {
        self.visits.iter().find(|visit| visit.poi == poi)
    }

    pub fn queues(&self) -> &[ReorderQueue] {
        self.extras.as_ref().map_or(&[], |extras| &extras.queues)
    }

    pub fn lingers(&self) -> &[(PoiKey, Linger)] {
        self.extras.as_ref().map_or(&[], |extras| &extras.lingers)
    }

    /// The last fix that the POIs with this `reorder` have seen.
    pub fn last_judged(&self, reorder: Span) -> Reading {
        let queue = self.queues().iter().find(|queue| queue.reorder == reorder);
        queue.map_or(self.last, |queue| queue.last)
    }

    #[inline]
    pub fn drop_empty_extras(&mut self) {
        if self
            .extras
            .as_deref()
            .is_some_and(|extras| *extras == Extras::default())
        {
            self.extras = None;
        }
    }
}

impl Visit {
    /// The id of its enter. `None` while that is not yet confirmed.
    #[inline]
    pub fn enter_id(&self) -> Option<EventId> {
        match self.stage {
            Stage::Open(id) => Some(id),
            Stage::Waiting(_) => None,
        }
    }
}
