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
        cells.into_iter().for_each(|cell| set.insert(cell));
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
        self.words
            .iter()
            .enumerate()
            .flat_map(move |(number, word)| {
                let unread =
                    std::iter::successors(Some(*word), |rest| Some(rest & rest.wrapping_sub(1)));
                unread.take_while(|rest| *rest != 0).map(move |rest| {
                    let index = number * 64 + rest.trailing_zeros() as usize;
                    Cell {
                        row: index / self.side,
                        column: index % self.side,
                    }
                })
            })
    }

    /// Drops the cells that `other` lacks.
    pub fn intersect(&mut self, other: &Self) {
        self.words
            .iter_mut()
            .zip(&other.words)
            .for_each(|(word, other)| *word &= other);
    }

    /// Drops the cells that `other` has.
    pub fn subtract(&mut self, other: &Self) {
        self.words
            .iter_mut()
            .zip(&other.words)
            .for_each(|(word, other)| *word &= !other);
    }

    /// Adds the cells that `other` has.
    pub fn unite(&mut self, other: &Self) {
        self.words
            .iter_mut()
            .zip(&other.words)
            .for_each(|(word, other)| *word |= other);
    }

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

    /// The cells joined to `start` by shared sides. Empty where `start` is not in the set.
    pub fn piece_at(&self, start: Cell) -> Self {
        let mut piece = Self::empty(self.side);
        let mut frontier = vec![start];
        while let Some(cell @ Cell { row, column }) = frontier.pop() {
            if self.contains(cell) && !piece.contains(cell) {
                piece.insert(cell);
                let (above, left) = (row.wrapping_sub(1), column.wrapping_sub(1));
                let sides = [
                    (above, column),
                    (row + 1, column),
                    (row, left),
                    (row, column + 1),
                ];
                frontier.extend(sides.map(|(row, column)| Cell { row, column }));
            }
        }
        piece
    }

    /// The groups of cells joined by shared sides.
    pub fn pieces(&self) -> Vec<Self> {
        let mut rest = self.clone();
        std::iter::from_fn(|| {
            let piece = rest.piece_at(rest.iter().next()?);
            rest.subtract(&piece);
            Some(piece)
        })
        .collect()
    }

    fn bit(&self, cell: Cell) -> Option<(usize, u64)> {
        (cell.row < self.side && cell.column < self.side).then(|| {
            let index = cell.row * self.side + cell.column;
            (index / 64, 1 << (index % 64))
        })
    }
}
