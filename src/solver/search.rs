//! The paper's problem as it stands: any set of cells within the size limits.

use fastrand::Rng;

use super::anneal::Cooling;
use super::branch::Tree;
use super::energy::{Energy, Rule};
use super::flow::Network;
use super::lattice::Mask;
use super::levels::Levels;
use super::relax::Guess;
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
        Self { seed: 0, rounds: 3, warm: None }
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
        let (lattice, rng) = (energy.lattice, &mut Rng::with_seed(self.seed));
        let (mut network, pinned) = (Network::new(energy), Selection::pinned(energy));
        let relaxation = network.relax(&pinned, energy.sites_with(Rule::Free).collect(), Guess::None);
        let (brackets, price) = (relaxation.brackets(&pinned.on), relaxation.price);
        let warm = self.warm.map(|cells| energy.obeying(lattice.mask_of(cells)));
        let starts: Vec<Mask> = warm.into_iter().chain(brackets).collect();

        let mut best = Selection::new(energy, &starts[0]).fitted();
        starts[1..].iter().for_each(|start| best.keep_better(Selection::new(energy, start).fitted()));
        let mut tree = Tree::new(network, &relaxation);
        let mut levels = None;
        for round in 0..self.rounds {
            if tree.proves(&best) {
                break;
            }
            let levels = levels.get_or_insert_with(|| Levels::new(energy));
            let effort = 1_usize << (2 * round);
            let cooling = Cooling { heat: 0.4, sweeps: 30 << round };
            if round == 0 {
                best.keep_better(levels.descend(starts.clone(), 0, cooling, price, rng));
            } else {
                let seeds = scattered(levels, 4 << round, rng);
                best.keep_better(levels.descend(seeds, levels.top(), cooling, price, rng));
                for level in (0..levels.top().min(3)).rev() {
                    let lifted = vec![levels.lift(&best.on, level)];
                    let cooling = Cooling { sweeps: 50 * effort, ..cooling };
                    best.keep_better(levels.descend(lifted, level, cooling, price, rng));
                }
            }
            tree.explore(&mut best, effort.saturating_mul(2000 * lattice.side));
        }

        let value = energy.of(&best.on);
        let bound = if tree.proves(&best) { value } else { tree.bound(&best) };
        Solution { cells: lattice.cell_set(&best.on), energy: value, bound, scale: energy.scale }
    }
}

/// Single cells of the coarsest level to grow from: where walls outweigh users, a fence cannot
/// travel far, and must be tried in many places.
fn scattered(levels: &Levels, count: usize, rng: &mut Rng) -> Vec<Mask> {
    let energy = levels.level(levels.top());
    let mut sites: Vec<_> = energy.sites_with(Rule::Free).collect();
    rng.shuffle(&mut sites);
    sites.into_iter().take(count).map(|site| energy.lattice.mask([site])).collect()
}
