//! The square of cells around a POI.

use geo::{Coord, Rect};
use serde::{Deserialize, Serialize};

use super::position::wrap_longitude;
use super::{METRES_A_DEGREE, Metres, Position};

/// The square sits this share of its radius north-west of the POI. Centred
/// exactly, the POI would be on the corner of four cells and strictly inside
/// none.
const NUDGE: f64 = 0.001;

/// Row 0 is the northernmost and column 0 the westernmost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cell {
    pub row: usize,
    pub column: usize,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum GridError {
    #[error("resolution is {0}: use 2 to 8")]
    Resolution(u8),
    #[error("radius_m is {0}: use 10 to 100000")]
    Radius(f64),
    #[error(
        "it is too near a pole for a grid of square cells: use a smaller radius_m, or a fixed circle or polygon"
    )]
    NearPole,
}

/// A square of `2^resolution` cells a side, around the disc in which fixes
/// count. Cells are rectangles in longitude and latitude, so that a published
/// outline is exactly its cells.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    centre: Position,
    radius: Metres,
    resolution: u8,
    metres_a_degree_east: f64,
}

impl Grid {
    pub fn new(centre: Position, radius: Metres, resolution: u8) -> Result<Self, GridError> {
        if !(2..=8).contains(&resolution) {
            return Err(GridError::Resolution(resolution));
        }
        if !(10.0..=100_000.0).contains(&radius.0) {
            return Err(GridError::Radius(radius.0));
        }
        // At 20 radii from the pole, the edge rows are 5% wider and narrower
        // than the middle one.
        let metres_to_pole = (90.0 - centre.lat.abs()) * METRES_A_DEGREE;
        if centre.lat.abs() > 89.0 || metres_to_pole < 20.0 * radius.0 {
            return Err(GridError::NearPole);
        }
        Ok(Self {
            centre,
            radius,
            resolution,
            metres_a_degree_east: centre.metres_a_degree_east(),
        })
    }

    /// The POI.
    pub fn centre(&self) -> Position {
        self.centre
    }

    pub fn radius(&self) -> Metres {
        self.radius
    }

    pub fn resolution(&self) -> u8 {
        self.resolution
    }

    /// Cells a side.
    pub fn side(&self) -> usize {
        1 << self.resolution
    }

    pub fn cell_size(&self) -> Metres {
        Metres(2.0 * self.radius.0 / self.side() as f64)
    }

    /// The cell that holds the POI, just inside its north-west corner.
    pub fn poi_cell(&self) -> Cell {
        Cell {
            row: self.side() / 2,
            column: self.side() / 2,
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = Cell> + use<> {
        let side = self.side();
        (0..side).flat_map(move |row| (0..side).map(move |column| Cell { row, column }))
    }

    /// Fractional (row, column), which may lie off the grid.
    pub fn locate(&self, position: Position) -> (f64, f64) {
        self.locate_offset(self.offset(position))
    }

    /// The cell at a position anywhere in the square.
    pub fn cell_at(&self, position: Position) -> Option<Cell> {
        self.whole_cell(self.locate(position))
    }

    /// The cell in which a fix counts: none beyond the disc.
    pub fn counting_cell(&self, position: Position) -> Option<Cell> {
        let (east, north) = self.offset(position);
        if east * east + north * north > self.radius.0 * self.radius.0 {
            return None;
        }
        self.whole_cell(self.locate_offset((east, north)))
    }

    pub fn cell_centre(&self, cell: Cell) -> Position {
        let Coord { x, y } = self.coord(cell.row as f64 + 0.5, cell.column as f64 + 0.5);
        Position {
            lat: y,
            lon: wrap_longitude(x),
        }
    }

    /// The inverse of [`Grid::locate`]. Longitudes run on past the
    /// antimeridian.
    pub fn coord(&self, row: f64, column: f64) -> Coord {
        let size = self.cell_size().0;
        let corner = self.corner();
        Coord {
            x: self.centre.lon + (column * size - corner) / self.metres_a_degree_east,
            y: self.centre.lat + (corner - row * size) / METRES_A_DEGREE,
        }
    }

    /// The whole square. Longitudes run on past the antimeridian.
    pub fn bounds(&self) -> Rect {
        Rect::new(
            self.coord(0.0, 0.0),
            self.coord(self.side() as f64, self.side() as f64),
        )
    }

    /// How far west, and north, of the POI the square begins.
    fn corner(&self) -> f64 {
        self.radius.0 * (1.0 + NUDGE)
    }

    /// Metres east and north of the POI.
    fn offset(&self, position: Position) -> (f64, f64) {
        let east = wrap_longitude(position.lon - self.centre.lon) * self.metres_a_degree_east;
        (east, (position.lat - self.centre.lat) * METRES_A_DEGREE)
    }

    fn locate_offset(&self, (east, north): (f64, f64)) -> (f64, f64) {
        let cells_a_metre = self.side() as f64 / (2.0 * self.radius.0);
        let row = (self.corner() - north) * cells_a_metre;
        let column = (self.corner() + east) * cells_a_metre;
        (row, column)
    }

    fn whole_cell(&self, (row, column): (f64, f64)) -> Option<Cell> {
        let on_grid = 0.0..self.side() as f64;
        (on_grid.contains(&row) && on_grid.contains(&column)).then_some(Cell {
            row: row as usize,
            column: column as usize,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cell_holds_its_own_centre_even_on_the_antimeridian() {
        for (lat, lon) in [(37.7, -122.4), (-16.8, 179.9997), (78.2, 15.6)] {
            let grid = Grid::new(Position { lat, lon }, Metres(500.0), 4).unwrap();
            assert!(
                grid.cells()
                    .all(|cell| grid.cell_at(grid.cell_centre(cell)) == Some(cell))
            );
            assert_eq!(grid.cell_at(grid.centre()), Some(grid.poi_cell()));
        }
    }

    #[test]
    fn the_corners_of_the_square_do_not_count() {
        let grid = Grid::new(
            Position {
                lat: 47.3,
                lon: 8.6,
            },
            Metres(500.0),
            6,
        )
        .unwrap();
        let corner = grid.centre().moved(-490.0, 490.0);
        assert_eq!(grid.cell_at(corner), Some(Cell { row: 0, column: 0 }));
        assert_eq!(grid.counting_cell(corner), None);
    }

    #[test]
    fn a_grid_near_a_pole_is_refused() {
        assert_eq!(
            Grid::new(
                Position {
                    lat: -89.5,
                    lon: 0.0
                },
                Metres(500.0),
                6
            ),
            Err(GridError::NearPole)
        );
    }
}
