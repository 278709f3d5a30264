//! Branch and bound on the relaxation: it finds better selections, and raises the bound until the two meet.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::energy::Energy;
use super::lattice::CellIndex;
use super::min_cut::FlowNetwork;
use super::relaxation::{Guess, Relaxation};
use super::selection::{Selection, any_flip};

/// Branching stops while the open branches list more cells than this, at 4 bytes each.
const MOST_STORED: usize = 8_000_000;

/// The selections that have all of `selected` and any of `free`, beyond what is pinned.
struct Branch {
    bound: f64,
    price: f64,
    selected: Vec<u32>,
    free: Vec<u32>,
}

pub(super) struct BranchAndBound<'a> {
    network: FlowNetwork<'a>,
    /// The pinned cells, and those that every selection better than the best must have.
    root: Selection<'a>,
    /// Lowest bound first.
    open: BinaryHeap<Branch>,
    stored: usize,
    is_free: Vec<bool>,
    current: Selection<'a>,
    /// What `current` has beyond `root`.
    added: Vec<CellIndex>,
}

impl<'a> BranchAndBound<'a> {
    /// Starts from the `relaxation` that `network` has just made.
    pub fn new(network: FlowNetwork<'a>, relaxation: &Relaxation) -> Self {
        let energy: &Energy = network.energy;
        let (bound, price, free) = (
            relaxation.bound,
            relaxation.price,
            packed(&relaxation.cells),
        );
        let open = BinaryHeap::from([Branch {
            bound,
            price,
            selected: Vec::new(),
            free,
        }]);
        let (root, is_free) = (Selection::pinned(energy), energy.lattice.filled(false));
        Self {
            network,
            current: root.clone(),
            root,
            open,
            stored: relaxation.cells.len(),
            is_free,
            added: Vec::new(),
        }
    }

    /// No selection has less energy.
    pub fn bound(&self, best: &Selection) -> f64 {
        self.open
            .peek()
            .map_or(best.value, |branch| branch.bound.min(best.value))
    }

    pub fn proves(&self, best: &Selection) -> bool {
        self.bound(best) >= best.value - best.energy.tolerance()
    }

    /// Works for about `steps`, or until `best` is proven.
    pub fn explore(&mut self, best: &mut Selection<'a>, steps: usize) {
        let last_step = self.network.steps.saturating_add(steps);
        while self.network.steps < last_step
            && self.stored < MOST_STORED
            && !self.proves(best)
            && let Some(branch) = self.open.pop()
        {
            self.stored -= branch.selected.len() + branch.free.len();
            self.visit(&branch, best);
        }
    }

    fn visit(&mut self, branch: &Branch, best: &mut Selection<'a>) {
        let energy = self.network.energy;
        self.select(unpacked(&branch.selected));
        let size = self.current.size;
        if size > energy.limits.max || size + branch.free.len() < energy.limits.min {
            return;
        }
        let relaxation = self.network.relax(
            &self.current,
            unpacked(&branch.free),
            Guess::Near(branch.price),
        );
        let bound = relaxation.bound.max(branch.bound);
        if bound < best.value - energy.tolerance() {
            self.round(&relaxation, best);
        }
        if bound >= best.value - energy.tolerance() {
            return;
        }

        let mut free = self.fix_by_reduced_cost(&relaxation, best.value - relaxation.bound);
        if self.open.is_empty() {
            self.root.set(&std::mem::take(&mut self.added), true);
        }
        let disputed = relaxation
            .disputed()
            .iter()
            .filter(|cell| self.is_free[**cell]);
        let pivot = self
            .innermost(disputed.copied().collect())
            .or(free.first().copied());
        free.iter().for_each(|cell| self.is_free[*cell] = false);
        let Some(pivot) = pivot else {
            return best.keep_better(self.current.clone());
        };
        free.retain(|cell| *cell != pivot);
        free.sort_unstable();
        for taken in [&[][..], &[pivot]] {
            let selected = packed(&[&self.added, taken].concat());
            self.stored += selected.len() + free.len();
            self.open.push(Branch {
                bound,
                price: relaxation.price,
                selected,
                free: packed(&free),
            });
        }
    }

    /// Makes `current` the root and these cells.
    fn select(&mut self, cells: Vec<CellIndex>) {
        cells.iter().for_each(|cell| self.is_free[*cell] = true);
        self.added
            .retain(|cell| !self.is_free[*cell] && !self.root.selected[*cell]);
        cells.iter().for_each(|cell| self.is_free[*cell] = false);
        self.current.set(&self.added, false);
        self.current.set(&cells, true);
        self.network.steps += self.added.len() + cells.len() / 4;
        self.added = cells;
    }

    /// Brings both bracketing sets to the size limit by their cheapest flips, in case that beats the best.
    fn round(&mut self, relaxation: &Relaxation, best: &mut Selection<'a>) {
        let (limits, cells) = (self.network.energy.limits, &relaxation.cells);
        for bracket in [relaxation.smaller, relaxation.larger] {
            self.current.set(&cells[..bracket], true);
            let size = match relaxation.disputed() {
                [] => self.current.size.clamp(limits.min, limits.max),
                _ => limits.at_price(relaxation.price),
            };
            let flipped = self.current.resize(size, cells, any_flip);
            if self.current.beats(best) {
                best.clone_from(&self.current);
            }
            flipped.iter().for_each(|cell| self.current.flip(*cell));
            self.network.steps += cells.len() / 2 + 4 * flipped.len();
        }
        self.current.set(&cells[..relaxation.larger], false);
    }

    /// Decides each cell that would cost `slack` or more to take out of the relaxed optimum, or to
    /// put in. Each decision adds to its neighbours' costs. Marks and returns the cells still free.
    fn fix_by_reduced_cost(&mut self, relaxation: &Relaxation, slack: f64) -> Vec<CellIndex> {
        let lattice = self.network.energy.lattice;
        let mut waiting = relaxation.cells.clone();
        waiting.iter().for_each(|cell| self.is_free[*cell] = true);
        while let Some(cell) = waiting.pop() {
            let surplus = self.network.supply[cell] - relaxation.price;
            if !self.is_free[cell] || surplus.abs() < slack {
                continue;
            }
            self.is_free[cell] = false;
            if surplus > 0.0 {
                self.current.flip(cell);
                self.added.push(cell);
            }
            for (direction, other) in lattice.neighbours(cell).into_iter().enumerate() {
                if self.is_free[other] {
                    self.network
                        .saturate(other, direction ^ 4, cell, surplus > 0.0);
                    waiting.push(other);
                }
            }
        }
        relaxation
            .cells
            .iter()
            .copied()
            .filter(|cell| self.is_free[*cell])
            .collect()
    }

    /// The cell deepest inside the disputed ones, because deciding it splits them most evenly.
    fn innermost(&self, disputed: Vec<CellIndex>) -> Option<CellIndex> {
        let lattice = self.network.energy.lattice;
        let cells: Vec<_> = disputed.iter().map(|cell| lattice.cell(*cell)).collect();
        let (rows, columns) = cells
            .iter()
            .fold((0, 0), |sum, cell| (sum.0 + cell.row, sum.1 + cell.column));
        let off_centre = |index: &usize| {
            let cell = cells[*index];
            (cell.row * cells.len()).abs_diff(rows) + (cell.column * cells.len()).abs_diff(columns)
        };
        (0..cells.len())
            .min_by_key(off_centre)
            .map(|index| disputed[index])
    }
}

/// Open branches are most of the solver's memory.
fn packed(cells: &[CellIndex]) -> Vec<u32> {
    cells.iter().map(|cell| *cell as u32).collect()
}

fn unpacked(cells: &[u32]) -> Vec<CellIndex> {
    cells.iter().map(|cell| *cell as CellIndex).collect()
}

impl Ord for Branch {
    fn cmp(&self, other: &Self) -> Ordering {
        other.bound.total_cmp(&self.bound)
    }
}

impl PartialOrd for Branch {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Branch {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Branch {}
