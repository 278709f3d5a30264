//! Scores for a shape that was cut from a learned fence, and not solved.
//!
//! The planner has no counts when it cuts a fence, and they may then be too few
//! ever to solve again. So these scores must be true whatever the counts are.

use ndarray::Array2;

use crate::engine::Learner;
use crate::model::{CellSet, Circle, Coverage, Learned, Shape, Walk};
use crate::solver::{Cover, Goal, Task};

/// The POI stays within this share of the radius from a circle's centre.
const POI_WITHIN_RADIUS: f64 = 0.99;

/// Starts the coverage afresh, against a circle that has the shape's area.
///
/// The circle keeps its centre, or moves towards the POI as far as it must to
/// contain it. A site's need not.
pub(super) fn restart_coverage(learned: &mut Learned, learner: &Learner, shape: &Shape) {
    let poi = learner.grid.centre();
    let mut circle = Circle::with_area(learned.circle.centre, shape.area_m2());
    let (east, north) = circle.centre.offset_from(poi);
    let distance = east.hypot(north);
    let farthest = POI_WITHIN_RADIUS * circle.radius.0;
    if distance > farthest && !learner.is_site() {
        let share = farthest / distance;
        circle.centre = poi.moved(share * east, share * north);
    }
    learned.circle = circle;
    learned.coverage = Coverage::default();
}

/// Sets the energy and the gap to the most that they can be for these cells.
///
/// Cells have their highest energy on empty counts, where they earn no reward
/// and every piece of outline has its full cost. No fence can do better than to
/// earn the largest cover reward for no outline at all. So the gap is at least
/// 1.
pub(super) fn bound_energy(learned: &mut Learned, learner: &Learner, cells: &CellSet) {
    let side = learner.grid.side();
    let tuning = &learner.tuning;
    let no_counts = Array2::zeros((side, side));
    let task = Task {
        grid: &learner.grid,
        tuning,
        goal: match learner.is_site() {
            true => Goal::Site {
                anchor: learner.grid.poi_cell(),
            },
            false => Goal::Catchment,
        },
        counts: no_counts.view(),
        // With one allowed cell, a solve only works out the scale.
        allowed: Some(&learner.poi_cell_set()),
        walk: learner.walk.as_ref(),
        warm: None,
    };
    let mut least_scale = task.solve().scale;
    if let Cover::Fixed(_) = tuning.cover {
        // The largest reward now depends on the counts. It is least where the
        // only user in the allowed cells is in the farthest one.
        let farthest = match learner.walk {
            Some(_) => Walk::FARTHEST.0 / learner.grid.cell_size().0,
            None => side as f64,
        };
        let farthest_weight = (1.0 + farthest).powf(-tuning.alpha);
        least_scale *= farthest_weight / f64::from(learned.users.max(1));
    }
    let most_cells = *learner.cell_limits().end() as f64;
    let least_area_cost = (tuning.area_weight * most_cells).min(0.0);
    learned.energy = task.energy_of(cells);
    learned.gap = 1.0 + (learned.energy - least_area_cost).max(0.0) / least_scale;
}
