//! The search for the bare problem of Otaki et al. (arXiv:2509.24679), where
//! any set of cells within the size limits is an answer.
//!
//! Lagrangian relaxation gives a bound and first answers. Then multistart
//! annealing and grafting, which lower the energy, take turns with branch and bound, which
//! raises the bound.

use super::branch_and_bound::BranchAndBound;
use super::energy::{Energy, Rule};
use super::grafting::{self, Grafting};
use super::lattice::Mask;
use super::min_cut::FlowNetwork;
use super::multistart::ElitePool;
use super::relaxation::Guess;
use super::selection::Selection;
use crate::model::{CellSet, Problem};

/// Below this gap, grafting is not worth its time.
const CLOSE_ENOUGH: f64 = 0.0005;
/// Tries of grafting for each unit of effort.
const GRAFTS: usize = 4;
/// Below this gap, annealing has little left to find.
const NEARLY_OPTIMAL: f64 = 0.005;
/// Below this gap, branching is likely to end in a proof.
const PROOF_IN_REACH: f64 = 0.05;

/// How to search.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    pub seed: u64,
    /// Rounds of annealing and branching, each three times as long as the last.
    /// A proof ends them early.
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
        let lattice = energy.lattice;
        let pinned = Selection::pinned(energy);
        let mut network = FlowNetwork::new(energy);
        let free = energy.cells_with(Rule::Free).collect();
        let relaxation = network.relax(&pinned, free, Guess::from_coarser(energy));
        let [smaller, larger] = relaxation.brackets(&pinned.selected);

        let mut starts: Vec<Mask> = Vec::new();
        if let Some(cells) = self.warm {
            starts.push(energy.obeying(lattice.mask_of(cells)));
        }
        starts.extend([smaller.clone(), larger.clone()]);
        let mut best = Selection::new(energy, &starts[0]).fitted();
        for start in &starts[1..] {
            best.keep_better(Selection::new(energy, start).fitted());
        }

        let is_fine = lattice.side >= grafting::LEAST_SIDE;
        let mut grafting = (is_fine && !relaxation.disputed().is_empty()).then(|| {
            let brackets = [smaller.clone(), larger];
            Grafting::new(network.clone(), brackets, relaxation.price, self.seed)
        });
        let mut tree = BranchAndBound::new(network, &relaxation);
        // Often the relaxation is a proof already, and no pool is needed.
        let mut pool = None;
        for round in 0..self.rounds {
            if tree.proves(&best) {
                break;
            }
            let effort = 3_usize.pow(round);
            let pool = pool.get_or_insert_with(|| {
                ElitePool::new(energy, starts.clone(), relaxation.price, self.seed)
            });
            let tries = annealing_tries(effort, &tree, &best);
            if round > 0 && tries > 0 {
                pool.improve(&best, &smaller, tries);
            }
            best.keep_better(pool.best().clone());
            if let Some(grafting) = &mut grafting
                && round > 0
                && !is_gap_below(CLOSE_ENOUGH, &tree, &best)
            {
                grafting.improve(&mut best, GRAFTS * effort);
            }

            let steps = branching_steps(effort, &tree, &best);
            tree.explore(&mut best, steps);
        }

        // Summed afresh, because `best.value` has the rounding of every flip.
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

fn annealing_tries(effort: usize, tree: &BranchAndBound, best: &Selection) -> usize {
    // A try costs more on a large grid, so there are fewer of them.
    let tries = effort * 64 / best.energy.lattice.side.max(64);
    if is_gap_below(NEARLY_OPTIMAL, tree, best) {
        tries / 4
    } else {
        tries
    }
}

fn branching_steps(effort: usize, tree: &BranchAndBound, best: &Selection) -> usize {
    let steps_a_side = if is_gap_below(PROOF_IN_REACH, tree, best) {
        4000
    } else {
        500
    };
    effort * steps_a_side * best.energy.lattice.side
}

fn is_gap_below(gap: f64, tree: &BranchAndBound, best: &Selection) -> bool {
    best.value - tree.bound(best) < gap * best.energy.scale
}
