//! A line that passes over edges from west to east and stops at every vertex:
//! the plane sweep of Shamos and Hoey (1976).
//!
//! The edges that the line meets are kept in order from south to north. Two
//! edges are neighbours in that order before they cross, so only neighbours
//! are compared, and n edges take O(n log n) however they lie. Every decision
//! rests on an exact orientation test, and no new point is ever computed.
//!
//! An R-tree, or geo's `Intersections`, would compare all edges whose extents
//! overlap. Among long, thin rings that is every pair.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use geo::kernels::RobustKernel;
use geo::line_intersection::{LineIntersection, line_intersection};
use geo::{Coord, Kernel, Line, Orientation};

/// Points compare by longitude and then by latitude, so the southern end of a
/// north-south edge counts as its western one.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
struct Point {
    x: f64,
    y: f64,
}

impl Point {
    fn new(coord: Coord) -> Self {
        // Adding zero turns -0.0 into 0.0, which `total_cmp` would tell apart.
        Self {
            x: coord.x + 0.0,
            y: coord.y + 0.0,
        }
    }

    fn coord(self) -> Coord {
        Coord {
            x: self.x,
            y: self.y,
        }
    }

    fn total_cmp(&self, other: &Self) -> Ordering {
        self.x.total_cmp(&other.x).then(self.y.total_cmp(&other.y))
    }
}

/// An edge of a ring, or what the line has yet to pass of one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    west: Point,
    east: Point,
    /// The caller's number for the ring.
    pub ring: usize,
    /// Whether the ring runs along this edge from west to east, so that what
    /// is on the ring's left is above the edge.
    pub eastward: bool,
}

impl Edge {
    /// `None` for a line of no length. The coordinates must be finite.
    pub fn new(line: Line, ring: usize) -> Option<Self> {
        let start = Point::new(line.start);
        let end = Point::new(line.end);
        if start == end {
            return None;
        }
        let eastward = start < end;
        let (west, east) = if eastward { (start, end) } else { (end, start) };
        Some(Self {
            west,
            east,
            ring,
            eastward,
        })
    }

    /// A search key that is equal to every edge through `point`.
    fn probe(point: Point) -> Self {
        Self {
            west: point,
            east: point,
            ring: 0,
            eastward: true,
        }
    }

    /// `Greater` for a point above the straight line through this edge.
    fn side_of(&self, point: Point) -> Ordering {
        match RobustKernel::orient2d(self.west.coord(), self.east.coord(), point.coord()) {
            Orientation::CounterClockwise => Ordering::Greater,
            Orientation::Clockwise => Ordering::Less,
            Orientation::Collinear => Ordering::Equal,
        }
    }

    /// Whether the edges cross at a point that is an end of neither.
    fn crosses(&self, other: &Self) -> bool {
        self.separates_ends_of(other) && other.separates_ends_of(self)
    }

    /// Where two edges cross. It is rounded, and only for a message.
    fn crossing(&self, other: &Self) -> Coord {
        let line = |edge: &Self| Line::new(edge.west.coord(), edge.east.coord());
        match line_intersection(line(self), line(other)) {
            Some(LineIntersection::SinglePoint { intersection, .. }) => intersection,
            _ => self.west.coord(),
        }
    }

    fn separates_ends_of(&self, other: &Self) -> bool {
        let side = self.side_of(other.west);
        side.is_ne() && self.side_of(other.east) == side.reverse()
    }
}

/// From south to north, for edges that the line meets at the same time. Edges
/// that run along each other are equal.
impl Ord for Edge {
    fn cmp(&self, other: &Self) -> Ordering {
        if self.west < other.west {
            return other.cmp(self).reverse();
        }
        other
            .side_of(self.west)
            .then_with(|| other.side_of(self.east))
    }
}

impl PartialOrd for Edge {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Edge {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Edge {}

/// Two edges that do more than touch, by the numbers of their rings, and where.
#[derive(Clone, Copy, Debug)]
pub(super) enum Clash {
    Cross(usize, usize, Coord),
    RunTogether(usize, usize, Coord),
}

/// The edges at one vertex. An edge that passes through it both arrives and
/// leaves.
pub(super) struct Junction {
    pub arriving: Vec<Edge>,
    /// From south to north.
    pub leaving: BTreeSet<Edge>,
    /// The nearest edge that passes south of the vertex.
    pub below: Option<Edge>,
}

pub(super) struct ScanLine {
    /// The vertices still to come, the next one last.
    vertices: Vec<Point>,
    /// The edges that the line has not reached, the next one last.
    waiting: Vec<Edge>,
    /// The edges that the line meets.
    active: BTreeSet<Edge>,
}

impl ScanLine {
    pub fn new(mut edges: Vec<Edge>) -> Self {
        edges.sort_by(|a, b| b.west.total_cmp(&a.west));
        let mut vertices: Vec<Point> = edges
            .iter()
            .flat_map(|edge| [edge.west, edge.east])
            .collect();
        vertices.sort_unstable_by(|a, b| b.total_cmp(a));
        vertices.dedup();
        Self {
            vertices,
            waiting: edges,
            active: BTreeSet::new(),
        }
    }

    /// Moves to the next vertex, if there is one. The scan cannot go on after
    /// a clash.
    ///
    /// Edges that cross exactly at a vertex may come back as a junction rather
    /// than as a clash.
    pub fn advance(&mut self) -> Result<Option<Junction>, Clash> {
        let Some(vertex) = self.vertices.pop() else {
            return Ok(None);
        };
        let probe = Edge::probe(vertex);

        let mut arriving = Vec::new();
        let mut leaving = BTreeSet::new();
        while let Some(edge) = self.active.take(&probe) {
            arriving.push(edge);
            if edge.east > vertex {
                let rest = Edge {
                    west: vertex,
                    ..edge
                };
                insert_distinct(&mut leaving, rest)?;
            }
        }
        while let Some(edge) = self.waiting.pop_if(|edge| edge.west == vertex) {
            insert_distinct(&mut leaving, edge)?;
        }

        // Only the edges that become neighbours here need comparing.
        let below = self.active.range(..probe).next_back();
        let above = self.active.range(probe..).next();
        if leaving.is_empty() {
            check_uncrossed(below, above)?;
        } else {
            check_uncrossed(below, leaving.first())?;
            check_uncrossed(leaving.last(), above)?;
        }

        let below = below.copied();
        self.active.extend(&leaving);
        Ok(Some(Junction {
            arriving,
            leaving,
            below,
        }))
    }
}

fn insert_distinct(edges: &mut BTreeSet<Edge>, edge: Edge) -> Result<(), Clash> {
    match edges.replace(edge) {
        Some(other) => Err(Clash::RunTogether(edge.ring, other.ring, edge.west.coord())),
        None => Ok(()),
    }
}

fn check_uncrossed(lower: Option<&Edge>, upper: Option<&Edge>) -> Result<(), Clash> {
    match (lower, upper) {
        (Some(lower), Some(upper)) if lower.crosses(upper) => {
            Err(Clash::Cross(lower.ring, upper.ring, lower.crossing(upper)))
        }
        _ => Ok(()),
    }
}
