//! What the planner reports to its driver.

use std::sync::Arc;

use crate::model::{Arrivals, Coverage, Fence, PoiId, SlotName, Timetable};

#[derive(Clone, Debug)]
pub enum Notice {
    /// A fence has come into force, or the one in force has new scores.
    Fence(Arc<Fence>),
    Timetable(Arc<Timetable>),
    /// The POI is gone.
    NoFence(PoiId),
    /// The POI is gone, or no longer has slots.
    NoTimetable(PoiId),
    /// How the fence in force did on the latest fixes in a slot's hours.
    Scored {
        poi: PoiId,
        during: SlotName,
        coverage: Coverage,
    },
    /// How a site's visits did on the approaches that ended in a slot's hours.
    Judged {
        poi: PoiId,
        during: SlotName,
        arrivals: Arrivals,
    },
}

impl Notice {
    /// The POI whose retained messages this changes.
    pub fn poi_if_published(&self) -> Option<&PoiId> {
        match self {
            Self::Fence(fence) => Some(&fence.poi),
            Self::Timetable(timetable) => Some(&timetable.poi),
            Self::NoFence(poi) | Self::NoTimetable(poi) => Some(poi),
            Self::Scored { .. } | Self::Judged { .. } => None,
        }
    }
}
