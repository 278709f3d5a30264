//! The ground within some distance of a line.

use geo::{Buffer, Coord, LineString, MapCoords, MultiPolygon, Polygon, Simplify};

use super::position::wrap_longitude;
use super::{METRES_A_DEGREE, Metres, Position};

/// A line is widened in stretches of about this many degrees, each on a flat map
/// of its own. Up to latitude 70, that is true within 1%.
const STRETCH_DEGREES: f64 = 0.1;
/// Short stretches keep the work linear, however the line doubles back.
const STRETCH_VERTICES: usize = 256;
/// Bends that are smaller than this share of the distance are straightened.
const DETAIL: f64 = 0.005;

/// Overlapping polygons that together cover the corridor. A line of one vertex
/// gives a circle.
pub(super) fn corridor(line: &LineString, distance: Metres) -> impl Iterator<Item = Polygon> {
    let stretches = stretches(line).into_iter();
    stretches.flat_map(move |stretch| widen(&stretch, distance))
}

/// Roughly how many vertices the line has once its long edges are cut up.
pub(super) fn cut_length(line: &LineString) -> usize {
    line.lines().map(|edge| steps(edge.start, edge.end)).sum()
}

fn way(from: Coord, to: Coord) -> Coord {
    Coord {
        x: wrap_longitude(to.x - from.x),
        y: to.y - from.y,
    }
}

fn steps(from: Coord, to: Coord) -> usize {
    (way(from, to).y.abs() / STRETCH_DEGREES) as usize + 1
}

/// Each begins where the one before ends. Its longitudes may run past 180.
fn stretches(line: &LineString) -> Vec<Vec<Coord>> {
    let mut stretches = Vec::new();
    let mut stretch: Vec<Coord> = line.coords().take(1).copied().collect();
    for edge in line.lines() {
        let steps = steps(edge.start, edge.end);
        let step = way(edge.start, edge.end) / steps as f64;
        for _ in 0..steps {
            let mut last = stretch[stretch.len() - 1];
            let gone = last - stretch[0];
            let is_long = gone.y.abs() > STRETCH_DEGREES || gone.x.abs() > 10.0;
            if is_long || stretch.len() == STRETCH_VERTICES {
                last.x = wrap_longitude(last.x);
                stretches.push(std::mem::replace(&mut stretch, vec![last]));
            }
            stretch.push(last + step);
        }
    }
    if !stretch.is_empty() {
        stretches.push(stretch);
    }
    stretches
}

fn widen(stretch: &[Coord], distance: Metres) -> MultiPolygon {
    let origin = stretch[stretch.len() / 2];
    let centre = Position {
        lat: origin.y,
        lon: origin.x,
    };
    let east_scale = centre.metres_a_degree_east();
    let to_metres = |vertex: &Coord| Coord {
        x: (vertex.x - origin.x) * east_scale,
        y: (vertex.y - origin.y) * METRES_A_DEGREE,
    };
    let to_degrees = |Coord { x, y }| Coord {
        x: origin.x + x / east_scale,
        y: origin.y + y / METRES_A_DEGREE,
    };
    let flat: LineString = stretch.iter().map(to_metres).collect();
    let tolerance = DETAIL * distance.0;
    let is_point = flat
        .coords()
        .all(|vertex| vertex.x.hypot(vertex.y) < tolerance);
    let widened = match is_point {
        true => geo::Point::new(0.0, 0.0).buffer(distance.0),
        false => flat.simplify(tolerance).buffer(distance.0),
    };
    widened.map_coords(to_degrees)
}
