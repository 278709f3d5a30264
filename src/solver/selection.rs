//! A set of cells that keeps its energy, and the cost of every flip, up to date.

use super::energy::{Energy, Rule};
use super::lattice::{CellIndex, Mask};

#[derive(Clone)]
pub(super) struct Selection<'a> {
    pub energy: &'a Energy,
    pub selected: Mask,
    /// The energy with each cell less the energy without it.
    marginal: Vec<f64>,
    pub size: usize,
    pub value: f64,
}

impl<'a> Selection<'a> {
    pub fn new(energy: &'a Energy, mask: &[bool]) -> Self {
        let marginal = energy
            .unary
            .iter()
            .zip(&energy.pairwise)
            .map(|(own, pairs)| own + pairs.iter().sum::<f64>());
        let selected = energy.lattice.filled(false);
        let mut selection = Self {
            energy,
            selected,
            marginal: marginal.collect(),
            size: 0,
            value: 0.0,
        };
        energy
            .lattice
            .members(mask)
            .for_each(|cell| selection.flip(cell));
        selection
    }

    /// Only the pinned cells.
    pub fn pinned(energy: &'a Energy) -> Self {
        Self::new(
            energy,
            &energy.lattice.mask(energy.cells_with(Rule::Pinned)),
        )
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
        self.selected[cell] ^= true;
        let factor = if self.selected[cell] { -2.0 } else { 2.0 };
        self.size = if self.selected[cell] {
            self.size + 1
        } else {
            self.size - 1
        };
        for (other, weight) in self
            .energy
            .lattice
            .neighbours(cell)
            .into_iter()
            .zip(&self.energy.pairwise[cell])
        {
            self.marginal[other] += factor * weight;
        }
    }

    pub fn set(&mut self, cells: &[CellIndex], on: bool) {
        for &cell in cells {
            if self.selected[cell] != on {
                self.flip(cell);
            }
        }
    }

    /// Whether a cell has a side neighbour in the other state.
    #[inline]
    pub fn is_on_outline(&self, cell: CellIndex) -> bool {
        let sides = self
            .energy
            .lattice
            .side_neighbours(cell)
            .map(|side| u8::from(self.selected[side]));
        sides.iter().sum::<u8>() != 4 * u8::from(self.selected[cell])
    }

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
