//! Designs one POI's fence. The counts and settings become the energy of Otaki
//! et al. (arXiv:2509.24679), which `connected` or `search` then minimises.

use ndarray::{Array2, ArrayView2};

use super::connected::{self, Hints};
use super::energy::{Demand, Distance, Energy, Limits, Rule};
use super::lattice::{CellIndex, Lattice, Mask};
use super::search::Search;
use super::topology::{Topology, largest_fence};
use super::tuning::{Cover, Tuning};
use crate::model::{Cell, CellSet, Grid, Walk};

/// With `cover = "auto"`, the largest possible reward for each cell of the
/// grid's side. The reward then grows as an outline does, so the shape hardly
/// depends on the resolution or on how busy the POI is.
const REWARD_A_SIDE: f64 = 60.0;
/// The reward of a site's best cells, for each metre of a cell's side. An
/// outline's cost goes by the cell, so this too keeps the shape the same at any
/// resolution.
const SITE_REWARD_A_METRE: f64 = 6.0;
/// A site's cell pays for itself from this share of the best cells' reward.
pub const SITE_BREAK_EVEN: f64 = 1.0 / 6.0;
/// Where no cell has more users, one more can move the optimum and leave the gap as it was.
const FEW_USERS: f32 = 10.0;

/// Everything that a fence is designed from.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub grid: &'a Grid,
    /// It must have passed [`Tuning::validate`].
    pub tuning: &'a Tuning,
    pub goal: Goal,
    /// The number of distinct users in each cell. For a site, how much each
    /// cell belongs to it.
    pub counts: ArrayView2<'a, f32>,
    /// A hard limit. The anchor is allowed whatever this says.
    pub allowed: Option<&'a CellSet>,
    /// With it, rewards fall with the distance on foot. Its limit is left to `allowed`.
    pub walk: Option<&'a Walk>,
    pub warm: Option<&'a Warm>,
}

/// What a fence is for. That decides the cells' rewards, and the anchor: the
/// cell that the fence is built around.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Goal {
    /// To cover the most users within the area limits. The anchor is the POI.
    Catchment,
    /// To take every cell that is worth its outline. Each cell has a cost as
    /// well as a reward, so the fence finds its own size.
    Site { anchor: Cell },
}

impl Goal {
    pub fn anchor(self, grid: &Grid) -> Cell {
        match self {
            Self::Catchment => grid.poi_cell(),
            Self::Site { anchor } => anchor,
        }
    }
}

/// Where the next solve starts.
#[derive(Clone, Debug)]
pub struct Warm {
    cells: CellSet,
    hints: Option<Hints>,
}

impl Warm {
    /// The cells may break any limit. The first solve from them takes as long
    /// as a cold one, and later ones are quick.
    pub fn from_cells(cells: CellSet) -> Self {
        Self { cells, hints: None }
    }
}

/// A fence, and how good it is known to be.
#[derive(Clone, Debug)]
pub struct Design {
    pub cells: CellSet,
    pub energy: f64,
    /// No set of usable cells that holds the pinned ones and keeps to the size
    /// limits has less energy, in however many pieces.
    pub bound: f64,
    /// The largest possible cover reward. Never zero.
    pub scale: f64,
    /// The usable cells fall short of the least area, and this is the largest
    /// valid fence.
    pub limited: bool,
    pub warm: Warm,
}

impl Design {
    /// The most by which any fence could be better, as a share of `scale`. It
    /// includes the cost of being one piece.
    pub fn gap(&self) -> f64 {
        (self.energy - self.bound) / self.scale
    }
}

/// What either kind of search finds.
struct Found {
    cells: CellSet,
    bound: f64,
    hints: Option<Hints>,
}

impl Task<'_> {
    /// With `connected`, the cells are one piece around the anchor. No two meet by
    /// a corner alone, and the only holes are around cells that are not
    /// allowed.
    pub fn solve(&self) -> Design {
        let lattice = self.lattice();
        let usable = self.usable();
        let mut energy = self.energy();
        for cell in lattice.indices() {
            if !usable[cell] {
                energy.rules[cell] = Rule::Forbidden;
            }
        }
        // A fence from before a change of resolution is no use.
        let warm = self.warm.filter(|warm| warm.cells.side() == lattice.side);

        let found = if lattice.members(&usable).count() <= energy.limits.min {
            // There is nothing to choose.
            Found {
                cells: lattice.cell_set(&usable),
                bound: f64::INFINITY,
                hints: None,
            }
        } else if self.tuning.connected {
            self.search_one_piece(&mut energy, warm)
        } else {
            self.search_any_pieces(&mut energy, warm)
        };

        let value = energy.of(&lattice.mask_of(&found.cells));
        Design {
            energy: value,
            bound: found.bound.min(value),
            scale: energy.scale,
            limited: found.cells.len() < energy.limits.min,
            warm: Warm {
                cells: found.cells.clone(),
                hints: found.hints,
            },
            cells: found.cells,
        }
    }

    /// The energy that [`Task::solve`] would give these cells, whether or not
    /// they keep to the limits.
    pub fn energy_of(&self, cells: &CellSet) -> f64 {
        self.energy().of(&self.lattice().mask_of(cells))
    }

    /// Each cell's cover reward, as a share of the largest possible total.
    pub fn worth(&self) -> Array2<f32> {
        let lattice = self.lattice();
        let demand = self.demand();
        let most = self.most_coverable(&demand);
        Array2::from_shape_fn((lattice.side, lattice.side), |(row, column)| {
            let cell = lattice.index(Cell { row, column });
            (demand.discounted[cell] / most) as f32
        })
    }

    fn search_one_piece(&self, energy: &mut Energy, warm: Option<&Warm>) -> Found {
        let lattice = self.lattice();
        self.pin_surroundings(energy);
        let topology = Topology {
            energy,
            anchor: self.anchor(),
            width: self.corridor_width(),
        };
        let last = warm.map(|warm| lattice.mask_of(&warm.cells));
        let hints = warm.and_then(|warm| warm.hints.as_ref());
        // Without hints, a warm solve repeats the cold search and so cannot be worse.
        let hints = hints.filter(|_| !self.is_sparse());
        let solved = connected::solve(&topology, last, hints, self.tuning.seed);
        Found {
            cells: lattice.cell_set(&solved.fence.selected),
            bound: solved.bound,
            hints: Some(solved.hints),
        }
    }

    fn search_any_pieces(&self, energy: &mut Energy, warm: Option<&Warm>) -> Found {
        if self.tuning.pin_poi {
            energy.rules[self.anchor()] = Rule::Pinned;
        }
        let search = Search {
            seed: self.tuning.seed,
            rounds: if warm.is_some() { 1 } else { 2 },
            warm: warm.map(|warm| &warm.cells),
        };
        let solution = search.run(energy);
        Found {
            cells: solution.cells,
            bound: solution.bound,
            hints: None,
        }
    }

    fn is_sparse(&self) -> bool {
        let is_allowed = |cell: Cell| self.allowed.is_none_or(|cells| cells.contains(cell));
        let is_busy = |((row, column), users): ((usize, usize), &f32)| {
            *users > FEW_USERS && is_allowed(Cell { row, column })
        };
        self.goal == Goal::Catchment && !self.counts.indexed_iter().any(is_busy)
    }

    fn lattice(&self) -> Lattice {
        Lattice {
            side: self.grid.side(),
        }
    }

    fn anchor(&self) -> CellIndex {
        self.lattice().index(self.goal.anchor(self.grid))
    }

    fn limits(&self) -> Limits {
        let cells = self.tuning.cell_limits(self.grid);
        Limits {
            min: *cells.start(),
            max: *cells.end(),
        }
    }

    fn demand(&self) -> Demand {
        let counts = self.counts.iter().map(|count| f64::from(*count));
        let poi = self.grid.poi_cell();
        let cell_size = self.grid.cell_size();
        let distance = match self.walk {
            Some(walk) => Distance::OnFoot { walk, cell_size },
            None => Distance::Manhattan { poi },
        };
        Demand::new(self.lattice(), counts, distance, self.tuning.alpha)
    }

    /// The most demand that a fence could hold, or 1 where there is none.
    ///
    /// Forbidden cells are left out if any allowed cell has users. Otherwise a
    /// motorway behind a border would make all other traffic look too thin to
    /// follow.
    fn most_coverable(&self, demand: &Demand) -> f64 {
        let lattice = self.lattice();
        let most_cells = self.limits().max;
        if let Some(allowed) = self.allowed {
            let allowed = lattice.mask_of(allowed);
            let most = demand.best(lattice.members(&allowed), most_cells);
            if most > 0.0 {
                return most;
            }
        }
        let most = demand.best(lattice.indices(), most_cells);
        if most > 0.0 { most } else { 1.0 }
    }

    /// With every cell free.
    fn energy(&self) -> Energy {
        let lattice = self.lattice();
        let demand = self.demand();
        let most = self.most_coverable(&demand);
        let side = lattice.side as f64;
        let cover = match (self.tuning.cover, self.goal) {
            (Cover::Fixed(cover), _) => cover,
            (Cover::Auto, Goal::Catchment) => REWARD_A_SIDE * side / most,
            (Cover::Auto, Goal::Site { .. }) => SITE_REWARD_A_METRE * self.grid.cell_size().0,
        };
        let mut terms = self.tuning.terms(cover);
        if self.goal != Goal::Catchment {
            terms.area += SITE_BREAK_EVEN * cover;
        }
        Energy::new(lattice, &demand, &terms, self.limits(), cover * most)
    }

    /// The allowed cells, less those that a connected fence could not have.
    fn usable(&self) -> Mask {
        let lattice = self.lattice();
        let Some(allowed) = self.allowed else {
            return lattice.mask(lattice.indices());
        };
        let mut allowed = lattice.mask_of(allowed);
        allowed[self.anchor()] = true;
        if self.tuning.connected {
            largest_fence(lattice, allowed, self.anchor())
        } else {
            allowed
        }
    }

    /// In cells. It is at most half the side of a square fence, so that even a
    /// small fence can take a shape.
    fn corridor_width(&self) -> usize {
        // A whole number of cells must not be rounded up by a rounding error.
        let wanted = (self.tuning.corridor_m / self.grid.cell_size().0 - 1e-9).ceil() as usize;
        let widest = self.limits().max.isqrt() / 2;
        wanted.min(widest).max(1)
    }

    /// Pins half a corridor's width all round the anchor. The POI is at its
    /// cell's north-west corner, so that cell alone could leave it on the
    /// fence's edge.
    fn pin_surroundings(&self, energy: &mut Energy) {
        let lattice = self.lattice();
        let anchor = self.anchor();
        let reach = if energy.limits.max < 4 {
            0
        } else {
            self.corridor_width().div_ceil(2)
        };
        // A site's anchor may be at the edge of the grid.
        let Cell { row, column } = lattice.cell(anchor);
        let reach = reach
            .min(row.min(column))
            .min(lattice.side - row.max(column));
        let north_west = anchor - reach * (lattice.stride() + 1);
        let square = lattice.block(north_west, 2 * reach).chain([anchor]);
        let mut allowed = lattice.mask(square.filter(|cell| energy.allows(*cell)));
        for cell in lattice.take_piece(&mut allowed, anchor) {
            energy.rules[cell] = Rule::Pinned;
        }
    }
}
