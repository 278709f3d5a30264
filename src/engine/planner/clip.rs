//! Cutting a shape down to the room that it has.

use geo::buffer::{BufferStyle, LineJoin};
use geo::{
    BooleanOps, BoundingRect, Buffer, Coord, Intersects, MapCoords, MultiPolygon, Polygon, Rect,
    Simplify,
};

use crate::model::{Borders, METRES_A_DEGREE, Metres, Position, Shape};

/// How far a cut shape stays back from every cut, so that rounding cannot take it over one.
const STANDOFF: Metres = Metres(0.05);

/// A shape on a flat map in metres around its POI. Straight GeoJSON edges stay straight on it.
pub(super) struct Clipping {
    origin: Position,
    area: MultiPolygon,
    /// The shape, as it was at first, is within this distance of the origin.
    reach: Metres,
    cut: bool,
}

impl Clipping {
    pub fn new(shape: &Shape, origin: Position) -> Self {
        let mut clipping = Self {
            origin,
            area: MultiPolygon(Vec::new()),
            reach: Metres(0.0),
            cut: false,
        };
        let parts = clipping.flatten(shape);
        // A shape that the antimeridian split is one piece again.
        clipping.area = if parts.0.len() > 1 {
            grown(&grown(&parts, STANDOFF.0), -STANDOFF.0)
        } else {
            parts
        };
        let vertices = clipping
            .area
            .iter()
            .flat_map(|part| part.exterior().coords());
        clipping.reach = Metres(
            1.1 * vertices
                .map(|vertex| vertex.x.hypot(vertex.y))
                .fold(0.0, f64::max),
        );
        clipping
    }

    pub fn respect(&mut self, borders: &Borders) {
        if let Some(keep_out) = &borders.keep_out {
            self.avoid(keep_out, Metres(0.0));
        }
        if let Some(within) = borders
            .within
            .as_ref()
            .filter(|within| within.edge_within(self.origin, self.reach))
        {
            self.keep(self.area.intersection(&self.flatten(within)));
        }
    }

    /// The origin must be outside `obstacle`.
    pub fn avoid(&mut self, obstacle: &Shape, separation: Metres) {
        if obstacle.edge_within(self.origin, self.reach + separation) {
            let flat = self.flatten(obstacle);
            self.keep(self.area.difference(&if separation.0 > 0.0 {
                grown(&flat, separation.0)
            } else {
                flat
            }));
        }
    }

    /// Keeps what is nearer to the origin than to `other`, less half the separation.
    pub fn share_with(&mut self, other: Position, separation: Metres) {
        let towards = Coord::from(other.offset_from(self.origin));
        let distance = towards.x.hypot(towards.y);
        let line = (distance - separation.0) / 2.0;
        if line < self.reach.0 {
            let along = towards / distance;
            let (across, far) = (
                Coord {
                    x: -along.y,
                    y: along.x,
                } * self.reach.0,
                along * self.reach.0,
            );
            let corners = vec![
                along * line + across,
                along * line - across,
                far - across,
                far + across,
            ];
            self.keep(
                self.area
                    .difference(&Polygon::new(corners.into(), Vec::new())),
            );
        }
    }

    /// Cuts a slit outwards through `obstacle` if the shape has closed around it.
    pub fn open_around(&mut self, obstacle: &Shape) {
        let holes = self
            .area
            .iter()
            .flat_map(|part| part.interiors())
            .map(|ring| Polygon::new(ring.clone(), Vec::new()));
        let flat = self.flatten(obstacle);
        let around: Vec<Rect> = holes
            .filter(|hole| hole.intersects(&flat))
            .filter_map(|hole| hole.bounding_rect())
            .collect();
        for hole in around {
            let (centre, far) = (hole.center(), self.reach.0);
            let slit = if centre.x.abs() > centre.y.abs() {
                Rect::new(
                    Coord {
                        y: hole.min().y,
                        ..centre
                    },
                    Coord {
                        x: far.copysign(centre.x),
                        y: hole.max().y,
                    },
                )
            } else {
                Rect::new(
                    Coord {
                        x: hole.min().x,
                        ..centre
                    },
                    Coord {
                        x: hole.max().x,
                        y: far.copysign(centre.y),
                    },
                )
            };
            self.keep(self.area.difference(&slit.to_polygon()));
        }
    }

    /// The piece at the origin. `None` where nothing was cut.
    pub fn finish(self) -> Option<Shape> {
        let scale = self.origin.metres_a_degree_east();
        let to_degrees = |Coord { x, y }| Coord {
            x: self.origin.lon + x / scale,
            y: self.origin.lat + y / METRES_A_DEGREE,
        };
        self.cut.then(|| {
            let pieces = grown(&self.area, -STANDOFF.0).simplify(0.005).into_iter();
            let piece: MultiPolygon = pieces
                .filter(|piece| piece.intersects(&Coord::zero()))
                .collect();
            Shape::from_unsplit(piece.map_coords(to_degrees))
        })
    }

    fn keep(&mut self, rest: MultiPolygon) {
        use geo::Area;
        // Clipping rounds, so an untouched shape comes back very slightly changed.
        if rest.unsigned_area() < self.area.unsigned_area() - 0.01 {
            (self.area, self.cut) = (rest, true);
        }
    }

    fn flatten(&self, shape: &Shape) -> MultiPolygon {
        let scale = self.origin.metres_a_degree_east();
        let flatten = |part: &Polygon| {
            let middle = part.bounding_rect().map_or(0.0, |bounds| bounds.center().x);
            let lon = self.origin.lon + ((middle - self.origin.lon) / 360.0).round() * 360.0;
            part.map_coords(|Coord { x, y }| Coord {
                x: (x - lon) * scale,
                y: (y - self.origin.lat) * METRES_A_DEGREE,
            })
        };
        shape.polygons().iter().map(flatten).collect()
    }
}

fn grown(area: &MultiPolygon, metres: f64) -> MultiPolygon {
    area.buffer_with_style(BufferStyle::new(metres).line_join(LineJoin::Miter(1.0)))
}
