//! One fence, the circles that it is compared with, and their scores.

use std::sync::Arc;

use ndarray::Array2;

use super::flags::Setup;
use super::input::Trace;
use crate::model::{
    Borders, CellSet, Circle, Coverage, Fence, FenceVersion, Grid, Learned, PoiId, Shape, SlotName,
    Source,
};
use crate::solver::{Baselines, Scores, Task, Tracks, best_circle};

/// The circle of equal area is placed on a grid this fine, so that a coarse fence gets no weak rival.
const CIRCLE_RESOLUTION: u8 = 8;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum ShapeKind {
    /// The learned fence
    Cells,
    /// The best-placed circle of the learned fence's area
    EqualCircle,
    /// The paper's original circle: small, near the POI, and reaching --circle-ucr of the users
    Circle,
    /// The paper's cover-oriented circle: nearly as small, and reaching the most users
    CoverCircle,
}

/// What all fences of one call have in common.
pub struct Request {
    pub id: PoiId,
    pub kind: ShapeKind,
    pub borders: Borders,
    pub train: Trace,
    pub test: Option<Trace>,
}

impl Request {
    pub fn allowed(&self, grid: &Grid) -> Option<CellSet> {
        (!self.borders.is_empty()).then(|| self.borders.allowed_cells(grid))
    }
}

pub struct ScoredShape {
    pub kind: ShapeKind,
    pub shape: Arc<Shape>,
    pub circle: Option<Circle>,
    pub train: Scores,
    pub test: Option<Scores>,
}

pub struct Comparison<'a> {
    pub setup: &'a Setup,
    /// The form that was asked for.
    pub kind: ShapeKind,
    pub train: Tracks,
    pub test: Option<Tracks>,
    pub counts: Array2<f32>,
    pub allowed: Option<CellSet>,
    /// The fence of cells, as the daemon would publish it.
    pub fence: Fence,
    /// In the order of [`ShapeKind`].
    pub entries: [ScoredShape; 4],
    pub warning: Option<String>,
}

impl<'a> Comparison<'a> {
    pub fn new(request: &Request, setup: &'a Setup) -> anyhow::Result<Self> {
        let Setup {
            flags,
            grid,
            tuning,
            ..
        } = setup;
        let train = request.train.tracks(setup)?;
        let test = request
            .test
            .as_ref()
            .map(|test| test.tracks(setup))
            .transpose()?;
        let (counts, allowed) = (
            train.counts(grid, flags.min_cell_users),
            request.allowed(grid),
        );
        let users = train.users().len() as u32;
        let lack = if users < flags.min_users {
            Some(format!(
                "too few users near the POI, {users} of {}: lower --min-users",
                flags.min_users
            ))
        } else if counts.iter().all(|count| *count == 0.0) {
            Some(format!(
                "no cell has {} users: lower --min-cell-users",
                flags.min_cell_users
            ))
        } else {
            None
        };

        let learned_from = if lack.is_some() {
            Array2::zeros(counts.dim())
        } else {
            counts.clone()
        };
        let design = Task {
            grid,
            tuning,
            counts: learned_from.view(),
            allowed: allowed.as_ref(),
            warm: None,
        }
        .solve();
        let shape = match (&lack, &allowed) {
            (Some(_), None) => Shape::circle(Circle::with_area(
                grid.centre(),
                tuning.max_area * (2.0 * grid.radius().0).powi(2),
            )),
            _ => Shape::cells(*grid, design.cells.clone()),
        };

        let fine = Grid::new(grid.centre(), grid.radius(), CIRCLE_RESOLUTION)?;
        let equal = best_circle(&fine, train.shares(&fine).view(), shape.area_m2());
        let baselines = Baselines::new(grid, &train);
        let original = baselines.original(flags.circle_ucr, flags.circle_penalty);
        let entry = |kind, shape: Shape, circle| {
            let (train, test) = (
                train.score(&shape),
                test.as_ref().map(|test| test.score(&shape)),
            );
            ScoredShape {
                kind,
                shape: Arc::new(shape),
                circle,
                train,
                test,
            }
        };
        let round = |kind, circle| entry(kind, Shape::circle(circle), Some(circle));
        let entries = [
            entry(ShapeKind::Cells, shape, None),
            round(ShapeKind::EqualCircle, equal),
            round(ShapeKind::Circle, original),
            round(ShapeKind::CoverCircle, baselines.cover_oriented(original)),
        ];

        let coverage = test.as_ref().map(|test| {
            let inside = |entry: &ScoredShape| {
                test.users()
                    .iter()
                    .flatten()
                    .filter(|fix| entry.shape.contains(**fix))
                    .count()
            };
            Coverage {
                fixes: test.fixes() as u64,
                in_fence: inside(&entries[0]) as f64,
                in_circle: inside(&entries[1]) as f64,
            }
        });
        let (slot, coverage) = (SlotName::all_day(), coverage.unwrap_or_default());
        let learned = Learned {
            users,
            slot,
            energy: design.energy,
            gap: design.gap(),
            circle: equal,
            coverage,
        };
        let fence = Fence {
            poi: request.id.clone(),
            version: FenceVersion(1),
            time: request.train.end(setup),
            shape: entries[0].shape.clone(),
            source: if lack.is_some() {
                Source::Default
            } else {
                Source::Learned(learned)
            },
            limited: design.limited,
        };
        let limited = design
            .limited
            .then(|| "the borders leave less room than --min-area".to_owned());
        let warning = lack
            .map(|lack| format!("{lack} to learn a fence; this is the default one"))
            .or(limited);
        Ok(Self {
            setup,
            kind: request.kind,
            train,
            test,
            counts,
            allowed,
            fence,
            entries,
            warning,
        })
    }

    pub fn entry(&self, kind: ShapeKind) -> &ScoredShape {
        &self.entries[kind as usize]
    }
}
