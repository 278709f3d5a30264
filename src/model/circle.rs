//! Circles on the ground, and the polygons that stand for them.

use geo::{Coord, Destination, Haversine, LineString, Point, Polygon};
use serde::{Deserialize, Serialize};

use super::antimeridian::unwrap;
use super::position::wrap_longitude;
use super::{Metres, Position};

const LEAST_VERTICES: usize = 64;
/// How far an edge may stray from the circle, as a share of the radius.
const STRAY: f64 = 0.002;
/// How often an edge may be halved. Only a circle that grazes a pole needs so
/// many.
const MOST_HALVINGS: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Circle {
    pub centre: Position,
    pub radius: Metres,
}

impl Circle {
    pub fn with_area(centre: Position, area_m2: f64) -> Self {
        Self {
            centre,
            radius: Metres((area_m2 / std::f64::consts::PI).sqrt()),
        }
    }

    /// The polygon is inscribed, so that its area never exceeds the circle's.
    /// Longitudes run on past the antimeridian.
    pub(super) fn polygon(&self) -> Polygon {
        let step = 360.0 / LEAST_VERTICES as f64;
        let mut ring = vec![self.rim(0.0)];
        for edge in 0..LEAST_VERTICES {
            let from = step * edge as f64;
            let to = step * (edge + 1) as f64;
            self.push_arc(from, to, MOST_HALVINGS, &mut ring);
        }
        unwrap(&Polygon::new(LineString(ring), Vec::new()))
    }

    /// Adds the vertices after the bearing `from`, up to the bearing `to`.
    ///
    /// GeoJSON edges are straight in longitude and latitude. Near a pole such
    /// an edge curves on the ground, so it is halved until it keeps to the
    /// circle.
    fn push_arc(&self, from: f64, to: f64, halvings: u32, ring: &mut Vec<Coord>) {
        let start = self.rim(from);
        let end = self.rim(to);
        let middle = Position {
            lat: (start.y + end.y) / 2.0,
            lon: start.x + wrap_longitude(end.x - start.x) / 2.0,
        };
        let stray = (middle.distance(self.centre).0 / self.radius.0 - 1.0).abs();
        if halvings > 0 && stray > STRAY {
            let halfway = (from + to) / 2.0;
            self.push_arc(from, halfway, halvings - 1, ring);
            self.push_arc(halfway, to, halvings - 1, ring);
        } else {
            ring.push(end);
        }
    }

    fn rim(&self, bearing: f64) -> Coord {
        // At the pole itself no bearing has a meaning.
        let centre = Point::new(
            self.centre.lon,
            self.centre.lat.clamp(-89.999_999, 89.999_999),
        );
        Haversine
            .destination(centre, bearing % 360.0, self.radius.0)
            .0
    }
}
