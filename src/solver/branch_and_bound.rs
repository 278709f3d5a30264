//! Best-first branch and bound (Land and Doig, 1960) on the Lagrangian
//! relaxation, with reduced-cost fixing.
//!
//! Each branch decides some cells and relaxes the choice among the rest. That
//! finds better selections and raises the lower bound, until the two meet.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::lattice::{CellIndex, mark, opposite};
use super::min_cut::FlowNetwork;
use super::relaxation::{Guess, Relaxation};
use super::selection::{Selection, any_flip};

/// Branching stops once the open branches list this many cells, at 4 bytes
/// each.
const MOST_STORED: usize = 8_000_000;

/// The selections that have the root's cells, all of `selected`, and any of
/// `free`.
struct Branch {
    bound: f64,
    /// The parent's price of area, as a guess at this branch's.
    price: f64,
    selected: Vec<u32>,
    free: Vec<u32>,
}

impl Branch {
    fn stored_cells(&self) -> usize {
        self.selected.len() + self.free.len()
    }
}

pub(super) struct BranchAndBound<'a> {
    network: FlowNetwork<'a>,
    /// The pinned cells, and those that any selection must have to beat the
    /// best.
    root: Selection<'a>,
    /// Lowest bound first.
    open: BinaryHeap<Branch>,
    /// How many cells the open branches list.
    stored: usize,
    /// Scratch space, which is all false between visits.
    marked: Vec<bool>,
    /// The selected cells of the branch that is being visited.
    current: Selection<'a>,
    /// What `current` has beyond `root`.
    added: Vec<CellIndex>,
}

impl<'a> BranchAndBound<'a> {
    /// Starts from the `relaxation` that `network` has just made.
    pub fn new(network: FlowNetwork<'a>, relaxation: &Relaxation) -> Self {
        let energy = network.energy;
        let root = Selection::pinned(energy);
        let whole = Branch {
            bound: relaxation.bound,
            price: relaxation.price,
            selected: Vec::new(),
            free: packed(&relaxation.cells),
        };
        Self {
            network,
            current: root.clone(),
            root,
            stored: whole.stored_cells(),
            open: BinaryHeap::from([whole]),
            marked: energy.lattice.filled(false),
            added: Vec::new(),
        }
    }

    /// No selection has less energy than this.
    pub fn bound(&self, best: &Selection) -> f64 {
        self.open
            .peek()
            .map_or(best.value, |branch| branch.bound.min(best.value))
    }

    /// Whether `best` is known to be the optimum.
    pub fn proves(&self, best: &Selection) -> bool {
        cannot_beat(self.bound(best), best)
    }

    /// Works for about `steps` of the flow network, or until `best` is proven.
    pub fn explore(&mut self, best: &mut Selection<'a>, steps: usize) {
        let last_step = self.network.steps.saturating_add(steps);
        while self.network.steps < last_step
            && self.stored < MOST_STORED
            && !self.proves(best)
            && let Some(branch) = self.open.pop()
        {
            self.stored -= branch.stored_cells();
            self.visit(&branch, best);
        }
    }

    /// Bounds a branch, and splits it in two unless that rules it out.
    fn visit(&mut self, branch: &Branch, best: &mut Selection<'a>) {
        let limits = self.network.energy.limits;
        self.select(unpacked(&branch.selected));
        let size = self.current.size;
        if size > limits.max || size + branch.free.len() < limits.min {
            return;
        }

        let guess = Guess::Near(branch.price);
        let relaxation = self
            .network
            .relax(&self.current, unpacked(&branch.free), guess);
        let bound = relaxation.bound.max(branch.bound);
        if cannot_beat(bound, best) {
            return;
        }
        self.try_rounding(&relaxation, best);
        if cannot_beat(bound, best) {
            return;
        }

        let mut free = self.fix_by_reduced_cost(&relaxation, best.value - relaxation.bound);
        if self.open.is_empty() {
            // This is the only branch, so what holds for it holds for all.
            self.root.set(&self.added, true);
            self.added.clear();
        }
        let Some(pivot) = self.pivot(&relaxation, &free) else {
            best.keep_better(self.current.clone());
            return;
        };

        free.retain(|cell| *cell != pivot);
        free.sort_unstable();
        let without_pivot = packed(&self.added);
        let with_pivot = [&without_pivot[..], &[pivot as u32]].concat();
        for selected in [without_pivot, with_pivot] {
            let child = Branch {
                bound,
                price: relaxation.price,
                selected,
                free: packed(&free),
            };
            self.stored += child.stored_cells();
            self.open.push(child);
        }
    }

    /// Makes `current` the root plus `cells`, flipping only what differs.
    fn select(&mut self, cells: Vec<CellIndex>) {
        let mut dropped = std::mem::take(&mut self.added);
        mark(&mut self.marked, &cells, true);
        dropped.retain(|cell| !self.marked[*cell] && !self.root.selected[*cell]);
        mark(&mut self.marked, &cells, false);

        self.current.set(&dropped, false);
        self.current.set(&cells, true);
        self.network.steps += dropped.len() + cells.len() / 4;
        self.added = cells;
    }

    /// Brings each bracketing set to the size limit by its cheapest flips, in
    /// case that beats the best. Leaves `current` as it was.
    fn try_rounding(&mut self, relaxation: &Relaxation, best: &mut Selection<'a>) {
        let limits = self.network.energy.limits;
        let cells = &relaxation.cells;
        for bracket in [relaxation.smaller, relaxation.larger] {
            self.current.set(&cells[..bracket], true);
            let size = if relaxation.disputed().is_empty() {
                limits.clamp(self.current.size)
            } else {
                limits.at_price(relaxation.price)
            };
            let flipped = self.current.resize(size, cells, any_flip);
            if self.current.beats(best) {
                best.clone_from(&self.current);
            }
            self.current.flip_all(&flipped);
            self.network.steps += cells.len() / 2 + 4 * flipped.len();
        }
        self.current.set(&cells[..relaxation.larger], false);
    }

    /// Decides each cell whose other state would raise the bound by `slack` or
    /// more, and so could not beat the best. Returns the cells still free.
    fn fix_by_reduced_cost(&mut self, relaxation: &Relaxation, slack: f64) -> Vec<CellIndex> {
        let lattice = self.network.energy.lattice;
        let is_free = &mut self.marked;
        mark(is_free, &relaxation.cells, true);

        let mut waiting = relaxation.cells.clone();
        while let Some(cell) = waiting.pop() {
            let excess = self.network.supply[cell] - relaxation.price;
            if !is_free[cell] || excess.abs() < slack {
                continue;
            }
            is_free[cell] = false;
            let is_selected = excess > 0.0;
            if is_selected {
                self.current.flip(cell);
                self.added.push(cell);
            }
            // A decision pulls its neighbours the same way, which may be enough
            // to decide them too.
            for (direction, neighbour) in lattice.neighbours(cell).into_iter().enumerate() {
                if is_free[neighbour] {
                    self.network
                        .saturate(neighbour, opposite(direction), cell, is_selected);
                    waiting.push(neighbour);
                }
            }
        }

        let cells = relaxation.cells.iter().copied();
        let free: Vec<CellIndex> = cells.filter(|cell| is_free[*cell]).collect();
        mark(is_free, &free, false);
        free
    }

    /// The `free` cell to branch on. The middle of the disputed cells is best,
    /// because deciding it splits them most evenly.
    fn pivot(&mut self, relaxation: &Relaxation, free: &[CellIndex]) -> Option<CellIndex> {
        let mut disputed = relaxation.disputed().to_vec();
        mark(&mut self.marked, free, true);
        disputed.retain(|cell| self.marked[*cell]);
        mark(&mut self.marked, free, false);
        self.nearest_to_centroid(&disputed)
            .or(free.first().copied())
    }

    fn nearest_to_centroid(&self, indices: &[CellIndex]) -> Option<CellIndex> {
        let lattice = self.network.energy.lattice;
        let cells: Vec<_> = indices.iter().map(|index| lattice.cell(*index)).collect();
        let row_sum: usize = cells.iter().map(|cell| cell.row).sum();
        let column_sum: usize = cells.iter().map(|cell| cell.column).sum();
        // Distances are multiplied by the count, to stay whole numbers.
        let count = cells.len();
        let nearest = cells.into_iter().min_by_key(|cell| {
            (cell.row * count).abs_diff(row_sum) + (cell.column * count).abs_diff(column_sum)
        })?;
        Some(lattice.index(nearest))
    }
}

/// Whether nothing with this lower bound is better than `best`.
fn cannot_beat(bound: f64, best: &Selection) -> bool {
    bound >= best.value - best.energy.tolerance()
}

/// Open branches are most of the solver's memory, so they keep short indices.
fn packed(cells: &[CellIndex]) -> Vec<u32> {
    cells.iter().map(|cell| *cell as u32).collect()
}

fn unpacked(cells: &[u32]) -> Vec<CellIndex> {
    cells.iter().map(|cell| *cell as CellIndex).collect()
}

/// Reversed, so that the heap gives the lowest bound first.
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
