//! An area on the ground: the polygon that is published, and quick answers that agree with it.

use geo::indexed::IntervalTreeMultiPolygon;
use geo::orient::Direction;
use geo::validation::InvalidPolygon;
use geo::{
    Area, BoundingRect, Coord, CoordsIter, Intersects, Line, LinesIter, MapCoords, MultiPolygon,
    Orient, Polygon, Rect, RemoveRepeatedPoints,
};
use rstar::{AABB, RTree};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::antimeridian::{boxes, split, unwrap};
use super::outline::outline;
use super::position::wrap_longitude;
use super::union::union;
use super::{CellSet, Circle, Grid, METRES_A_DEGREE, Metres, Position, validity};

/// The most vertices in a drawn polygon.
pub const MAX_VERTICES: usize = 100_000;
/// From this many vertices on, a drawn polygon gets indexes.
const INDEXED_VERTICES: usize = 128;
/// Within this share of a circle's radius from its rim, the polygon decides.
const RIM: f64 = 0.004;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ShapeError {
    #[error("the polygon is empty: draw one with at least three corners")]
    Empty,
    #[error("the polygon has {0} vertices and the limit is {MAX_VERTICES}: simplify it")]
    TooManyVertices(usize),
    #[error(
        "the vertex [{0}, {1}] is out of range: GeoJSON is [longitude, latitude] in WGS 84 degrees"
    )]
    OutOfRange(f64, f64),
    #[error(
        "the polygon is not valid ({0}): repair it, for example with a GIS tool's \"make valid\""
    )]
    Invalid(InvalidPolygon),
}

/// Valid, wound and split at the antimeridian as RFC 7946 asks. Its edge counts as inside.
pub struct Shape {
    form: Form,
    polygons: MultiPolygon,
    area_m2: f64,
}

enum Form {
    Circle {
        circle: Circle,
        flat_metres_a_degree_east: Option<f64>,
    },
    Cells(Box<(Grid, CellSet)>),
    Drawn(Option<Box<Indexes>>),
}

struct Indexes {
    interior: IntervalTreeMultiPolygon<f64>,
    edges: RTree<Line>,
}

impl Shape {
    pub fn circle(circle: Circle) -> Self {
        let to_pole = (90.0 - circle.centre.lat.abs()) * METRES_A_DEGREE;
        let flat =
            (circle.radius.0 < to_pole / 1000.0).then(|| circle.centre.metres_a_degree_east());
        let polygons = rounded(&split(circle.polygon().into()));
        Self::assemble(
            Form::Circle {
                circle,
                flat_metres_a_degree_east: flat,
            },
            &polygons,
        )
    }

    pub fn cells(grid: Grid, cells: CellSet) -> Self {
        let polygons = rounded(&split(outline(&grid, &cells)));
        Self::assemble(Form::Cells(Box::new((grid, cells))), &polygons)
    }

    /// Takes either winding, parts that overlap, and rings that cross the antimeridian unsplit.
    pub fn drawn(polygons: &MultiPolygon) -> Result<Self, ShapeError> {
        if polygons.coords_count() > MAX_VERTICES {
            return Err(ShapeError::TooManyVertices(polygons.coords_count()));
        }
        if let Some(wild) = polygons
            .coords_iter()
            .find(|coord| !(coord.x.abs() <= 360.0 && coord.y.abs() <= 90.0))
        {
            return Err(ShapeError::OutOfRange(wild.x, wild.y));
        }
        let unwrapped: MultiPolygon = polygons
            .iter()
            .map(|part| unwrap(&part.remove_repeated_points()))
            .collect();
        for part in &unwrapped {
            validity::check_polygon(part).map_err(ShapeError::Invalid)?;
        }
        let mut parts = split(unwrapped).orient(Direction::Default);
        if parts.0.len() > 1 && !validity::is_valid(&parts) {
            parts = union(&parts);
        }
        let shape = Self::from_valid(&parts);
        if shape.area_m2 > 0.0 {
            Ok(shape)
        } else {
            Err(ShapeError::Empty)
        }
    }

    /// For valid polygons whose longitudes may run on past the antimeridian.
    pub fn from_unsplit(polygons: MultiPolygon) -> Self {
        Self::from_valid(&rounded(&split(polygons)))
    }

    /// For polygons that are already valid and split.
    pub fn from_valid(polygons: &MultiPolygon) -> Self {
        let indexes = (polygons.coords_count() >= INDEXED_VERTICES).then(|| {
            let edges = RTree::bulk_load(polygons.lines_iter().collect());
            Box::new(Indexes {
                interior: IntervalTreeMultiPolygon::new(polygons),
                edges,
            })
        });
        Self::assemble(Form::Drawn(indexes), polygons)
    }

    fn assemble(form: Form, polygons: &MultiPolygon) -> Self {
        let polygons = polygons.orient(Direction::Default);
        // Lambert's cylindrical projection keeps areas.
        let equal_area = |Coord { x, y }: Coord| Coord {
            x,
            y: y.to_radians().sin().to_degrees(),
        };
        Self {
            form,
            area_m2: polygons.map_coords(equal_area).unsigned_area() * METRES_A_DEGREE.powi(2),
            polygons,
        }
    }

    pub fn polygons(&self) -> &MultiPolygon {
        &self.polygons
    }

    pub fn area_m2(&self) -> f64 {
        self.area_m2
    }

    /// The cells, where the shape is made of cells of this grid.
    pub fn cells_on(&self, grid: &Grid) -> Option<&CellSet> {
        match &self.form {
            Form::Cells(made_of) if made_of.0 == *grid => Some(&made_of.1),
            _ => None,
        }
    }

    /// A bounding box for each part.
    pub fn bounds(&self) -> impl Iterator<Item = Rect> + '_ {
        self.polygons.iter().filter_map(BoundingRect::bounding_rect)
    }

    /// Brings what [`Shape::contains`] reads first into the processor's cache.
    pub fn fetch(&self) {
        std::hint::black_box(match &self.form {
            Form::Circle {
                circle,
                flat_metres_a_degree_east,
            } => circle.centre.lat + flat_metres_a_degree_east.unwrap_or(0.0),
            Form::Cells(made_of) => made_of.0.centre().lat + made_of.1.side() as f64,
            Form::Drawn(_) => self.area_m2,
        });
    }

    pub fn contains(&self, position: Position) -> bool {
        match &self.form {
            Form::Cells(made_of) => made_of
                .0
                .cell_at(position)
                .is_some_and(|cell| made_of.1.contains(cell)),
            Form::Drawn(Some(indexes)) => indexes.interior.intersects(&position.coord()),
            _ => match self.beyond_rim(position) {
                Some((beyond, doubt)) if beyond.abs() > doubt => beyond < 0.0,
                _ => self.polygons.intersects(&position.coord()),
            },
        }
    }

    /// Whether an edge comes within `margin` of the position.
    pub fn edge_within(&self, position: Position, margin: Metres) -> bool {
        if let Some((beyond, _)) = self.beyond_rim(position) {
            return beyond.abs() <= margin.0;
        }
        let spot = Rect::new(position.coord(), position.coord());
        boxes(spot, margin)
            .any(|window| self.any_edge(window, |edge| distance_to_edge(position, edge) <= margin))
    }

    /// Whether an edge meets the straight line between two positions, taken the short way round.
    pub fn edge_between(&self, from: Position, to: Position) -> bool {
        let east = wrap_longitude(to.lon - from.lon);
        let onward = Line::new(
            from.coord(),
            Coord {
                x: from.lon + east,
                y: to.lat,
            },
        );
        let backward = Line::new(
            Coord {
                x: to.lon - east,
                y: from.lat,
            },
            to.coord(),
        );
        let meets = |path: Line| self.any_edge(path.bounding_rect(), |edge| edge.intersects(&path));
        meets(onward) || ((to.lon - from.lon).abs() > 180.0 && meets(backward))
    }

    /// Whether `test` holds for any edge whose bounding box meets `window`.
    pub(super) fn any_edge(&self, window: Rect, mut test: impl FnMut(Line) -> bool) -> bool {
        if let Form::Drawn(Some(indexes)) = &self.form {
            let envelope = AABB::from_corners(window.min().into(), window.max().into());
            return indexes
                .edges
                .locate_in_envelope_intersecting(envelope)
                .any(|edge| test(*edge));
        }
        self.polygons
            .lines_iter()
            .any(|edge| edge.bounding_rect().intersects(&window) && test(edge))
    }

    /// For a circle small enough to be flat: the metres beyond its rim, and the doubt in that figure.
    fn beyond_rim(&self, position: Position) -> Option<(f64, f64)> {
        let Form::Circle {
            circle,
            flat_metres_a_degree_east: Some(scale),
        } = &self.form
        else {
            return None;
        };
        let east = wrap_longitude(position.lon - circle.centre.lon) * scale;
        let north = (position.lat - circle.centre.lat) * METRES_A_DEGREE;
        Some((
            (east * east + north * north).sqrt() - circle.radius.0,
            RIM * circle.radius.0,
        ))
    }
}

fn distance_to_edge(position: Position, edge: Line) -> Metres {
    let squeeze = position.lat.to_radians().cos();
    let lon = edge.start.x
        + edge.dx() / 2.0
        + wrap_longitude(position.lon - edge.start.x - edge.dx() / 2.0);
    let (along_east, along_north) = (edge.dx() * squeeze, edge.dy());
    let (east, north) = ((lon - edge.start.x) * squeeze, position.lat - edge.start.y);
    let length_squared =
        (along_east * along_east + along_north * along_north).max(f64::MIN_POSITIVE);
    let nearest = edge.start
        + edge.delta()
            * ((east * along_east + north * along_north) / length_squared).clamp(0.0, 1.0);
    position.distance(Position {
        lat: nearest.y,
        lon: nearest.x,
    })
}

/// To a tenth of a millimetre, which keeps the published text short.
fn rounded(polygons: &MultiPolygon) -> MultiPolygon {
    let round = |degrees: f64| (degrees * 1e9).round() / 1e9;
    polygons.map_coords(|Coord { x, y }| Coord {
        x: round(x),
        y: round(y),
    })
}

impl PartialEq for Shape {
    fn eq(&self, other: &Self) -> bool {
        self.polygons == other.polygons
    }
}

// No coordinate is NaN. This also lets two `Arc`s of one shape compare by address.
impl Eq for Shape {}

impl std::fmt::Debug for Shape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "Shape({} parts, {:.0} m2)",
            self.polygons.0.len(),
            self.area_m2
        )
    }
}

/// What is stored of a shape.
#[derive(Serialize, Deserialize)]
enum Recipe {
    Circle(Circle),
    Cells(Grid, CellSet),
    Drawn(Vec<Vec<Vec<(f64, f64)>>>),
}

impl Serialize for Shape {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.form {
            Form::Circle { circle, .. } => Recipe::Circle(*circle),
            Form::Cells(made_of) => Recipe::Cells(made_of.0, made_of.1.clone()),
            Form::Drawn(_) => Recipe::Drawn(self.rings()),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Shape {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(match Recipe::deserialize(deserializer)? {
            Recipe::Circle(circle) => Self::circle(circle),
            Recipe::Cells(grid, cells) => Self::cells(grid, cells),
            Recipe::Drawn(parts) => {
                let polygon = |rings: Vec<Vec<(f64, f64)>>| {
                    let mut rings = rings.into_iter().map(Into::into);
                    Some(Polygon::new(rings.next()?, rings.collect()))
                };
                Self::from_valid(&parts.into_iter().filter_map(polygon).collect())
            }
        })
    }
}

impl Shape {
    /// For each part, its outer ring and then its holes, as (longitude, latitude).
    pub fn rings(&self) -> Vec<Vec<Vec<(f64, f64)>>> {
        let rings = |part: &Polygon| {
            let all = std::iter::once(part.exterior()).chain(part.interiors());
            all.map(|ring| ring.coords().map(Coord::x_y).collect())
                .collect()
        };
        self.polygons.iter().map(rings).collect()
    }
}

#[cfg(test)]
mod tests;
