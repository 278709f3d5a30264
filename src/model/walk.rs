//! How far each cell of a grid is from its POI on foot.
//!
//! A walk is a short straight hop onto a way, the shortest path along ways (Dijkstra's
//! algorithm), and a short hop off again.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::sync::Arc;

use ahash::RandomState;
use geo::{Coord, Vector2DOps};

use super::{Cell, CellSet, Grid, Metres, Position};

/// A longer hop could cross a motorway or a canal.
const HOP: Metres = Metres(50.0);
/// A POI in a large building may hop this far, if nothing nearer leads anywhere.
const LONGEST_FIRST_HOP: Metres = Metres(100.0);
/// Ways are followed this far beyond the grid's disc, for walks that go round.
const DETOUR: Metres = Metres(300.0);
/// Hops blur anything finer, so smaller cells share a distance.
const FINEST_CELL: Metres = Metres(12.0);
const UNREACHED: u16 = u16::MAX;

/// Segments join only where they share a node's id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    pub nodes: [u32; 2],
    pub ends: [Position; 2],
    /// On a bridge or in a tunnel, where nobody can step on or off.
    pub is_enclosed: bool,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("no way that a pedestrian may use is within {} m of it", LONGEST_FIRST_HOP.0)]
pub struct FarFromWays;

#[derive(Clone, Debug, PartialEq)]
pub struct Walk {
    /// The furthest that a fence may reach.
    pub limit: Option<Metres>,
    side: usize,
    /// Each distance holds for a square of 2 to this power cells a side.
    coarseness: u8,
    /// In whole metres, row by row.
    distances: Arc<[u16]>,
}

impl Walk {
    /// How far from the POI, east-west and north-south, the segments are needed.
    pub fn reach(grid: &Grid, limit: Option<Metres>) -> Metres {
        let whole = grid.radius().0 + DETOUR.0;
        Metres(limit.map_or(whole, |limit| whole.min(limit.0.max(LONGEST_FIRST_HOP.0))))
    }

    pub fn new(
        grid: &Grid,
        limit: Option<Metres>,
        segments: &[Segment],
    ) -> Result<Self, FarFromWays> {
        let finest = (FINEST_CELL.0 / grid.cell_size().0).log2().ceil().max(0.0);
        let coarseness = (finest as u8).min(grid.resolution() - 1);
        let network = Network::new(grid.centre(), segments);
        let (first_hop, at_node) = network.first_hop()?;
        let (row, column) = grid.locate(grid.centre());
        let side = grid.side() >> coarseness;
        let size = grid.cell_size().0;
        let mut raster = Raster {
            side,
            cell: size * f64::from(1 << coarseness),
            corner: Coord::from((-column * size, -row * size)),
            metres: vec![f64::INFINITY; side * side],
        };
        // A coarse cell is reached by any way that runs through it.
        let through = raster.cell * std::f64::consts::FRAC_1_SQRT_2;
        raster.paint(Stretch::point(), first_hop.metres.max(through), |_| 0.0);

        for link in &network.links {
            let [from, to] = link.nodes.map(|node| at_node[node]);
            let start = link.start(first_hop);
            let length = link.stretch.length;
            let walked_to = |along: f64| {
                let direct = start.map_or(f64::INFINITY, |(at, hop)| hop + (along - at).abs());
                direct.min(from + along).min(to + length - along)
            };
            if from.is_finite() {
                let hop = if link.is_enclosed {
                    through
                } else {
                    HOP.0.max(through)
                };
                raster.paint(link.stretch, hop, walked_to);
            }
        }
        Ok(Self {
            limit,
            side: grid.side(),
            coarseness,
            // The cast saturates, which gives `UNREACHED` for infinity.
            distances: raster
                .metres
                .iter()
                .map(|metres| metres.round() as u16)
                .collect(),
        })
    }

    /// To the cell's centre. A cell that no walk reaches is [`Self::FARTHEST`].
    pub fn distance(&self, cell: Cell) -> Metres {
        Metres(self.whole_metres(cell).into())
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.distances)
    }

    pub const FARTHEST: Metres = Metres(UNREACHED as f64);

    fn whole_metres(&self, Cell { row, column }: Cell) -> u16 {
        let shift = self.coarseness;
        self.distances[(row >> shift) * (self.side >> shift) + (column >> shift)]
    }

    /// The cells within the limit, and the POI's. `None` without a limit.
    pub fn allowed(&self, grid: &Grid) -> Option<CellSet> {
        let limit = self.limit?;
        let mut cells = CellSet::from_fn(self.side, |cell| self.distance(cell) <= limit);
        cells.insert(grid.poi_cell());
        Some(cells)
    }

    /// One piece around the POI, of up to `most` cells: the nearest within the limit, and the
    /// ground that they enclose.
    pub fn nearest(&self, grid: &Grid, most: usize) -> CellSet {
        let limit = self.limit.map_or(f64::from(UNREACHED - 1), |limit| limit.0);
        let is_within = |cell: &Cell| self.distance(*cell).0 <= limit;
        let poi = grid.poi_cell();
        let mut cells = Vec::from_iter(grid.cells().filter(|cell| *cell != poi).filter(is_within));
        let allowed = self.allowed(grid);
        let mut others = most.saturating_sub(1).min(cells.len());
        loop {
            if others < cells.len() {
                cells.select_nth_unstable_by_key(others, |cell| (self.whole_metres(*cell), *cell));
                cells.truncate(others);
            }
            let nearest = CellSet::from_cells(self.side, cells.iter().copied().chain([poi]));
            let mut fence = without_holes(&nearest.piece_at(poi));
            if let Some(allowed) = &allowed {
                fence.intersect(allowed);
                fence = fence.piece_at(poi);
            }
            if fence.len() <= most || others == 0 {
                return fence;
            }
            // A large hole may open long before as many cells are gone.
            others -= (fence.len() - most).min(others / 10).max(1);
        }
    }
}

fn without_holes(cells: &CellSet) -> CellSet {
    let mut filled = cells.clone();
    for hole in cells.holes() {
        filled.unite(&hole);
    }
    filled
}

/// A straight line, in metres east and south of the POI.
#[derive(Clone, Copy)]
struct Stretch {
    from: Coord,
    direction: Coord,
    length: f64,
}

impl Stretch {
    fn between(from: Coord, to: Coord) -> Self {
        let length = (to - from).magnitude();
        let direction = (to - from) / length.max(f64::MIN_POSITIVE);
        Self {
            from,
            direction,
            length,
        }
    }

    fn point() -> Self {
        Self::between(Coord::zero(), Coord::zero())
    }

    /// How far along it comes nearest to a point, and the square of that distance.
    #[inline]
    fn nearest(&self, point: Coord) -> (f64, f64) {
        let offset = point - self.from;
        let along = offset.dot_product(self.direction).clamp(0.0, self.length);
        (along, (offset - self.direction * along).magnitude_squared())
    }
}

#[derive(Clone, Copy)]
struct FirstHop {
    metres: f64,
    /// The POI is on a bridge or a pier, with nothing else near.
    takes_enclosed: bool,
}

struct Link {
    nodes: [usize; 2],
    stretch: Stretch,
    is_enclosed: bool,
}

impl Link {
    /// Where along it a walk from the POI may begin, and the length of that hop.
    fn start(&self, hop: FirstHop) -> Option<(f64, f64)> {
        let (along, squared) = self.stretch.nearest(Coord::zero());
        let is_open = hop.takes_enclosed || !self.is_enclosed;
        (is_open && squared <= hop.metres.powi(2)).then(|| (along, squared.sqrt()))
    }
}

struct Network {
    nodes: usize,
    links: Vec<Link>,
}

impl Network {
    fn new(poi: Position, segments: &[Segment]) -> Self {
        let mut indices = HashMap::with_capacity_and_hasher(segments.len(), RandomState::new());
        let flat = |position: Position| {
            let (east, north) = position.offset_from(poi);
            Coord::from((east, -north))
        };
        let mut links = Vec::with_capacity(segments.len());
        for segment in segments {
            let nodes = segment.nodes.map(|id| {
                let next = indices.len();
                *indices.entry(id).or_insert(next)
            });
            let [from, to] = segment.ends.map(flat);
            links.push(Link {
                nodes,
                stretch: Stretch::between(from, to),
                is_enclosed: segment.is_enclosed,
            });
        }
        let nodes = indices.len();
        Self { nodes, links }
    }

    /// The most cautious hop that leads anywhere, and the metres to each node after it.
    fn first_hop(&self) -> Result<(FirstHop, Vec<f64>), FarFromWays> {
        let mut dead_end = None;
        for takes_enclosed in [false, true] {
            for Metres(metres) in [HOP, LONGEST_FIRST_HOP] {
                let hop = FirstHop {
                    metres,
                    takes_enclosed,
                };
                if self.links.iter().all(|link| link.start(hop).is_none()) {
                    continue;
                }
                let at_node = self.shortest_paths(hop);
                // Maps have stubs that join nothing.
                let is_far = |metres: &f64| metres.is_finite() && *metres > LONGEST_FIRST_HOP.0;
                if at_node.iter().any(is_far) {
                    return Ok((hop, at_node));
                }
                dead_end.get_or_insert((hop, at_node));
            }
        }
        dead_end.ok_or(FarFromWays)
    }

    /// The metres to each node.
    fn shortest_paths(&self, first_hop: FirstHop) -> Vec<f64> {
        // Each node's links are a linked list, whose entries are a link's two ends.
        let mut first_end = vec![None; self.nodes];
        let mut next_end = Vec::with_capacity(2 * self.links.len());
        // The bits of a positive float sort as it does.
        let entry = |metres: f64, node: usize| Reverse((metres.to_bits(), node));
        let mut heap = BinaryHeap::new();
        for link in &self.links {
            for node in link.nodes {
                next_end.push(first_end[node].replace(next_end.len()));
            }
            if let Some((along, hop)) = link.start(first_hop) {
                heap.push(entry(hop + along.abs(), link.nodes[0]));
                heap.push(entry(hop + link.stretch.length - along, link.nodes[1]));
            }
        }
        let mut at_node = vec![f64::INFINITY; self.nodes];
        while let Some(Reverse((bits, node))) = heap.pop() {
            if at_node[node].is_finite() {
                continue;
            }
            at_node[node] = f64::from_bits(bits);
            for end in std::iter::successors(first_end[node], |end| next_end[*end]) {
                let link = &self.links[end / 2];
                let other = link.nodes[1 - end % 2];
                if at_node[other].is_infinite() {
                    heap.push(entry(at_node[node] + link.stretch.length, other));
                }
            }
        }
        at_node
    }
}

struct Raster {
    side: usize,
    cell: f64,
    /// The north-west corner.
    corner: Coord,
    metres: Vec<f64>,
}

impl Raster {
    /// Lowers the distance of each cell whose centre is within `hop` of the stretch.
    fn paint(&mut self, stretch: Stretch, hop: f64, walked_to: impl Fn(f64) -> f64) {
        let from = stretch.from - self.corner;
        let to = from + stretch.direction * stretch.length;
        let span = |one: f64, other: f64| {
            let index = |metres: f64| ((metres / self.cell + 0.5) as usize).min(self.side);
            index(one.min(other) - hop)..index(one.max(other) + hop)
        };
        let columns = span(from.x, to.x);
        for row in span(from.y, to.y) {
            for column in columns.clone() {
                let centre = Coord::from((column as f64 + 0.5, row as f64 + 0.5)) * self.cell;
                let (along, squared) = stretch.nearest(self.corner + centre);
                if squared <= hop * hop {
                    let known = &mut self.metres[row * self.side + column];
                    *known = known.min(walked_to(along) + squared.sqrt());
                }
            }
        }
    }
}

#[cfg(test)]
mod tests;
