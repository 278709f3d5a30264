//! The ground that a POI's fence may take, given its borders and its neighbours.

use std::sync::Arc;

use super::clip::Clipping;
use super::plan::{Plan, UnversionedFence};
use crate::engine::poi_set::{Group, Member};
use crate::engine::projection::project;
use crate::engine::{Learner, PoiKind};
use crate::model::{Cell, CellSet, Grid, Metres, Shape, Source};

#[derive(Clone)]
pub(super) struct AllowedCells {
    /// What the borders allow. Only cells outside it may make a hole.
    pub within_borders: CellSet,
    /// That, less fixed and default neighbours and every neighbour's own cell.
    pub allowed: CellSet,
}

impl AllowedCells {
    /// `None` where nothing limits the fence. `learning` says which members have, or are getting, a layout.
    pub fn of(group: &Group, plans: &[Plan], index: usize, learning: &[bool]) -> Option<Self> {
        let member = &group.members[index];
        let learner = member.poi.learner()?;
        if learner.borders.is_empty() && member.neighbours.is_empty() {
            return None;
        }
        let grid = &learner.grid;
        let within_borders = cells_within_borders(learner);
        let mut allowed = within_borders.clone();
        for neighbour in &member.neighbours {
            let separation = member.poi.separation_from(neighbour);
            match &neighbour.kind {
                PoiKind::Fixed { shape, .. } => {
                    allowed.subtract(&shape.cells_touched(grid, separation))
                }
                PoiKind::Learned(theirs) => {
                    allowed.subtract(&project(
                        &poi_cell_set(&theirs.grid),
                        &theirs.grid,
                        grid,
                        separation,
                    ));
                    let waiting = group
                        .index_of(&neighbour.id)
                        .filter(|other| !learning[*other]);
                    if let Some(default) = waiting.and_then(|other| plans[other].fallback.as_ref())
                    {
                        allowed.subtract(&default.shape.cells_touched(grid, separation));
                    }
                }
            }
        }
        allowed.insert(grid.poi_cell());
        Some(Self {
            within_borders,
            allowed,
        })
    }

    /// Gives up the ground that the `settled` neighbours' layouts hold in this layer.
    pub fn avoid_learned_fences(
        &mut self,
        group: &Group,
        member: &Member,
        plans: &[Plan],
        layer: usize,
        settled: impl Fn(usize) -> bool,
    ) {
        let Some(Learner { grid, .. }) = member.poi.learner().map(Arc::as_ref) else {
            return;
        };
        for neighbour in &member.neighbours {
            let index = group
                .index_of(&neighbour.id)
                .filter(|index| settled(*index));
            if let (Some(learned_fence), Some(theirs)) = (
                index.and_then(|index| plans[index].learned_fence(layer)),
                neighbour.learner(),
            ) {
                self.allowed.subtract(&project(
                    &learned_fence.cells,
                    &theirs.grid,
                    grid,
                    member.poi.separation_from(neighbour),
                ));
            }
        }
        self.allowed.insert(grid.poi_cell());
    }

    /// Cells to give up so that `cells` no longer close around a neighbour. `None` where they do not.
    pub fn slit(&self, cells: &CellSet, grid: &Grid) -> Option<CellSet> {
        let (side, poi) = (grid.side(), grid.poi_cell());
        let on_rim = |cell: Cell| {
            [cell.row, cell.column]
                .iter()
                .any(|index| *index == 0 || *index == side - 1)
        };
        let gaps = CellSet::from_fn(side, |cell| !cells.contains(cell)).pieces();
        let hole = gaps
            .iter()
            .find(|gap| !gap.iter().any(on_rim) && gap.is_subset(&self.within_borders))?;
        // Straight out from the hole's farthest cell, which leads away from the POI.
        let distances =
            |cell: &Cell| (cell.row.abs_diff(poi.row), cell.column.abs_diff(poi.column));
        let start = hole
            .iter()
            .max_by_key(|cell| distances(cell).0.max(distances(cell).1))?;
        let beyond = |index: usize, from: usize, poi: usize| {
            if from > poi {
                index >= from
            } else {
                index <= from
            }
        };
        Some(CellSet::from_fn(side, |cell| match distances(&start) {
            (rows, columns) if rows > columns => {
                cell.column == start.column && beyond(cell.row, start.row, poi.row)
            }
            _ => cell.row == start.row && beyond(cell.column, start.column, poi.column),
        }))
    }
}

pub(super) fn poi_cell_set(grid: &Grid) -> CellSet {
    CellSet::from_cells(grid.side(), [grid.poi_cell()])
}

/// A POI on a river bank may have a border through its own cell. The cells around it are then
/// allowed as far as their centres are, and [`shape_of`] cuts them at the border.
fn cells_within_borders(learner: &Learner) -> CellSet {
    let (grid, poi) = (&learner.grid, learner.grid.poi_cell());
    let mut cells = learner.borders.allowed_cells(grid);
    if !cells.contains(poi) {
        let beside =
            |cell: &Cell| cell.row.abs_diff(poi.row) <= 1 && cell.column.abs_diff(poi.column) <= 1;
        let usable = |cell: &Cell| learner.borders.allows(grid.cell_centre(*cell));
        grid.cells()
            .filter(beside)
            .filter(usable)
            .chain([poi])
            .for_each(|cell| cells.insert(cell));
    }
    cells
}

pub(super) fn shape_of(learner: &Learner, cells: CellSet) -> Arc<Shape> {
    let crosses_border = !learner.borders.is_empty()
        && !cells.is_subset(&learner.borders.allowed_cells(&learner.grid));
    let shape = Shape::cells(learner.grid, cells);
    if !crosses_border {
        return Arc::new(shape);
    }
    let mut clipping = Clipping::new(&shape, learner.grid.centre());
    clipping.respect(&learner.borders);
    Arc::new(clipping.finish().unwrap_or(shape))
}

/// The fence of a POI that has no layout.
pub(super) fn fallback(member: &Member) -> UnversionedFence {
    match &member.poi.kind {
        PoiKind::Fixed { shape, .. } => UnversionedFence {
            shape: shape.clone(),
            source: Source::Fixed,
            limited: false,
        },
        PoiKind::Learned(learner) => {
            let shape = default_shape(member, learner);
            let least = *learner.tuning.cell_limits(&learner.grid).start() as f64
                * learner.grid.cell_size().0.powi(2);
            let limited = shape.area_m2() < 0.99 * least;
            UnversionedFence {
                shape,
                source: Source::Default,
                limited,
            }
        }
    }
}

/// Exclusive neighbours divide the ground halfway between them.
fn default_shape(member: &Member, learner: &Learner) -> Arc<Shape> {
    let circle = Shape::circle(learner.default_circle());
    if learner.borders.is_empty() && member.neighbours.is_empty() {
        return Arc::new(circle);
    }
    let mut clipping = Clipping::new(&circle, learner.grid.centre());
    clipping.respect(&learner.borders);
    for neighbour in &member.neighbours {
        let separation = member.poi.separation_from(neighbour);
        match &neighbour.kind {
            PoiKind::Fixed { shape, .. } => {
                clipping.avoid(shape, separation);
                clipping.open_around(shape);
            }
            PoiKind::Learned(theirs) => {
                // Each side's flat map is true at its own POI only, so a little is left spare.
                let spare = Metres(theirs.grid.centre().distance(learner.grid.centre()).0 / 1000.0);
                clipping.share_with(theirs.grid.centre(), separation + spare);
                clipping.avoid(
                    &Shape::cells(theirs.grid, poi_cell_set(&theirs.grid)),
                    separation,
                );
            }
        }
    }
    match clipping.finish() {
        Some(clipped) if clipped.contains(learner.grid.centre()) => Arc::new(clipped),
        Some(_) => shape_of(learner, poi_cell_set(&learner.grid)),
        None => Arc::new(circle),
    }
}
