//! Repairs a polygon that is not valid, where it can mean only one area.
//!
//! That is so where its rings touch themselves or each other, have spikes, or
//! enclose nothing. Rings that cross are left to the user, and so are holes that
//! overlap or lie outside.

use std::collections::BTreeMap;

use geo::bool_ops::{FillRule, OpType};
use geo::kernels::RobustKernel;
use geo::{
    Area, BooleanOps, Coord, Kernel, Line, LineString, LinesIter, MultiPolygon, Orientation,
    Polygon, Vector2DOps,
};

use super::validity;

/// A ring that is nowhere wider than this, in degrees, has no area. It is 0.1 mm.
const LEAST_WIDTH: f64 = 1e-9;
/// geo rounds the vertices of a result, which moves its area by less than this share.
const AREA_TOLERANCE: f64 = 1e-6;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum RingFault {
    #[error("its edges cross or run together at [{:.7}, {:.7}]", .0.x, .0.y)]
    Crossing(Coord),
    #[error("the ring that begins at [{}, {}] goes twice round some ground", .0.x, .0.y)]
    DoubleLoop(Coord),
    #[error("the hole that begins at [{}, {}] lies outside it, or on another hole", .0.x, .0.y)]
    StrayHole(Coord),
}

/// The valid polygons that cover the same ground, which may be none.
pub(super) fn repair(polygon: &Polygon) -> Result<MultiPolygon, RingFault> {
    let Some(exterior) = trimmed(polygon.exterior()) else {
        return Ok(MultiPolygon::empty());
    };
    let holes = polygon.interiors().iter().filter_map(trimmed);
    let polygon = Polygon::new(exterior, holes.collect());
    if validity::check_polygon(&polygon).is_ok() {
        return Ok(polygon.into());
    }
    if let Some(crossing) = validity::first_clash(unpaired_edges(&polygon)) {
        return Err(RingFault::Crossing(crossing));
    }

    let whole = enclosed_area(polygon.exterior())?;
    let mut in_holes = 0.0;
    for hole in polygon.interiors() {
        in_holes += enclosed_area(hole)?;
    }
    let parts = filled(&polygon, FillRule::EvenOdd);
    if (whole - in_holes - parts.unsigned_area()).abs() > AREA_TOLERANCE * whole {
        return Err(RingFault::StrayHole(stray_hole(&polygon)));
    }
    // Rounding can make edges cross that only touched.
    if !validity::is_valid(&parts) {
        let crossing = validity::first_clash(parts.lines_iter());
        return Err(RingFault::Crossing(
            crossing.unwrap_or(polygon.exterior()[0]),
        ));
    }
    Ok(parts)
}

/// The ring without its spikes. `None` if it encloses nothing.
fn trimmed(ring: &LineString) -> Option<LineString> {
    let mut kept: Vec<Coord> = Vec::new();
    for &vertex in ring.coords() {
        while let [.., before, tip] = kept[..]
            && turns_back(before, tip, vertex)
        {
            kept.pop();
        }
        if kept.last() != Some(&vertex) {
            kept.push(vertex);
        }
    }
    // The ring may begin at the tip of a spike.
    let mut start = 0;
    while let [tip, after, .., before, _] = kept[start..]
        && turns_back(before, tip, after)
    {
        start += 1;
        kept.pop();
        if before != after {
            kept.push(after);
        }
    }
    let ring = &kept[start..];
    has_width(ring).then(|| ring.to_vec().into())
}

fn turns_back(before: Coord, tip: Coord, after: Coord) -> bool {
    RobustKernel::orient2d(before, tip, after) == Orientation::Collinear
        && (before - tip).dot_product(after - tip) > 0.0
}

fn has_width(ring: &[Coord]) -> bool {
    let offsets = || ring.iter().map(|vertex| *vertex - ring[0]);
    let longest = offsets().max_by(|a, b| a.magnitude().total_cmp(&b.magnitude()));
    let Some(along) = longest.and_then(Coord::try_normalize) else {
        return false;
    };
    offsets().any(|offset| offset.wedge_product(along).abs() > LEAST_WIDTH)
}

/// An edge that is gone over twice, as on the way to a hole and back, bounds nothing.
fn unpaired_edges(polygon: &Polygon) -> impl Iterator<Item = Line> {
    let bits = |vertex: Coord| [vertex.x, vertex.y].map(f64::to_bits);
    let mut edges = BTreeMap::new();
    for edge in polygon.lines_iter() {
        let mut ends = [bits(edge.start), bits(edge.end)];
        ends.sort_unstable();
        if edges.remove(&ends).is_none() {
            edges.insert(ends, edge);
        }
    }
    edges.into_values()
}

/// The two rules for filling a ring differ only where it goes round twice.
fn enclosed_area(ring: &LineString) -> Result<f64, RingFault> {
    let polygon = Polygon::new(ring.clone(), Vec::new());
    if validity::check_polygon(&polygon).is_ok() {
        return Ok(polygon.unsigned_area());
    }
    let by_parity = filled(&polygon, FillRule::EvenOdd).unsigned_area();
    let by_winding = filled(&polygon, FillRule::NonZero).unsigned_area();
    if by_winding - by_parity > AREA_TOLERANCE * by_winding {
        return Err(RingFault::DoubleLoop(ring[0]));
    }
    Ok(by_parity)
}

fn filled(polygon: &Polygon, rule: FillRule) -> MultiPolygon {
    polygon.boolean_op_with_fill_rule(&MultiPolygon::empty(), OpType::Union, rule)
}

/// The start of the first hole that takes away less ground than it encloses.
fn stray_hole(polygon: &Polygon) -> Coord {
    let holes = polygon.interiors();
    let area = |exterior: &LineString, holes: &[LineString]| {
        let polygon = Polygon::new(exterior.clone(), holes.to_vec());
        filled(&polygon, FillRule::EvenOdd).unsigned_area()
    };
    let whole = area(polygon.exterior(), &[]);
    let mut in_holes = 0.0;
    let mut sums = Vec::new();
    for (count, hole) in (1..).zip(holes) {
        in_holes += area(hole, &[]);
        sums.push((count, in_holes));
    }
    let sound = sums.partition_point(|&(count, in_holes)| {
        area(polygon.exterior(), &holes[..count]) - (whole - in_holes) <= AREA_TOLERANCE * whole
    });
    holes.get(sound).unwrap_or(polygon.exterior())[0]
}

#[cfg(test)]
mod tests {
    use geo::{Validation, wkt};

    use super::*;

    #[test]
    fn what_can_mean_only_one_area_is_repaired() {
        let cases = [
            // A loop that cuts a hole, two lobes, and a corner on an edge.
            (
                wkt!(POLYGON((0. 0.,2. 0.,1. 1.,3. 1.,2. 0.,4. 0.,4. 4.,0. 4.))),
                15.0,
            ),
            (wkt!(POLYGON((0. 0.,2. 0.,1. 1.,2. 2.,0. 2.,1. 1.))), 2.0),
            (wkt!(POLYGON((0. 0.,4. 0.,4. 2.,2. 0.,0. 2.))), 4.0),
            // A spike in the middle, and one at the start.
            (
                wkt!(POLYGON((0. 0.,2. 0.,5. 0.,3. 0.,2. 0.,2. 2.,0. 2.))),
                4.0,
            ),
            (wkt!(POLYGON((5. 0.,2. 0.,2. 2.,0. 2.,0. 0.))), 4.0),
            // A bridge to a hole.
            (
                wkt!(POLYGON((0. 0.,1. 1.,1. 2.,2. 2.,1. 1.,0. 0.,4. 0.,4. 4.,0. 4.))),
                15.5,
            ),
            // A hole that parts the interior, and one with no area.
            (
                wkt!(POLYGON((0. 0.,4. 0.,4. 4.,0. 4.),(0. 2.,2. 1.,4. 2.,2. 3.))),
                12.0,
            ),
            (wkt!(POLYGON((0. 0.,4. 0.,4. 4.,0. 4.),(1. 1.,2. 2.))), 16.0),
            (wkt!(POLYGON((0.1 0.1,0.3 0.7,0.2 0.4,0.4 1.0))), 0.0),
        ];
        for (polygon, area) in cases {
            let parts = repair(&polygon).unwrap();
            assert!(parts.is_valid(), "{parts:?}");
            assert!((parts.unsigned_area() - area).abs() < 1e-6, "{polygon:?}");
        }
    }

    #[test]
    fn any_other_fault_is_named_with_its_place() {
        let cases = [
            (
                wkt!(POLYGON((0. 0.,2. 2.,2. 0.,0. 2.))),
                RingFault::Crossing((1.0, 1.0).into()),
            ),
            (
                wkt!(POLYGON((0. 0.,2. 0.,3. 1.,1. 1.,2. 0.,4. 0.,4. 4.,0. 4.))),
                RingFault::DoubleLoop((0.0, 0.0).into()),
            ),
            (
                wkt!(POLYGON((0. 0.,4. 0.,4. 4.,0. 4.),(1. 1.,2. 1.,2. 2.),(5. 5.,6. 5.,6. 6.))),
                RingFault::StrayHole((5.0, 5.0).into()),
            ),
        ];
        for (polygon, fault) in cases {
            assert_eq!(repair(&polygon), Err(fault));
        }
    }

    #[test]
    fn any_ring_is_refused_or_becomes_valid() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut repaired = 0;
        for _ in 0..5000 {
            let corners = random.usize(..9);
            let corner = |_| (f64::from(random.u8(..4)), f64::from(random.u8(..4)));
            let polygon = Polygon::new((0..corners).map(corner).collect(), Vec::new());
            if let Ok(parts) = repair(&polygon) {
                assert!(parts.is_valid(), "{polygon:?}");
                assert!(parts.unsigned_area() + 1e-6 >= polygon.unsigned_area());
                repaired += usize::from(!polygon.is_valid());
            }
        }
        assert!(repaired > 500, "{repaired}");
    }
}
