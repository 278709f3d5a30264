//! The fence of a POI that has no learned one.

use std::sync::Arc;

use super::border_cells::BorderCells;
use super::clip::Clipping;
use super::plan::UnversionedFence;
use crate::engine::poi_set::Member;
use crate::engine::{Learner, PoiKind};
use crate::model::{Metres, Shape, Source};

/// A fixed POI's own fence, or a learned POI's default circle.
pub(super) fn fallback(member: &Member) -> UnversionedFence {
    match &member.poi.kind {
        PoiKind::Fixed { shape, .. } => UnversionedFence {
            shape: shape.clone(),
            source: Source::Fixed,
            limited: false,
        },
        PoiKind::Learned(learner) => {
            let shape = default_shape(member, learner);
            let cell_area = learner.grid.cell_size().0.powi(2);
            let least_area = *learner.cell_limits().start() as f64 * cell_area;
            UnversionedFence {
                // Even an uncut circle's polygon is a little smaller than it.
                limited: shape.area_m2() < 0.99 * least_area,
                shape,
                source: Source::Default,
            }
        }
    }
}

/// The default shape, cut at the borders, around fixed neighbours, and halfway
/// to learned ones.
fn default_shape(member: &Member, learner: &Learner) -> Arc<Shape> {
    let whole = learner.default_shape();
    if learner.borders.is_empty() && member.neighbours.is_empty() {
        return Arc::new(whole);
    }
    let centre = learner.grid.centre();
    let mut clipping = Clipping::new(&whole, centre);
    clipping.respect(&learner.borders);
    for neighbour in &member.neighbours {
        let separation = member.poi.separation_from(neighbour);
        match &neighbour.kind {
            PoiKind::Fixed { shape, .. } => {
                clipping.avoid(shape, separation);
                clipping.open_around(shape);
            }
            PoiKind::Learned(other) => {
                // Each side's flat map is true only at its own POI, so a little
                // is left spare.
                let spare = Metres(other.grid.centre().distance(centre).0 / 1000.0);
                clipping.share_with(other.grid.centre(), separation + spare);
                clipping.avoid(&Shape::cells(other.grid, other.poi_cell_set()), separation);
            }
        }
    }
    if !clipping.is_cut() {
        return Arc::new(whole);
    }
    match clipping.piece_at_origin() {
        Some(clipped) => Arc::new(clipped),
        // No neighbour may take the POI's own cell.
        None => BorderCells::of(learner).shape_of(learner, learner.poi_cell_set()),
    }
}
