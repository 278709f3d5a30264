//! Growing or shrinking a selection by its cheapest flips.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::energy::Rule;
use super::lattice::{Site, rank};
use super::selection::{Selection, any_flip};

impl Selection<'_> {
    /// Flips `candidates`, and free neighbours of flipped sites, until there are `size` cells or
    /// `permits` allows no more. Returns the flipped sites.
    pub fn resize(
        &mut self,
        size: usize,
        candidates: &[Site],
        permits: impl Fn(&Self, Site) -> bool,
    ) -> Vec<Site> {
        let (mut flipped, shrinking) = (Vec::new(), self.size > size);
        while self.size != size {
            let before = flipped.len();
            // Among equal costs the oldest goes first, which keeps growth round where there is no data.
            let waiting = candidates
                .iter()
                .filter(|site| self.on[**site] == shrinking);
            let mut heap: BinaryHeap<_> = waiting
                .map(|&site| Reverse((rank(self.cost(site)), 0, site as u32)))
                .collect();
            while self.size != size
                && let Some(Reverse((_, _, site))) = heap.pop()
            {
                let site = site as Site;
                if self.on[site] != shrinking || !permits(self, site) {
                    continue;
                }
                self.flip(site);
                flipped.push(site);
                // A flip only ever lowers its neighbours' costs, so their older entries come too late to matter.
                for other in self.energy.lattice.around(site) {
                    if self.on[other] == shrinking && self.energy.rules[other] == Rule::Free {
                        heap.push(Reverse((
                            rank(self.cost(other)),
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
    pub fn fit(&mut self, permits: impl Fn(&Self, Site) -> bool) {
        if !self.fits() {
            let (limits, free) = (
                self.energy.limits,
                Vec::from_iter(self.energy.sites_with(Rule::Free)),
            );
            self.resize(self.size.clamp(limits.min, limits.max), &free, permits);
        }
    }

    pub fn fitted(mut self) -> Self {
        self.fit(any_flip);
        self
    }
}
