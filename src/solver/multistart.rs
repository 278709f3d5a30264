//! Good selections that differ from each other, for problems where the bound says little about where to look.

use fastrand::Rng;

use super::annealing::Cooling;
use super::energy::{Energy, Rule};
use super::lattice::Mask;
use super::multilevel::{Effort, Levels, distinct};
use super::selection::Selection;
use crate::model::Cell;

const FIRST: Effort = Effort {
    cooling: Cooling {
        heat: 0.3,
        sweeps: 30,
    },
    block_moves_a_side: 0,
};
const EXPLORE: Effort = Effort {
    cooling: Cooling {
        heat: 0.5,
        sweeps: 40,
    },
    block_moves_a_side: 1,
};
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
    /// Anneals `starts`, of which there must be one.
    pub fn new(energy: &'a Energy, starts: Vec<Mask>, price: f64, seed: u64) -> Self {
        let mut pool = Self {
            levels: Levels::new(energy),
            members: Vec::new(),
            price,
            rng: Rng::with_seed(seed),
        };
        pool.descend(starts, 0, FIRST);
        pool
    }

    pub fn best(&self) -> &Selection<'a> {
        &self.members[0]
    }

    /// Works in proportion to `tries`. `islands` are cells that pay for themselves, which the coarse levels overlook.
    pub fn improve(&mut self, best: &Selection<'a>, islands: &[bool], tries: usize) {
        self.members.push(best.clone());
        // A fence cannot travel far while it cools, so it is grown from many places.
        for level in [self.levels.top(), self.levels.top().saturating_sub(1)] {
            let energy = self.levels.level(level);
            let cells = self
                .rng
                .choose_multiple(energy.cells_with(Rule::Free), 3 * tries);
            self.descend(
                cells
                    .into_iter()
                    .map(|cell| energy.lattice.mask([cell]))
                    .collect(),
                level,
                EXPLORE,
            );
        }
        let with_islands = |member: &Selection| {
            member
                .selected
                .iter()
                .zip(islands)
                .map(|(a, b)| a | b)
                .collect()
        };
        self.descend(
            self.members.iter().take(tries).map(with_islands).collect(),
            0,
            EXPLORE,
        );

        for _ in 0..tries {
            let parent = (3.0 * self.rng.f64().powi(2)) as usize % self.members.len();
            let (level, moved) = (
                self.rng.usize(..=self.levels.top().min(2)),
                self.nudged(parent),
            );
            self.descend(vec![self.levels.downsample(&moved, level)], level, REFINE);
        }
    }

    fn descend(&mut self, starts: Vec<Mask>, level: usize, effort: Effort) {
        self.members.extend(
            self.levels
                .descend(starts, level, effort, self.price, &mut self.rng),
        );
        self.members = distinct(std::mem::take(&mut self.members));
        self.members.truncate(MOST_KEPT);
    }

    /// A member, moved a little in a random direction.
    fn nudged(&mut self, member: usize) -> Mask {
        let (lattice, mask) = (
            self.members[member].energy.lattice,
            &self.members[member].selected,
        );
        let reach = (lattice.side / 32) as i32;
        let [down, right] = [(); 2].map(|()| self.rng.i32(-reach..=reach) as isize);
        let cells =
            lattice
                .members(mask)
                .map(|cell| lattice.cell(cell))
                .map(|Cell { row, column }| Cell {
                    row: row.wrapping_add_signed(down),
                    column: column.wrapping_add_signed(right),
                });
        lattice.mask(
            cells
                .filter(|cell| lattice.holds(*cell))
                .map(|cell| lattice.index(cell)),
        )
    }
}
