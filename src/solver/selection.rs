//! A candidate answer, with incremental evaluation: its energy and the cost of
//! every possible flip are kept up to date, so a local search pays O(1) a step.

use super::energy::{Energy, Rule};
use super::lattice::{CellIndex, Mask};

#[derive(Clone)]
pub(super) struct Selection<'a> {
    pub energy: &'a Energy,
    pub selected: Mask,
    /// For each cell, the energy with it less the energy without it.
    marginal: Vec<f64>,
    /// The number of selected cells.
    pub size: usize,
    /// Their energy.
    pub value: f64,
}

impl<'a> Selection<'a> {
    pub fn new(energy: &'a Energy, mask: &[bool]) -> Self {
        // With nothing selected, a cell pays for an outline all round it.
        let marginal = energy
            .unary
            .iter()
            .zip(&energy.pairwise)
            .map(|(unary, pairwise)| unary + pairwise.iter().sum::<f64>())
            .collect();
        let mut selection = Self {
            energy,
            selected: energy.lattice.filled(false),
            marginal,
            size: 0,
            value: 0.0,
        };
        for cell in energy.lattice.members(mask) {
            selection.flip(cell);
        }
        selection
    }

    /// Only the pinned cells.
    pub fn pinned(energy: &'a Energy) -> Self {
        let pinned = energy.lattice.mask(energy.cells_with(Rule::Pinned));
        Self::new(energy, &pinned)
    }

    /// By how much flipping a cell would raise the energy.
    #[inline]
    pub fn cost(&self, cell: CellIndex) -> f64 {
        if self.selected[cell] {
            -self.marginal[cell]
        } else {
            self.marginal[cell]
        }
    }

    #[inline]
    pub fn flip(&mut self, cell: CellIndex) {
        self.value += self.cost(cell);
        let is_added = !self.selected[cell];
        self.selected[cell] = is_added;
        self.size = if is_added {
            self.size + 1
        } else {
            self.size - 1
        };

        // Selecting a neighbour used to make a wall here and now removes one,
        // or the reverse, so its cost moves by twice the wall's.
        let factor = if is_added { -2.0 } else { 2.0 };
        let neighbours = self.energy.lattice.neighbours(cell);
        for (neighbour, wall) in neighbours.into_iter().zip(&self.energy.pairwise[cell]) {
            self.marginal[neighbour] += factor * wall;
        }
    }

    pub fn flip_all(&mut self, cells: &[CellIndex]) {
        for &cell in cells {
            self.flip(cell);
        }
    }

    pub fn set(&mut self, cells: &[CellIndex], selected: bool) {
        for &cell in cells {
            if self.selected[cell] != selected {
                self.flip(cell);
            }
        }
    }

    /// Whether a cell has a side neighbour in the other state.
    #[inline]
    pub fn is_on_outline(&self, cell: CellIndex) -> bool {
        // Counting, unlike `any`, needs no branches.
        let neighbours = self.energy.lattice.side_neighbours(cell);
        let states = neighbours.map(|neighbour| u8::from(self.selected[neighbour]));
        states.iter().sum::<u8>() != 4 * u8::from(self.selected[cell])
    }

    /// Whether it keeps to the size limits.
    pub fn fits(&self) -> bool {
        self.energy.limits.hold(self.size)
    }

    /// Keeping to the size limits comes before a low energy.
    pub fn beats(&self, other: &Self) -> bool {
        self.fits() && (!other.fits() || self.value < other.value - self.energy.tolerance())
    }

    pub fn keep_better(&mut self, other: Self) {
        if other.beats(self) {
            *self = other;
        }
    }
}

/// The guard that permits every flip.
pub(super) fn any_flip(_: &Selection, _: CellIndex) -> bool {
    true
}
