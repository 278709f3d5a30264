//! Whether a layer's counts call for a solve.

use super::plan::{Plan, Unsolved};
use crate::engine::Learner;
use crate::engine::site::Place;
use crate::engine::snapshot::{CountsSnapshot, LayerCounts};

/// A layer is solved once this share of its pairs has changed.
const SHARE_WORTH_SOLVING: f64 = 0.01;
/// It is also solved once any change has waited for this many rounds.
const LONGEST_WAIT_ROUNDS: u32 = 5;
/// With no new fixes, learning stops once the users are down to this share,
/// since what is left is mostly noise.
const SHARE_LEFT_WHEN_DRY: f64 = 0.4;

/// Whether one layer of one member is to be solved.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Readiness {
    /// There are too few users to learn from, so it keeps the fence it has.
    Dry,
    /// Too little has changed, but it takes part if a neighbour is due.
    Unchanged,
    Due,
}

/// What one member's readiness is judged from.
pub(super) struct Assessment<'a> {
    pub learner: &'a Learner,
    pub snapshot: &'a CountsSnapshot,
    pub must_solve: bool,
}

impl Assessment<'_> {
    /// Notes a layer's changes in its plan, and says whether they call for a
    /// solve. A site has a `place` once it has enough stops.
    pub fn of_layer(&self, layer: usize, place: Option<&Place>, plan: &mut Plan) -> Readiness {
        let layers = &self.snapshot.layers;
        let counted = &layers[layer];
        let lacks_all_day_fence = layer > 0 && !plan.has_learned();
        let layer_plan = &mut plan.layers[layer];

        // A fresh fix is listed only in the layer whose hours it fell in.
        let is_live = match layer {
            0 => layers.iter().any(|any| !any.fresh.is_empty()),
            _ => !counted.fresh.is_empty(),
        };
        if is_live || counted.users > layer_plan.users_while_live {
            layer_plan.users_while_live = counted.users;
        }
        let users_when_dry = SHARE_LEFT_WHEN_DRY * f64::from(layer_plan.users_while_live);
        let has_enough = match self.learner.is_site() {
            true => place.is_some(),
            false => has_enough_users(self.learner, counted),
        };
        if f64::from(counted.users) < users_when_dry || lacks_all_day_fence || !has_enough {
            layer_plan.unsolved = Unsolved::default();
            return Readiness::Dry;
        }

        let unsolved = &mut layer_plan.unsolved;
        unsolved.pairs = unsolved.pairs.saturating_add(counted.changes);
        if unsolved.pairs > 0 {
            unsolved.rounds += 1;
        }
        let size = place.map_or(counted.pairs(), |place| place.stops.into());
        let changed_enough = f64::from(unsolved.pairs) >= SHARE_WORTH_SOLVING * size as f64
            || unsolved.rounds >= LONGEST_WAIT_ROUNDS;
        let needs_fence = layer_plan.learned_fence.is_none() || layer_plan.is_provisional();
        if changed_enough || self.must_solve || needs_fence {
            Readiness::Due
        } else {
            Readiness::Unchanged
        }
    }
}

/// Whether `min_users` is met, and `min_cell_users` in at least one cell.
fn has_enough_users(learner: &Learner, counted: &LayerCounts) -> bool {
    if counted.users < learner.learning.min_users {
        return false;
    }
    let matrix = counted.matrix(&learner.grid, learner.learning.min_cell_users);
    matrix.iter().any(|users| *users > 0.0)
}
