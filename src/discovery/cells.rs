//! Stops counted in small cells, which bounds the number of neighbours that
//! any of them has, however busy a place is.
//!
//! The cells are cubes in space around the Earth's centre. Unlike a grid of
//! latitudes and longitudes, they have no seam and no poles.

use super::stops::Stop;
use crate::model::{METRES_A_DEGREE, Position};

/// A block is a cube of this many cells a side. Cells are sorted by block, so
/// that the neighbours of a point lie in a few runs.
const CELLS_A_BLOCK: i32 = 6;

/// Metres from the Earth's centre along three axes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point([f64; 3]);

impl From<Position> for Point {
    fn from(position: Position) -> Self {
        let radius = METRES_A_DEGREE.to_degrees();
        let (sin_lat, cos_lat) = position.lat.to_radians().sin_cos();
        let (sin_lon, cos_lon) = position.lon.to_radians().sin_cos();
        Self([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat].map(|axis| axis * radius))
    }
}

impl Point {
    /// In a straight line, which nearby is the distance on the ground.
    pub(super) fn distance(self, other: Self) -> f64 {
        let [x, y, z] = std::array::from_fn(|axis| self.0[axis] - other.0[axis]);
        (x * x + y * y + z * z).sqrt()
    }

    /// The point that lies `share` of the way to `other`.
    pub(super) fn towards(self, other: Self, share: f64) -> Self {
        Self(std::array::from_fn(|axis| {
            self.0[axis] + (other.0[axis] - self.0[axis]) * share
        }))
    }

    /// The cube with sides of `size` that holds the point.
    fn cube(self, size: f64) -> [i32; 3] {
        self.0.map(|metres| (metres / size).floor() as i32)
    }
}

pub(super) struct Cell {
    block: [i32; 3],
    /// The mean of its stops.
    pub centre: Point,
    pub stops: u32,
}

/// The cells that have stops.
pub(super) struct Cells {
    cells: Vec<Cell>,
    /// The side of a block, and how far a neighbour can be.
    reach: f64,
}

pub(super) struct Neighbour {
    pub cell: usize,
    pub distance: f64,
}

impl Cells {
    /// Sorts `stops` by cell, so that each cell's stops follow those of the
    /// cell before it.
    pub(super) fn new(stops: &mut [Stop], reach: f64) -> Self {
        let size = reach / f64::from(CELLS_A_BLOCK);
        let cube_of = |stop: &Stop| Point::from(stop.position).cube(size);
        let block_of = |cube: [i32; 3]| cube.map(|index| index.div_euclid(CELLS_A_BLOCK));
        stops.sort_by_cached_key(|stop| {
            let cube = cube_of(stop);
            (block_of(cube), cube)
        });

        let mut cells = Vec::new();
        for members in stops.chunk_by(|a, b| cube_of(a) == cube_of(b)) {
            let mut centre = Point::from(members[0].position);
            for (index, stop) in members.iter().enumerate().skip(1) {
                centre = centre.towards(stop.position.into(), 1.0 / (index + 1) as f64);
            }
            cells.push(Cell {
                block: block_of(cube_of(&members[0])),
                centre,
                stops: members.len() as u32,
            });
        }
        Self { cells, reach }
    }

    pub(super) fn all(&self) -> &[Cell] {
        &self.cells
    }

    /// The cells within reach of a cell, with that cell itself.
    pub(super) fn neighbours(&self, cell: usize) -> Vec<Neighbour> {
        let Cell { block, centre, .. } = self.cells[cell];
        let [x, y, z] = block;
        let mut neighbours = Vec::new();
        for x in x - 1..=x + 1 {
            for y in y - 1..=y + 1 {
                let first = self
                    .cells
                    .partition_point(|other| other.block < [x, y, z - 1]);
                let run = self.cells[first..]
                    .iter()
                    .take_while(|other| other.block <= [x, y, z + 1]);
                for (other, cell) in run.zip(first..) {
                    let distance = centre.distance(other.centre);
                    if distance <= self.reach {
                        neighbours.push(Neighbour { cell, distance });
                    }
                }
            }
        }
        neighbours
    }
}
