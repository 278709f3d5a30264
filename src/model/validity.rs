//! Whether polygons are valid by the OGC's rules, in O(n log n) for n vertices.
//!
//! This accepts and refuses what geo's `Validation` does, and uses its errors.
//! geo itself compares every pair of rings, which takes minutes for a coastline
//! with thousands of islands. Coordinates must be finite.

mod scan_line;
#[cfg(test)]
mod tests;

use geo::validation::{InvalidPolygon, RingRole};
use geo::{Coord, Line, LineString, MultiPolygon, Polygon, Winding};
use petgraph::unionfind::UnionFind;

use scan_line::{Clash, Edge, Junction, ScanLine};

/// A polygon's rings are numbered from its exterior, and its holes follow.
const EXTERIOR: usize = 0;

/// Names a fault of the polygon, if it has any. Either winding is valid.
pub(super) fn check_polygon(polygon: &Polygon) -> Result<(), InvalidPolygon> {
    if polygon.exterior().0.is_empty() {
        return Ok(());
    }
    for (number, ring) in rings(polygon) {
        check_ring(ring, role(number))?;
    }
    if polygon.interiors().is_empty() {
        return Ok(());
    }
    check_holes(polygon)
}

/// Whether every part is valid, and the parts meet at single points at most.
pub(super) fn is_valid(parts: &MultiPolygon) -> bool {
    if parts.iter().any(|part| check_polygon(part).is_err()) {
        return false;
    }
    let mut scan = ScanLine::new(parts.iter().flat_map(oriented_edges).collect());
    loop {
        match scan.advance() {
            Ok(None) => return true,
            Ok(Some(junction)) if misnested_rings(&junction).is_none() => {}
            _ => return false,
        }
    }
}

/// A point at which two of the lines cross or run together, if any do.
pub(super) fn first_clash(lines: impl Iterator<Item = Line>) -> Option<Coord> {
    let mut scan = ScanLine::new(lines.filter_map(|line| Edge::new(line, 0)).collect());
    loop {
        match scan.advance() {
            Ok(Some(_)) => {}
            Ok(None) => return None,
            Err(Clash::Cross(_, _, at) | Clash::RunTogether(_, _, at)) => return Some(at),
        }
    }
}

/// A ring must enclose something, and neither cross nor touch itself.
fn check_ring(ring: &LineString, role: RingRole) -> Result<(), InvalidPolygon> {
    if ring.0.is_empty() {
        return Ok(());
    }
    let edges: Vec<Edge> = ring.lines().filter_map(|line| Edge::new(line, 0)).collect();
    if edges.len() < 3 {
        return Err(InvalidPolygon::TooFewPointsInRing(role));
    }
    let mut scan = ScanLine::new(edges);
    loop {
        match scan.advance() {
            Ok(None) => return Ok(()),
            Ok(Some(junction)) if junction.arriving.len() + junction.leaving.len() == 2 => {}
            _ => return Err(InvalidPolygon::SelfIntersection(role)),
        }
    }
}

/// Holes must lie inside the exterior and outside each other, and must leave
/// the interior in one piece. Each ring has already passed [`check_ring`].
fn check_holes(polygon: &Polygon) -> Result<(), InvalidPolygon> {
    let mut scan = ScanLine::new(oriented_edges(polygon));
    let mut touching = UnionFind::new(1 + polygon.interiors().len());
    let mut disconnection = None;
    while let Some(junction) = scan.advance().map_err(clash_error)? {
        if let Some((one, other)) = misnested_rings(&junction) {
            return Err(overlap_error(one, other));
        }
        // Rings that overlap often touch twice too. The overlap is the fault
        // to name, so this one waits until the scan has found no other.
        if disconnection.is_none() {
            disconnection = join_touching_rings(&junction, &mut touching).err();
        }
    }
    disconnection.map_or(Ok(()), Err)
}

/// Two rings that are on the wrong sides of each other just east of a vertex.
///
/// Going north, the edges of valid polygons lead into the interior and out of
/// it by turns. A hole within a hole, for example, leads out of it twice.
fn misnested_rings(junction: &Junction) -> Option<(usize, usize)> {
    let mut below = junction.below;
    for &edge in &junction.leaving {
        let is_inside_below = below.is_some_and(|below| below.eastward);
        let is_inside_above = edge.eastward;
        if is_inside_below == is_inside_above {
            return Some((below.map_or(EXTERIOR, |below| below.ring), edge.ring));
        }
        below = Some(edge);
    }
    None
}

/// Records that the rings at a vertex touch. If two of them were joined
/// already, they now form a loop, which cuts off a piece of the interior.
fn join_touching_rings(
    junction: &Junction,
    touching: &mut UnionFind<usize>,
) -> Result<(), InvalidPolygon> {
    let edges = junction.arriving.iter().chain(&junction.leaving);
    let mut rings: Vec<usize> = edges.map(|edge| edge.ring).collect();
    rings.sort_unstable();
    rings.dedup();
    let Some((&first, others)) = rings.split_first() else {
        return Ok(());
    };
    for &other in others {
        if !touching.union(first, other) {
            return Err(InvalidPolygon::InteriorNotSimplyConnected(
                role(first),
                role(other),
            ));
        }
    }
    Ok(())
}

fn clash_error(clash: Clash) -> InvalidPolygon {
    match clash {
        Clash::Cross(one, other, _) => overlap_error(one, other),
        Clash::RunTogether(one, other, _) => {
            InvalidPolygon::IntersectingRingsOnALine(role(one.min(other)), role(one.max(other)))
        }
    }
}

fn overlap_error(one: usize, other: usize) -> InvalidPolygon {
    let later = role(one.max(other));
    match one.min(other) {
        EXTERIOR => InvalidPolygon::InteriorRingNotContainedInExteriorRing(later),
        earlier => InvalidPolygon::IntersectingRingsOnAnArea(role(earlier), later),
    }
}

/// Every edge, directed so that the polygon's interior is on its left.
fn oriented_edges(polygon: &Polygon) -> Vec<Edge> {
    let mut edges = Vec::new();
    for (number, ring) in rings(polygon) {
        let is_backwards = ring.is_ccw() != (number == EXTERIOR);
        for mut edge in ring.lines().filter_map(|line| Edge::new(line, number)) {
            edge.eastward ^= is_backwards;
            edges.push(edge);
        }
    }
    edges
}

fn rings(polygon: &Polygon) -> impl Iterator<Item = (usize, &LineString)> {
    std::iter::once(polygon.exterior())
        .chain(polygon.interiors())
        .enumerate()
}

fn role(number: usize) -> RingRole {
    match number {
        EXTERIOR => RingRole::Exterior,
        hole => RingRole::Interior(hole - 1),
    }
}
