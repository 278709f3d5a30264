//! Growing or shrinking a selection by its cheapest flips.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::energy::Rule;
use super::lattice::{CellIndex, heap_key};
use super::selection::{Selection, any_flip};

impl Selection<'_> {
    /// Flips `candidates`, and free neighbours of flipped cells, until there are `size` cells or
    /// `permits` allows no more. Returns the flipped cells.
    pub fn resize(
        &mut self,
        size: usize,
        candidates: &[CellIndex],
        permits: impl Fn(&Self, CellIndex) -> bool,
    ) -> Vec<CellIndex> {
        let (mut flipped, shrinking) = (Vec::new(), self.size > size);
        while self.size != size {
            let before = flipped.len();
            // Among equal costs the oldest goes first, which keeps growth round where there is no data.
            let waiting = candidates
                .iter()
                .filter(|cell| self.selected[**cell] == shrinking);
            let mut heap: BinaryHeap<_> = waiting
                .map(|&cell| Reverse((heap_key(self.cost(cell)), 0, cell as u32)))
                .collect();
            while self.size != size
                && let Some(Reverse((_, _, cell))) = heap.pop()
            {
                let cell = cell as CellIndex;
                if self.selected[cell] != shrinking || !permits(self, cell) {
                    continue;
                }
                self.flip(cell);
                flipped.push(cell);
                // A flip only ever lowers its neighbours' costs, so their older entries come too late to matter.
                for other in self.energy.lattice.neighbours(cell) {
                    if self.selected[other] == shrinking && self.energy.rules[other] == Rule::Free {
                        heap.push(Reverse((
                            heap_key(self.cost(other)),
                            flipped.len() as u32,
                            other as u32,
                        )));
                    }
                }
            }
            if flipped.len() == before {
                break;
            }
        }
        flipped
    }

    /// Resizes to the nearer limit, if one is broken.
    pub fn fit(&mut self, permits: impl Fn(&Self, CellIndex) -> bool) {
        if !self.fits() {
            let (limits, free) = (
                self.energy.limits,
                Vec::from_iter(self.energy.cells_with(Rule::Free)),
            );
            self.resize(self.size.clamp(limits.min, limits.max), &free, permits);
        }
    }

    pub fn fitted(mut self) -> Self {
        self.fit(any_flip);
        self
    }
}
