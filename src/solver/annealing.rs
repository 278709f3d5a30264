//! Simulated annealing of a selection's outline.

use std::sync::LazyLock;

use fastrand::Rng;

use super::energy::Rule;
use super::lattice::CellIndex;
use super::selection::Selection;

/// The last temperature, in [`Energy::unit`](super::energy::Energy::unit)s.
const COLD: f64 = 0.015;
/// How much the price of area rises for each cell too many, as a share of the temperature.
const STIFFNESS: f64 = 0.08;
/// How far the price moves, after each sweep, towards what was last charged.
const ADAPTATION: f64 = 0.15;

/// Quantiles of the exponential distribution: a flip is taken if it costs less than one, times the temperature.
static THRESHOLDS: LazyLock<[f64; 256]> =
    LazyLock::new(|| std::array::from_fn(|index| -((index as f64 + 0.5) / 256.0).ln()));

#[derive(Clone, Copy)]
pub(super) struct Cooling {
    /// The first temperature, in units. The outline melts at about 1.
    pub heat: f64,
    pub sweeps: usize,
}

/// The free cells that may be on the outline. Those that no longer are drop out when next visited.
struct Outline {
    cells: Vec<CellIndex>,
    /// False for a cell that is listed, or not free.
    listable: Vec<bool>,
}

impl Outline {
    fn new(selection: &Selection) -> Self {
        let listable = selection
            .energy
            .rules
            .iter()
            .map(|rule| *rule == Rule::Free)
            .collect();
        let mut outline = Self {
            cells: Vec::new(),
            listable,
        };
        for cell in selection.energy.lattice.members(&selection.selected) {
            if selection.is_on_outline(cell) {
                outline.list(cell);
                selection
                    .energy
                    .lattice
                    .side_neighbours(cell)
                    .into_iter()
                    .for_each(|side| outline.list(side));
            }
        }
        outline
    }

    #[inline]
    fn list(&mut self, cell: CellIndex) {
        if std::mem::take(&mut self.listable[cell]) {
            self.cells.push(cell);
        }
    }
}

impl Selection<'_> {
    /// Ends in the best state seen that keeps to the size limits, or else where it began.
    ///
    /// The size may stray past a limit meanwhile, against a `price` on area that adjusts itself:
    /// at a hard limit, single flips could not move a cell from one place to another.
    pub fn anneal(
        &mut self,
        cooling: Cooling,
        mut price: f64,
        rng: &mut Rng,
        permits: impl Fn(&Self, CellIndex) -> bool,
    ) {
        let (energy, thresholds) = (self.energy, &*THRESHOLDS);
        let (min, max) = (energy.limits.min as f64, energy.limits.max as f64);
        let mut outline = Outline::new(self);
        let mut best = if self.fits() {
            self.value - energy.tolerance()
        } else {
            f64::INFINITY
        };
        let mut since_best = Vec::new();

        for sweep in 0..cooling.sweeps {
            let progress = sweep as f64 / (cooling.sweeps - 1).max(1) as f64;
            let temperature = energy.unit() * cooling.heat * (COLD / cooling.heat).powf(progress);
            let stiffness = STIFFNESS * temperature;
            let charge = move |size: f64| {
                (price + stiffness * (size - max)).max(0.0)
                    + (price + stiffness * (size - min)).min(0.0)
            };
            let charges = |size: usize| [charge(size as f64 + 0.5), -charge(size as f64 - 0.5)];
            let mut to_add_or_drop = charges(self.size);
            for _ in 0..outline.cells.len() {
                let random = rng.u64(..);
                let index = (((random >> 32) * outline.cells.len() as u64) >> 32) as usize;
                let Some(&cell) = outline.cells.get(index) else {
                    break;
                };
                let cost = self.cost(cell) + to_add_or_drop[usize::from(self.selected[cell])];
                if !self.is_on_outline(cell) {
                    outline.listable[outline.cells.swap_remove(index)] = true;
                } else if cost < temperature * thresholds[random as u8 as usize]
                    && permits(self, cell)
                {
                    self.flip(cell);
                    since_best.push(cell as u32);
                    energy
                        .lattice
                        .side_neighbours(cell)
                        .into_iter()
                        .for_each(|side| outline.list(side));
                    to_add_or_drop = charges(self.size);
                    if self.value < best && self.fits() {
                        best = self.value - energy.tolerance();
                        since_best.clear();
                    }
                }
            }
            price += ADAPTATION * (charge(self.size as f64) - price);
        }

        let mut differs = energy.lattice.filled(false);
        since_best
            .into_iter()
            .for_each(|cell| differs[cell as CellIndex] ^= true);
        energy
            .lattice
            .members(&differs)
            .for_each(|cell| self.flip(cell));
    }
}
