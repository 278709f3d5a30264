//! The paper's two circular fences, after Sasaki et al. Lengths are in sides of the grid's square.

use super::coverage::Tracks;
use crate::model::{Circle, Grid, Metres};

/// How much the cover-oriented circle's radius may exceed the original's.
const EPSILON: f64 = 0.01;
/// A circle is this much wider than it must be, so that its inscribed polygon holds the same points.
const ALLOWANCE: f64 = 1.002;
const LEAST_RADIUS: f64 = 0.001;

/// (east, north) of the POI.
type Point = (f64, f64);

pub struct Baselines<'a> {
    grid: &'a Grid,
    users: Vec<Vec<(f32, f32)>>,
}

impl<'a> Baselines<'a> {
    pub fn new(grid: &'a Grid, tracks: &Tracks) -> Self {
        let side = 2.0 * grid.radius().0;
        let point = |(east, north): Point| ((east / side) as f32, (north / side) as f32);
        let users = tracks.users().iter();
        Self {
            grid,
            users: users
                .map(|fixes| {
                    fixes
                        .iter()
                        .map(|fix| point(fix.offset_from(grid.centre())))
                        .collect()
                })
                .collect(),
        }
    }

    /// Minimises the larger of the radius and the distance from the POI, plus `mu` times what UCR
    /// falls short of `min_ucr`. The paper says to maximise, but both are costs.
    pub fn original(&self, min_ucr: f64, mu: f64) -> Circle {
        let best_radius = |centre: Point| {
            let mut reaches: Vec<f32> = self.nearest_fixes(centre).collect();
            reaches.sort_unstable_by(f32::total_cmp);
            let least = centre.0.hypot(centre.1).max(LEAST_RADIUS);
            let radii = std::iter::once(least)
                .chain(reaches.iter().map(|reach| f64::from(*reach).max(least)));
            let shortfall =
                |users: usize| (min_ucr - users as f64 / self.users.len().max(1) as f64).max(0.0);
            let costs = radii
                .enumerate()
                .map(|(users, radius)| (radius + mu * shortfall(users), radius));
            costs.fold((f64::INFINITY, least), |best, next| {
                if next.0 < best.0 { next } else { best }
            })
        };
        // No centre is further off than the cost of the circle that is centred on the POI.
        let centre = lowest(best_radius((0.0, 0.0)).0, |centre| best_radius(centre).0);
        self.circle(centre, best_radius(centre).1 * ALLOWANCE)
    }

    /// The circle of nearly the `original`'s size that holds the POI and has the highest UCR.
    pub fn cover_oriented(&self, original: Circle) -> Circle {
        let side = 2.0 * self.grid.radius().0;
        let radius = original.radius.0 / side + EPSILON;
        let missed = |centre: Point| match centre.0.hypot(centre.1) {
            off if off * ALLOWANCE > radius => f64::INFINITY,
            off => {
                self.nearest_fixes(centre)
                    .filter(|reach| f64::from(*reach) >= radius)
                    .count() as f64
                    + off / 2.0
            }
        };
        let ((east, north), found) = (
            original.centre.offset_from(self.grid.centre()),
            lowest(radius, missed),
        );
        let unmoved = (east / side, north / side);
        self.circle(
            if missed(found) <= missed(unmoved) {
                found
            } else {
                unmoved
            },
            radius,
        )
    }

    /// How near each user comes.
    fn nearest_fixes(&self, centre: Point) -> impl Iterator<Item = f32> {
        let (east, north) = (centre.0 as f32, centre.1 as f32);
        // Squares sort as their bits do, and the least of integers is found in vector registers.
        let square =
            move |fix: &(f32, f32)| ((fix.0 - east).powi(2) + (fix.1 - north).powi(2)).to_bits();
        self.users
            .iter()
            .filter_map(move |fixes| Some(f32::from_bits(fixes.iter().map(square).min()?).sqrt()))
    }

    fn circle(&self, (east, north): Point, radius: f64) -> Circle {
        let side = 2.0 * self.grid.radius().0;
        Circle {
            centre: self.grid.centre().moved(east * side, north * side),
            radius: Metres(radius * side),
        }
    }
}

/// Searches a lattice within `reach` of the POI, then finer ones around the best point.
fn lowest(reach: f64, cost: impl Fn(Point) -> f64) -> Point {
    let (mut best, mut step) = (((0.0, 0.0), cost((0.0, 0.0))), reach / 10.0);
    for steps in [10, 3, 3, 3] {
        let (east, north) = best.0;
        for (right, up) in
            (-steps..=steps).flat_map(|right| (-steps..=steps).map(move |up| (right, up)))
        {
            let point = (east + f64::from(right) * step, north + f64::from(up) * step);
            best = std::cmp::min_by(best, (point, cost(point)), |a, b| a.1.total_cmp(&b.1));
        }
        step /= 3.0;
    }
    best.0
}
