//! Simulated annealing by block moves, which add or drop a whole row or island
//! at once, with linear cooling.
//!
//! Where walls outweigh users, the best outline has long straight sides. Single
//! flips cannot shift such a side once it is cool enough for users to matter,
//! because the first flip of a new row costs too much.

use fastrand::Rng;

use super::energy::Rule;
use super::lattice::CellIndex;
use super::selection::{Selection, any_flip};

/// The first temperature, as a multiple of `Energy::unit`.
const HEAT: f64 = 0.25;
/// The most cells of one block, in sides of a square as large as the selection.
const LONGEST_BLOCK: usize = 5;
/// An island starts at one of this many cheapest cells.
const ISLAND_SEEDS: usize = 12;
/// The share of moves that start an island.
const ISLAND_SHARE: f64 = 0.1;
/// The share of moves that may end at any size within the limits.
const RESIZING_SHARE: f64 = 0.4;

impl Selection<'_> {
    /// Tries so many `moves`, and ends in the best state seen. The sign of
    /// `price` says which size limit the selection presses against.
    pub fn anneal_blocks(&mut self, moves: usize, price: f64, rng: &mut Rng) {
        if moves == 0 || !self.fits() {
            return;
        }
        let energy = self.energy;
        let limit = energy.limits.at_price(price);
        let seeds = self.island_seeds();
        let mut current = self.clone();
        let mut outline = current.outline_among(energy.lattice.indices().collect());

        for done in 0..moves {
            let starts = if rng.f64() < ISLAND_SHARE {
                &seeds
            } else {
                &outline
            };
            let Some(&start) = rng.choice(starts) else {
                continue;
            };
            let value_before = current.value;
            let flipped = current.move_block(start, &outline, limit, rng);

            // The Metropolis rule.
            let temperature = HEAT * energy.unit() * (1.0 - done as f64 / moves as f64);
            let is_accepted = current.fits()
                && current.value < value_before - temperature * (1.0 - rng.f64()).ln();
            if !is_accepted {
                current.flip_all(&flipped);
                continue;
            }

            for cell in flipped {
                outline.push(cell);
                outline.extend(energy.lattice.side_neighbours(cell));
            }
            outline = current.outline_among(outline);
            if current.beats(self) {
                self.clone_from(&current);
            }
        }
    }

    /// Flips a block at `start`, and makes up the size elsewhere on the
    /// `outline`. Returns all the flipped cells.
    fn move_block(
        &mut self,
        start: CellIndex,
        outline: &[CellIndex],
        limit: usize,
        rng: &mut Rng,
    ) -> Vec<CellIndex> {
        let size_before = self.size;
        let most = rng.usize(1..=LONGEST_BLOCK * size_before.isqrt() + 1);
        let mut flipped = self.flip_block(start, most);

        let size = if rng.f64() < RESIZING_SHARE {
            self.energy.limits.clamp(self.size)
        } else {
            // The size may come nearer to the limit, but not move away.
            self.size
                .clamp(size_before.min(limit), size_before.max(limit))
        };
        let elsewhere = self.resize(size, outline, |_, cell| !flipped.contains(&cell));
        flipped.extend(elsewhere);
        flipped
    }

    /// Flips up to `most` cells outward from `start`, and keeps the first so
    /// many that the mean cost of a flip is least.
    fn flip_block(&mut self, start: CellIndex, most: usize) -> Vec<CellIndex> {
        let value_before = self.value;
        let is_adding = !self.selected[start];
        let size = if is_adding {
            self.size + most
        } else {
            self.size.saturating_sub(most)
        };
        let mut flipped = self.resize(size, &[start], any_flip);

        // Undoing the flips one by one shows what each shorter block costs.
        let mut least_cost = f64::INFINITY;
        let mut best_length = 0;
        for length in (1..=flipped.len()).rev() {
            let mean_cost = (self.value - value_before) / length as f64;
            if mean_cost < least_cost {
                least_cost = mean_cost;
                best_length = length;
            }
            self.flip(flipped[length - 1]);
        }
        flipped.truncate(best_length);
        self.set(&flipped, is_adding);
        flipped
    }

    /// The cheapest free cells that do not touch the selection.
    fn island_seeds(&self) -> Vec<CellIndex> {
        let mut seeds: Vec<CellIndex> = self
            .energy
            .cells_with(Rule::Free)
            .filter(|cell| !self.selected[*cell] && !self.is_on_outline(*cell))
            .collect();
        if seeds.len() > ISLAND_SEEDS {
            seeds.select_nth_unstable_by(ISLAND_SEEDS, |a, b| {
                self.cost(*a).total_cmp(&self.cost(*b))
            });
            seeds.truncate(ISLAND_SEEDS);
        }
        seeds
    }

    /// Those of `cells` that are free and on the outline, sorted and once each.
    fn outline_among(&self, mut cells: Vec<CellIndex>) -> Vec<CellIndex> {
        cells.retain(|cell| self.energy.rules[*cell] == Rule::Free && self.is_on_outline(*cell));
        cells.sort();
        cells.dedup();
        cells
    }
}
