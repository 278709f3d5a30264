//! A hole is filled or cut open, whichever costs less. Filling the inside of a ring road could take all the area.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::energy::{Energy, Rule};
use super::lattice::{Mask, Site, rank};
use super::topology::holes;

/// Rids `mask` of its holes, but for forbidden cells, and returns the sites that it decided either way.
pub(super) fn fill_or_open(
    energy: &Energy,
    mask: &mut Mask,
    pinned: &[bool],
    price: f64,
) -> Vec<Site> {
    let lattice = energy.lattice;
    let holes = holes(lattice, mask);
    let mut enclosed = lattice.mask(holes.iter().flatten().copied());
    let mut decided = Vec::new();
    for mut hole in holes {
        hole.retain(|site| energy.rules[*site] != Rule::Out);
        let walls =
            |site: Site| energy.pairs[site].iter().sum::<f64>() - energy.walls_at(site, mask);
        let filling: f64 = hole
            .iter()
            .map(|site| energy.own[*site] + price - walls(*site))
            .sum();
        let toll = |site: Site| match (mask[site], enclosed[site]) {
            (true, _) if pinned[site] => Some(f64::INFINITY),
            (true, _) => Some((-energy.own[site] - price).max(0.0) + 2.0 * energy.wall),
            (false, true) => Some(0.0),
            (false, false) => None,
        };
        // An opening also takes away the wall at both its ends.
        let opening = way_out(energy, &hole, filling + 2.0 * energy.wall, toll);
        hole.iter().for_each(|site| enclosed[*site] = false);
        let is_filled = opening.is_none();
        for site in opening.unwrap_or(hole) {
            mask[site] = is_filled;
            decided.push(site);
        }
    }
    decided
}

/// The cheapest path from the hole to a site without a `toll`, if it costs less than `budget`.
fn way_out(
    energy: &Energy,
    hole: &[Site],
    budget: f64,
    toll: impl Fn(Site) -> Option<f64>,
) -> Option<Vec<Site>> {
    let mut reached: BTreeMap<Site, (f64, Option<Site>)> =
        hole.iter().map(|site| (*site, (0.0, None))).collect();
    let mut heap: BinaryHeap<_> = hole
        .iter()
        .map(|site| Reverse((rank(0.0), *site)))
        .collect();
    while let Some(Reverse((_, site))) = heap.pop() {
        let cost = reached[&site].0;
        for next in energy.lattice.sides(site) {
            let Some(toll) = toll(next) else {
                return Some(std::iter::successors(Some(site), |site| reached[site].1).collect());
            };
            if cost + toll < budget && !reached.contains_key(&next) {
                reached.insert(next, (cost + toll, Some(site)));
                heap.push(Reverse((rank(cost + toll), next)));
            }
        }
    }
    None
}
