//! Scoring fences on fixes that arrived after they were learned.

use serde::{Deserialize, Serialize};

use super::plan::{LearnedFence, Plan};
use crate::engine::snapshot::{CellIndex, CountsSnapshot};
use crate::engine::{Learner, Notice};
use crate::model::{Coverage, Grid, PoiId, Span};

/// The lead in coverage at which a slot's own fence takes over, and the one under which it yields.
const LEAD_TO_WIN: f64 = 0.02;
const LEAD_TO_STAY: f64 = 0.005;
/// Standard deviations that the lead must have. It is high because one vehicle's fixes are alike.
const CONFIDENCE: f64 = 4.0;

/// Fixes in a slot's hours, fading with the window: all, and those that only one of two fences held.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Evidence {
    fixes: f64,
    only_in_slot: f64,
    only_in_all_day: f64,
}

impl Evidence {
    pub fn plus(self, other: Self) -> Self {
        self.faded_plus(1.0, other)
    }

    fn faded_plus(self, kept: f64, other: Self) -> Self {
        Self {
            fixes: kept * self.fixes + other.fixes,
            only_in_slot: kept * self.only_in_slot + other.only_in_slot,
            only_in_all_day: kept * self.only_in_all_day + other.only_in_all_day,
        }
    }

    /// A sign test, with a lower bar for a fence that is already in use.
    pub fn favours_slot(&self, in_use: bool) -> bool {
        let lead = self.only_in_slot - self.only_in_all_day;
        if in_use {
            return lead >= LEAD_TO_STAY * self.fixes;
        }
        lead > LEAD_TO_WIN * self.fixes
            && lead > CONFIDENCE * (self.only_in_slot + self.only_in_all_day).sqrt()
    }
}

/// Scores a POI's layouts on the snapshot's fresh fixes, and tells how the fences in force did.
pub(super) fn score(
    id: &PoiId,
    learner: &Learner,
    plan: &mut Plan,
    snapshot: &CountsSnapshot,
    elapsed: Span,
) -> Vec<Notice> {
    let kept = (-elapsed.seconds().max(0.0) / learner.learning.window.seconds()).exp();
    let mut notices = Vec::new();
    for (layer, counted) in snapshot.layers.iter().enumerate() {
        if let (Some(slot), Some(all_day), 1..) =
            (plan.learned_fence(layer), plan.learned_fence(0), layer)
        {
            let fresh = compare(slot, all_day, &learner.grid, &counted.fresh);
            plan.layers[layer].evidence = plan.layers[layer].evidence.faded_plus(kept, fresh);
        }
        let in_force = plan.layer_in_force(layer);
        for scored in (0..plan.layers.len()).filter(|scored| [in_force, layer].contains(scored)) {
            let Some(learned_fence) = plan.layers[scored]
                .learned_fence
                .as_mut()
                .filter(|_| !counted.fresh.is_empty())
            else {
                continue;
            };
            let coverage = cover(learned_fence, &learner.grid, &counted.fresh);
            learned_fence.learned.coverage.add(coverage);
            if scored == in_force {
                notices.push(Notice::Scored {
                    poi: id.clone(),
                    during: plan.layers[layer].name.clone(),
                    coverage,
                });
            }
        }
    }
    notices
}

fn cover(learned_fence: &LearnedFence, grid: &Grid, fresh: &[(CellIndex, u32)]) -> Coverage {
    let circle = learned_fence.learned.circle;
    let (centre, radius) = (
        grid.locate(circle.centre),
        circle.radius.0 / grid.cell_size().0,
    );
    let mut coverage = Coverage::default();
    for &(index, fixes) in fresh {
        let cell = index.cell(grid);
        let distance = f64::hypot(
            cell.row as f64 + 0.5 - centre.0,
            cell.column as f64 + 0.5 - centre.1,
        );
        // A cell on the rim counts for about as much of it as the circle covers.
        let in_circle = (radius - distance + 0.5).clamp(0.0, 1.0) * f64::from(fixes);
        let in_fence = if learned_fence.cells.contains(cell) {
            f64::from(fixes)
        } else {
            0.0
        };
        coverage.add(Coverage {
            fixes: fixes.into(),
            in_fence,
            in_circle,
        });
    }
    coverage
}

fn compare(
    slot: &LearnedFence,
    all_day: &LearnedFence,
    grid: &Grid,
    fresh: &[(CellIndex, u32)],
) -> Evidence {
    let mut evidence = Evidence::default();
    for &(index, fixes) in fresh {
        let cell = index.cell(grid);
        evidence.fixes += f64::from(fixes);
        match (slot.cells.contains(cell), all_day.cells.contains(cell)) {
            (true, false) => evidence.only_in_slot += f64::from(fixes),
            (false, true) => evidence.only_in_all_day += f64::from(fixes),
            _ => {}
        }
    }
    evidence
}
