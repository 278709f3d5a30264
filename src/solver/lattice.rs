//! A square grid in one array, with a frame of spare cells so that every cell has eight neighbours.

use crate::model::{Cell, CellSet};

/// A cell's place in the array.
pub(super) type CellIndex = usize;

/// Whether each cell is in a set. The frame never is.
pub(super) type Mask = Vec<bool>;

/// (down, right), clockwise from the east. Even ones are sides, and `direction ^ 4` is the opposite.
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

#[derive(Clone, Copy, Debug)]
pub(super) struct Lattice {
    pub side: usize,
}

impl Lattice {
    /// The distance between vertical neighbours.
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

    /// A cell of the frame gives a cell off the grid.
    pub fn cell(self, cell: CellIndex) -> Cell {
        Cell {
            row: (cell / self.stride()).wrapping_sub(1),
            column: (cell % self.stride()).wrapping_sub(1),
        }
    }

    pub fn holds(self, cell: Cell) -> bool {
        cell.row < self.side && cell.column < self.side
    }

    pub fn cells(self) -> impl Iterator<Item = Cell> {
        (0..self.side).flat_map(move |row| (0..self.side).map(move |column| Cell { row, column }))
    }

    /// Every cell but the frame's.
    pub fn indices(self) -> impl Iterator<Item = CellIndex> {
        (1..=self.side)
            .flat_map(move |row| row * self.stride() + 1..=row * self.stride() + self.side)
    }

    /// In the order of [`DIRECTIONS`].
    #[inline]
    pub fn neighbours(self, cell: CellIndex) -> [CellIndex; 8] {
        let (above, below) = (cell - self.stride(), cell + self.stride());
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
        (0..width)
            .flat_map(move |row| corner + row * self.stride()..corner + row * self.stride() + width)
    }

    pub fn mask(self, cells: impl IntoIterator<Item = CellIndex>) -> Mask {
        let mut mask = self.filled(false);
        cells.into_iter().for_each(|cell| mask[cell] = true);
        mask
    }

    pub fn mask_of(self, cells: &CellSet) -> Mask {
        self.mask(
            cells
                .iter()
                .filter(|cell| self.holds(*cell))
                .map(|cell| self.index(cell)),
        )
    }

    pub fn members(self, mask: &[bool]) -> impl Iterator<Item = CellIndex> {
        (0..mask.len()).filter(|cell| mask[*cell])
    }

    pub fn cell_set(self, mask: &[bool]) -> CellSet {
        CellSet::from_cells(self.side, self.members(mask).map(|cell| self.cell(cell)))
    }

    /// Takes out of `mask` the cells that are joined to `start` by shared sides, nearest first.
    pub fn take_piece(self, mask: &mut [bool], start: CellIndex) -> Vec<CellIndex> {
        let mut piece = Vec::from_iter(std::mem::take(&mut mask[start]).then_some(start));
        let mut next = 0;
        while let Some(&cell) = piece.get(next) {
            next += 1;
            piece.extend(
                self.side_neighbours(cell)
                    .into_iter()
                    .filter(|side| std::mem::take(&mut mask[*side])),
            );
        }
        piece
    }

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

/// An integer that sorts as the cost does, for heaps. Costs that differ by rounding alone tie.
pub(super) fn heap_key(cost: f64) -> i32 {
    let bits = (cost as f32).to_bits() as i32;
    if bits < 0 { bits ^ i32::MAX } else { bits }
}
