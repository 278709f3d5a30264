//! A square grid laid out in one array, and flood fill on it.
//!
//! A frame of spare cells surrounds the grid. Every real cell therefore has
//! eight neighbours at fixed offsets, and inner loops need no test for edges.

use crate::model::{Cell, CellSet};

/// A cell's place in the array.
pub(super) type CellIndex = usize;

/// Whether each cell of the array is in a set. The frame's cells never are.
pub(super) type Mask = Vec<bool>;

/// The steps to a cell's neighbours as (down, right), clockwise from the east.
/// Even directions cross a side, and odd ones a corner.
pub(super) const DIRECTIONS: [(isize, isize); 8] = [
    (0, 1),
    (1, 1),
    (1, 0),
    (1, -1),
    (0, -1),
    (-1, -1),
    (-1, 0),
    (-1, 1),
];

/// The direction that leads back, as an index into [`DIRECTIONS`].
#[inline]
pub(super) fn opposite(direction: usize) -> usize {
    direction ^ 4
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Lattice {
    /// Cells a side, without the frame.
    pub side: usize,
}

impl Lattice {
    /// The difference between the indices of vertical neighbours.
    pub fn stride(self) -> usize {
        self.side + 2
    }

    /// A value for every cell, the frame included.
    pub fn filled<T: Clone>(self, value: T) -> Vec<T> {
        vec![value; self.stride() * self.stride()]
    }

    pub fn index(self, cell: Cell) -> CellIndex {
        (cell.row + 1) * self.stride() + cell.column + 1
    }

    /// An index in the frame gives a cell off the grid.
    pub fn cell(self, index: CellIndex) -> Cell {
        Cell {
            row: (index / self.stride()).wrapping_sub(1),
            column: (index % self.stride()).wrapping_sub(1),
        }
    }

    pub fn holds(self, cell: Cell) -> bool {
        cell.row < self.side && cell.column < self.side
    }

    /// Row by row, without the frame.
    pub fn cells(self) -> impl Iterator<Item = Cell> {
        (0..self.side).flat_map(move |row| (0..self.side).map(move |column| Cell { row, column }))
    }

    /// The indices of [`Lattice::cells`], in the same order.
    pub fn indices(self) -> impl Iterator<Item = CellIndex> {
        self.block(self.stride() + 1, self.side)
    }

    /// All eight, in the order of [`DIRECTIONS`].
    #[inline]
    pub fn neighbours(self, cell: CellIndex) -> [CellIndex; 8] {
        let above = cell - self.stride();
        let below = cell + self.stride();
        [
            cell + 1,
            below + 1,
            below,
            below - 1,
            cell - 1,
            above - 1,
            above,
            above + 1,
        ]
    }

    /// The neighbours to the east, south, west and north.
    #[inline]
    pub fn side_neighbours(self, cell: CellIndex) -> [CellIndex; 4] {
        [
            cell + 1,
            cell + self.stride(),
            cell - 1,
            cell - self.stride(),
        ]
    }

    /// The square of `width` cells a side whose north-west cell is `corner`.
    pub fn block(self, corner: CellIndex, width: usize) -> impl Iterator<Item = CellIndex> {
        (0..width).flat_map(move |row| {
            let first = corner + row * self.stride();
            first..first + width
        })
    }

    pub fn mask(self, cells: impl IntoIterator<Item = CellIndex>) -> Mask {
        let mut mask = self.filled(false);
        for cell in cells {
            mask[cell] = true;
        }
        mask
    }

    /// Cells off this grid are left out.
    pub fn mask_of(self, cells: &CellSet) -> Mask {
        let on_grid = cells.iter().filter(|cell| self.holds(*cell));
        self.mask(on_grid.map(|cell| self.index(cell)))
    }

    pub fn members(self, mask: &[bool]) -> impl Iterator<Item = CellIndex> {
        let states = mask.iter().enumerate();
        states.filter_map(|(cell, is_member)| is_member.then_some(cell))
    }

    pub fn cell_set(self, mask: &[bool]) -> CellSet {
        CellSet::from_cells(self.side, self.members(mask).map(|index| self.cell(index)))
    }

    /// Removes from `mask` the cells that are joined to `start` by shared
    /// sides, and returns them in breadth-first order.
    pub fn take_piece(self, mask: &mut [bool], start: CellIndex) -> Vec<CellIndex> {
        if !mask[start] {
            return Vec::new();
        }
        mask[start] = false;
        let mut piece = vec![start];
        let mut next = 0;
        while let Some(&cell) = piece.get(next) {
            next += 1;
            for neighbour in self.side_neighbours(cell) {
                if mask[neighbour] {
                    mask[neighbour] = false;
                    piece.push(neighbour);
                }
            }
        }
        piece
    }

    /// The groups of cells that are joined by shared sides.
    pub fn pieces(self, mut mask: Mask) -> Vec<Vec<CellIndex>> {
        let mut pieces = Vec::new();
        for cell in 0..mask.len() {
            if mask[cell] {
                pieces.push(self.take_piece(&mut mask, cell));
            }
        }
        pieces
    }

    /// Drops all but the piece at `start`.
    pub fn keep_piece(self, mask: &mut Mask, start: CellIndex) {
        *mask = self.mask(self.take_piece(mask, start));
    }
}

/// Puts `cells` into a mask, or takes them out of it.
pub(super) fn mark(mask: &mut [bool], cells: &[CellIndex], value: bool) {
    for &cell in cells {
        mask[cell] = value;
    }
}

/// An integer that sorts as the cost does. It has only single precision, so
/// that costs which differ by rounding alone tie.
pub(super) fn heap_key(cost: f64) -> i32 {
    let bits = (cost as f32).to_bits() as i32;
    // The bits of negative floats sort backwards.
    if bits < 0 { bits ^ i32::MAX } else { bits }
}
