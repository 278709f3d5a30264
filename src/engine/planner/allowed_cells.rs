//! The cells that a POI's fence may take, given its borders and its neighbours.

use super::border_cells::BorderCells;
use super::plan::Plan;
use crate::engine::poi_set::{Group, Member};
use crate::engine::projection::project;
use crate::engine::{Learner, PoiKind};
use crate::model::{Cell, CellSet, Grid};

#[derive(Clone)]
pub(super) struct AllowedCells {
    grid: Grid,
    pub borders: BorderCells,
    /// The cells that the borders allow and no neighbour rules out. No
    /// neighbour can rule out the POI's own cell.
    cells: CellSet,
    /// There are no borders and no neighbours.
    is_unlimited: bool,
}

impl AllowedCells {
    /// Leaves out what is the same in every layer: fixed neighbours, the cells
    /// that learned neighbours stand in, and their default circles.
    ///
    /// `learning` says which members have a learned fence or are getting one,
    /// and so need no default circle.
    pub fn of(
        group: &Group,
        member: &Member,
        learner: &Learner,
        plans: &[Plan],
        learning: &[bool],
    ) -> Self {
        let grid = learner.grid;
        let borders = BorderCells::of(learner);
        let mut allowed = Self {
            grid,
            cells: borders.usable.clone(),
            borders,
            is_unlimited: !learner.is_bounded() && member.neighbours.is_empty(),
        };
        for taken in fixed_neighbours(member, &grid) {
            allowed.forbid(&taken);
        }
        for neighbour in &member.neighbours {
            let Some(other) = neighbour.learner() else {
                continue;
            };
            let separation = member.poi.separation_from(neighbour);
            let poi_cell = other.poi_cell_set();
            allowed.forbid(&project(&poi_cell, &other.grid, &grid, separation));
            if let Some(index) = group.index_of(&neighbour.id)
                && !learning[index]
                && let Some(default) = &plans[index].fallback
            {
                allowed.forbid(&default.shape.cells_touched(&grid, separation));
            }
        }
        allowed
    }

    /// The cells that the borders and the fixed neighbours leave, whatever is
    /// learned around them.
    pub fn fixed_ground(member: &Member, learner: &Learner) -> CellSet {
        let mut cells = BorderCells::of(learner).usable;
        for taken in fixed_neighbours(member, &learner.grid) {
            cells.subtract(&taken);
        }
        cells
    }

    /// Leaves out what a neighbour has.
    pub fn forbid(&mut self, taken: &CellSet) {
        let poi = self.grid.poi_cell();
        self.cells.subtract(taken);
        if self.borders.usable.contains(poi) {
            self.cells.insert(poi);
        }
    }

    /// The allowed cells. `None` where nothing limits the fence.
    pub fn limit(&self) -> Option<&CellSet> {
        (!self.is_unlimited).then_some(&self.cells)
    }

    /// Also leaves out the learned fences, in one layer, of the neighbours for
    /// whose index in the group `stays` is true.
    pub fn avoid_learned_fences(
        &mut self,
        group: &Group,
        member: &Member,
        plans: &[Plan],
        layer: usize,
        stays: impl Fn(usize) -> bool,
    ) {
        for neighbour in &member.neighbours {
            if let Some(other) = neighbour.learner()
                && let Some(index) = group.index_of(&neighbour.id)
                && stays(index)
                && let Some(fence) = plans[index].learned_fence(layer)
            {
                let separation = member.poi.separation_from(neighbour);
                let taken = project(&fence.cells, &other.grid, &self.grid, separation);
                self.forbid(&taken);
            }
        }
    }

    /// A line of cells to give up, so that `fence` no longer closes around a
    /// neighbour. `None` where it has no hole, or only holes around borders.
    pub fn slit(&self, fence: &CellSet, anchor: Cell) -> Option<CellSet> {
        let side = self.grid.side();
        let hole = fence
            .holes()
            .find(|hole| hole.is_subset(&self.borders.usable))?;

        // The slit runs from the hole's farthest cell to the rim, away from the
        // anchor.
        let rows_away = |cell: &Cell| cell.row.abs_diff(anchor.row);
        let columns_away = |cell: &Cell| cell.column.abs_diff(anchor.column);
        let start = hole
            .iter()
            .max_by_key(|cell| rows_away(cell).max(columns_away(cell)))?;
        let outwards = |start: usize, anchor: usize| {
            if start > anchor {
                start..side
            } else {
                0..start + 1
            }
        };
        let mut slit = CellSet::empty(side);
        if rows_away(&start) > columns_away(&start) {
            for row in outwards(start.row, anchor.row) {
                slit.insert(Cell { row, ..start });
            }
        } else {
            for column in outwards(start.column, anchor.column) {
                slit.insert(Cell { column, ..start });
            }
        }
        Some(slit)
    }
}

/// The cells that each fixed neighbour rules out.
fn fixed_neighbours(member: &Member, grid: &Grid) -> impl Iterator<Item = CellSet> {
    member.neighbours.iter().filter_map(|neighbour| {
        let PoiKind::Fixed { shape, .. } = &neighbour.kind else {
            return None;
        };
        Some(shape.cells_touched(grid, member.poi.separation_from(neighbour)))
    })
}
