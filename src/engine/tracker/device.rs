//! What is known of one device. These types are stored, so their layout is part
//! of the state's format.

use serde::{Deserialize, Serialize};

use super::keys::PoiKey;
use super::site::Approach;
use super::visit::Visit;
use crate::model::{DeviceId, Linger, Reading, Span, Time};

/// A last fix that is further ahead was timed by a wrong clock, and later fixes
/// do not count on from it.
const LONGEST_LEAD: Span = Span::from_hours(1);

/// It is kept small, so that a million take little room.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Device {
    pub id: DeviceId,
    /// The newest fix. Its time is `Time::MIN` before the first.
    pub last: Reading,
    /// When a fix or a sign of life last arrived, on the listening clock.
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
    /// They are stored beside the device, which keeps its released layout.
    #[serde(skip)]
    pub approaches: Vec<Approach>,
}

/// How long the device has kept still, for each nearby POI with `min_stop`.
pub(super) type Lingers = Vec<(PoiKey, Linger)>;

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

    /// The time for a fix that has none of its own, and arrived by a clock that is
    /// behind the last one's. It is the newest all the same.
    #[cold]
    pub fn make_way_for(&mut self, arrival: Time) -> Time {
        if self.last.time - arrival > LONGEST_LEAD {
            self.last.time = arrival;
            for queue in self.extras.iter_mut().flat_map(|extras| &mut extras.queues) {
                queue.last.time = queue.last.time.min(arrival);
            }
        }
        self.last.time + Span::from_micros(1)
    }

    pub fn visit_to(&self, poi: PoiKey) -> Option<&Visit> {
        self.visits.iter().find(|visit| visit.poi == poi)
    }

    #[inline]
    pub fn has_timers(&self) -> bool {
        self.visits.iter().any(|visit| visit.timer().is_some())
    }

    pub fn queues(&self) -> &[ReorderQueue] {
        self.extras.as_ref().map_or(&[], |extras| &extras.queues)
    }

    pub fn lingers(&self) -> &[(PoiKey, Linger)] {
        self.extras.as_ref().map_or(&[], |extras| &extras.lingers)
    }

    #[inline]
    pub fn approaches(&self) -> &[Approach] {
        self.extras
            .as_ref()
            .map_or(&[], |extras| &extras.approaches)
    }

    /// Tells its approach to a site that it has had an enter there.
    pub fn note_enter(&mut self, poi: PoiKey) {
        let approaches = self
            .extras
            .iter_mut()
            .flat_map(|extras| &mut extras.approaches);
        for approach in approaches.filter(|approach| approach.poi == poi) {
            approach.note_enter();
        }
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
