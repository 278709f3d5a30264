//! One POI's part in the joint solve of one layer.

use ndarray::Array2;

use super::allowed_cells::AllowedCells;
use crate::engine::Learner;
use crate::model::{Cell, CellSet, Metres};
use crate::solver::{Design, Goal, Task, Warm};

/// On thin counts, `min_gain` is multiplied by at most this.
const LARGEST_GAIN_FACTOR: f64 = 10.0;

pub(super) struct Participant<'a> {
    pub learner: &'a Learner,
    pub goal: Goal,
    pub counts: Array2<f32>,
    pub allowed: AllowedCells,
    /// The cells of the fence that it has in this layer.
    pub current: Option<CellSet>,
    /// The current fence is to be replaced, however small the gain.
    pub is_provisional: bool,
    pub warm: Option<Warm>,
    pub neighbours: Vec<Neighbour>,
}

/// Another participant to keep clear of.
#[derive(Clone, Copy)]
pub(super) struct Neighbour {
    /// Its position in the list of participants.
    pub position: usize,
    pub separation: Metres,
}

/// A design, and the current fence's energy on the same allowed cells.
///
/// Energies are scaled to the traffic in the allowed cells, so those for
/// different allowed cells cannot be compared.
pub(super) struct Proposal {
    pub design: Design,
    pub current_energy: Option<f64>,
}

impl Participant<'_> {
    pub fn anchor(&self) -> Cell {
        self.goal.anchor(&self.learner.grid)
    }

    /// The best fence that leaves the `taken` cells alone, and does not close
    /// around a neighbour.
    pub fn solve(&self, taken: Option<&CellSet>, warm: Option<&Warm>) -> Proposal {
        let Some(allowed) = self.allowed.limit() else {
            return self.propose(None, warm);
        };
        let mut allowed = allowed.clone();
        if let Some(taken) = taken {
            allowed.subtract(taken);
        }
        allowed.insert(self.anchor());
        let mut proposal = self.propose(Some(&allowed), warm);
        // Each slit forbids cells for good, so this loop ends.
        while self.learner.tuning.connected
            && let Some(slit) = self.allowed.slit(&proposal.design.cells, self.anchor())
        {
            allowed.subtract(&slit);
            proposal = self.propose(Some(&allowed), Some(&proposal.design.warm));
        }
        proposal
    }

    /// How much better a design is than the current fence, as a share of the
    /// largest cover reward. It is infinite where there is no current fence, or
    /// that is provisional or of a size that is no longer allowed.
    pub fn gain(&self, design: &Design) -> f64 {
        let Some(current) = &self.current else {
            return f64::INFINITY;
        };
        let limits = self.learner.cell_limits();
        let is_small_of_necessity = design.limited && current.len() < *limits.start();
        let is_size_allowed = limits.contains(&current.len()) || is_small_of_necessity;
        if self.is_provisional || !is_size_allowed {
            return f64::INFINITY;
        }
        let task = self.task(self.allowed.limit(), None);
        (task.energy_of(current) - task.energy_of(&design.cells)) / design.scale
    }

    /// The gain that a new fence needs. On few pairs any fence fits its own
    /// noise well, so more is needed.
    pub fn least_gain(&self) -> f64 {
        if self.learner.is_site() {
            // Its few stops are blurred more widely instead.
            return self.learner.learning.min_gain;
        }
        let most_cells = *self.learner.cell_limits().end() as f64;
        let thinness = 2.0 * most_cells / f64::from(self.counts.sum());
        self.learner.learning.min_gain * (1.0 + thinness).min(LARGEST_GAIN_FACTOR)
    }

    /// Each cell's share of the largest cover reward, for a square metre, so
    /// that grids with cells of different sizes can be compared.
    pub fn worth_a_square_metre(&self) -> Array2<f32> {
        let cell_area = self.learner.grid.cell_size().0.powi(2);
        self.task(self.allowed.limit(), None).worth() / cell_area as f32
    }

    fn propose(&self, allowed: Option<&CellSet>, warm: Option<&Warm>) -> Proposal {
        let task = self.task(allowed, warm);
        Proposal {
            design: task.solve(),
            current_energy: self.current.as_ref().map(|cells| task.energy_of(cells)),
        }
    }

    fn task<'a>(&'a self, allowed: Option<&'a CellSet>, warm: Option<&'a Warm>) -> Task<'a> {
        Task {
            grid: &self.learner.grid,
            tuning: &self.learner.tuning,
            goal: self.goal,
            counts: self.counts.view(),
            allowed,
            walk: self.learner.walk.as_ref(),
            warm,
        }
    }
}
