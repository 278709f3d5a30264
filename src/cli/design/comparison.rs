//! One fence, the circles that it is compared with, and their scores.

use std::sync::Arc;

use ndarray::Array2;

use super::input::Trace;
use super::setup::Setup;
use super::streets::Streets;
use crate::cli::Usage;
use crate::formats::output::DrawnStreets;
use crate::model::{
    Borders, CellSet, Circle, Coverage, Fence, FenceVersion, Grid, Learned, PoiId, Shape, SlotName,
    Source, Walk,
};
use crate::solver::{Baselines, Goal, Scores, Task, Tracks, best_circle};

/// The circle of equal area is placed on a grid this fine, so that a coarse
/// fence gets no weak rival.
const CIRCLE_RESOLUTION: u8 = 8;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum ShapeKind {
    /// The learned fence
    Cells,
    /// The best-placed circle of the learned fence's area
    EqualCircle,
    /// The paper's original circle: small, near the POI, and reaching
    /// --circle-ucr of the users
    Circle,
    /// The paper's cover-oriented circle: nearly as small, and reaching the
    /// most users
    CoverCircle,
}

/// What all fences of one call have in common.
pub(super) struct Request {
    pub id: PoiId,
    pub kind: ShapeKind,
    pub borders: Borders,
    pub streets: Option<Streets>,
    pub train: Trace,
    pub test: Option<Trace>,
}

impl Request {
    pub(super) fn walk(&self, grid: &Grid) -> Result<Option<Walk>, Usage> {
        self.streets.as_ref().map(|it| it.walk(grid)).transpose()
    }

    /// The cells that the borders and the walk allow. `None` if nothing limits them.
    pub(super) fn allowed(&self, grid: &Grid, walk: Option<&Walk>) -> Option<CellSet> {
        let within_borders = (!self.borders.is_empty()).then(|| self.borders.allowed_cells(grid));
        let limits = within_borders
            .into_iter()
            .chain(walk.and_then(|walk| walk.allowed(grid)));
        limits.reduce(|mut both, other| {
            both.intersect(&other);
            both
        })
    }
}

/// A shape, and how well it covers the training and the test data.
pub(super) struct ScoredShape {
    pub kind: ShapeKind,
    pub shape: Arc<Shape>,
    pub circle: Option<Circle>,
    pub train: Scores,
    pub test: Option<Scores>,
}

pub(super) struct Comparison<'a> {
    pub setup: &'a Setup,
    /// The shape that was asked for.
    pub kind: ShapeKind,
    pub train: Tracks,
    pub test: Option<Tracks>,
    pub counts: Array2<f32>,
    pub allowed: Option<CellSet>,
    pub streets: Option<DrawnStreets>,
    /// The fence of cells, as the daemon would publish it.
    pub fence: Fence,
    /// In the order of [`ShapeKind`].
    pub shapes: [ScoredShape; 4],
    pub warning: Option<String>,
}

impl<'a> Comparison<'a> {
    pub(super) fn new(request: &Request, setup: &'a Setup) -> anyhow::Result<Self> {
        let grid = &setup.grid;
        let train = request.train.tracks(setup)?;
        let test = match &request.test {
            Some(trace) => Some(trace.tracks(setup)?),
            None => None,
        };
        let users = train.users().len() as u32;
        let counts = train.counts(grid, setup.flags.min_cell_users);
        let walk = request.walk(grid)?;
        let allowed = request.allowed(grid, walk.as_ref());
        let streets = request
            .streets
            .as_ref()
            .map(|it| it.drawn(grid))
            .transpose()?;

        // With too little data, the fence is the daemon's default: a circle, or
        // within borders what the solver makes of no counts at all.
        let shortage = shortage_of_data(setup, users, &counts);
        let no_counts = Array2::zeros(counts.dim());
        let learned_from = if shortage.is_some() {
            &no_counts
        } else {
            &counts
        };
        let task = Task {
            grid,
            goal: Goal::Catchment,
            tuning: &setup.tuning,
            counts: learned_from.view(),
            allowed: allowed.as_ref(),
            walk: walk.as_ref(),
            warm: None,
        };
        let design = task.solve();
        let shape = match (&shortage, &walk) {
            (Some(_), None) if request.borders.is_empty() => default_circle(setup),
            (Some(_), Some(walk)) if request.borders.is_empty() => {
                let most_cells = *setup.tuning.cell_limits(grid).end();
                Shape::cells(*grid, walk.nearest(grid, most_cells))
            }
            _ => Shape::cells(*grid, design.cells.clone()),
        };

        let equal_circle = best_circle_of_area(grid, &train, shape.area_m2())?;
        let shapes = score_beside_circles(shape, equal_circle, setup, &train, test.as_ref());
        let source = match shortage {
            Some(_) => Source::Default,
            None => Source::Learned(Learned {
                users,
                slot: SlotName::all_day(),
                energy: design.energy,
                gap: design.gap(),
                circle: equal_circle,
                coverage: coverage(&shapes, test.as_ref()),
            }),
        };
        let fence = Fence {
            poi: request.id.clone(),
            version: FenceVersion(1),
            time: request.train.end(setup),
            shape: shapes[ShapeKind::Cells as usize].shape.clone(),
            source,
            limited: design.limited,
            tags: Default::default(),
        };
        let warning = match shortage {
            Some(shortage) => Some(format!(
                "{shortage} to learn a fence; this is the default one"
            )),
            None if design.limited => {
                let cause = if request.borders.is_empty() {
                    "the walk leaves"
                } else {
                    "the borders leave"
                };
                Some(format!("{cause} less room than --min-area"))
            }
            None => None,
        };
        Ok(Self {
            setup,
            kind: request.kind,
            train,
            test,
            counts,
            allowed,
            streets,
            fence,
            shapes,
            warning,
        })
    }

    pub(super) fn shape(&self, kind: ShapeKind) -> &ScoredShape {
        &self.shapes[kind as usize]
    }
}

/// Why no fence can be learned, if that is so, and the flag that would help.
fn shortage_of_data(setup: &Setup, users: u32, counts: &Array2<f32>) -> Option<String> {
    let min_users = setup.flags.min_users;
    if users < min_users {
        return Some(format!(
            "too few users near the POI, {users} of {min_users}: lower --min-users"
        ));
    }
    if counts.iter().all(|count| *count == 0.0) {
        let least = setup.flags.min_cell_users;
        return Some(format!("no cell has {least} users: lower --min-cell-users"));
    }
    None
}

/// A circle around the POI, as large as a fence may be.
fn default_circle(setup: &Setup) -> Shape {
    let side_m = 2.0 * setup.grid.radius().0;
    let area_m2 = setup.tuning.max_area * side_m.powi(2);
    Shape::circle(Circle::with_area(setup.grid.centre(), area_m2))
}

fn best_circle_of_area(grid: &Grid, train: &Tracks, area_m2: f64) -> anyhow::Result<Circle> {
    let fine = Grid::new(grid.centre(), grid.radius(), CIRCLE_RESOLUTION)?;
    Ok(best_circle(&fine, train.shares(&fine).view(), area_m2))
}

/// Scores the fence, the circle of equal area and the paper's two circles.
fn score_beside_circles(
    fence: Shape,
    equal_circle: Circle,
    setup: &Setup,
    train: &Tracks,
    test: Option<&Tracks>,
) -> [ScoredShape; 4] {
    let score = |kind, shape: Shape, circle| ScoredShape {
        kind,
        train: train.score(&shape),
        test: test.map(|test| test.score(&shape)),
        shape: Arc::new(shape),
        circle,
    };
    let score_circle = |kind, circle| score(kind, Shape::circle(circle), Some(circle));
    let baselines = Baselines::new(&setup.grid, train);
    let original = baselines.original(setup.flags.circle_ucr, setup.flags.circle_penalty);
    [
        score(ShapeKind::Cells, fence, None),
        score_circle(ShapeKind::EqualCircle, equal_circle),
        score_circle(ShapeKind::Circle, original),
        score_circle(ShapeKind::CoverCircle, baselines.cover_oriented(original)),
    ]
}

/// How many of the test fixes lie in the fence, and in the circle of equal
/// area.
fn coverage(shapes: &[ScoredShape; 4], test: Option<&Tracks>) -> Coverage {
    let Some(test) = test else {
        return Coverage::default();
    };
    let fixes_inside = |kind: ShapeKind| {
        let shape = &shapes[kind as usize].shape;
        let fixes = test.users().iter().flatten();
        fixes.filter(|fix| shape.contains(**fix)).count() as f64
    };
    Coverage {
        fixes: test.fixes() as u64,
        in_fence: fixes_inside(ShapeKind::Cells),
        in_circle: fixes_inside(ShapeKind::EqualCircle),
    }
}
