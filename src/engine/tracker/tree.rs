//! The R-tree of the POIs' boxes.
//!
//! It is bulk-loaded into full [`Block`]s, after Leutenegger et al., "STR: a simple
//! and efficient algorithm for R-tree packing" (1997). rstar leaves its nodes partly
//! empty, and each of a node's partitions has a tree. For 10,000 POIs the blocks
//! stay in the processor's cache. Single POIs are inserted and removed in place,
//! after Guttman, "R-trees: a dynamic index structure for spatial searching" (1984).

mod block;

use geo::Rect;
use smallvec::SmallVec;

use self::block::{Block, Child, Edges, Entry, WIDTH};
use super::keys::{Nearby, PoiKey};
use super::prefetch::prefetch;
use crate::model::{Metres, Position, boxes};

pub(super) struct PoiTree {
    blocks: Vec<Block>,
    root: u32,
    /// Blocks that removals have emptied.
    unused: Vec<u32>,
}

impl Default for PoiTree {
    fn default() -> Self {
        Self::new(std::iter::empty())
    }
}

fn edges_at(Position { lat, lon }: Position) -> Edges {
    Edges([lon, lat, lon, lat].map(|edge| edge as f32))
}

fn leaf(key: PoiKey, area: &Rect) -> Entry {
    Entry {
        edges: Edges::of(*area),
        child: Child::Poi(key),
    }
}

impl PoiTree {
    pub fn new(pois: impl Iterator<Item = (PoiKey, Vec<Rect>)>) -> Self {
        let mut level = Vec::new();
        for (key, extent) in pois {
            level.extend(extent.iter().map(|area| leaf(key, area)));
        }
        let mut tree = Self {
            blocks: Vec::new(),
            root: 0,
            unused: Vec::new(),
        };
        while level.len() > WIDTH {
            level = tree.pack(level);
        }
        tree.root = tree.add_block(&level);
        tree.blocks.shrink_to_fit();
        tree
    }

    /// Replaces the contents of `found` with the POIs whose boxes hold the
    /// position, or miss it by a metre or two.
    pub fn at(&self, position: Position, found: &mut Nearby) {
        found.clear();
        self.search(self.root, edges_at(position), found);
    }

    /// [`PoiTree::at`] for many positions. It goes a level at a time, so that
    /// the waits for their blocks overlap.
    pub fn at_each(&self, positions: impl Iterator<Item = Position>, found: &mut [Nearby]) {
        for nearby in found.iter_mut() {
            nearby.clear();
        }
        let root = self.block(self.root);
        let mut steps = SmallVec::<[_; 256]>::new();
        steps.extend(
            positions
                .enumerate()
                .map(|(n, position)| (n, edges_at(position), root)),
        );
        let mut level = 0..steps.len();
        while !level.is_empty() {
            for (_, _, block) in &steps[level.clone()] {
                prefetch(*block);
            }
            for step in level.clone() {
                let (n, edges, block) = steps[step];
                block.visit(edges, &mut found[n], |inner, _| {
                    steps.push((n, edges, self.block(inner)))
                });
            }
            level = level.end..steps.len();
        }
    }

    /// The POIs whose boxes the line between two positions could meet.
    pub fn between(&self, from: Position, to: Position) -> Nearby {
        // Go the short way round, even where that crosses the antimeridian.
        let mut end = to.coord();
        end.x -= ((to.lon - from.lon) / 360.0).round() * 360.0;
        let mut found = Nearby::new();
        for area in boxes(Rect::new(from.coord(), end), Metres(0.0)) {
            self.search(self.root, Edges::of(area), &mut found);
        }
        found
    }

    /// Replaces a POI's `old` boxes with `new` ones. Either may be empty.
    pub fn replace(&mut self, key: PoiKey, old: &[Rect], new: &[Rect]) {
        for area in old {
            self.remove_below(self.root, leaf(key, area));
        }
        for area in new {
            if let Some(sibling) = self.insert_below(self.root, leaf(key, area)) {
                // The root has split, so the tree grows by a level.
                let halves = [self.root, sibling].map(|half| self.entry_of(half));
                self.root = self.add_block(&halves);
            }
        }
    }

    fn search(&self, number: u32, window: Edges, found: &mut Nearby) {
        self.block(number).visit(window, found, |inner, found| {
            self.search(inner, window, found)
        });
    }

    /// Returns the block's new sibling, if it had to split.
    fn insert_below(&mut self, number: u32, leaf: Entry) -> Option<u32> {
        let mut entries = self.block(number).entries();
        match choose_subtree(&entries, leaf.edges) {
            Some((place, inner)) => {
                let sibling = self.insert_below(inner, leaf);
                entries[place] = self.entry_of(inner);
                entries.extend(sibling.map(|sibling| self.entry_of(sibling)));
            }
            None => entries.push(leaf),
        }
        let mut sibling = None;
        if entries.len() > WIDTH {
            sibling = Some(self.add_block(&split(&mut entries)));
        }
        self.blocks[number as usize] = Block::new(&entries);
        sibling
    }

    /// Says whether the leaf was there.
    fn remove_below(&mut self, number: u32, leaf: Entry) -> bool {
        let mut entries = self.block(number).entries();
        let holds_leaf = |entry: &Entry| match entry.child {
            Child::Poi(_) => *entry == leaf,
            Child::Block(inner) => {
                entry.edges.union(leaf.edges) == entry.edges && self.remove_below(inner, leaf)
            }
        };
        let Some(place) = entries.iter().position(holds_leaf) else {
            return false;
        };
        if let Child::Block(inner) = entries.swap_remove(place).child {
            if self.block(inner).entries().is_empty() {
                self.unused.push(inner);
            } else {
                entries.push(self.entry_of(inner));
            }
        }
        self.blocks[number as usize] = Block::new(&entries);
        true
    }

    /// Cuts a level into strips from west to east, and each strip into blocks from
    /// south to north. Returns the level above.
    fn pack(&mut self, mut level: Vec<Entry>) -> Vec<Entry> {
        let blocks = level.len().div_ceil(WIDTH);
        let blocks_a_strip = blocks.div_ceil(blocks.isqrt());
        let mut parents = Vec::with_capacity(blocks);
        sort_along(0, &mut level);
        for strip in level.chunks_mut(blocks_a_strip * WIDTH) {
            sort_along(1, strip);
            for entries in strip.chunks(WIDTH) {
                let block = self.add_block(entries);
                parents.push(self.entry_of(block));
            }
        }
        parents
    }

    fn block(&self, number: u32) -> &Block {
        &self.blocks[number as usize]
    }

    /// The entry that a parent has for this block.
    fn entry_of(&self, number: u32) -> Entry {
        Entry {
            edges: box_around(&self.block(number).entries()),
            child: Child::Block(number),
        }
    }

    fn add_block(&mut self, entries: &[Entry]) -> u32 {
        let block = Block::new(entries);
        if let Some(number) = self.unused.pop() {
            self.blocks[number as usize] = block;
            return number;
        }
        self.blocks.push(block);
        self.blocks.len() as u32 - 1
    }
}

fn box_around(entries: &[Entry]) -> Edges {
    let boxes = entries.iter().map(|entry| entry.edges);
    boxes.reduce(Edges::union).unwrap_or(Edges([f32::NAN; 4]))
}

/// The place and number of the child that must grow least to hold the box, the
/// smaller on a tie. `None` for a block that holds POIs.
fn choose_subtree(entries: &[Entry], new: Edges) -> Option<(usize, u32)> {
    let mut best = None;
    let mut least_cost = (f64::INFINITY, f64::INFINITY);
    for (place, entry) in entries.iter().enumerate() {
        let Child::Block(inner) = entry.child else {
            return None;
        };
        let area = entry.edges.area();
        let cost = (entry.edges.union(new).area() - area, area);
        if cost < least_cost {
            least_cost = cost;
            best = Some((place, inner));
        }
    }
    best
}

/// Takes away the further half of the entries, along the longer side of their box.
fn split(entries: &mut Vec<Entry>) -> Vec<Entry> {
    let [west, south, east, north] = box_around(entries).0;
    let axis = usize::from(north - south > east - west);
    sort_along(axis, entries);
    entries.split_off(entries.len() / 2)
}

fn sort_along(axis: usize, entries: &mut [Entry]) {
    entries.sort_by(|a, b| a.edges.middle(axis).total_cmp(&b.edges.middle(axis)));
}

#[cfg(test)]
mod tests {
    use geo::Intersects;

    use super::*;

    /// Eighths of a degree are exact in single precision, so edges and corners are hit too.
    fn spot(random: &mut fastrand::Rng) -> Position {
        let mut degrees = || f64::from(random.i16(-80..80)) / 8.0;
        Position {
            lat: degrees(),
            lon: degrees(),
        }
    }

    fn extent(random: &mut fastrand::Rng) -> Vec<Rect> {
        let corner = spot(random).coord();
        vec![Rect::new(corner, corner + (1.0, 2.0).into())]
    }

    fn assert_finds(tree: &PoiTree, extents: &[Vec<Rect>], random: &mut fastrand::Rng) {
        for _ in 0..100 {
            let position = spot(random);
            let holds = |key: &PoiKey| {
                extents[key.index()]
                    .iter()
                    .any(|area| area.intersects(&position.coord()))
            };
            let expected: Nearby = (0..extents.len() as u32)
                .map(PoiKey)
                .filter(holds)
                .collect();
            let mut found = [Nearby::new(), Nearby::new()];
            tree.at_each([position].into_iter(), &mut found);
            tree.at(position, &mut found[1]);
            for mut found in found {
                found.sort();
                assert_eq!(found, expected);
            }
        }
    }

    #[test]
    fn it_finds_what_a_look_at_every_box_finds_as_boxes_come_move_and_go() {
        let random = &mut fastrand::Rng::with_seed(1);
        for count in (0..70).chain([257, 300, 4100]) {
            let mut extents: Vec<_> = (0..count).map(|_| extent(random)).collect();
            let mut tree = PoiTree::new((0..).map(PoiKey).zip(extents.clone()));
            assert_finds(&tree, &extents, random);
            assert!(tree.blocks.len() <= count / (WIDTH - 1) + 4);

            extents.resize(2 * count, Vec::new());
            for share_kept in [0.8, 0.0, 1.0] {
                for (key, old) in (0..).map(PoiKey).zip(&mut extents) {
                    let new = if random.f64() < share_kept {
                        extent(random)
                    } else {
                        Vec::new()
                    };
                    tree.replace(key, old, &new);
                    *old = new;
                }
                assert_finds(&tree, &extents, random);
                assert!(tree.blocks.len() <= count + 2);
            }
        }
    }
}
