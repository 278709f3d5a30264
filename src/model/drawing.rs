//! From the polygons and lines that a user has drawn to a valid area.

use geo::orient::Direction;
use geo::{Coord, CoordsIter, LineString, MultiPolygon, Orient, Polygon, RemoveRepeatedPoints};

use super::antimeridian::{split, unwrap};
use super::corridor::{corridor, cut_length};
use super::repair::{RingFault, repair};
use super::union::union;
use super::{Metres, validity};

/// The most vertices in a drawn polygon.
pub const MAX_VERTICES: usize = 100_000;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ShapeError {
    #[error("the polygon has no area: draw one with at least three corners")]
    Empty,
    #[error("the polygon has {0} vertices or more, and the limit is {MAX_VERTICES}: simplify it")]
    TooManyVertices(usize),
    #[error(
        "the vertex [{0}, {1}] is out of range: GeoJSON is [longitude, latitude] in WGS 84 degrees"
    )]
    OutOfRange(f64, f64),
    #[error(
        "the vertex [{0}, {1}] is out of range, and looks projected: export it in WGS 84 (EPSG:4326)"
    )]
    Projected(f64, f64),
    #[error(
        "the polygon is not valid, since {0}: repair it, for example with a GIS tool's \"make valid\""
    )]
    Invalid(#[from] RingFault),
}

/// Gathers polygons and lines. They may have either winding, overlap each other,
/// and cross the antimeridian unsplit.
#[derive(Default)]
pub struct Drawing {
    /// How far to widen everything. Without it, lines add nothing.
    buffer: Option<Metres>,
    /// Each is valid.
    parts: Vec<Polygon>,
    vertices: usize,
    /// The start of the first polygon that had to be repaired.
    pub repaired: Option<Coord>,
}

impl Drawing {
    pub fn new(buffer: Option<Metres>) -> Self {
        Self {
            buffer,
            ..Self::default()
        }
    }

    pub fn takes_lines(&self) -> bool {
        self.buffer.is_some()
    }

    pub fn add_polygon(&mut self, polygon: &Polygon) -> Result<(), ShapeError> {
        self.count(polygon.coords_count())?;
        polygon.coords_iter().try_for_each(check_range)?;
        self.add_part(polygon)?;
        self.add_corridor(polygon.exterior())?;
        for hole in polygon.interiors() {
            self.add_corridor(hole)?;
        }
        Ok(())
    }

    pub fn add_line(&mut self, line: &LineString) -> Result<(), ShapeError> {
        line.coords_iter().try_for_each(check_range)?;
        self.add_corridor(line)
    }

    /// The union of it all, wound and split as RFC 7946 asks.
    pub(super) fn merged(&self) -> MultiPolygon {
        let parts = split(MultiPolygon(self.parts.clone())).orient(Direction::Default);
        if parts.0.len() > 1 && !validity::is_valid(&parts) {
            return union(&parts);
        }
        parts
    }

    fn count(&mut self, vertices: usize) -> Result<(), ShapeError> {
        self.vertices += vertices;
        if self.vertices > MAX_VERTICES {
            return Err(ShapeError::TooManyVertices(self.vertices));
        }
        Ok(())
    }

    fn add_part(&mut self, polygon: &Polygon) -> Result<(), ShapeError> {
        let part = unwrap(&polygon.remove_repeated_points());
        if validity::check_polygon(&part).is_ok() {
            self.parts.push(part);
            return Ok(());
        }
        self.parts.extend(repair(&part)?);
        self.repaired = self.repaired.or(polygon.coords_iter().next());
        Ok(())
    }

    fn add_corridor(&mut self, line: &LineString) -> Result<(), ShapeError> {
        let Some(distance) = self.buffer else {
            return Ok(());
        };
        let length = cut_length(line);
        if length > MAX_VERTICES {
            return Err(ShapeError::TooManyVertices(length));
        }
        // What rounding does to our own polygons is no news to the user.
        let repaired = self.repaired;
        for part in corridor(line, distance) {
            self.count(part.coords_count())?;
            part.coords_iter().try_for_each(check_range)?;
            self.add_part(&part)?;
        }
        self.repaired = repaired;
        Ok(())
    }
}

fn check_range(Coord { x, y }: Coord) -> Result<(), ShapeError> {
    // Written so that NaN is out of range too.
    if x.abs() <= 360.0 && y.abs() <= 90.0 {
        Ok(())
    } else if x.abs().max(y.abs()) > 1000.0 {
        Err(ShapeError::Projected(x, y))
    } else {
        Err(ShapeError::OutOfRange(x, y))
    }
}
