//! The size limits replaced by a price on area, which leaves a minimum cut and proves a lower bound.

use super::lattice::{CellIndex, Mask};
use super::min_cut::FlowNetwork;
use super::selection::Selection;

/// The two nested sets that are best at the price where the size jumps over its limit.
pub(super) struct Relaxation {
    /// No selection that keeps to the limits and the decided cells has less energy.
    pub bound: f64,
    pub price: f64,
    /// The free cells: those of the smaller set, then the rest of the larger, then all others.
    pub cells: Vec<CellIndex>,
    pub smaller: usize,
    pub larger: usize,
}

impl Relaxation {
    /// The cells that only the larger set has. With none, that set is the optimum.
    pub fn disputed(&self) -> &[CellIndex] {
        &self.cells[self.smaller..self.larger]
    }

    /// The smaller and the larger set, with the cells that were `decided`.
    pub fn brackets(&self, decided: &[bool]) -> [Mask; 2] {
        [self.smaller, self.larger].map(|size| {
            let mut mask = decided.to_vec();
            self.cells[..size]
                .iter()
                .for_each(|cell| mask[*cell] = true);
            mask
        })
    }
}

/// Where to look for the price.
#[derive(Clone, Copy)]
pub(super) enum Guess {
    None,
    /// That of a problem much like this one.
    Near(f64),
}

impl FlowNetwork<'_> {
    /// Relaxes the choice among the `free` cells, none of which is in `decided`.
    ///
    /// The best sets at all prices are nested, so each cut leaves fewer cells for the next.
    pub fn relax(
        &mut self,
        decided: &Selection,
        mut free: Vec<CellIndex>,
        guess: Guess,
    ) -> Relaxation {
        self.isolate(&free, &decided.selected);
        let limits = self.energy.limits;
        let (mut smaller, mut larger) = (0, free.len());
        let (mut price, mut stride) = match guess {
            Guess::None => (self.price_without_walls(&free, decided.size), f64::INFINITY),
            Guess::Near(price) => (price, 0.03 * price.abs() + 0.001 * self.energy.unit()),
        };
        let mut is_tie = false;
        while smaller < larger {
            let split = smaller + self.cut(&mut free[smaller..larger], price);
            if is_tie && (split == smaller || split == larger) {
                break;
            }
            let (size, limit) = (decided.size + split, limits.at_price(price));
            if size == limit || (price == 0.0 && limits.hold(size)) {
                (smaller, larger) = (split, split);
                break;
            }
            *(if size > limit {
                &mut larger
            } else {
                &mut smaller
            }) = split;
            if smaller == larger {
                // All or none of the cells were taken, and any price nearer to zero takes the same.
                price = if (size > limit) == (price < 0.0) {
                    0.0
                } else {
                    price
                };
                break;
            }

            let disputed = &free[smaller..larger];
            let tie =
                disputed.iter().map(|cell| self.supply[*cell]).sum::<f64>() / disputed.len() as f64;
            let next = tie.clamp(price - stride, price + stride);
            price = if next * price < 0.0 { 0.0 } else { next };
            (is_tie, stride) = (price == tie, 3.0 * stride);
        }

        let gain: f64 = free
            .iter()
            .map(|cell| (self.supply[*cell] - price).max(0.0))
            .sum();
        let bound =
            decided.value - gain + price * (decided.size as f64 - limits.at_price(price) as f64);
        Relaxation {
            bound,
            price,
            cells: free,
            smaller,
            larger,
        }
    }

    /// The supply of the last cell that there is room for.
    fn price_without_walls(&self, free: &[CellIndex], decided: usize) -> f64 {
        let mut supplies: Vec<f64> = free.iter().map(|cell| self.supply[*cell]).collect();
        let room = self.energy.limits.max.saturating_sub(decided);
        if room >= supplies.len() {
            return 0.0;
        }
        supplies
            .select_nth_unstable_by(room, |a, b| b.total_cmp(a))
            .1
            .max(0.0)
    }
}
