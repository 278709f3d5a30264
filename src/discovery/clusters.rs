//! Clusters stops by the peaks of their density.
//!
//! This is ToMATo (Chazal, Guibas, Oudot and Skraba, "Persistence-based
//! clustering in Riemannian manifolds", 2011). Cells are visited from the
//! densest down, so that each peak grows a cluster. Where two clusters meet,
//! the lower joins the higher unless a deep valley lies between their peaks.
//! The busy corners of a yard thus become one cluster, while two ranks stay
//! apart even if stray stops lie all along the street between them.
//!
//! A valley's depth is measured here as a share of the lower peak, so that one
//! threshold suits three stops and three thousand. Two limits on the distance
//! between peaks are added too.

use super::cells::{Cells, Neighbour, Point};
use super::stops::Stop;

// Lengths, in units of `StopRule::scale`, which is usually 30 m.
/// The standard deviation of the Gaussian kernel that gives the density.
const BANDWIDTH: f64 = 2.0 / 3.0;
/// Cells this near are neighbours, and peaks this near always join.
const REACH: f64 = 2.0;
/// Peaks further apart never join, so an evenly busy street is cut into parts.
const FURTHEST_PEAKS: f64 = 10.0;

/// Peaks join if the density between them stays above this share of the lower.
const SHALLOW_VALLEY: f64 = 0.6;
/// A cluster's core is where the density is above this share of its peak's.
const CORE: f64 = 0.25;

/// The cluster that a stop belongs to.
#[derive(Clone, Copy)]
pub(super) struct Membership {
    /// An index into the stops.
    pub stop: u32,
    /// The same for all stops of one cluster.
    pub cluster: u32,
    /// Every cluster has at least one stop in its core.
    pub is_core: bool,
}

/// Reorders `stops`, and returns the membership of each.
pub(super) fn cluster(stops: &mut [Stop], scale: f64) -> Vec<Membership> {
    let cells = Cells::new(stops, REACH * scale);
    let mut forest = Forest::new(&cells, scale);
    let mut densest_first: Vec<usize> = (0..cells.all().len()).collect();
    densest_first.sort_unstable_by(|a, b| forest.order(*a, *b));
    for cell in densest_first {
        forest.visit(cell);
    }

    let mut memberships = Vec::with_capacity(stops.len());
    for (index, cell) in cells.all().iter().enumerate() {
        let peak = forest.peak_of(index);
        let is_core = forest.densities[index] >= CORE * forest.densities[peak];
        for _ in 0..cell.stops {
            memberships.push(Membership {
                stop: memberships.len() as u32,
                cluster: peak as u32,
                is_core,
            });
        }
    }
    memberships
}

/// A union-find forest of cells, in which each root is its cluster's peak.
struct Forest<'a> {
    cells: &'a Cells,
    scale: f64,
    densities: Vec<f64>,
    parents: Vec<usize>,
}

impl<'a> Forest<'a> {
    fn new(cells: &'a Cells, scale: f64) -> Self {
        let count = cells.all().len();
        let mut forest = Self {
            cells,
            scale,
            densities: Vec::with_capacity(count),
            parents: (0..count).collect(),
        };
        for cell in 0..count {
            let density = forest.density_at(forest.centre(cell), &cells.neighbours(cell));
            forest.densities.push(density);
        }
        forest
    }

    /// Joins a cell's cluster with those of its denser neighbours, where they
    /// belong together.
    fn visit(&mut self, cell: usize) {
        let mut neighbours = self.cells.neighbours(cell);
        // A cell between two clusters goes to the nearer.
        neighbours.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        for neighbour in &neighbours {
            if self.order(neighbour.cell, cell).is_ge() {
                continue;
            }
            let mut peaks = [self.peak_of(cell), self.peak_of(neighbour.cell)];
            peaks.sort_by(|a, b| self.order(*a, *b));
            let [higher, lower] = peaks;
            let scales_apart = self.centre(higher).distance(self.centre(lower)) / self.scale;
            if higher == lower || scales_apart > FURTHEST_PEAKS {
                continue;
            }

            // The bottom of the valley may have no stops, and so no cell.
            let halfway = self.centre(cell).towards(self.centre(neighbour.cell), 0.5);
            let least_density = SHALLOW_VALLEY * self.densities[lower];
            if scales_apart <= REACH
                || (self.densities[cell] >= least_density
                    && self.density_at(halfway, &neighbours) >= least_density)
            {
                self.parents[lower] = higher;
            }
        }
    }

    fn peak_of(&mut self, mut cell: usize) -> usize {
        while self.parents[cell] != cell {
            // Path halving keeps the trees shallow.
            self.parents[cell] = self.parents[self.parents[cell]];
            cell = self.parents[cell];
        }
        cell
    }

    /// The denser cell comes first, and no two cells tie.
    fn order(&self, a: usize, b: usize) -> std::cmp::Ordering {
        let by_density = self.densities[b].total_cmp(&self.densities[a]);
        by_density.then(a.cmp(&b))
    }

    fn density_at(&self, point: Point, around: &[Neighbour]) -> f64 {
        let mut density = 0.0;
        for neighbour in around {
            let cell = &self.cells.all()[neighbour.cell];
            let deviations = point.distance(cell.centre) / (BANDWIDTH * self.scale);
            density += f64::from(cell.stops) * (-deviations * deviations / 2.0).exp();
        }
        density
    }

    fn centre(&self, cell: usize) -> Point {
        self.cells.all()[cell].centre
    }
}
