//! Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983) by Metropolis
//! flips of single cells, with geometric cooling.
//!
//! Only cells on the outline are tried, since a flip elsewhere is nearly always
//! refused. The size limits are soft meanwhile, in the manner of an augmented
//! Lagrangian: at a hard limit, single flips could not move a cell from one
//! place to another.

use std::sync::LazyLock;

use fastrand::Rng;

use super::energy::{Limits, Rule};
use super::lattice::{CellIndex, Lattice};
use super::selection::Selection;

/// The last temperature, as a multiple of `Energy::unit`.
const FINAL_TEMPERATURE: f64 = 0.015;
/// How much the price of area rises for each cell too many, as a share of the
/// temperature.
const STIFFNESS: f64 = 0.08;
/// How far the price moves, after each sweep, towards what was last charged.
const ADAPTATION: f64 = 0.15;

/// Quantiles of the exponential distribution. Taking a flip that costs less
/// than a random one of these, times the temperature, is the Metropolis rule
/// without a call to `exp`.
static THRESHOLDS: LazyLock<[f64; 256]> =
    LazyLock::new(|| std::array::from_fn(|index| -((index as f64 + 0.5) / 256.0).ln()));

#[derive(Clone, Copy)]
pub(super) struct Cooling {
    /// The first temperature, as a multiple of `Energy::unit`. The outline
    /// melts at about 1.
    pub heat: f64,
    /// A sweep tries as many flips as there are cells on the outline.
    pub sweeps: usize,
}

impl Selection<'_> {
    /// Ends in the best state seen that keeps to the size limits, or else where
    /// it began. `price` is a first guess at the price of area that holds the
    /// size at its limit, and only flips that `permits` allows are made.
    pub fn anneal(
        &mut self,
        cooling: Cooling,
        mut price: f64,
        rng: &mut Rng,
        permits: impl Fn(&Self, CellIndex) -> bool,
    ) {
        let energy = self.energy;
        let thresholds = &*THRESHOLDS;
        let mut outline = Outline::new(self);
        let mut best = BestSeen::new(self);

        for sweep in 0..cooling.sweeps {
            let progress = sweep as f64 / (cooling.sweeps - 1).max(1) as f64;
            let cooled = (FINAL_TEMPERATURE / cooling.heat).powf(progress);
            let temperature = energy.unit() * cooling.heat * cooled;
            let penalty = SizePenalty::new(energy.limits, price, temperature);
            let mut charges = penalty.to_add_and_drop(self.size);

            for _ in 0..outline.cells.len() {
                // One random number serves twice: its high half picks the cell,
                // and its lowest byte the threshold.
                let random = rng.u64(..);
                let place = (((random >> 32) * outline.cells.len() as u64) >> 32) as usize;
                let threshold = temperature * thresholds[usize::from(random as u8)];
                let Some(&cell) = outline.cells.get(place) else {
                    break;
                };
                let cost = self.cost(cell) + charges[usize::from(self.selected[cell])];
                if !self.is_on_outline(cell) {
                    outline.remove(place);
                } else if cost < threshold && permits(self, cell) {
                    self.flip(cell);
                    outline.add_neighbours(energy.lattice, cell);
                    charges = penalty.to_add_and_drop(self.size);
                    best.record_flip(self, cell);
                }
            }
            price += ADAPTATION * (penalty.price_at(self.size as f64) - price);
        }
        best.restore(self);
    }
}

/// The soft form of the size limits, for one sweep.
#[derive(Clone, Copy)]
struct SizePenalty {
    price: f64,
    stiffness: f64,
    min: f64,
    max: f64,
}

impl SizePenalty {
    fn new(limits: Limits, price: f64, temperature: f64) -> Self {
        Self {
            price,
            stiffness: STIFFNESS * temperature,
            min: limits.min as f64,
            max: limits.max as f64,
        }
    }

    /// The price of a cell: positive near the upper limit, negative near the
    /// lower one, and zero well between them.
    #[inline]
    fn price_at(self, size: f64) -> f64 {
        let charge = (self.price + self.stiffness * (size - self.max)).max(0.0);
        let subsidy = (self.price + self.stiffness * (size - self.min)).min(0.0);
        charge + subsidy
    }

    /// What adding a cell costs, and what dropping one costs. It is an array so
    /// that a cell's state can index it without a branch.
    #[inline]
    fn to_add_and_drop(self, size: usize) -> [f64; 2] {
        let size = size as f64;
        [self.price_at(size + 0.5), -self.price_at(size - 0.5)]
    }
}

/// The free cells that may be on the outline. Those that no longer are drop out
/// when they are next picked.
struct Outline {
    cells: Vec<CellIndex>,
    /// False for a cell that is listed already, or is not free.
    listable: Vec<bool>,
}

impl Outline {
    fn new(selection: &Selection) -> Self {
        let lattice = selection.energy.lattice;
        let rules = &selection.energy.rules;
        let mut outline = Self {
            cells: Vec::new(),
            listable: rules.iter().map(|rule| *rule == Rule::Free).collect(),
        };
        for cell in lattice.members(&selection.selected) {
            if selection.is_on_outline(cell) {
                outline.add(cell);
                outline.add_neighbours(lattice, cell);
            }
        }
        outline
    }

    #[inline]
    fn add(&mut self, cell: CellIndex) {
        if self.listable[cell] {
            self.listable[cell] = false;
            self.cells.push(cell);
        }
    }

    #[inline]
    fn add_neighbours(&mut self, lattice: Lattice, cell: CellIndex) {
        for neighbour in lattice.side_neighbours(cell) {
            self.add(neighbour);
        }
    }

    #[inline]
    fn remove(&mut self, place: usize) {
        let cell = self.cells.swap_remove(place);
        self.listable[cell] = true;
    }
}

/// The best state so far, kept as the flips made since, which is cheaper than
/// copying each new best.
struct BestSeen {
    value_to_beat: f64,
    flips_since: Vec<u32>,
}

impl BestSeen {
    fn new(start: &Selection) -> Self {
        let value_to_beat = if start.fits() {
            start.value - start.energy.tolerance()
        } else {
            f64::INFINITY
        };
        Self {
            value_to_beat,
            flips_since: Vec::new(),
        }
    }

    #[inline]
    fn record_flip(&mut self, selection: &Selection, cell: CellIndex) {
        self.flips_since.push(cell as u32);
        if selection.value < self.value_to_beat && selection.fits() {
            self.value_to_beat = selection.value - selection.energy.tolerance();
            self.flips_since.clear();
        }
    }

    fn restore(self, selection: &mut Selection) {
        let lattice = selection.energy.lattice;
        // Two flips of one cell cancel.
        let mut differs = lattice.filled(false);
        for cell in self.flips_since {
            differs[cell as CellIndex] ^= true;
        }
        for cell in lattice.members(&differs) {
            selection.flip(cell);
        }
    }
}
