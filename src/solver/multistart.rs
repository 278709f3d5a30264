//! Multistart and iterated local search, over an elite pool: a few good
//! selections that differ from each other.
//!
//! It is for problems where walls outweigh users. There the relaxation says
//! little about where the optimum lies, so many places have to be tried.

use fastrand::Rng;

use super::annealing::Cooling;
use super::energy::{Energy, Rule};
use super::lattice::Mask;
use super::multilevel::{Effort, Levels, distinct};
use super::selection::Selection;
use crate::model::Cell;

/// For the selections that the pool starts with.
const FIRST: Effort = Effort {
    cooling: Cooling {
        heat: 0.3,
        sweeps: 30,
    },
    block_moves_a_side: 0,
};
/// For new starts, most of which come to nothing.
const EXPLORE: Effort = Effort {
    cooling: Cooling {
        heat: 0.5,
        sweeps: 40,
    },
    block_moves_a_side: 1,
};
/// For the best members.
const REFINE: Effort = Effort {
    cooling: Cooling {
        heat: 0.4,
        sweeps: 200,
    },
    block_moves_a_side: 4,
};
const MOST_KEPT: usize = 12;

pub(super) struct ElitePool<'a> {
    levels: Levels<'a>,
    /// Best first, and never empty.
    members: Vec<Selection<'a>>,
    price: f64,
    rng: Rng,
}

impl<'a> ElitePool<'a> {
    /// Anneals `starts`, of which there must be at least one.
    pub fn new(energy: &'a Energy, starts: Vec<Mask>, price: f64, seed: u64) -> Self {
        let mut pool = Self {
            levels: Levels::new(energy),
            members: Vec::new(),
            price,
            rng: Rng::with_seed(seed),
        };
        pool.anneal_and_admit(starts, 0, FIRST);
        pool
    }

    pub fn best(&self) -> &Selection<'a> {
        &self.members[0]
    }

    /// Takes in `best`, and searches for a time in proportion to `tries`.
    /// `islands` are cells that pay for themselves.
    pub fn improve(&mut self, best: &Selection<'a>, islands: &[bool], tries: usize) {
        self.members.push(best.clone());
        let coarsest = self.levels.coarsest();
        for level in [coarsest, coarsest.saturating_sub(1)] {
            self.grow_from_random_cells(level, 3 * tries);
        }
        self.add_islands(islands, tries);
        for _ in 0..tries {
            self.perturb_a_good_member();
        }
    }

    /// A fence cannot travel far while it cools, so it is grown in many places.
    fn grow_from_random_cells(&mut self, level: usize, count: usize) {
        let energy = self.levels.level(level);
        let cells = self
            .rng
            .choose_multiple(energy.cells_with(Rule::Free), count);
        let starts = cells
            .into_iter()
            .map(|cell| energy.lattice.mask([cell]))
            .collect();
        self.anneal_and_admit(starts, level, EXPLORE);
    }

    /// The coarse levels overlook small islands, so the best `count` members
    /// are tried with them.
    fn add_islands(&mut self, islands: &[bool], count: usize) {
        let mut starts = Vec::new();
        for member in self.members.iter().take(count) {
            let states = member.selected.iter().zip(islands);
            starts.push(states.map(|(selected, island)| selected | island).collect());
        }
        self.anneal_and_admit(starts, 0, EXPLORE);
    }

    /// Shifts a member a little, and anneals it again from a random level.
    fn perturb_a_good_member(&mut self) {
        // One of the best three. Squaring favours the very best.
        let member = (3.0 * self.rng.f64().powi(2)) as usize % self.members.len();
        let level = self.rng.usize(..=self.levels.coarsest().min(2));
        let shifted = shifted_at_random(&self.members[member], &mut self.rng);
        let start = self.levels.downsample(&shifted, level);
        self.anneal_and_admit(vec![start], level, REFINE);
    }

    fn anneal_and_admit(&mut self, starts: Vec<Mask>, level: usize, effort: Effort) {
        let results = self
            .levels
            .descend(starts, level, effort, self.price, &mut self.rng);
        self.members.extend(results);
        self.members = distinct(std::mem::take(&mut self.members));
        self.members.truncate(MOST_KEPT);
    }
}

/// Cells that are shifted off the grid are lost.
fn shifted_at_random(selection: &Selection, rng: &mut Rng) -> Mask {
    let lattice = selection.energy.lattice;
    let reach = (lattice.side / 32) as i32;
    let down = rng.i32(-reach..=reach) as isize;
    let right = rng.i32(-reach..=reach) as isize;

    let mut mask = lattice.filled(false);
    for index in lattice.members(&selection.selected) {
        let cell = lattice.cell(index);
        let shifted = Cell {
            row: cell.row.wrapping_add_signed(down),
            column: cell.column.wrapping_add_signed(right),
        };
        if lattice.holds(shifted) {
            mask[lattice.index(shifted)] = true;
        }
    }
    mask
}
