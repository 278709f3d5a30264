//! A set of cells of one square grid.

use serde::{Deserialize, Serialize};

use super::Cell;

/// One bit a cell, row by row.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CellSet {
    side: usize,
    words: Box<[u64]>,
}

impl CellSet {
    pub fn empty(side: usize) -> Self {
        Self {
            side,
            words: vec![0; (side * side).div_ceil(64)].into(),
        }
    }

    pub fn from_fn(side: usize, mut selected: impl FnMut(Cell) -> bool) -> Self {
        let all = (0..side).flat_map(|row| (0..side).map(move |column| Cell { row, column }));
        Self::from_cells(side, all.filter(|cell| selected(*cell)))
    }

    pub fn from_cells(side: usize, cells: impl IntoIterator<Item = Cell>) -> Self {
        let mut set = Self::empty(side);
        for cell in cells {
            set.insert(cell);
        }
        set
    }

    pub fn side(&self) -> usize {
        self.side
    }

    pub fn len(&self) -> usize {
        self.words
            .iter()
            .map(|word| word.count_ones() as usize)
            .sum()
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().all(|word| *word == 0)
    }

    /// False for a cell off the grid.
    pub fn contains(&self, cell: Cell) -> bool {
        self.bit(cell)
            .is_some_and(|(word, mask)| self.words[word] & mask != 0)
    }

    /// A cell off the grid is ignored.
    pub fn insert(&mut self, cell: Cell) {
        if let Some((word, mask)) = self.bit(cell) {
            self.words[word] |= mask;
        }
    }

    pub fn remove(&mut self, cell: Cell) {
        if let Some((word, mask)) = self.bit(cell) {
            self.words[word] &= !mask;
        }
    }

    /// Row by row.
    pub fn iter(&self) -> impl Iterator<Item = Cell> + '_ {
        let words = self.words.iter().enumerate();
        let indices =
            words.flat_map(|(number, word)| set_bits(*word).map(move |bit| number * 64 + bit));
        indices.map(|index| Cell {
            row: index / self.side,
            column: index % self.side,
        })
    }

    /// Drops the cells that `other` lacks.
    pub fn intersect(&mut self, other: &Self) {
        for (word, other) in self.words.iter_mut().zip(&other.words) {
            *word &= other;
        }
    }

    /// Drops the cells that `other` has.
    pub fn subtract(&mut self, other: &Self) {
        for (word, other) in self.words.iter_mut().zip(&other.words) {
            *word &= !other;
        }
    }

    /// Adds the cells that `other` has.
    pub fn unite(&mut self, other: &Self) {
        for (word, other) in self.words.iter_mut().zip(&other.words) {
            *word |= other;
        }
    }

    /// Whether the sets have a cell in common.
    pub fn meets(&self, other: &Self) -> bool {
        self.words
            .iter()
            .zip(&other.words)
            .any(|(word, other)| word & other != 0)
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.words
            .iter()
            .zip(&other.words)
            .all(|(word, other)| word & !other == 0)
    }

    /// The cells joined to `start` by shared sides. Empty where `start` is not
    /// in the set.
    pub fn piece_at(&self, start: Cell) -> Self {
        let mut piece = Self::empty(self.side);
        let mut frontier = vec![start];
        while let Some(cell) = frontier.pop() {
            if self.contains(cell) && !piece.contains(cell) {
                piece.insert(cell);
                frontier.extend(side_neighbours(cell));
            }
        }
        piece
    }

    /// The groups of cells joined by shared sides.
    pub fn pieces(&self) -> Vec<Self> {
        let mut pieces = Vec::new();
        let mut rest = self.clone();
        loop {
            let Some(start) = rest.iter().next() else {
                return pieces;
            };
            let piece = rest.piece_at(start);
            rest.subtract(&piece);
            pieces.push(piece);
        }
    }

    /// The pieces of the other cells that do not reach the grid's rim.
    pub fn holes(&self) -> impl Iterator<Item = Self> {
        let side = self.side;
        let is_on_rim = move |cell: Cell| {
            cell.row.min(cell.column) == 0 || cell.row.max(cell.column) == side - 1
        };
        let outside = Self::from_fn(side, |cell| !self.contains(cell));
        let pieces = outside.pieces().into_iter();
        pieces.filter(move |piece| !piece.iter().any(is_on_rim))
    }

    /// The number of a cell's word, and the mask of its bit in that word.
    fn bit(&self, cell: Cell) -> Option<(usize, u64)> {
        if cell.row >= self.side || cell.column >= self.side {
            return None;
        }
        let index = cell.row * self.side + cell.column;
        Some((index / 64, 1 << (index % 64)))
    }
}

/// The places of a word's ones, lowest first.
fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        if word == 0 {
            return None;
        }
        let lowest = word.trailing_zeros() as usize;
        word &= word - 1;
        Some(lowest)
    })
}

/// A step back from row or column 0 wraps round to a cell far off the grid.
fn side_neighbours(Cell { row, column }: Cell) -> [Cell; 4] {
    let neighbours = [
        (row.wrapping_sub(1), column),
        (row + 1, column),
        (row, column.wrapping_sub(1)),
        (row, column + 1),
    ];
    neighbours.map(|(row, column)| Cell { row, column })
}
