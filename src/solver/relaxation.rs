//! Lagrangian relaxation of the size limits, solved by parametric minimum cuts.
//!
//! A price on each selected cell, the Lagrange multiplier, takes the place of
//! the limits. What remains is a minimum cut, and at any price its value gives
//! a lower bound. The best bound is at the price where the size of the best set
//! jumps over its limit. A higher price always gives a subset, so each cut
//! leaves fewer cells in doubt for the next.

use super::energy::{Energy, Rule};
use super::lattice::{CellIndex, Mask, mark};
use super::min_cut::FlowNetwork;
use super::multilevel::coarsen;
use super::selection::Selection;

/// A grid with no more cells a side needs no guess.
const COARSEST_SIDE: usize = 32;

/// The two nested sets that are best at the final price. They bracket the size
/// limit: the smaller has too few cells, and the larger too many.
pub(super) struct Relaxation {
    /// No selection that keeps to the limits and to the decided cells has less
    /// energy.
    pub bound: f64,
    pub price: f64,
    /// The free cells: those of the smaller set, then the rest of the larger,
    /// then all others.
    pub cells: Vec<CellIndex>,
    /// How many of `cells` the smaller set has.
    pub smaller: usize,
    /// How many of `cells` the larger set has.
    pub larger: usize,
}

impl Relaxation {
    /// The cells that only the larger set has. If there are none, the two sets
    /// are the same, and are the optimum.
    pub fn disputed(&self) -> &[CellIndex] {
        &self.cells[self.smaller..self.larger]
    }

    /// The smaller and the larger set, each with the `decided` cells added.
    pub fn brackets(&self, decided: &[bool]) -> [Mask; 2] {
        [self.smaller, self.larger].map(|size| {
            let mut mask = decided.to_vec();
            mark(&mut mask, &self.cells[..size], true);
            mask
        })
    }
}

/// Where to look for the price.
#[derive(Clone, Copy)]
pub(super) enum Guess {
    None,
    /// Near that of a problem much like this one.
    Near(f64),
    /// Very near that of the last solve, since which few counts have changed.
    Last(f64),
}

impl Guess {
    /// The price of a coarser grid. It costs little, and saves cuts at far too low a price,
    /// which are the slowest.
    pub fn from_coarser(energy: &Energy) -> Self {
        if energy.lattice.side <= COARSEST_SIDE {
            return Self::None;
        }
        let coarse = coarsen(&coarsen(energy));
        let free = coarse.cells_with(Rule::Free).collect();
        let pinned = Selection::pinned(&coarse);
        let relaxation = FlowNetwork::new(&coarse).relax(&pinned, free, Self::None);
        Self::Near(relaxation.price / 16.0)
    }
}

impl FlowNetwork<'_> {
    /// Relaxes the choice among the `free` cells. Every other cell keeps its
    /// state in `decided`, which must select none of the free ones.
    pub fn relax(
        &mut self,
        decided: &Selection,
        mut free: Vec<CellIndex>,
        guess: Guess,
    ) -> Relaxation {
        self.isolate(&free, &decided.selected);
        let limits = self.energy.limits;
        let least_step = 0.001 * self.energy.unit();
        // Small steps away from a good guess leave little flow to move.
        let (mut price, mut longest_step) = match guess {
            Guess::None => (self.price_without_walls(&free, decided.size), f64::INFINITY),
            Guess::Near(price) => (price, 0.03 * price.abs() + least_step),
            Guess::Last(price) => (price, 0.003 * price.abs() + least_step),
        };
        // A negative price only serves to reach the least area.
        if decided.size >= limits.min {
            price = price.max(0.0);
        }

        let mut smaller = 0;
        let mut larger = free.len();
        let mut is_at_tie = false;
        while smaller < larger {
            let taken = smaller + self.cut(&mut free[smaller..larger], price);
            let size = decided.size + taken;
            let limit = limits.at_price(price);
            // At first the two are no cells and all cells, which may both miss on one side.
            let is_bracket =
                (taken == smaller && size <= limit) || (taken == larger && size >= limit);
            if is_at_tie && is_bracket {
                // No set between the two is better, so the size jumps here.
                break;
            }
            if size == limit || (price == 0.0 && limits.hold(size)) {
                // This set keeps to the limits, so it is the optimum.
                smaller = taken;
                larger = taken;
                break;
            }

            let is_too_large = size > limit;
            if is_too_large {
                larger = taken;
            } else {
                smaller = taken;
            }
            if smaller == larger {
                // All or none of the cells were taken. If the price should move
                // towards zero, it takes the same cells all the way there.
                if is_too_large == (price < 0.0) {
                    price = 0.0;
                }
                break;
            }

            let tie = self.tie_price(&free[smaller..larger]);
            let next = tie.clamp(price - longest_step, price + longest_step);
            // The other limit applies beyond zero, so stop there first.
            price = if next * price < 0.0 { 0.0 } else { next };
            is_at_tie = price == tie;
            longest_step *= 3.0;
        }

        Relaxation {
            bound: self.lower_bound(decided, &free, price),
            price,
            cells: free,
            smaller,
            larger,
        }
    }

    /// The price at which taking all the `disputed` cells is as good as taking
    /// none.
    fn tie_price(&self, disputed: &[CellIndex]) -> f64 {
        let supply: f64 = disputed.iter().map(|cell| self.supply[*cell]).sum();
        supply / disputed.len() as f64
    }

    /// At best, a selection gains every free cell's excess and pays for no more
    /// outline.
    fn lower_bound(&self, decided: &Selection, free: &[CellIndex], price: f64) -> f64 {
        let excess: f64 = free
            .iter()
            .map(|cell| (self.supply[*cell] - price).max(0.0))
            .sum();
        let limit = self.energy.limits.at_price(price);
        decided.value - excess + price * (decided.size as f64 - limit as f64)
    }

    /// The price if outlines cost nothing: the supply of the best cell for
    /// which the upper limit leaves no space.
    fn price_without_walls(&self, free: &[CellIndex], decided_size: usize) -> f64 {
        let places = self.energy.limits.max.saturating_sub(decided_size);
        if places >= free.len() {
            return 0.0;
        }
        let mut supplies: Vec<f64> = free.iter().map(|cell| self.supply[*cell]).collect();
        let (_, first_left_out, _) = supplies.select_nth_unstable_by(places, |a, b| b.total_cmp(a));
        first_left_out.max(0.0)
    }
}
