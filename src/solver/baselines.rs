//! The two circular fences that Otaki et al. (arXiv:2509.24679) compare with,
//! after Sasaki et al. Their centres are found by a coarse-to-fine grid search.
//!
//! Lengths here are in sides of the grid's square, as in the paper.

use super::coverage::Tracks;
use crate::model::{Circle, Grid, Metres, Position};

/// By how much the cover-oriented circle's radius exceeds the original's.
const EPSILON: f64 = 0.01;
/// A circle is this much wider than it must be, so that its inscribed polygon
/// holds the same fixes.
const ALLOWANCE: f64 = 1.002;
const LEAST_RADIUS: f64 = 0.001;

/// A place, measured from the POI.
#[derive(Clone, Copy)]
struct Offset {
    east: f64,
    north: f64,
}

impl Offset {
    const POI: Self = Self {
        east: 0.0,
        north: 0.0,
    };

    fn of(position: Position, grid: &Grid) -> Self {
        let (east, north) = position.offset_from(grid.centre());
        Self {
            east: east / side_m(grid),
            north: north / side_m(grid),
        }
    }

    fn length(self) -> f64 {
        self.east.hypot(self.north)
    }
}

/// A radius for the original circle, and the value of its objective.
struct CostedRadius {
    radius: f64,
    cost: f64,
}

pub struct Baselines<'a> {
    grid: &'a Grid,
    /// Each user's fixes as `[east, north]`, in single precision for speed.
    users: Vec<Vec<[f32; 2]>>,
}

impl<'a> Baselines<'a> {
    pub fn new(grid: &'a Grid, tracks: &Tracks) -> Self {
        let compact = |fix: &Position| {
            let offset = Offset::of(*fix, grid);
            [offset.east as f32, offset.north as f32]
        };
        let users = tracks
            .users()
            .iter()
            .map(|fixes| fixes.iter().map(compact).collect())
            .collect();
        Self { grid, users }
    }

    /// Minimises the larger of the radius and the distance from the POI, plus
    /// `mu` times what UCR falls short of `min_ucr`. The paper says to
    /// maximise, but both are costs.
    pub fn original(&self, min_ucr: f64, mu: f64) -> Circle {
        let best_at = |centre| self.best_radius(centre, min_ucr, mu);
        // A centre costs at least its distance, so none further off than this
        // can beat the POI itself.
        let reach = best_at(Offset::POI).cost;
        let centre = grid_search(reach, |centre| best_at(centre).cost);
        self.circle(centre, best_at(centre).radius * ALLOWANCE)
    }

    /// The circle of nearly the `original`'s size that holds the POI and has
    /// the highest UCR.
    pub fn cover_oriented(&self, original: Circle) -> Circle {
        let radius = original.radius.0 / side_m(self.grid) + EPSILON;
        let cost = |centre: Offset| {
            let from_poi = centre.length();
            if from_poi * ALLOWANCE > radius {
                return f64::INFINITY;
            }
            let missed_users = self
                .nearest_approaches(centre)
                .filter(|distance| f64::from(*distance) >= radius)
                .count();
            // The distance only breaks ties.
            missed_users as f64 + from_poi / 2.0
        };

        let found = grid_search(radius, cost);
        let unmoved = Offset::of(original.centre, self.grid);
        if cost(found) <= cost(unmoved) {
            self.circle(found, radius)
        } else {
            self.circle(unmoved, radius)
        }
    }

    /// The best radius for the original circle around `centre`. Only radii that
    /// just reach one more user need trying.
    fn best_radius(&self, centre: Offset, min_ucr: f64, mu: f64) -> CostedRadius {
        let mut distances: Vec<f32> = self.nearest_approaches(centre).collect();
        distances.sort_unstable_by(f32::total_cmp);
        // A smaller radius than the centre's distance would save nothing.
        let least = centre.length().max(LEAST_RADIUS);
        let radii = distances
            .iter()
            .map(|distance| f64::from(*distance).max(least));

        let mut best = CostedRadius {
            radius: least,
            cost: f64::INFINITY,
        };
        for (users_reached, radius) in std::iter::once(least).chain(radii).enumerate() {
            let ucr = users_reached as f64 / self.users.len().max(1) as f64;
            let cost = radius + mu * (min_ucr - ucr).max(0.0);
            if cost < best.cost {
                best = CostedRadius { radius, cost };
            }
        }
        best
    }

    /// How near each user comes to `centre`.
    fn nearest_approaches(&self, centre: Offset) -> impl Iterator<Item = f32> {
        let east = centre.east as f32;
        let north = centre.north as f32;
        let squared_distance =
            move |fix: &[f32; 2]| (fix[0] - east).powi(2) + (fix[1] - north).powi(2);
        self.users.iter().filter_map(move |fixes| {
            // Floats that are not negative sort as their bits do, and the
            // compiler can vectorise the minimum of integers.
            let bits = fixes.iter().map(|fix| squared_distance(fix).to_bits());
            Some(f32::from_bits(bits.min()?).sqrt())
        })
    }

    fn circle(&self, centre: Offset, radius: f64) -> Circle {
        let side = side_m(self.grid);
        let poi = self.grid.centre();
        Circle {
            centre: poi.moved(centre.east * side, centre.north * side),
            radius: Metres(radius * side),
        }
    }
}

fn side_m(grid: &Grid) -> f64 {
    2.0 * grid.radius().0
}

/// The cheapest point of a square grid within `reach` of the POI, refined on
/// three finer grids around the best point so far.
fn grid_search(reach: f64, cost: impl Fn(Offset) -> f64) -> Offset {
    let mut best = Offset::POI;
    let mut least_cost = cost(best);
    let mut step = reach / 10.0;
    for steps in [10, 3, 3, 3] {
        let middle = best;
        for right in -steps..=steps {
            for up in -steps..=steps {
                let point = Offset {
                    east: middle.east + f64::from(right) * step,
                    north: middle.north + f64::from(up) * step,
                };
                let point_cost = cost(point);
                if point_cost < least_cost {
                    best = point;
                    least_cost = point_cost;
                }
            }
        }
        step /= 3.0;
    }
    best
}
