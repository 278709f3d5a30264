//! Removes a selection's holes. Each is filled, or cut open along the cheapest
//! path that Dijkstra's algorithm finds, whichever costs less.
//!
//! Filling alone would not do: the inside of a ring road could take all the
//! area.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::energy::Energy;
use super::lattice::{CellIndex, Lattice, Mask, heap_key, mark};
use super::topology::holes;

/// Rids `mask` of its holes, except for forbidden cells, and never cuts through
/// `pinned` ones. Returns the cells that it filled or cut out.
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
        hole.retain(|cell| energy.allows(*cell));
        // What an opening pays to pass through a cell. It ends outside.
        let toll = |cell: CellIndex| {
            if !mask[cell] {
                return enclosed[cell].then_some(0.0);
            }
            if pinned[cell] {
                return Some(f64::INFINITY);
            }
            let lost_reward = (-energy.unary[cell] - price).max(0.0);
            Some(lost_reward + 2.0 * energy.wall)
        };
        // An opening also takes away the wall at both its ends.
        let budget = cost_of_filling(energy, mask, &hole, price) + 2.0 * energy.wall;
        let opening = cheapest_way_out(lattice, &hole, budget, toll);

        mark(&mut enclosed, &hole, false);
        if let Some(opening) = opening {
            mark(mask, &opening, false);
            decided.extend(opening);
        } else {
            mark(mask, &hole, true);
            decided.extend(hole);
        }
    }
    decided
}

fn cost_of_filling(energy: &Energy, mask: &[bool], hole: &[CellIndex], price: f64) -> f64 {
    let cost = |&cell: &CellIndex| {
        let all_walls: f64 = energy.pairwise[cell].iter().sum();
        let walls_removed = all_walls - energy.walls_at(cell, mask);
        energy.unary[cell] + price - walls_removed
    };
    hole.iter().map(cost).sum()
}

/// How the search first came to a cell.
struct Arrival {
    cost: f64,
    from: Option<CellIndex>,
}

/// The cheapest path from the hole to a cell without a `toll`, if it costs less
/// than `budget`.
fn cheapest_way_out(
    lattice: Lattice,
    hole: &[CellIndex],
    budget: f64,
    toll: impl Fn(CellIndex) -> Option<f64>,
) -> Option<Vec<CellIndex>> {
    // Most searches are short, so a map is cheaper than an array of all cells.
    let mut reached = BTreeMap::new();
    let mut heap = BinaryHeap::new();
    for &cell in hole {
        let start = Arrival {
            cost: 0.0,
            from: None,
        };
        reached.insert(cell, start);
        heap.push(Reverse((heap_key(0.0), cell)));
    }

    while let Some(Reverse((_, cell))) = heap.pop() {
        let cost_so_far = reached[&cell].cost;
        for next in lattice.side_neighbours(cell) {
            let Some(toll) = toll(next) else {
                let path = std::iter::successors(Some(cell), |cell| reached[cell].from);
                return Some(path.collect());
            };
            // A toll is the same from every side, so the first arrival at a
            // cell is the cheapest.
            let cost = cost_so_far + toll;
            if cost < budget && !reached.contains_key(&next) {
                let from = Some(cell);
                reached.insert(next, Arrival { cost, from });
                heap.push(Reverse((heap_key(cost), next)));
            }
        }
    }
    None
}
