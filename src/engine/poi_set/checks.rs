//! Why POIs that are each valid may not fit together.

use geo::{CoordsIter, Intersects, Relate};

use crate::engine::multiset::Multiset;
use crate::engine::projection::project;
use crate::engine::{Learner, Poi, PoiKind};
use crate::model::{Metres, PoiId, Position, Shape, Span};

pub const MAX_POIS: usize = 200_000;
/// Each different `reorder` keeps its own queue of every device's fixes.
const MAX_REORDER_SPANS: usize = 8;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PoiSetError {
    #[error("there are {0} POIs and the limit is {MAX_POIS}: split them over daemons")]
    TooManyPois(usize),
    #[error("two POIs have the id {:?}: rename one", .0.as_str())]
    DuplicateId(PoiId),
    #[error("the POI that was given for {:?} has another id", .0.as_str())]
    WrongId(PoiId),
    #[error("POIs have {0} different values of reorder: use at most {MAX_REORDER_SPANS}")]
    TooManyReorders(usize),
    #[error("the exclusive POIs {:?} and {:?} {conflict}", first.as_str(), second.as_str())]
    Neighbours {
        first: PoiId,
        second: PoiId,
        conflict: Conflict,
    },
}

/// What is wrong between two exclusive POIs.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Conflict {
    #[error(
        "are in one spot, with no room for a cell each: move one, raise resolution or lower separation_m"
    )]
    CellsMeet,
    #[error("are neighbours in different time zones: give them the same time_zone")]
    TimeZones,
    #[error("are in one spot, the first inside or against the fence of the second: move one")]
    InsideFence,
    #[error("have fixed fences that overlap: redraw one")]
    FencesOverlap,
    #[error("have fixed fences that are too close: redraw one, or lower separation_m")]
    FencesTooClose,
}

pub(super) fn check_count(pois: usize) -> Result<(), PoiSetError> {
    if pois > MAX_POIS {
        return Err(PoiSetError::TooManyPois(pois));
    }
    Ok(())
}

pub(super) fn check_reorders(reorders: &Multiset<Span>) -> Result<(), PoiSetError> {
    let distinct = reorders.distinct().count();
    if distinct > MAX_REORDER_SPANS {
        return Err(PoiSetError::TooManyReorders(distinct));
    }
    Ok(())
}

/// Checks that `second` leaves space for `first`. It is not symmetric, so
/// neighbours are checked both ways.
pub(super) fn check_pair(first: &Poi, second: &Poi) -> Result<(), PoiSetError> {
    let separation = first.separation_from(second);
    let checked = match (&first.kind, &second.kind) {
        (PoiKind::Learned(own), PoiKind::Learned(other)) => check_learned(own, other, separation),
        (PoiKind::Learned(own), PoiKind::Fixed { shape, .. }) => {
            check_outside(own, shape, separation)
        }
        (PoiKind::Fixed { shape: own, .. }, PoiKind::Fixed { shape: other, .. }) => {
            check_fixed(own, other, separation)
        }
        (PoiKind::Fixed { .. }, PoiKind::Learned(_)) => Ok(()),
    };
    checked.map_err(|conflict| PoiSetError::Neighbours {
        first: first.id.clone(),
        second: second.id.clone(),
        conflict,
    })
}

fn check_learned(own: &Learner, other: &Learner, separation: Metres) -> Result<(), Conflict> {
    let taken = project(&other.poi_cell_set(), &other.grid, &own.grid, separation);
    if taken.contains(own.grid.poi_cell()) {
        return Err(Conflict::CellsMeet);
    }
    // A group changes from one slot's fences to the next all at once.
    let has_slots = !own.schedule.slots().is_empty();
    if has_slots && own.schedule.zone_name() != other.schedule.zone_name() {
        return Err(Conflict::TimeZones);
    }
    Ok(())
}

fn check_outside(own: &Learner, fence: &Shape, separation: Metres) -> Result<(), Conflict> {
    let taken = fence.cells_touched(&own.grid, separation);
    if taken.contains(own.grid.poi_cell()) {
        return Err(Conflict::InsideFence);
    }
    Ok(())
}

fn check_fixed(own: &Shape, other: &Shape, separation: Metres) -> Result<(), Conflict> {
    let polygons = own.polygons();
    if polygons.intersects(other.polygons()) && !polygons.relate(other.polygons()).is_touches() {
        return Err(Conflict::FencesOverlap);
    }
    let mut corners = polygons.coords_iter().map(|corner| Position {
        lat: corner.y,
        lon: corner.x,
    });
    if separation.0 > 0.0 && corners.any(|corner| other.edge_within(corner, separation)) {
        return Err(Conflict::FencesTooClose);
    }
    Ok(())
}
