//! The paper's problem as it stands: any set of cells within the size limits.

use super::branch_and_bound::BranchAndBound;
use super::energy::{Energy, Rule};
use super::lattice::Mask;
use super::min_cut::FlowNetwork;
use super::multistart::ElitePool;
use super::relaxation::Guess;
use super::selection::Selection;
use crate::model::{CellSet, Problem};

/// How to search.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    pub seed: u64,
    /// Rounds of annealing and branching, each longer than the last. A proof ends them early.
    pub rounds: u32,
    /// An earlier answer. If it keeps to the limits, the new one is no worse.
    pub warm: Option<&'a CellSet>,
}

impl Default for Search<'_> {
    fn default() -> Self {
        Self {
            seed: 0,
            rounds: 4,
            warm: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    pub cells: CellSet,
    pub energy: f64,
    /// No answer has less energy. It equals `energy` where that is proven best.
    pub bound: f64,
    /// The largest possible cover reward, or 1 where there is none.
    pub scale: f64,
}

impl Solution {
    /// The most by which any answer could be better, as a share of `scale`.
    pub fn gap(&self) -> f64 {
        (self.energy - self.bound) / self.scale
    }
}

/// The problem's terms and limits must be valid.
pub fn minimise(problem: &Problem, search: Search) -> Solution {
    search.run(&Energy::of_problem(problem))
}

impl Search<'_> {
    pub(super) fn run(self, energy: &Energy) -> Solution {
        let (lattice, mut network, pinned) = (
            energy.lattice,
            FlowNetwork::new(energy),
            Selection::pinned(energy),
        );
        let relaxation = network.relax(
            &pinned,
            energy.cells_with(Rule::Free).collect(),
            Guess::None,
        );
        let brackets = relaxation.brackets(&pinned.selected);
        let warm = self
            .warm
            .map(|cells| energy.obeying(lattice.mask_of(cells)));
        let starts: Vec<Mask> = warm.into_iter().chain(brackets.clone()).collect();

        let mut best = Selection::new(energy, &starts[0]).fitted();
        starts[1..]
            .iter()
            .for_each(|start| best.keep_better(Selection::new(energy, start).fitted()));
        let (mut tree, mut pool) = (BranchAndBound::new(network, &relaxation), None);
        for round in 0..self.rounds {
            if tree.proves(&best) {
                break;
            }
            let effort = 3_usize.pow(round);
            let pool = pool.get_or_insert_with(|| {
                ElitePool::new(energy, starts.clone(), relaxation.price, self.seed)
            });
            let tries = effort * 64
                / lattice.side.max(64)
                / if is_within(&tree, &best, 0.005) { 4 } else { 1 };
            if round > 0 && tries > 0 {
                pool.improve(&best, &brackets[0], tries);
            }
            best.keep_better(pool.best().clone());
            // Branching pays where a proof is in reach.
            let steps = if is_within(&tree, &best, 0.05) {
                4000
            } else {
                500
            };
            tree.explore(&mut best, effort * steps * lattice.side);
        }

        let value = energy.of(&best.selected);
        let bound = if tree.proves(&best) {
            value
        } else {
            tree.bound(&best)
        };
        Solution {
            cells: lattice.cell_set(&best.selected),
            energy: value,
            bound,
            scale: energy.scale,
        }
    }
}

fn is_within(tree: &BranchAndBound, best: &Selection, gap: f64) -> bool {
    best.value - tree.bound(best) < gap * best.energy.scale
}
