//! Annealing by moves of whole rows and islands. Where walls outweigh users the outline is a polygon,
//! and single flips cannot move a side once it is cool enough for the users to matter.

use fastrand::Rng;

use super::energy::Rule;
use super::lattice::CellIndex;
use super::selection::{Selection, any_flip};

/// The first temperature, in units.
const HEAT: f64 = 0.25;
/// The most cells of one move, in sides of a square as large as the selection.
const LONGEST: usize = 5;
/// An island starts at one of this many cheapest cells.
const ISLAND_SEEDS: usize = 12;
/// The shares of hops that start an island, and that let the size change.
const ISLANDS: f64 = 0.1;
const RESIZING: f64 = 0.4;

impl Selection<'_> {
    /// Each hop spreads from one place and makes up the size elsewhere. Ends in the best state seen.
    pub fn anneal_blocks(&mut self, hops: usize, price: f64, rng: &mut Rng) {
        if hops == 0 || !self.fits() {
            return;
        }
        let (energy, limit) = (self.energy, self.energy.limits.at_price(price));
        let mut current = self.clone();
        let mut outline = current.outline_among(energy.lattice.indices().collect());
        let seeds = self.island_seeds();
        for hop in 0..hops {
            let starts = if rng.f64() < ISLANDS {
                &seeds
            } else {
                &outline
            };
            let Some(&start) = rng.choice(starts) else {
                continue;
            };
            let (value, size) = (current.value, current.size);
            let mut flipped = current.spread(start, rng.usize(1..=LONGEST * size.isqrt() + 1));
            let target = match rng.f64() < RESIZING {
                true => current.size.clamp(energy.limits.min, energy.limits.max),
                false => current.size.clamp(size.min(limit), size.max(limit)),
            };
            flipped.extend(current.resize(target, &outline, |_, cell| !flipped.contains(&cell)));

            let temperature = HEAT * energy.unit() * (1.0 - hop as f64 / hops as f64);
            if current.fits() && current.value < value - temperature * (1.0 - rng.f64()).ln() {
                outline.extend(
                    flipped
                        .iter()
                        .flat_map(|cell| energy.lattice.side_neighbours(*cell)),
                );
                outline.extend(flipped);
                outline = current.outline_among(outline);
                if current.beats(self) {
                    self.clone_from(&current);
                }
            } else {
                flipped.into_iter().for_each(|cell| current.flip(cell));
            }
        }
    }

    /// Flips up to `most` cells outward from `start`, and keeps as many as cost least for each.
    fn spread(&mut self, start: CellIndex, most: usize) -> Vec<CellIndex> {
        let (value, is_adding) = (self.value, !self.selected[start]);
        let size = if is_adding {
            self.size + most
        } else {
            self.size.saturating_sub(most)
        };
        let mut flipped = self.resize(size, &[start], any_flip);
        let (mut least, mut kept) = (f64::INFINITY, 0);
        for (before, cell) in flipped.iter().enumerate().rev() {
            let each = (self.value - value) / (before + 1) as f64;
            if each < least {
                (least, kept) = (each, before + 1);
            }
            self.flip(*cell);
        }
        flipped.truncate(kept);
        self.set(&flipped, is_adding);
        flipped
    }

    fn island_seeds(&self) -> Vec<CellIndex> {
        let apart = |cell: &CellIndex| !self.selected[*cell] && !self.is_on_outline(*cell);
        let mut seeds: Vec<CellIndex> = self.energy.cells_with(Rule::Free).filter(apart).collect();
        if seeds.len() > ISLAND_SEEDS {
            seeds.select_nth_unstable_by(ISLAND_SEEDS, |a, b| {
                self.cost(*a).total_cmp(&self.cost(*b))
            });
            seeds.truncate(ISLAND_SEEDS);
        }
        seeds
    }

    fn outline_among(&self, mut cells: Vec<CellIndex>) -> Vec<CellIndex> {
        cells.retain(|cell| self.energy.rules[*cell] == Rule::Free && self.is_on_outline(*cell));
        cells.sort();
        cells.dedup();
        cells
    }
}
