//! Greedy region growing: a selection is brought to a size by making the
//! cheapest flip, again and again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::energy::Rule;
use super::lattice::{CellIndex, heap_key};
use super::selection::{Selection, any_flip};

/// A flip that waits in the heap. Among equal costs the oldest goes first,
/// which keeps growth round where there are no users.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Flip {
    cost: i32,
    /// How many flips had been made when this one was queued.
    queued_at: u32,
    cell: u32,
}

impl Selection<'_> {
    /// Flips `candidates`, and the free neighbours of flipped cells, until
    /// there are `size` cells or `permits` allows no more. Returns the flipped
    /// cells in order.
    pub fn resize(
        &mut self,
        size: usize,
        candidates: &[CellIndex],
        permits: impl Fn(&Self, CellIndex) -> bool,
    ) -> Vec<CellIndex> {
        let is_shrinking = self.size > size;
        let mut flipped = Vec::new();
        // A refused flip may be permitted once others are made, so the
        // candidates are tried again for as long as that gets anywhere.
        while self.size != size {
            let flips_before = flipped.len();
            let mut heap: BinaryHeap<_> = candidates
                .iter()
                .filter(|cell| self.selected[**cell] == is_shrinking)
                .map(|cell| self.queued_flip(*cell, 0))
                .collect();
            while self.size != size
                && let Some(Reverse(flip)) = heap.pop()
            {
                let cell = flip.cell as CellIndex;
                if self.selected[cell] != is_shrinking || !permits(self, cell) {
                    continue;
                }
                self.flip(cell);
                flipped.push(cell);
                // A flip only ever lowers its neighbours' costs, so their older
                // entries come out later and need not be removed.
                for neighbour in self.energy.lattice.neighbours(cell) {
                    if self.selected[neighbour] == is_shrinking
                        && self.energy.rules[neighbour] == Rule::Free
                    {
                        heap.push(self.queued_flip(neighbour, flipped.len()));
                    }
                }
            }
            if flipped.len() == flips_before {
                break;
            }
        }
        flipped
    }

    /// Resizes to the nearer limit, if one is broken.
    pub fn fit(&mut self, permits: impl Fn(&Self, CellIndex) -> bool) {
        if self.fits() {
            return;
        }
        let free: Vec<CellIndex> = self.energy.cells_with(Rule::Free).collect();
        self.resize(self.energy.limits.clamp(self.size), &free, permits);
    }

    /// [`Selection::fit`] with every flip permitted.
    pub fn fitted(mut self) -> Self {
        self.fit(any_flip);
        self
    }

    #[inline]
    fn queued_flip(&self, cell: CellIndex, flips_made: usize) -> Reverse<Flip> {
        Reverse(Flip {
            cost: heap_key(self.cost(cell)),
            queued_at: flips_made as u32,
            cell: cell as u32,
        })
    }
}
