//! Geometry across longitude 180, where RFC 7946 asks for shapes to be split.
//!
//! A shape is first unwrapped, so that its longitudes run on past 180 without a
//! jump and plane geometry applies. It is split for publishing.

use geo::{
    BooleanOps, BoundingRect, Coord, Line, LineString, MapCoords, MultiPolygon, Polygon, Rect,
    Translate,
};

use super::position::wrap_longitude;
use super::{METRES_A_DEGREE, Metres};

/// Moves every part into -180 to 180, cutting those that run past it.
pub(super) fn split(polygons: MultiPolygon) -> MultiPolygon {
    polygons.into_iter().flat_map(split_polygon).collect()
}

fn split_polygon(polygon: Polygon) -> Vec<Polygon> {
    let Some(bounds) = polygon.bounding_rect() else {
        return Vec::new();
    };
    if bounds.min().x >= -180.0 && bounds.max().x <= 180.0 {
        return vec![polygon];
    }
    // Clipping rounds to about a billionth of the shape's size, but the cut
    // itself must be exactly on the antimeridian.
    let tolerance = bounds.width().max(bounds.height()) * 1e-8;
    let snap = |mut coord: Coord| {
        if 180.0 - coord.x.abs() < tolerance {
            coord.x = 180.0_f64.copysign(coord.x);
        }
        coord
    };

    let mut parts = Vec::new();
    for shift in [0.0, -360.0, 360.0] {
        // The longitudes that this shift brings into range.
        let west = bounds.min().x.max(-180.0 - shift);
        let east = bounds.max().x.min(180.0 - shift);
        if west < east {
            let window = Rect::new((west, bounds.min().y), (east, bounds.max().y));
            let clipped = polygon.intersection(&window.to_polygon());
            parts.extend(clipped.translate(shift, 0.0).map_coords(snap));
        }
    }
    parts
}

/// Reads a jump of more than 180 degrees between vertices as the short way
/// across the antimeridian, so that longitudes run on past it. A ring that goes
/// round a pole is closed over that pole.
pub(super) fn unwrap(polygon: &Polygon) -> Polygon {
    let exterior = unwrap_ring(polygon.exterior());
    let middle = exterior
        .bounding_rect()
        .map_or(0.0, |bounds| bounds.center().x);
    let mut holes = Vec::new();
    for hole in polygon.interiors() {
        // A hole may start on the other side of the antimeridian.
        let hole = unwrap_ring(hole);
        let start = hole.0.first().map_or(middle, |first| first.x);
        let whole_turns = ((middle - start) / 360.0).round();
        holes.push(hole.translate(whole_turns * 360.0, 0.0));
    }
    Polygon::new(exterior, holes)
}

fn unwrap_ring(ring: &LineString) -> LineString {
    // The jumps cancel, unless the ring goes round a pole.
    let net_jump: f64 = ring.lines().map(jump).sum();
    if net_jump != 0.0
        && let Some(crossing) = ring
            .lines()
            .position(|edge| jump(edge) == 360.0_f64.copysign(net_jump))
    {
        return polar_cap(&ring.0, crossing);
    }
    without_jumps(&ring.0).into()
}

/// The area between a ring and the pole that it goes round. The ring crosses
/// the antimeridian just after the vertex `crossing`.
fn polar_cap(ring: &[Coord], crossing: usize) -> LineString {
    let edge = Line::new(ring[crossing], ring[crossing + 1]);
    let end_lon = 180.0_f64.copysign(jump(edge));
    let lat = edge.start.y + edge.dy() * (end_lon - edge.start.x) / (edge.dx() + jump(edge));

    // The cap begins and ends at the antimeridian, so that it needs no cutting.
    let mut rim = vec![Coord::from((-end_lon, lat))];
    rim.extend(&ring[crossing + 1..]);
    rim.extend(&ring[1..=crossing]);
    rim.push(Coord::from((end_lon, lat)));

    let pole = 90.0_f64.copysign(rim.iter().map(|coord| coord.y).sum());
    let mut cap = without_jumps(&rim);
    cap.push(Coord::from((end_lon, pole)));
    cap.push(Coord::from((-end_lon, pole)));
    cap.into()
}

/// What an edge that crosses the antimeridian adds to the longitudes after it.
fn jump(edge: Line) -> f64 {
    // From -180 to 180 is the whole way round, as in a band or a polar cap.
    if edge.dx().abs() > 180.0 && edge.dx().abs() != 360.0 {
        -360.0_f64.copysign(edge.dx())
    } else {
        0.0
    }
}

fn without_jumps(coords: &[Coord]) -> Vec<Coord> {
    let mut unwrapped = coords.to_vec();
    let mut shift = 0.0;
    for next in 1..coords.len() {
        shift += jump(Line::new(coords[next - 1], coords[next]));
        unwrapped[next].x += shift;
    }
    unwrapped
}

/// `bounds` grown by `margin` on every side, as one box, or as two that meet at
/// the antimeridian.
pub fn boxes(bounds: Rect, margin: Metres) -> impl Iterator<Item = Rect> {
    let margin_lat = margin.0 / METRES_A_DEGREE;
    let south = (bounds.min().y - margin_lat).max(-90.0);
    let north = (bounds.max().y + margin_lat).min(90.0);
    let margin_lon = if margin_lat > 0.0 {
        // Degrees of longitude are shortest on the side nearer to a pole.
        margin_lat / south.abs().max(north.abs()).to_radians().cos()
    } else {
        0.0
    };
    let west = bounds.min().x - margin_lon;
    let east = bounds.max().x + margin_lon;

    let between = |west: f64, east: f64| Rect::new((west, south), (east, north));
    let wrapped_west = wrap_longitude(west);
    let wrapped_east = wrap_longitude(east);
    let (first, second) = if east - west >= 360.0 {
        (between(-180.0, 180.0), None)
    } else if wrapped_west <= wrapped_east {
        (between(wrapped_west, wrapped_east), None)
    } else {
        let beyond = between(-180.0, wrapped_east);
        (between(wrapped_west, 180.0), Some(beyond))
    };
    std::iter::once(first).chain(second)
}
