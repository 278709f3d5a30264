//! The street network: a bent grid with avenues, two diagonals, a river, and side streets thinned out.

use std::f64::consts::TAU;

use fastrand::Rng;
use geo::{Coord, Vector2DOps};
use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use petgraph::visit::EdgeRef;

use super::between;

pub type Junction = NodeIndex;

/// Junctions along one side of the grid.
const SIDE: usize = 61;
const BLOCK_M: f64 = 100.0;
/// Every so many streets, one is an avenue.
const AVENUE_EVERY: usize = 6;
const THINNED_SHARE: f64 = 0.15;
const AVENUE_M_A_SECOND: f64 = 8.0;
const STREET_M_A_SECOND: f64 = 7.0;

/// Junctions at metres east and north of the centre, joined by the seconds it takes to drive between them.
pub struct Streets(UnGraph<Coord, f64>);

impl Streets {
    pub fn new(rng: &mut Rng) -> Self {
        let mut graph = UnGraph::default();
        let (columns, rows) = (grid_lines(rng), grid_lines(rng));
        let (tilt, phase) = (between(rng, 0.1, 0.35), rng.f64() * TAU);
        for (y, x) in rows
            .iter()
            .flat_map(|y| columns.iter().map(move |x| (y, x)))
        {
            let (x, y) = (
                x + 110.0 * (y / 800.0 + phase).sin(),
                y + 110.0 * (x / 950.0 - phase).sin(),
            );
            graph.add_node(Coord {
                x: x * tilt.cos() - y * tilt.sin(),
                y: x * tilt.sin() + y * tilt.cos(),
            });
        }

        let mut links = links();
        rng.shuffle(&mut links);
        // Side streets that are to be thinned out come last, and stay only where a junction would be cut off.
        let mut links: Vec<_> = links
            .into_iter()
            .map(|link| (!link.avenue && rng.f64() < THINNED_SHARE, link))
            .collect();
        links.sort_by_key(|(thinned, _)| *thinned);
        let mut reached = UnionFind::new(SIDE * SIDE);
        for (thinned, Link { from, to, avenue }) in links {
            if reached.union(from, to) || !thinned {
                let (from, to) = (Junction::new(from), Junction::new(to));
                let metres = (graph[from] - graph[to]).magnitude();
                graph.add_edge(
                    from,
                    to,
                    metres
                        / if avenue {
                            AVENUE_M_A_SECOND
                        } else {
                            STREET_M_A_SECOND
                        },
                );
            }
        }
        Self(graph)
    }

    pub fn point(&self, junction: Junction) -> Coord {
        self.0[junction]
    }

    pub fn junctions(&self) -> impl Iterator<Item = Junction> + use<> {
        self.0.node_indices()
    }

    /// The nearest junction where four or more streets meet.
    pub fn crossroads_near(&self, point: Coord) -> Junction {
        let distance = |junction: &Junction| (self.0[*junction] - point).magnitude();
        let crossroads = self
            .junctions()
            .filter(|junction| self.0.edges(*junction).count() >= 4);
        crossroads
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .unwrap_or_default()
    }

    /// For each junction, the next one on the way to `goal` and the seconds to it. The way is the
    /// quickest in the opinion of one driver, who likes some streets better than others.
    pub fn ways_to(&self, goal: Junction, rng: &mut Rng) -> Vec<(Junction, f64)> {
        let felt: Vec<_> = self
            .0
            .edge_weights()
            .map(|seconds| seconds * between(rng, 0.4, 2.0))
            .collect();
        let remaining =
            petgraph::algo::dijkstra(&self.0, goal, None, |street| felt[street.id().index()]);
        let step = |junction| {
            let options = self.0.edges(junction).map(|street| {
                (
                    remaining[&street.target()] + felt[street.id().index()],
                    (street.target(), *street.weight()),
                )
            });
            options
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .map_or((goal, 0.0), |(_, step)| step)
        };
        self.junctions().map(step).collect()
    }
}

/// The distances of parallel streets from the centre: blocks differ in size.
fn grid_lines(rng: &mut Rng) -> Vec<f64> {
    (0..SIDE)
        .map(|line| (line as f64 - (SIDE / 2) as f64 + between(rng, -0.22, 0.22)) * BLOCK_M)
        .collect()
}

struct Link {
    from: usize,
    to: usize,
    avenue: bool,
}

fn links() -> Vec<Link> {
    let mut links = Vec::new();
    let river_row = |column: usize| (14.0 + 2.5 * (column as f64 / 8.0).sin()) as usize;
    let south_of_river = |(row, column): (usize, usize)| row < river_row(column);
    for (row, column) in (0..SIDE).flat_map(|row| (0..SIDE).map(move |column| (row, column))) {
        let ends = [
            Some(((row, column + 1), row % AVENUE_EVERY == 0)),
            Some(((row + 1, column), column % AVENUE_EVERY == 0)),
            (row == column + 6).then_some(((row + 1, column + 1), true)),
            (row + column == SIDE + 5).then(|| ((row + 1, column - 1), true)),
        ];
        for (end, avenue) in ends.into_iter().flatten() {
            // Only avenues have bridges.
            if end.0 < SIDE
                && end.1 < SIDE
                && (avenue || south_of_river((row, column)) == south_of_river(end))
            {
                links.push(Link {
                    from: row * SIDE + column,
                    to: end.0 * SIDE + end.1,
                    avenue,
                });
            }
        }
    }
    links
}
