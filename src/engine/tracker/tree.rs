//! The R-tree of the sites' boxes.
//!
//! rstar builds it, and it is then packed for searching: single-precision boxes, sixteen to a block, which
//! the processor compares at once. For 10,000 sites that is small enough to stay in its cache.

use std::hint::black_box;

use geo::Rect;
use rstar::{ParentNode, RStarInsertionStrategy, RTree, RTreeNode, RTreeObject, RTreeParams};
use smallvec::SmallVec;

use super::sites::{Nearby, SiteKey};
use crate::engine::bounds::Bounded;
use crate::model::{Metres, Position, boxes};

const WIDTH: usize = 16;

struct Wide;

impl RTreeParams for Wide {
    const MIN_SIZE: usize = WIDTH / 2;
    const MAX_SIZE: usize = WIDTH;
    const REINSERTION_COUNT: usize = 2;
    type DefaultInsertionStrategy = RStarInsertionStrategy;
}

/// West, south, east and north. Rounding keeps order, so a search finds no fewer sites than it would exactly.
type Edges = [f32; 4];

#[derive(Clone, Copy)]
enum Child {
    Block(u32),
    Site(SiteKey),
}

#[repr(align(64))]
struct Block {
    /// Each of the four edges, for each child. An unused place has NaN, which meets nothing.
    edges: [[f32; WIDTH]; 4],
    children: [Child; WIDTH],
}

impl Block {
    /// Of the children that meet the box, adds the sites to `found` and gives the blocks to `descend`.
    fn visit(
        &self,
        [west, south, east, north]: Edges,
        found: &mut Nearby,
        mut descend: impl FnMut(usize, &mut Nearby),
    ) {
        let [wests, souths, easts, norths] = &self.edges;
        let meets = |n: usize| {
            (wests[n] <= east) & (souths[n] <= north) & (easts[n] >= west) & (norths[n] >= south)
        };
        let mut hits = u128::from_le_bytes(std::array::from_fn(|n| u8::from(meets(n))));
        while hits != 0 {
            match self.children[hits.trailing_zeros() as usize / 8] {
                Child::Block(number) => descend(number as usize, found),
                Child::Site(key) if found.contains(&key) => {}
                Child::Site(key) => found.push(key),
            }
            hits &= hits - 1;
        }
    }
}

fn edges_of(Position { lat, lon }: Position) -> Edges {
    [lon, lat, lon, lat].map(|edge| edge as f32)
}

/// The root is the last block.
#[derive(Default)]
pub(super) struct SiteTree(Vec<Block>);

impl SiteTree {
    pub fn new(sites: impl Iterator<Item = (SiteKey, Vec<Rect>)>) -> Self {
        let entries = sites
            .flat_map(|(key, extent)| extent.into_iter().map(move |area| Bounded::new(area, key)));
        let mut tree = Self::default();
        tree.pack(RTree::<_, Wide>::bulk_load_with_params(entries.collect()).root());
        tree
    }

    /// Replaces the contents of `found` with the sites whose boxes hold the position, or miss it by a metre or two.
    pub fn at(&self, position: Position, found: &mut Nearby) {
        found.clear();
        self.0
            .last()
            .inspect(|root| self.search(root, edges_of(position), found));
    }

    /// [`SiteTree::at`] for many positions, a level at a time, so that the waits for their blocks overlap.
    pub fn at_each(&self, positions: impl Iterator<Item = Position>, found: &mut [Nearby]) {
        found.iter_mut().for_each(Nearby::clear);
        let Some(root) = self.0.last() else { return };
        let mut steps = SmallVec::<[_; 256]>::new();
        steps.extend(
            positions
                .enumerate()
                .map(|(n, position)| (n, edges_of(position), root)),
        );
        let mut level = 0..steps.len();
        while !level.is_empty() {
            steps[level.clone()].iter().for_each(|(_, _, block)| {
                _ = black_box((
                    block.edges.map(|side| side[0]),
                    block.children[0],
                    block.children[WIDTH / 2],
                ))
            });
            for step in level.clone() {
                let (n, edges, block) = steps[step];
                block.visit(edges, &mut found[n], |inner, _| {
                    steps.push((n, edges, &self.0[inner]))
                });
            }
            level = level.end..steps.len();
        }
    }

    /// The sites whose boxes the line between two positions could meet.
    pub fn between(&self, from: Position, to: Position) -> Nearby {
        let mut end = to.coord();
        end.x -= ((to.lon - from.lon) / 360.0).round() * 360.0;
        let mut found = Nearby::new();
        for area in boxes(Rect::new(from.coord(), end), Metres(0.0)) {
            let edges =
                [area.min().x, area.min().y, area.max().x, area.max().y].map(|edge| edge as f32);
            self.0
                .last()
                .inspect(|root| self.search(root, edges, &mut found));
        }
        found
    }

    fn search(&self, block: &Block, edges: Edges, found: &mut Nearby) {
        block.visit(edges, found, |inner, found| {
            self.search(&self.0[inner], edges, found)
        });
    }

    fn pack(&mut self, parent: &ParentNode<Bounded<SiteKey>>) -> Child {
        let entry = |node: &RTreeNode<Bounded<SiteKey>>| {
            let ([west, south], [east, north]) = (node.envelope().lower(), node.envelope().upper());
            let child = match node {
                RTreeNode::Parent(inner) => self.pack(inner),
                RTreeNode::Leaf(leaf) => Child::Site(leaf.item),
            };
            ([west, south, east, north].map(|edge| edge as f32), child)
        };
        let mut entries: Vec<(Edges, Child)> = parent.children().iter().map(entry).collect();
        // Bulk loading can overfill a node. The surplus goes into a block that every search enters.
        while entries.len() > WIDTH {
            let surplus = self.push(&entries.split_off(entries.len() - WIDTH));
            entries.push(([f32::MIN, f32::MIN, f32::MAX, f32::MAX], surplus));
        }
        self.push(&entries)
    }

    fn push(&mut self, entries: &[(Edges, Child)]) -> Child {
        let edges = std::array::from_fn(|side| {
            std::array::from_fn(|n| entries.get(n).map_or(f32::NAN, |entry| entry.0[side]))
        });
        self.0.push(Block {
            edges,
            children: std::array::from_fn(|n| {
                entries.get(n).map_or(Child::Block(0), |entry| entry.1)
            }),
        });
        Child::Block(self.0.len() as u32 - 1)
    }
}

#[cfg(test)]
mod tests {
    use geo::Intersects;

    use super::*;

    #[test]
    fn it_finds_what_a_look_at_every_box_finds() {
        let mut random = fastrand::Rng::with_seed(1);
        // Eighths of a degree are exact in single precision, so edges and corners are hit too.
        let mut spot = || Position {
            lat: f64::from(random.i16(-80..80)) / 8.0,
            lon: f64::from(random.i16(-80..80)) / 8.0,
        };
        for count in (0..70).chain([257, 300, 4100]) {
            let areas: Vec<Rect> = (0..count)
                .map(|_| spot().coord())
                .map(|at| Rect::new(at, at + (1.0, 2.0).into()))
                .collect();
            let tree = SiteTree::new((0..).map(SiteKey).zip(areas.iter().map(|area| vec![*area])));
            let mut found = Nearby::new();
            for position in std::iter::repeat_with(&mut spot).take(100) {
                tree.at(position, &mut found);
                let mut each = [Nearby::new()];
                tree.at_each([position].into_iter(), &mut each);
                found.sort();
                each[0].sort();
                assert_eq!(found, each[0]);
                let holding = (0..)
                    .map(SiteKey)
                    .zip(&areas)
                    .filter(|(_, area)| area.intersects(&position.coord()));
                assert_eq!(found, holding.map(|(key, _)| key).collect::<Nearby>());
            }
        }
    }
}
