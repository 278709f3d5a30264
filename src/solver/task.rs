//! One POI's counts and settings in, its fence out.

use ndarray::{Array2, ArrayView2};

use super::connected::{self, Hints};
use super::energy::{Demand, Energy, Limits, Rule};
use super::lattice::{Lattice, Mask};
use super::search::{Search, Solution};
use super::topology::{Topology, largest_fence};
use super::tuning::{Cover, Tuning};
use crate::model::{Cell, CellSet, Grid};

/// With `cover = "auto"`, the largest possible reward for each cell of the grid's side. It grows
/// as an outline does, so that the shape hardly depends on the resolution or on how busy the POI is.
const REWARD_A_SIDE: f64 = 60.0;

#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub grid: &'a Grid,
    /// It must have passed [`Tuning::validate`].
    pub tuning: &'a Tuning,
    /// Distinct users a cell.
    pub counts: ArrayView2<'a, f32>,
    /// A hard limit. The POI's cell is allowed whatever this says.
    pub allowed: Option<&'a CellSet>,
    pub warm: Option<&'a Warm>,
}

/// Where the next solve starts.
#[derive(Clone, Debug)]
pub struct Warm {
    cells: CellSet,
    hints: Option<Hints>,
}

impl Warm {
    /// The cells may break any limit. A solve from them takes as long as a cold one; later ones are quick.
    pub fn from_cells(cells: CellSet) -> Self {
        Self { cells, hints: None }
    }
}

#[derive(Clone, Debug)]
pub struct Design {
    pub cells: CellSet,
    pub energy: f64,
    /// No set of usable cells that holds the POI's and keeps to the size limits has less energy,
    /// in however many pieces.
    pub bound: f64,
    /// The largest possible cover reward. Never zero.
    pub scale: f64,
    /// There was less room than the least area, and this is the largest valid fence.
    pub limited: bool,
    pub warm: Warm,
}

impl Design {
    /// The most by which any fence could be better, as a share of `scale`. It includes the cost of being one piece.
    pub fn gap(&self) -> f64 {
        (self.energy - self.bound) / self.scale
    }
}

impl Task<'_> {
    /// With `connected`, the cells are one piece around the POI, with no contact by a corner alone,
    /// and no hole but around cells that are not allowed.
    pub fn solve(&self) -> Design {
        let (mut energy, lattice) = (self.energy(), self.lattice());
        let usable = self.usable();
        let (room, least) = (lattice.members(&usable).count(), energy.limits.min);
        lattice
            .indices()
            .filter(|cell| !usable[*cell])
            .for_each(|cell| energy.rules[cell] = Rule::Forbidden);
        let warm = self.warm.filter(|warm| warm.cells.side() == lattice.side);

        let (cells, bound, hints) = if room <= least {
            (lattice.cell_set(&usable), f64::INFINITY, None)
        } else if self.tuning.connected {
            self.pin_surroundings(&mut energy);
            let topology = Topology {
                energy: &energy,
                poi: lattice.index(self.grid.poi_cell()),
                width: self.width(),
            };
            let (last, hints) = (
                warm.map(|warm| lattice.mask_of(&warm.cells)),
                warm.and_then(|warm| warm.hints),
            );
            let joined = connected::solve(&topology, last, hints, self.tuning.seed);
            (
                lattice.cell_set(&joined.fence.selected),
                joined.bound,
                Some(joined.hints),
            )
        } else {
            if self.tuning.pin_poi {
                energy.rules[lattice.index(self.grid.poi_cell())] = Rule::Pinned;
            }
            let rounds = if warm.is_some() { 1 } else { 2 };
            let search = Search {
                seed: self.tuning.seed,
                rounds,
                warm: warm.map(|warm| &warm.cells),
            };
            let Solution { cells, bound, .. } = search.run(&energy);
            (cells, bound, None)
        };
        let (value, limited) = (energy.of(&lattice.mask_of(&cells)), cells.len() < least);
        let warm = Warm {
            cells: cells.clone(),
            hints,
        };
        Design {
            cells,
            energy: value,
            bound: bound.min(value),
            scale: energy.scale,
            limited,
            warm,
        }
    }

    /// On the scale of [`Task::solve`], whether or not the cells keep to the limits.
    pub fn energy_of(&self, cells: &CellSet) -> f64 {
        self.energy().of(&self.lattice().mask_of(cells))
    }

    /// Each cell's cover reward, as a share of the scale.
    pub fn worth(&self) -> Array2<f32> {
        let (lattice, (demand, best)) = (self.lattice(), self.demand());
        let worth =
            |(row, column)| (demand.near[lattice.index(Cell { row, column })] / best) as f32;
        Array2::from_shape_fn((lattice.side, lattice.side), worth)
    }

    fn lattice(&self) -> Lattice {
        Lattice {
            side: self.grid.side(),
        }
    }

    /// With the most of it that a fence could hold. That leaves out forbidden cells, or a motorway
    /// behind a border would make all other traffic look too thin to follow.
    fn demand(&self) -> (Demand, f64) {
        let (lattice, most) = (self.lattice(), *self.tuning.cell_limits(self.grid).end());
        let counts = self.counts.iter().map(|count| f64::from(*count));
        let demand = Demand::new(lattice, counts, self.grid.poi_cell(), self.tuning.alpha);
        let within =
            |allowed: &CellSet| demand.best(lattice.members(&lattice.mask_of(allowed)), most);
        let best = self.allowed.map(within).filter(|best| *best > 0.0);
        let best = best.unwrap_or_else(|| demand.best(lattice.indices(), most));
        (demand, if best > 0.0 { best } else { 1.0 })
    }

    fn energy(&self) -> Energy {
        let (lattice, (demand, best), cells) = (
            self.lattice(),
            self.demand(),
            self.tuning.cell_limits(self.grid),
        );
        let cover = match self.tuning.cover {
            Cover::Auto => REWARD_A_SIDE * lattice.side as f64 / best,
            Cover::Fixed(cover) => cover,
        };
        let limits = Limits {
            min: *cells.start(),
            max: *cells.end(),
        };
        Energy::new(
            lattice,
            &demand,
            &self.tuning.terms(cover),
            limits,
            cover * best,
        )
    }

    fn usable(&self) -> Mask {
        let (lattice, poi) = (self.lattice(), self.lattice().index(self.grid.poi_cell()));
        let Some(allowed) = self.allowed else {
            return lattice.mask(lattice.indices());
        };
        let mut allowed = lattice.mask_of(allowed);
        allowed[poi] = true;
        if self.tuning.connected {
            largest_fence(lattice, allowed, poi)
        } else {
            allowed
        }
    }

    /// A corridor's width in cells, but no more than leaves the fence a few blocks to work with.
    fn width(&self) -> usize {
        let wanted = (self.tuning.corridor_m / self.grid.cell_size().0 - 1e-9).ceil() as usize;
        wanted
            .min(self.tuning.cell_limits(self.grid).end().isqrt() / 2)
            .max(1)
    }

    /// The POI is at its cell's north-west corner, so that cell alone could leave it on the fence's edge.
    fn pin_surroundings(&self, energy: &mut Energy) {
        let (lattice, poi) = (self.lattice(), self.lattice().index(self.grid.poi_cell()));
        let reach = if energy.limits.max < 4 {
            0
        } else {
            self.width().div_ceil(2)
        };
        let block = lattice
            .block(poi - reach * (lattice.stride() + 1), 2 * reach)
            .chain([poi]);
        let mut open = lattice.mask(block.filter(|cell| energy.rules[*cell] != Rule::Forbidden));
        lattice
            .take_piece(&mut open, poi)
            .into_iter()
            .for_each(|cell| energy.rules[cell] = Rule::Pinned);
    }
}
