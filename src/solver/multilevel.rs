//! Annealing from coarse to fine. A coarse cell sums the terms of four fine ones, so that every
//! level minimises the same energy.

use fastrand::Rng;

use super::annealing::Cooling;
use super::energy::{Energy, Limits, Rule};
use super::lattice::{CellIndex, DIRECTIONS, Lattice, Mask};
use super::selection::{Selection, any_flip};
use crate::model::Cell;

/// A level with fewer cells in the fence says too little about its shape.
const FEWEST_CELLS: usize = 8;
/// Selections that differ in less than this share of their cells would end as the same one.
const ALIKE: f64 = 0.15;

/// The work on each start, on each level.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    pub cooling: Cooling,
    pub block_moves_a_side: usize,
}

pub(super) struct Levels<'a> {
    finest: &'a Energy,
    /// Each has half the side of the one before.
    coarser: Vec<Energy>,
}

impl<'a> Levels<'a> {
    pub fn new(finest: &'a Energy) -> Self {
        let halve = |fine: &Energy| {
            (fine.lattice.side > 8 && fine.limits.max >= 4 * FEWEST_CELLS).then(|| coarsen(fine))
        };
        Self {
            finest,
            coarser: std::iter::successors(halve(finest), halve).collect(),
        }
    }

    /// The number of the coarsest level. The finest is 0.
    pub fn top(&self) -> usize {
        self.coarser.len()
    }

    pub fn level(&self, level: usize) -> &Energy {
        level
            .checked_sub(1)
            .map_or(self.finest, |index| &self.coarser[index])
    }

    /// The cells of a level that are at least half selected in `finest`.
    pub fn downsample(&self, finest: &[bool], level: usize) -> Mask {
        let (fine, coarse) = (self.finest.lattice, self.level(level).lattice);
        let mut selected = coarse.filled(0_usize);
        fine.members(finest)
            .for_each(|cell| selected[above(fine.cell(cell), coarse, level)] += 1);
        selected
            .into_iter()
            .map(|cells| 2 * cells >= 1 << (2 * level))
            .collect()
    }

    /// Anneals each of `starts`, which are on the level `from`, then the better ones on the next
    /// finer level, and so on. The results come best first, and may be in several pieces.
    pub fn descend(
        &self,
        mut starts: Vec<Mask>,
        from: usize,
        effort: Effort,
        price: f64,
        rng: &mut Rng,
    ) -> Vec<Selection<'a>> {
        for level in (1..=from).rev() {
            let price = price * (1 << (2 * level)) as f64;
            let (coarse, fine) = (self.level(level), self.level(level - 1).lattice);
            let survivors = starts.len().div_ceil(2);
            let mut annealed = anneal_each(coarse, starts, effort, price, rng);
            annealed.truncate(survivors);
            let project = |selection: &Selection| {
                let cells = fine
                    .cells()
                    .filter(|cell| selection.selected[above(*cell, coarse.lattice, 1)]);
                fine.mask(cells.map(|cell| fine.index(cell)))
            };
            starts = annealed.iter().map(project).collect();
        }
        anneal_each(self.finest, starts, effort, price, rng)
    }
}

/// The distinct results, best first.
fn anneal_each<'a>(
    energy: &'a Energy,
    starts: Vec<Mask>,
    effort: Effort,
    price: f64,
    rng: &mut Rng,
) -> Vec<Selection<'a>> {
    let anneal = |start| {
        let mut selection = Selection::new(energy, &energy.obeying(start)).fitted();
        selection.anneal(effort.cooling, price, rng, any_flip);
        selection.anneal_blocks(effort.block_moves_a_side * energy.lattice.side, price, rng);
        selection
    };
    distinct(starts.into_iter().map(anneal).collect())
}

/// Best first, without those that are much like a better one.
pub(super) fn distinct(mut selections: Vec<Selection>) -> Vec<Selection> {
    selections.sort_by(|a, b| a.value.total_cmp(&b.value));
    let mut kept: Vec<Selection> = Vec::new();
    for next in selections {
        let differences = |other: &Selection| {
            next.selected
                .iter()
                .zip(&other.selected)
                .filter(|(a, b)| a != b)
                .count()
        };
        if kept
            .iter()
            .all(|other| differences(other) as f64 > ALIKE * next.size as f64)
        {
            kept.push(next);
        }
    }
    kept
}

/// The cell that holds a cell, some levels higher.
fn above(cell: Cell, coarse: Lattice, levels: usize) -> CellIndex {
    coarse.index(Cell {
        row: cell.row >> levels,
        column: cell.column >> levels,
    })
}

/// A coarse cell is pinned if any of its cells is, and forbidden if all are.
pub(super) fn coarsen(fine: &Energy) -> Energy {
    let lattice = Lattice {
        side: fine.lattice.side.div_ceil(2),
    };
    let limits = Limits {
        min: (fine.limits.min + 2) / 4,
        max: (fine.limits.max + 2) / 4,
    };
    let mut coarse = Energy {
        wall: 2.0 * fine.wall,
        ..Energy::blank(lattice, limits, fine.scale)
    };
    // For each quarter of a coarse cell and each direction: the coarse direction, unless the step stays inside.
    let leaving = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(row, column): (isize, isize)| {
        DIRECTIONS.map(|(down, right)| {
            DIRECTIONS
                .iter()
                .position(|step| *step == ((row + down) >> 1, (column + right) >> 1))
        })
    });
    for cell in fine.lattice.cells() {
        let (child, parent) = (fine.lattice.index(cell), above(cell, lattice, 1));
        coarse.unary[parent] += fine.unary[child];
        for (direction, weight) in leaving[cell.row % 2 * 2 + cell.column % 2]
            .iter()
            .zip(fine.pairwise[child])
        {
            if let Some(direction) = direction {
                coarse.pairwise[parent][*direction] += weight;
            }
        }
        if fine.rules[child] == Rule::Pinned || coarse.rules[parent] == Rule::Forbidden {
            coarse.rules[parent] = fine.rules[child];
        }
    }
    coarse
}
