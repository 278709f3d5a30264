//! A hole is filled or cut open, whichever costs less. Filling the inside of a ring road could take all the area.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::energy::{Energy, Rule};
use super::lattice::{CellIndex, Mask, heap_key};
use super::topology::holes;

/// Rids `mask` of its holes, but for forbidden cells, and returns the cells that it decided either way.
pub(super) fn fill_or_open(
    energy: &Energy,
    mask: &mut Mask,
    pinned: &[bool],
    price: f64,
) -> Vec<CellIndex> {
    let lattice = energy.lattice;
    let holes = holes(lattice, mask);
    let mut enclosed = lattice.mask(holes.iter().flatten().copied());
    let mut decided = Vec::new();
    for mut hole in holes {
        hole.retain(|cell| energy.rules[*cell] != Rule::Forbidden);
        let walls = |cell: CellIndex| {
            energy.pairwise[cell].iter().sum::<f64>() - energy.walls_at(cell, mask)
        };
        let filling: f64 = hole
            .iter()
            .map(|cell| energy.unary[*cell] + price - walls(*cell))
            .sum();
        let toll = |cell: CellIndex| match (mask[cell], enclosed[cell]) {
            (true, _) if pinned[cell] => Some(f64::INFINITY),
            (true, _) => Some((-energy.unary[cell] - price).max(0.0) + 2.0 * energy.wall),
            (false, true) => Some(0.0),
            (false, false) => None,
        };
        // An opening also takes away the wall at both its ends.
        let opening = way_out(energy, &hole, filling + 2.0 * energy.wall, toll);
        hole.iter().for_each(|cell| enclosed[*cell] = false);
        let is_filled = opening.is_none();
        for cell in opening.unwrap_or(hole) {
            mask[cell] = is_filled;
            decided.push(cell);
        }
    }
    decided
}

/// The cheapest path from the hole to a cell without a `toll`, if it costs less than `budget`.
fn way_out(
    energy: &Energy,
    hole: &[CellIndex],
    budget: f64,
    toll: impl Fn(CellIndex) -> Option<f64>,
) -> Option<Vec<CellIndex>> {
    let mut reached: BTreeMap<CellIndex, (f64, Option<CellIndex>)> =
        hole.iter().map(|cell| (*cell, (0.0, None))).collect();
    let mut heap: BinaryHeap<_> = hole
        .iter()
        .map(|cell| Reverse((heap_key(0.0), *cell)))
        .collect();
    while let Some(Reverse((_, cell))) = heap.pop() {
        let cost = reached[&cell].0;
        for next in energy.lattice.side_neighbours(cell) {
            let Some(toll) = toll(next) else {
                return Some(std::iter::successors(Some(cell), |cell| reached[cell].1).collect());
            };
            if cost + toll < budget && !reached.contains_key(&next) {
                reached.insert(next, (cost + toll, Some(cell)));
                heap.push(Reverse((heap_key(cost + toll), next)));
            }
        }
    }
    None
}
