//! An area on the ground: the polygon that is published, and quick tests of
//! positions that agree with it.

mod stored;
#[cfg(test)]
mod tests;

use geo::indexed::IntervalTreeMultiPolygon;
use geo::orient::Direction;
use geo::{
    Area, BoundingRect, Coord, CoordsIter, Intersects, Line, LinesIter, MapCoords, MultiPolygon,
    Orient, Polygon, Rect,
};
use rstar::{AABB, RTree};

use super::antimeridian::{boxes, split};
use super::outline::outline;
use super::position::wrap_longitude;
use super::{CellSet, Circle, Drawing, Grid, METRES_A_DEGREE, Metres, Position, ShapeError};

/// From this many vertices on, a drawn polygon gets indexes.
const INDEXED_VERTICES: usize = 128;
/// A circle's polygon strays from its rim by less than this share of the
/// radius. Only so near the rim need the polygon be consulted.
const RIM_BAND: f64 = 0.004;

/// A fence's or a border's area. Its polygons are valid, and are wound and
/// split at the antimeridian as RFC 7946 asks. Its edge counts as inside.
pub struct Shape {
    form: Form,
    polygons: MultiPolygon,
    area_m2: f64,
}

/// What a shape was made from, which gives a quicker test than its polygon.
enum Form {
    Circle {
        circle: Circle,
        /// `None` for a circle that is too large, or too near a pole, to be
        /// treated as flat.
        flat_metres_a_degree_east: Option<f64>,
    },
    Cells(Box<GridCells>),
    Drawn(Option<Box<Indexes>>),
}

struct GridCells {
    grid: Grid,
    cells: CellSet,
}

struct Indexes {
    interior: IntervalTreeMultiPolygon<f64>,
    edges: RTree<Line>,
}

/// Where a position is, relative to a circle's rim. In metres.
struct RimDistance {
    /// Negative inside the circle.
    beyond: f64,
    /// How far the circle's polygon may be from the rim.
    uncertainty: f64,
}

impl Shape {
    pub fn circle(circle: Circle) -> Self {
        let metres_to_pole = (90.0 - circle.centre.lat.abs()) * METRES_A_DEGREE;
        let is_flat = circle.radius.0 < metres_to_pole / 1000.0;
        let form = Form::Circle {
            circle,
            flat_metres_a_degree_east: is_flat.then(|| circle.centre.metres_a_degree_east()),
        };
        let polygons = rounded(&split(circle.polygon().into()));
        Self::assemble(form, &polygons)
    }

    pub fn cells(grid: Grid, cells: CellSet) -> Self {
        let polygons = rounded(&split(outline(&grid, &cells)));
        Self::assemble(Form::Cells(Box::new(GridCells { grid, cells })), &polygons)
    }

    #[cfg(test)]
    pub fn drawn(polygons: &MultiPolygon) -> Result<Self, ShapeError> {
        let mut drawing = Drawing::default();
        for polygon in polygons {
            drawing.add_polygon(polygon)?;
        }
        Self::of_drawing(&drawing)
    }

    pub fn of_drawing(drawing: &Drawing) -> Result<Self, ShapeError> {
        let shape = Self::from_valid(&drawing.merged());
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
        if polygons.coords_count() < INDEXED_VERTICES {
            return Self::assemble(Form::Drawn(None), polygons);
        }
        let indexes = Indexes {
            interior: IntervalTreeMultiPolygon::new(polygons),
            edges: RTree::bulk_load(polygons.lines_iter().collect()),
        };
        Self::assemble(Form::Drawn(Some(Box::new(indexes))), polygons)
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

    /// For each part, its outer ring and then its holes, as (longitude,
    /// latitude).
    pub fn rings(&self) -> Vec<Vec<Vec<(f64, f64)>>> {
        let rings_of = |part: &Polygon| {
            std::iter::once(part.exterior())
                .chain(part.interiors())
                .map(|ring| ring.coords().map(Coord::x_y).collect())
                .collect()
        };
        self.polygons.iter().map(rings_of).collect()
    }

    pub fn area_m2(&self) -> f64 {
        self.area_m2
    }

    /// The cells, where the shape is made of cells of this grid.
    pub fn cells_on(&self, grid: &Grid) -> Option<&CellSet> {
        match &self.form {
            Form::Cells(form) if form.grid == *grid => Some(&form.cells),
            _ => None,
        }
    }

    /// A bounding box for each part.
    pub fn bounds(&self) -> impl Iterator<Item = Rect> + '_ {
        self.polygons.iter().filter_map(BoundingRect::bounding_rect)
    }

    pub fn contains(&self, position: Position) -> bool {
        match &self.form {
            Form::Cells(form) => form
                .grid
                .cell_at(position)
                .is_some_and(|cell| form.cells.contains(cell)),
            Form::Drawn(Some(indexes)) => indexes.interior.intersects(&position.coord()),
            _ => match self.rim_distance(position) {
                Some(rim) if rim.beyond.abs() > rim.uncertainty => rim.beyond < 0.0,
                _ => self.polygons.intersects(&position.coord()),
            },
        }
    }

    /// Whether an edge comes within `margin` of the position.
    pub fn edge_within(&self, position: Position, margin: Metres) -> bool {
        if let Some(rim) = self.rim_distance(position) {
            return rim.beyond.abs() <= margin.0;
        }
        let point = Rect::new(position.coord(), position.coord());
        let is_near = |edge| distance_to_edge(position, edge) <= margin;
        boxes(point, margin).any(|window| self.any_edge(window, is_near))
    }

    /// Whether an edge meets the straight line between two positions, taken the
    /// short way round.
    pub fn edge_between(&self, from: Position, to: Position) -> bool {
        let meets = |path: Line| self.any_edge(path.bounding_rect(), |edge| edge.intersects(&path));
        let east = wrap_longitude(to.lon - from.lon);
        if meets(Line::new(
            from.coord(),
            Coord::from((from.lon + east, to.lat)),
        )) {
            return true;
        }
        // A path across the antimeridian is tried again as seen from its far
        // side.
        let crosses_antimeridian = (to.lon - from.lon).abs() > 180.0;
        crosses_antimeridian
            && meets(Line::new(
                Coord::from((to.lon - east, from.lat)),
                to.coord(),
            ))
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

    /// `None` unless the shape is a circle that can be treated as flat.
    fn rim_distance(&self, position: Position) -> Option<RimDistance> {
        let Form::Circle {
            circle,
            flat_metres_a_degree_east: Some(scale),
        } = &self.form
        else {
            return None;
        };
        let east = wrap_longitude(position.lon - circle.centre.lon) * scale;
        let north = (position.lat - circle.centre.lat) * METRES_A_DEGREE;
        Some(RimDistance {
            beyond: (east * east + north * north).sqrt() - circle.radius.0,
            uncertainty: RIM_BAND * circle.radius.0,
        })
    }
}

/// The edge's nearest point is found on a flat map that is true at the
/// position. The distance to it is then measured on the sphere.
fn distance_to_edge(position: Position, edge: Line) -> Metres {
    // The position's longitude, on the same side of the antimeridian as the
    // edge.
    let half_width = edge.dx() / 2.0;
    let lon = edge.start.x + half_width + wrap_longitude(position.lon - edge.start.x - half_width);

    let east_scale = position.lat.to_radians().cos();
    let edge_east = edge.dx() * east_scale;
    let edge_north = edge.dy();
    let east = (lon - edge.start.x) * east_scale;
    let north = position.lat - edge.start.y;

    let length_squared = (edge_east * edge_east + edge_north * edge_north).max(f64::MIN_POSITIVE);
    let share_along = (east * edge_east + north * edge_north) / length_squared;
    let nearest = edge.start + edge.delta() * share_along.clamp(0.0, 1.0);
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

// No coordinate is NaN. This also lets two `Arc`s of one shape compare by
// address.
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
