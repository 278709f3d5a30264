//! A POI's fence as it is published.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Circle, PoiId, Schedule, Shape, SiteReport, SlotName, Tags, Time};

/// Grows whenever a POI's shape changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct FenceVersion(pub u64);

impl FenceVersion {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fence {
    pub poi: PoiId,
    pub version: FenceVersion,
    /// When this shape came into force.
    pub time: Time,
    pub shape: Arc<Shape>,
    pub source: Source,
    /// Borders or neighbours left less space than `min_area`.
    pub limited: bool,
    /// They come from the POI's settings, and are no part of the stored layout.
    #[serde(skip)]
    pub tags: Tags,
}

impl Fence {
    /// Gives a fence that was stored its POI's tags again.
    pub fn tagged(mut self: Arc<Self>, tags: &Tags) -> Arc<Self> {
        if self.tags != *tags {
            Arc::make_mut(&mut self).tags = tags.clone();
        }
        self
    }

    /// Whether two fences of one POI raise the same events. A site's wait can
    /// change while its shape stays.
    pub fn is_judged_like(&self, other: &Self) -> bool {
        let wait = |fence: &Self| fence.source.site().map(|site| site.enter_stop);
        self.version == other.version && wait(self) == wait(other)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Source {
    Fixed,
    /// The circle that stands until there are enough users.
    Default,
    Learned(Learned),
    /// A site's learned shape, or its default circle.
    Site(Box<SiteReport>),
}

impl Source {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Fixed => "fixed",
            _ if self.learned().is_some() => "learned",
            _ => "default",
        }
    }

    pub fn learned(&self) -> Option<&Learned> {
        match self {
            Self::Learned(learned) => Some(learned),
            Self::Site(site) => site.learned.as_ref(),
            Self::Fixed | Self::Default => None,
        }
    }

    pub fn learned_mut(&mut self) -> Option<&mut Learned> {
        match self {
            Self::Learned(learned) => Some(learned),
            Self::Site(site) => site.learned.as_mut(),
            Self::Fixed | Self::Default => None,
        }
    }

    pub fn site(&self) -> Option<&SiteReport> {
        match self {
            Self::Site(site) => Some(site),
            _ => None,
        }
    }
}

/// What a learned fence was made from, and how good it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Learned {
    pub users: u32,
    /// The slot whose counts it was learned from.
    pub slot: SlotName,
    pub energy: f64,
    /// The most by which any fence could beat it, as a share of the largest
    /// possible cover reward.
    pub gap: f64,
    /// The best-placed circle of the same area, which the fence is scored
    /// against.
    pub circle: Circle,
    pub coverage: Coverage,
}

/// Scores a fence on the fixes that arrived after it was learned: how many fell
/// near the POI, and how many of those in the fence and in its circle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Coverage {
    pub fixes: u64,
    pub in_fence: f64,
    pub in_circle: f64,
}

impl Coverage {
    pub fn add(&mut self, other: Self) {
        self.fixes += other.fixes;
        self.in_fence += other.in_fence;
        self.in_circle += other.in_circle;
    }

    /// `None` before the first fix.
    pub fn fence_share(&self) -> Option<f64> {
        (self.fixes > 0).then(|| self.in_fence / self.fixes as f64)
    }

    pub fn circle_share(&self) -> Option<f64> {
        (self.fixes > 0).then(|| self.in_circle / self.fixes as f64)
    }
}

/// The fences that a POI will have through the week, as things stand.
#[derive(Clone, Debug, PartialEq)]
pub struct Timetable {
    pub poi: PoiId,
    pub schedule: Schedule,
    /// One for each of the schedule's layers. They get a version and a time
    /// only when they take over.
    pub fences: Vec<Fence>,
}
