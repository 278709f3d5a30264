//! Merges polygons that overlap, by a cascaded union.
//!
//! A union computes every crossing of two edges, and n parts that lie in a pile
//! have n² of them. Merging small groups first discards the edges that end up
//! inside, before they can cross the edges of other groups.

use geo::{BoundingRect, CoordsIter, LineString, MultiPolygon, Polygon, Rect, unary_union};
use rstar::RTree;
use rstar::primitives::GeomWithData;

/// Up to this many parts are merged in one step.
const FEW_PARTS: usize = 256;
/// Beyond that, each step merges this many parts or earlier results.
const GROUP: usize = 32;
/// Parts with more vertices than this, such as the laps of a route, cross far more
/// often. They are merged in groups of the second size.
const LONG_PARTS: (usize, usize) = (64, 4);

/// The parts must be valid, and all wound the same way.
pub(super) fn union(parts: &MultiPolygon) -> MultiPolygon {
    let (long, small_group) = LONG_PARTS;
    let are_long = parts.coords_count() > long * parts.0.len();
    let (few, group) = if are_long {
        (small_group, small_group)
    } else {
        (FEW_PARTS, GROUP)
    };
    let Some(bounds) = parts.bounding_rect().filter(|_| parts.0.len() > few) else {
        return unary_union(parts);
    };
    let mut merged = in_spatial_order(parts);
    while merged.len() > 1 {
        merged = merged
            .chunks(group)
            .map(|group| union_within(bounds, group))
            .collect();
    }
    merged.into_iter().flatten().collect()
}

/// Each part by itself, with near parts next to each other as in the leaves of
/// an R-tree.
fn in_spatial_order(parts: &MultiPolygon) -> Vec<MultiPolygon> {
    let centres = parts.iter().filter_map(|part| {
        let centre = part.bounding_rect()?.center();
        Some(GeomWithData::new([centre.x, centre.y], part))
    });
    let tree = RTree::bulk_load(centres.collect());
    tree.iter().map(|leaf| leaf.data.clone().into()).collect()
}

/// geo rounds to a grid that depends on the bounds of its input. Two rings of a
/// single point, at opposite corners of `bounds`, give every group the same
/// grid. Otherwise, cracks would open between groups that share an edge.
fn union_within(bounds: Rect, group: &[MultiPolygon]) -> MultiPolygon {
    let corners = [bounds.min(), bounds.max()]
        .map(|corner| Polygon::new(LineString(vec![corner; 4]), Vec::new()));
    unary_union(group.iter().flatten().chain(&corners))
}

#[cfg(test)]
mod tests {
    use geo::{Area, Coord, Validation};

    use super::*;

    #[test]
    fn a_slanted_patchwork_merges_without_cracks_and_as_in_one_step() {
        let corner = |row: u32, column: u32| Coord {
            x: 8.0 + 0.013 * f64::from(column) + 0.0002 * f64::from(row * row),
            y: 47.0 + 0.011 * f64::from(row) + 0.0001 * f64::from(column * column),
        };
        let patch = |number: u32| {
            let ring = [(0, 0), (0, 1), (1, 1), (1, 0)]
                .map(|(up, right)| corner(number / 30 + up, number % 30 + right));
            Polygon::new(LineString(ring.to_vec()), Vec::new())
        };
        let parts: MultiPolygon = (0..600).map(patch).collect();
        let merged = union(&parts);
        assert_eq!(merged.0.len(), 1);
        assert_eq!(merged.0[0].interiors(), []);
        assert_eq!(merged, unary_union(&parts));
    }

    #[test]
    fn a_pile_of_squares_merges_into_a_staircase() {
        let square = |step: u32| {
            let low = f64::from(step);
            Rect::new((low, low), (low + 2000.0, low + 2000.0)).to_polygon()
        };
        let merged = union(&(0..1000).map(square).collect());
        assert!(merged.is_valid());
        assert_eq!(merged.0.len(), 1);
        assert_eq!(merged.unsigned_area(), 2000.0 * 2000.0 + 999.0 * 3999.0);
    }
}
