//! Items that an R-tree finds by a box in longitude and latitude.

use geo::Rect;
use rstar::{AABB, RTreeObject};

pub(super) type Envelope = AABB<[f64; 2]>;

pub(super) fn envelope(area: Rect) -> Envelope {
    AABB::from_corners(area.min().into(), area.max().into())
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Bounded<T> {
    envelope: Envelope,
    pub item: T,
}

impl<T> Bounded<T> {
    pub fn new(area: Rect, item: T) -> Self {
        Self {
            envelope: envelope(area),
            item,
        }
    }
}

impl<T> RTreeObject for Bounded<T> {
    type Envelope = Envelope;

    fn envelope(&self) -> Envelope {
        self.envelope
    }
}
