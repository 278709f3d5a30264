//! Geometry across longitude 180, where RFC 7946 asks for shapes to be split.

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
    // Clipping rounds to about a billionth of the shape's size; the cut itself must be exact.
    let tolerance = bounds.width().max(bounds.height()) * 1e-8;
    let snap = |Coord { x, y }| Coord {
        x: if 180.0 - f64::abs(x) < tolerance {
            180.0_f64.copysign(x)
        } else {
            x
        },
        y,
    };
    let mut parts = Vec::new();
    for shift in [0.0, -360.0, 360.0] {
        let (west, east) = (
            bounds.min().x.max(-180.0 - shift),
            bounds.max().x.min(180.0 - shift),
        );
        if west < east {
            let window = Rect::new((west, bounds.min().y), (east, bounds.max().y)).to_polygon();
            parts.extend(
                polygon
                    .intersection(&window)
                    .translate(shift, 0.0)
                    .map_coords(snap),
            );
        }
    }
    parts
}

/// Reads a jump of more than 180 degrees between vertices as the short way across the
/// antimeridian, so that longitudes run on past it. A ring that goes round a pole is closed over it.
pub(super) fn unwrap(polygon: &Polygon) -> Polygon {
    let exterior = unwrap_ring(polygon.exterior());
    let middle = exterior
        .bounding_rect()
        .map_or(0.0, |bounds| bounds.center().x);
    let holes = polygon.interiors().iter().map(unwrap_ring).map(|hole| {
        let start = hole.0.first().map_or(middle, |first| first.x);
        hole.translate(((middle - start) / 360.0).round() * 360.0, 0.0)
    });
    Polygon::new(exterior, holes.collect())
}

fn unwrap_ring(ring: &LineString) -> LineString {
    let turns: f64 = ring.lines().map(jump).sum();
    let crossing = ring
        .lines()
        .enumerate()
        .find(|(_, line)| turns != 0.0 && jump(*line) == 360.0_f64.copysign(turns));
    let Some((place, line)) = crossing else {
        return run_on(&ring.0).into();
    };
    // A cap begins and ends at the antimeridian, so that it needs no cutting.
    let edge = 180.0_f64.copysign(turns);
    let y = line.start.y + line.dy() * (edge - line.start.x) / (line.dx() + jump(line));
    let rim = [
        &[Coord { x: -edge, y }],
        &ring.0[place + 1..],
        &ring.0[1..=place],
        &[Coord { x: edge, y }],
    ]
    .concat();
    let pole = 90.0_f64.copysign(rim.iter().map(|coord| coord.y).sum());
    run_on(&rim)
        .into_iter()
        .chain([Coord { x: edge, y: pole }, Coord { x: -edge, y: pole }])
        .collect()
}

/// What an edge that crosses the antimeridian adds to the longitudes after it.
fn jump(line: Line) -> f64 {
    // From -180 to 180 is the whole way round, as in a band or a polar cap.
    if line.dx().abs() > 180.0 && line.dx().abs() != 360.0 {
        -360.0_f64.copysign(line.dx())
    } else {
        0.0
    }
}

fn run_on(coords: &[Coord]) -> Vec<Coord> {
    let mut shift = 0.0;
    let rest = coords.windows(2).map(|pair| {
        shift += jump(Line::new(pair[0], pair[1]));
        Coord {
            x: pair[1].x + shift,
            y: pair[1].y,
        }
    });
    coords.iter().take(1).copied().chain(rest).collect()
}

/// `bounds` grown by `margin` on every side, as one box or as two that meet at the antimeridian.
pub fn boxes(bounds: Rect, margin: Metres) -> impl Iterator<Item = Rect> {
    let grow = margin.0 / METRES_A_DEGREE;
    let (south, north) = (
        (bounds.min().y - grow).max(-90.0),
        (bounds.max().y + grow).min(90.0),
    );
    let grow_east = if grow > 0.0 {
        grow / south.abs().max(north.abs()).to_radians().cos()
    } else {
        0.0
    };
    let (west, east) = (bounds.min().x - grow_east, bounds.max().x + grow_east);
    let spans = if east - west >= 360.0 {
        [Some((-180.0, 180.0)), None]
    } else {
        match (wrap_longitude(west), wrap_longitude(east)) {
            (west, east) if west <= east => [Some((west, east)), None],
            (west, east) => [Some((west, 180.0)), Some((-180.0, east))],
        }
    };
    spans
        .into_iter()
        .flatten()
        .map(move |(west, east)| Rect::new((west, south), (east, north)))
}
