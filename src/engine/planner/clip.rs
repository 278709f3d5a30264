//! Cutting a shape at borders and neighbours.

use geo::buffer::{BufferStyle, LineJoin};
use geo::{
    Area, BooleanOps, BoundingRect, Buffer, Coord, CoordsIter, Intersects, MapCoords, MultiPolygon,
    Polygon, Rect, Simplify, Validation,
};

use crate::model::{Borders, METRES_A_DEGREE, Metres, Position, Shape};

/// How far a cut shape is shrunk, so that rounding cannot take it over a cut.
///
/// The second is for when the first leaves no sound shape. On the smallest
/// grids a POI is only 1 cm from the edge of its cell.
const STANDOFFS: [Metres; 2] = [Metres(0.05), Metres(0.005)];
/// Clipping rounds, so a cut is ignored if it takes less than both this area
/// and this share of the shape.
const NEGLIGIBLE_M2: f64 = 0.01;
const NEGLIGIBLE_SHARE: f64 = 1e-5;

/// A shape that is being cut, on a flat map in metres around its POI. Straight
/// GeoJSON edges stay straight on that map.
pub(super) struct Clipping {
    origin: Position,
    area: MultiPolygon,
    /// The whole shape is within this distance of the origin.
    reach: Metres,
    is_cut: bool,
}

impl Clipping {
    pub fn new(shape: &Shape, origin: Position) -> Self {
        let mut area = flatten(shape, origin);
        let distances = area.exterior_coords_iter().map(length);
        let reach = Metres(1.1 * distances.fold(0.0, f64::max));
        if area.0.len() > 1 {
            // This joins the parts of a shape that the antimeridian split. In a
            // small shape, it must not close the gaps between cells.
            let seam = STANDOFFS[0].0.min(reach.0 / 1000.0);
            area = grown(&grown(&area, seam), -seam);
        }
        Self {
            origin,
            area,
            reach,
            is_cut: false,
        }
    }

    /// Cuts at both borders, which must allow the origin.
    pub fn respect(&mut self, borders: &Borders) {
        if let Some(keep_out) = &borders.keep_out {
            self.avoid(keep_out, Metres(0.0));
        }
        if let Some(within) = &borders.within
            && within.edge_within(self.origin, self.reach)
        {
            let within = flatten(within, self.origin);
            if self.is_worth_cutting(&self.area.difference(&within)) {
                self.area = self.area.intersection(&within);
                self.is_cut = true;
            }
        }
    }

    /// Cuts away all that is within `separation` of an obstacle. The origin
    /// must be outside the obstacle.
    pub fn avoid(&mut self, obstacle: &Shape, separation: Metres) {
        if !obstacle.edge_within(self.origin, self.reach + separation) {
            return;
        }
        let mut obstacle = flatten(obstacle, self.origin);
        if separation.0 > 0.0 {
            obstacle = grown(&obstacle, separation.0);
        }
        self.cut_away(&obstacle);
    }

    /// Keeps what is nearer to the origin than to `other`, less half the
    /// separation.
    pub fn share_with(&mut self, other: Position, separation: Metres) {
        let towards = Coord::from(other.offset_from(self.origin));
        let distance_to_cut = (length(towards) - separation.0) / 2.0;
        if distance_to_cut >= self.reach.0 {
            return;
        }
        // A rectangle that covers all of the shape beyond the cut.
        let direction = towards / length(towards);
        let near = direction * distance_to_cut;
        let far = direction * self.reach.0;
        let across = Coord::from((-far.y, far.x));
        let corners = vec![near + across, near - across, far - across, far + across];
        let beyond = Polygon::new(corners.into(), Vec::new());
        self.cut_away(&beyond.into());
    }

    /// If the shape has closed around an obstacle, cuts a slit from there to
    /// the outside.
    pub fn open_around(&mut self, obstacle: &Shape) {
        let obstacle = flatten(obstacle, self.origin);
        let mut slits = Vec::new();
        for ring in self.area.iter().flat_map(Polygon::interiors) {
            let hole = Polygon::new(ring.clone(), Vec::new());
            if hole.intersects(&obstacle)
                && let Some(bounds) = hole.bounding_rect()
            {
                slits.push(self.slit_from(bounds));
            }
        }
        for slit in slits {
            self.cut_away(&slit.to_polygon().into());
        }
    }

    /// A strip as wide as a hole, from its centre away from the origin.
    fn slit_from(&self, hole: Rect) -> Rect {
        let centre = hole.center();
        if centre.x.abs() > centre.y.abs() {
            let end = self.reach.0.copysign(centre.x);
            Rect::new((centre.x, hole.min().y), (end, hole.max().y))
        } else {
            let end = self.reach.0.copysign(centre.y);
            Rect::new((hole.min().x, centre.y), (hole.max().x, end))
        }
    }

    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    /// The piece that holds the origin. `None` where there is no valid one.
    pub fn piece_at_origin(&self) -> Option<Shape> {
        self.finish(holds_origin)
    }

    /// All the pieces. `None` where they make no valid shape, or shrinking them
    /// would lose the origin.
    pub fn all_pieces(&self) -> Option<Shape> {
        self.finish(|_| true)
    }

    fn finish(&self, is_wanted: impl Fn(&Polygon) -> bool) -> Option<Shape> {
        let must_hold_origin = self.area.iter().any(holds_origin);
        for standoff in STANDOFFS {
            let mut pieces = grown(&self.area, -standoff.0).simplify(standoff.0 / 10.0);
            pieces.0.retain(&is_wanted);
            // Simplifying and rounding can both make edges cross, so it is the
            // finished shape that is checked.
            let shape = unflatten(&pieces, self.origin);
            if shape.area_m2() > 0.0
                && (shape.contains(self.origin) || !must_hold_origin)
                && shape.polygons().is_valid()
            {
                return Some(shape);
            }
        }
        None
    }

    fn cut_away(&mut self, obstacle: &MultiPolygon) {
        if self.is_worth_cutting(&self.area.intersection(obstacle)) {
            self.area = self.area.difference(obstacle);
            self.is_cut = true;
        }
    }

    fn is_worth_cutting(&self, offcut: &MultiPolygon) -> bool {
        let negligible = NEGLIGIBLE_M2.min(NEGLIGIBLE_SHARE * self.area.unsigned_area());
        offcut.unsigned_area() > negligible
    }
}

fn holds_origin(piece: &Polygon) -> bool {
    piece.intersects(&Coord::zero())
}

/// A shape in metres east and north of `origin`.
fn flatten(shape: &Shape, origin: Position) -> MultiPolygon {
    let metres_a_degree_east = origin.metres_a_degree_east();
    let flatten_part = |part: &Polygon| {
        // A part may be on the other side of the antimeridian.
        let middle = part.bounding_rect().map_or(0.0, |bounds| bounds.center().x);
        let origin_lon = origin.lon + ((middle - origin.lon) / 360.0).round() * 360.0;
        part.map_coords(|Coord { x, y }| Coord {
            x: (x - origin_lon) * metres_a_degree_east,
            y: (y - origin.lat) * METRES_A_DEGREE,
        })
    };
    shape.polygons().iter().map(flatten_part).collect()
}

/// The inverse of [`flatten`].
fn unflatten(area: &MultiPolygon, origin: Position) -> Shape {
    let metres_a_degree_east = origin.metres_a_degree_east();
    Shape::from_unsplit(area.map_coords(|Coord { x, y }| Coord {
        x: origin.lon + x / metres_a_degree_east,
        y: origin.lat + y / METRES_A_DEGREE,
    }))
}

/// Moves every edge outwards, or inwards where `metres` is negative.
fn grown(area: &MultiPolygon, metres: f64) -> MultiPolygon {
    area.buffer_with_style(BufferStyle::new(metres).line_join(LineJoin::Miter(1.0)))
}

fn length(vector: Coord) -> f64 {
    vector.x.hypot(vector.y)
}
