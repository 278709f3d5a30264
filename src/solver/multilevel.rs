//! Multilevel annealing: candidates are annealed on a coarse grid, where large
//! changes are cheap, and the better ones are refined on finer and finer grids.
//!
//! A coarse cell sums the terms of four fine ones, so every level minimises the
//! same energy.

use fastrand::Rng;

use super::annealing::Cooling;
use super::energy::{Energy, Limits, Rule};
use super::lattice::{CellIndex, DIRECTIONS, Lattice, Mask};
use super::selection::{Selection, any_flip};
use crate::model::Cell;

/// A grid with no more cells a side than this is not coarsened.
const COARSEST_SIDE: usize = 8;
/// A level with fewer cells in the fence says too little about its shape.
const FEWEST_CELLS: usize = 8;
/// Selections that differ in no more than this share of their cells would be
/// refined into the same one.
const ALIKE: f64 = 0.15;

/// The work on each candidate, on each level.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    pub cooling: Cooling,
    /// Block moves for each cell of the level's side.
    pub block_moves_a_side: usize,
}

/// One energy at several resolutions. Level 0 is the finest, and each further
/// level has half the side of the one before.
pub(super) struct Levels<'a> {
    finest: &'a Energy,
    coarser: Vec<Energy>,
}

impl<'a> Levels<'a> {
    pub fn new(finest: &'a Energy) -> Self {
        let mut coarser = Vec::new();
        loop {
            let fine = coarser.last().unwrap_or(finest);
            if fine.lattice.side <= COARSEST_SIDE || fine.limits.max < 4 * FEWEST_CELLS {
                return Self { finest, coarser };
            }
            coarser.push(coarsen(fine));
        }
    }

    pub fn coarsest(&self) -> usize {
        self.coarser.len()
    }

    pub fn level(&self, level: usize) -> &Energy {
        match level {
            0 => self.finest,
            _ => &self.coarser[level - 1],
        }
    }

    /// The cells of a level that are at least half selected in `finest`.
    pub fn downsample(&self, finest: &[bool], level: usize) -> Mask {
        let fine = self.finest.lattice;
        let coarse = self.level(level).lattice;
        let mut counts = coarse.filled(0_usize);
        for index in fine.members(finest) {
            counts[ancestor(fine.cell(index), coarse, level)] += 1;
        }
        counts
            .into_iter()
            .map(|count| 2 * count >= finest_cells_in_one(level))
            .collect()
    }

    /// Anneals each of `starts`, which are on the level `from`, then the better
    /// half on the next finer level, and so on. The results come best first,
    /// and may be in several pieces.
    pub fn descend(
        &self,
        mut starts: Vec<Mask>,
        from: usize,
        effort: Effort,
        price: f64,
        rng: &mut Rng,
    ) -> Vec<Selection<'a>> {
        for level in (1..=from).rev() {
            let coarse_price = price * finest_cells_in_one(level) as f64;
            let survivors = starts.len().div_ceil(2);
            let annealed = anneal_each(self.level(level), starts, effort, coarse_price, rng);
            let fine = self.level(level - 1).lattice;
            starts = annealed
                .iter()
                .take(survivors)
                .map(|selection| upsample(selection, fine))
                .collect();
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
    let block_moves = effort.block_moves_a_side * energy.lattice.side;
    let mut results = Vec::with_capacity(starts.len());
    for start in starts {
        let mut selection = Selection::new(energy, &energy.obeying(start)).fitted();
        selection.anneal(effort.cooling, price, rng, any_flip);
        selection.anneal_blocks(block_moves, price, rng);
        results.push(selection);
    }
    distinct(results)
}

/// Best first, without those that are much like a better one.
pub(super) fn distinct(mut selections: Vec<Selection>) -> Vec<Selection> {
    selections.sort_by(|a, b| a.value.total_cmp(&b.value));
    let mut kept: Vec<Selection> = Vec::new();
    for selection in selections {
        if !kept.iter().any(|better| is_alike(&selection, better)) {
            kept.push(selection);
        }
    }
    kept
}

fn is_alike(selection: &Selection, other: &Selection) -> bool {
    let states = selection.selected.iter().zip(&other.selected);
    let differences = states.filter(|(a, b)| a != b).count();
    differences as f64 <= ALIKE * selection.size as f64
}

/// The same ground on the next finer level.
fn upsample(coarse: &Selection, fine: Lattice) -> Mask {
    let covered = fine
        .cells()
        .filter(|cell| coarse.selected[ancestor(*cell, coarse.energy.lattice, 1)]);
    fine.mask(covered.map(|cell| fine.index(cell)))
}

fn finest_cells_in_one(level: usize) -> usize {
    1 << (2 * level)
}

/// The cell of `coarse` that holds a cell from so many `levels` further down.
fn ancestor(cell: Cell, coarse: Lattice, levels: usize) -> CellIndex {
    coarse.index(Cell {
        row: cell.row >> levels,
        column: cell.column >> levels,
    })
}

/// The next coarser level. A coarse cell is pinned if any of its cells is, and
/// forbidden if all are.
pub(super) fn coarsen(fine: &Energy) -> Energy {
    let lattice = Lattice {
        side: fine.lattice.side.div_ceil(2),
    };
    // A quarter, to the nearest cell.
    let limits = Limits {
        min: (fine.limits.min + 2) / 4,
        max: (fine.limits.max + 2) / 4,
    };
    let mut coarse = Energy::blank(lattice, limits, fine.scale);
    coarse.wall = 2.0 * fine.wall;

    let directions_by_quarter =
        [0, 1].map(|row| [0, 1].map(|column| coarse_directions(row, column)));
    for cell in fine.lattice.cells() {
        let child = fine.lattice.index(cell);
        let parent = ancestor(cell, lattice, 1);
        coarse.unary[parent] += fine.unary[child];
        let directions = &directions_by_quarter[cell.row % 2][cell.column % 2];
        for (direction, cost) in directions.iter().zip(fine.pairwise[child]) {
            if let Some(direction) = direction {
                coarse.pairwise[parent][*direction] += cost;
            }
        }
        if fine.rules[child] == Rule::Pinned || coarse.rules[parent] == Rule::Forbidden {
            coarse.rules[parent] = fine.rules[child];
        }
    }
    coarse
}

/// For each step from one quarter of a coarse cell, the direction of the coarse
/// cell that it leads to. `None` where the step stays in the same coarse cell.
fn coarse_directions(row: isize, column: isize) -> [Option<usize>; 8] {
    DIRECTIONS.map(|(down, right)| {
        let coarse_step = ((row + down) >> 1, (column + right) >> 1);
        DIRECTIONS.iter().position(|step| *step == coarse_step)
    })
}
