//! Finding the devices in an area without looking at the others.
//!
//! This is a spatial hash. The Earth is cut into tiles, and tiles that are a
//! whole number of [`SIDE`] tiles apart share a bucket. Each bucket is a doubly
//! linked list, so a device that crosses into another tile moves in constant
//! time, and the index takes eight bytes a device.

use fixedbitset::FixedBitSet;
use geo::Rect;

use super::keys::DeviceKey;
use super::prefetch::prefetch;
use crate::model::Position;

/// About 230 m. The number is not round, so that places a whole number of
/// degrees apart do not share buckets.
const TILE_DEGREES: f64 = 0.0021;
const SIDE: u32 = 512;
const BUCKETS: usize = (SIDE * SIDE) as usize;
/// Moves are made this many at a time, so that their waits for memory overlap.
const MOVES_AT_ONCE: usize = 64;

/// A device's key plus one, so that zeroed memory is an empty list.
type Pointer = u32;
const END: Pointer = 0;
/// In `previous`, this bit marks the first device of a list. The other bits
/// are then the bucket.
const FIRST: u32 = 1 << 31;

#[derive(Clone, Copy, Default)]
struct Links {
    previous: u32,
    next: Pointer,
}

pub(super) struct PositionIndex {
    heads: Vec<Pointer>,
    /// By device.
    links: Vec<Links>,
    /// Devices that are still in their old lists, each with its new bucket.
    moves: Vec<(DeviceKey, u32)>,
}

impl Default for PositionIndex {
    fn default() -> Self {
        Self {
            heads: vec![END; BUCKETS],
            links: Vec::new(),
            moves: Vec::new(),
        }
    }
}

/// The number of a row or column of tiles. The offset keeps it positive.
#[inline]
fn tile(degrees: f64) -> u32 {
    ((degrees + 360.0) * (1.0 / TILE_DEGREES)) as u32
}

#[inline]
fn bucket_of(position: Position) -> u32 {
    tile(position.lat) % SIDE * SIDE + tile(position.lon) % SIDE
}

impl PositionIndex {
    /// Adds a device that is not in the index.
    pub fn insert(&mut self, key: DeviceKey, position: Position) {
        if self.links.len() <= key.index() {
            self.links.resize(key.index() + 1, Links::default());
        }
        self.link(key, bucket_of(position));
    }

    fn link(&mut self, key: DeviceKey, bucket: u32) {
        let own: Pointer = key.0 + 1;
        let next = std::mem::replace(&mut self.heads[bucket as usize], own);
        self.links[key.index()] = Links {
            previous: FIRST | bucket,
            next,
        };
        if next != END {
            self.links_of(next).previous = own;
        }
    }

    pub fn remove(&mut self, key: DeviceKey) {
        self.make_moves();
        self.unlink(key);
    }

    fn unlink(&mut self, key: DeviceKey) {
        let Links { previous, next } = self.links[key.index()];
        if previous & FIRST == 0 {
            self.links_of(previous).next = next;
        } else {
            self.heads[(previous & !FIRST) as usize] = next;
        }
        if next != END {
            self.links_of(next).previous = previous;
        }
    }

    #[inline]
    pub fn relocate(&mut self, key: DeviceKey, from: Position, to: Position) {
        let bucket = bucket_of(to);
        if bucket == bucket_of(from) {
            return;
        }
        prefetch(&self.links[key.index()]);
        prefetch(&self.heads[bucket as usize]);
        self.moves.push((key, bucket));
        if self.moves.len() >= MOVES_AT_ONCE {
            self.make_moves();
        }
    }

    fn make_moves(&mut self) {
        for &(key, bucket) in &self.moves {
            let Links { previous, next } = self.links[key.index()];
            for pointer in [previous, next, self.heads[bucket as usize]] {
                // `END` and a first device's `previous` lie beyond the links.
                if let Some(links) = self.links.get((pointer as usize).wrapping_sub(1)) {
                    prefetch(links);
                }
            }
        }
        for place in 0..self.moves.len() {
            let (key, bucket) = self.moves[place];
            self.unlink(key);
            self.link(key, bucket);
        }
        self.moves.clear();
    }

    /// Every device in any of the areas, and some others. A few may come twice.
    pub fn candidates(&self, areas: impl Iterator<Item = Rect>) -> Vec<DeviceKey> {
        let mut buckets = FixedBitSet::with_capacity(BUCKETS);
        for area in areas {
            mark_buckets(area, &mut buckets);
        }
        let key_at = |pointer: Pointer| (pointer != END).then(|| DeviceKey(pointer - 1));
        let firsts = buckets.ones().map(|bucket| self.heads[bucket]);
        let mut found = Vec::from_iter(firsts.filter_map(key_at));
        // The lists take turns, so that their waits for memory overlap.
        let mut place = 0;
        while let Some(key) = found.get(place) {
            found.extend(key_at(self.links[key.index()].next));
            place += 1;
        }
        found.extend(self.moves.iter().map(|(key, _)| *key));
        found
    }

    fn links_of(&mut self, pointer: Pointer) -> &mut Links {
        &mut self.links[pointer as usize - 1]
    }
}

fn mark_buckets(area: Rect, buckets: &mut FixedBitSet) {
    let side = SIDE as usize;
    let west = tile(area.min().x) as usize;
    let columns = (tile(area.max().x) as usize - west + 1).min(side);
    let start = west % side;
    let end = start + columns;
    for row in (tile(area.min().y)..=tile(area.max().y)).take(side) {
        let row_start = row as usize % side * side;
        buckets.insert_range(row_start + start..row_start + end.min(side));
        // Columns past the last one wrap round to the first.
        buckets.insert_range(row_start..row_start + end.saturating_sub(side));
    }
}

#[cfg(test)]
mod tests {
    use geo::Intersects;

    use super::*;

    #[test]
    fn it_finds_the_devices_in_an_area_and_few_others_as_they_move() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut spot = || Position {
            lat: random.f64() * 4.0 - 2.0,
            lon: 180.0 - random.f64() * 4.0,
        };
        let mut index = PositionIndex::default();
        let mut positions = Vec::new();
        for number in 0..20_000 {
            let first = spot();
            let second = spot();
            index.insert(DeviceKey(number), first);
            index.relocate(DeviceKey(number), first, second);
            positions.push(Some(second));
        }
        for number in (0..20_000).step_by(3) {
            index.remove(DeviceKey(number));
            positions[number as usize] = None;
        }
        // These moves are still waiting.
        for number in (1..90).step_by(3) {
            let to = spot();
            let from = positions[number as usize].replace(to).unwrap();
            index.relocate(DeviceKey(number), from, to);
        }
        for (degrees, most) in [(0.05, 80), (0.7, 6500), (3.0, 13_333)] {
            for _ in 0..20 {
                let corner = spot().coord();
                let area = Rect::new(corner, corner - (degrees, degrees).into());
                let mut found = index.candidates([area, area].into_iter());
                found.sort();
                assert!(found.len() <= most + MOVES_AT_ONCE);
                for (number, position) in (0..).zip(&positions) {
                    let is_found = found.binary_search(&DeviceKey(number)).is_ok();
                    match position {
                        Some(position) => assert!(is_found || !area.intersects(&position.coord())),
                        None => assert!(!is_found),
                    }
                }
            }
        }
    }
}
