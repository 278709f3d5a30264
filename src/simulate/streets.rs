//! The street network: a bent grid with avenues, two diagonals and a river,
//! from which some side streets are removed.

use std::f64::consts::TAU;

use fastrand::Rng;
use geo::{Coord, Line, Vector2DOps};
use petgraph::graph::{EdgeReference, NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use petgraph::visit::EdgeRef;

use super::random::between;

pub(super) type Junction = NodeIndex;

/// Junctions along one side of the grid.
const SIDE: usize = 61;
const BLOCK_M: f64 = 100.0;
/// Every so many streets, one is an avenue.
const AVENUE_EVERY: usize = 6;
/// The share of side streets that are removed, unless they are needed.
const THINNED_SHARE: f64 = 0.15;
const AVENUE_M_PER_SECOND: f64 = 8.0;
pub(super) const STREET_M_PER_SECOND: f64 = 7.0;

/// Junctions, at metres east and north of the centre, joined by streets that
/// are weighted by the seconds it takes to drive them.
pub(super) struct Streets(UnGraph<Coord, f64>);

/// The drive from one junction to the next.
#[derive(Clone, Copy)]
pub(super) struct Leg {
    pub from: Junction,
    pub to: Junction,
    pub seconds: f64,
}

impl Streets {
    pub(super) fn new(rng: &mut Rng) -> Self {
        let mut streets = Self(UnGraph::default());
        streets.add_junctions(rng);
        streets.add_streets(rng);
        streets
    }

    /// Lays the junctions out row by row, on a grid that is bent and tilted so
    /// that it does not line up with the cells of any fence.
    fn add_junctions(&mut self, rng: &mut Rng) {
        let columns = grid_lines(rng);
        let rows = grid_lines(rng);
        let tilt = between(rng, 0.1, 0.35);
        let phase = rng.f64() * TAU;
        for north in &rows {
            for east in &columns {
                let x = east + 110.0 * (north / 800.0 + phase).sin();
                let y = north + 110.0 * (east / 950.0 - phase).sin();
                self.0.add_node(Coord {
                    x: x * tilt.cos() - y * tilt.sin(),
                    y: x * tilt.sin() + y * tilt.cos(),
                });
            }
        }
    }

    fn add_streets(&mut self, rng: &mut Rng) {
        let mut links = links();
        rng.shuffle(&mut links);
        let (thinned, kept): (Vec<Link>, Vec<Link>) = links
            .into_iter()
            .partition(|link| !link.is_avenue && rng.f64() < THINNED_SHARE);

        let mut connected = UnionFind::new(SIDE * SIDE);
        for link in kept {
            connected.union(link.from, link.to);
            self.add_street(&link);
        }
        // A street stays after all if some junction would be cut off without
        // it.
        for link in thinned {
            if connected.union(link.from, link.to) {
                self.add_street(&link);
            }
        }
    }

    fn add_street(&mut self, link: &Link) {
        let from = Junction::new(link.from);
        let to = Junction::new(link.to);
        let metres = (self.point(from) - self.point(to)).magnitude();
        let speed = if link.is_avenue {
            AVENUE_M_PER_SECOND
        } else {
            STREET_M_PER_SECOND
        };
        self.0.add_edge(from, to, metres / speed);
    }

    pub(super) fn point(&self, junction: Junction) -> Coord {
        self.0[junction]
    }

    pub(super) fn junctions(&self) -> impl Iterator<Item = Junction> + use<> {
        self.0.node_indices()
    }

    pub(super) fn line(&self, [from, to]: [Junction; 2]) -> Line {
        Line::new(self.point(from), self.point(to))
    }

    /// The ends of each street whose middle is this near to a point.
    pub(super) fn within(&self, metres: f64, point: Coord) -> Vec<[Junction; 2]> {
        let streets = self.0.edge_references();
        streets
            .map(|street| [street.source(), street.target()])
            .filter(|ends| (middle_of(self.line(*ends)) - point).magnitude() <= metres)
            .collect()
    }

    /// The nearest junction where four or more streets meet.
    pub(super) fn crossroads_near(&self, point: Coord) -> Junction {
        let distance = |junction: &Junction| (self.point(*junction) - point).magnitude();
        self.junctions()
            .filter(|junction| self.0.edges(*junction).count() >= 4)
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .unwrap_or_default()
    }

    /// For each junction, by its index, the first leg of a way to `goal`.
    ///
    /// The ways are shortest paths (Dijkstra's algorithm) for one driver, who
    /// likes some streets better than others. So each call gives other ways.
    pub(super) fn first_legs_to(&self, goal: Junction, rng: &mut Rng) -> Vec<Leg> {
        let costs: Vec<f64> = self
            .0
            .edge_weights()
            .map(|seconds| seconds * between(rng, 0.4, 2.0))
            .collect();
        let cost = |street: EdgeReference<f64>| costs[street.id().index()];
        let cost_to_goal = petgraph::algo::dijkstra(&self.0, goal, None, cost);
        let cost_by_way_of =
            |street: &EdgeReference<f64>| cost_to_goal[&street.target()] + cost(*street);

        let first_leg = |from: Junction| {
            let best = self
                .0
                .edges(from)
                .min_by(|a, b| cost_by_way_of(a).total_cmp(&cost_by_way_of(b)));
            Leg {
                from,
                to: best.map_or(goal, |street| street.target()),
                seconds: best.map_or(0.0, |street| *street.weight()),
            }
        };
        self.junctions().map(first_leg).collect()
    }
}

pub(super) fn middle_of(street: Line) -> Coord {
    (street.start + street.end) / 2.0
}

/// The distances of parallel streets from the centre. Blocks differ in size.
fn grid_lines(rng: &mut Rng) -> Vec<f64> {
    let middle = (SIDE / 2) as f64;
    (0..SIDE)
        .map(|line| (line as f64 - middle + between(rng, -0.22, 0.22)) * BLOCK_M)
        .collect()
}

/// A possible street, between the junctions with these indices.
struct Link {
    from: usize,
    to: usize,
    is_avenue: bool,
}

/// Every street that the city would have without thinning.
fn links() -> Vec<Link> {
    let mut links = Vec::new();
    for row in 0..SIDE {
        for column in 0..SIDE {
            let mut link_to = |to_row: usize, to_column: usize, is_avenue: bool| {
                let is_on_grid = to_row < SIDE && to_column < SIDE;
                let crosses_river =
                    is_south_of_river(row, column) != is_south_of_river(to_row, to_column);
                // Only avenues have bridges.
                if is_on_grid && (is_avenue || !crosses_river) {
                    links.push(Link {
                        from: row * SIDE + column,
                        to: to_row * SIDE + to_column,
                        is_avenue,
                    });
                }
            };
            link_to(row, column + 1, row % AVENUE_EVERY == 0);
            link_to(row + 1, column, column % AVENUE_EVERY == 0);
            // The two diagonal avenues.
            if row == column + 6 {
                link_to(row + 1, column + 1, true);
            }
            if row + column == SIDE + 5 {
                link_to(row + 1, column - 1, true);
            }
        }
    }
    links
}

fn is_south_of_river(row: usize, column: usize) -> bool {
    let river_row = 14.0 + 2.5 * (column as f64 / 8.0).sin();
    row < river_row as usize
}
