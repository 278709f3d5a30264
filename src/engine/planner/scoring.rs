//! Scoring fences on fixes that arrived after they were learned.

use super::evidence::Evidence;
use super::notice::Notice;
use super::plan::{LayerPlan, LearnedFence, Plan};
use crate::engine::Learner;
use crate::engine::cell_index::CellIndex;
use crate::engine::snapshot::CountsSnapshot;
use crate::model::{Coverage, Grid, PoiId, Span};

/// The number of fresh fixes in each cell.
type Fresh = [(CellIndex, u32)];

/// Scores a POI's learned fences on the snapshot's fresh fixes, and reports how
/// those in force did. `elapsed` is the time since the last round.
pub(super) fn score(
    id: &PoiId,
    learner: &Learner,
    plan: &mut Plan,
    snapshot: &CountsSnapshot,
    elapsed: Span,
) -> Vec<Notice> {
    let grid = &learner.grid;
    let share_kept = (-elapsed.seconds().max(0.0) / learner.learning.window.seconds()).exp();
    let mut notices = Vec::new();
    for (layer, counted) in snapshot.layers.iter().enumerate() {
        let fresh = &counted.fresh;
        if layer > 0
            && let Some(slot) = plan.learned_fence(layer)
            && let Some(all_day) = plan.learned_fence(0)
        {
            let latest = compare(slot, all_day, grid, fresh);
            let evidence = &mut plan.layers[layer].evidence;
            evidence.fade(share_kept);
            evidence.add(latest);
        }
        if fresh.is_empty() {
            continue;
        }
        let in_force = plan.layer_in_force(layer);
        // A site's coverage is of stops, and must not be added to that of fixes.
        if let Some(coverage) = add_coverage(&mut plan.layers[in_force], grid, fresh)
            && !learner.is_site()
        {
            notices.push(Notice::Scored {
                poi: id.clone(),
                during: plan.layers[layer].name.clone(),
                coverage,
            });
        }
        // A slot's fence is scored in its hours even while it is not used.
        if in_force != layer {
            add_coverage(&mut plan.layers[layer], grid, fresh);
        }
    }
    if let (Some(site), Some(counts)) = (&mut plan.site, &snapshot.site)
        && !counts.trials.is_empty()
    {
        let arrivals = site.add_trials(&counts.trials, share_kept);
        let layer = learner.schedule.layer_at(counts.now);
        notices.push(Notice::Judged {
            poi: id.clone(),
            during: plan.layers[layer].name.clone(),
            arrivals,
        });
    }
    notices
}

/// Adds the fixes to the coverage of a layer's fence, if it has one, and
/// returns what was added.
fn add_coverage(layer: &mut LayerPlan, grid: &Grid, fresh: &Fresh) -> Option<Coverage> {
    let fence = layer.learned_fence.as_mut()?;
    let coverage = coverage_of(fence, grid, fresh);
    fence.learned.coverage.add(coverage);
    Some(coverage)
}

fn coverage_of(fence: &LearnedFence, grid: &Grid, fresh: &Fresh) -> Coverage {
    // Lengths are in cells.
    let circle = fence.learned.circle;
    let (centre_row, centre_column) = grid.locate(circle.centre);
    let radius = circle.radius.0 / grid.cell_size().0;

    let mut coverage = Coverage::default();
    for &(index, fixes) in fresh {
        let cell = index.cell(grid);
        coverage.fixes += u64::from(fixes);
        if fence.cells.contains(cell) {
            coverage.in_fence += f64::from(fixes);
        }
        let distance = f64::hypot(
            cell.row as f64 + 0.5 - centre_row,
            cell.column as f64 + 0.5 - centre_column,
        );
        // A cell on the rim counts for about the share that the circle covers.
        let share_in_circle = (radius - distance + 0.5).clamp(0.0, 1.0);
        coverage.in_circle += share_in_circle * f64::from(fixes);
    }
    coverage
}

fn compare(slot: &LearnedFence, all_day: &LearnedFence, grid: &Grid, fresh: &Fresh) -> Evidence {
    let mut evidence = Evidence::default();
    for &(index, fixes) in fresh {
        let cell = index.cell(grid);
        evidence.count(
            fixes,
            slot.cells.contains(cell),
            all_day.cells.contains(cell),
        );
    }
    evidence
}
