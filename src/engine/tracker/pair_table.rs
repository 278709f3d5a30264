//! The live (cell, user) pairs of one layer, in a hash table that can be walked a part at a time.

use ahash::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use serde::{Deserialize, Serialize};

use crate::engine::cell_index::CellIndex;
use crate::engine::user::User;
use crate::model::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Pair(#[serde(with = "postcard::fixint::le")] u64);

impl Pair {
    pub fn new(user: User, cell: CellIndex) -> Self {
        Self(user.0 << 16 | u64::from(cell.0))
    }

    pub fn user(self) -> User {
        User(self.0 >> 16)
    }

    pub fn cell(self) -> CellIndex {
        CellIndex(self.0 as u16)
    }
}

/// Each pair with the time at which it was last seen.
#[derive(Default)]
pub(super) struct PairTable {
    entries: HashTable<(Pair, Time)>,
    hasher: RandomState,
    /// How often the entries have moved to other buckets.
    rehashes: u32,
}

/// How far a walk through a [`PairTable`] has come. The table may change between its steps.
#[derive(Clone, Copy, Default)]
pub(super) struct Walk {
    bucket: usize,
    rehashes: u32,
}

impl PairTable {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Pair, Time)> {
        self.entries.iter().copied()
    }

    pub fn contains(&self, pair: Pair) -> bool {
        self.entries
            .find(self.hasher.hash_one(pair), |entry| entry.0 == pair)
            .is_some()
    }

    /// The pair's time, or a place for it.
    #[inline]
    pub fn entry(&mut self, pair: Pair) -> Entry<'_, (Pair, Time)> {
        let hash = |entry: &(Pair, Time)| self.hasher.hash_one(entry.0);
        if self.entries.len() == self.entries.capacity() {
            self.entries.reserve(1, hash);
            self.rehashes = self.rehashes.wrapping_add(1);
        }
        self.entries
            .entry(self.hasher.hash_one(pair), |entry| entry.0 == pair, hash)
    }

    /// Removes the pair that the walk's last step returned.
    pub fn remove_last_met(&mut self, walk: &Walk) {
        let bucket = walk.bucket.wrapping_sub(1);
        if let Ok(entry) = self.entries.get_bucket_entry(bucket) {
            entry.remove();
        }
    }

    /// Says how many pairs that were. The others stay in their buckets, so walks go on.
    pub fn remove_user(&mut self, user: User) -> usize {
        let before = self.entries.len();
        self.entries.retain(|(pair, _)| pair.user() != user);
        before - self.entries.len()
    }

    /// Gives memory back if few pairs are left.
    pub fn shrink_if_sparse(&mut self) {
        if self.entries.len() < self.entries.num_buckets() / 4 || self.entries.is_empty() {
            self.entries
                .shrink_to_fit(|entry| self.hasher.hash_one(entry.0));
            self.rehashes = self.rehashes.wrapping_add(1);
        }
    }

    /// Whether the walk's next step starts again.
    pub fn has_moved_since(&self, walk: &Walk) -> bool {
        walk.rehashes != self.rehashes
    }

    /// The walk's next pair, or `None` at its end.
    ///
    /// A walk meets every pair that is in the table from its start to its end. It starts again
    /// when the entries have moved, so it can meet a pair twice.
    pub fn step(&self, walk: &mut Walk) -> Option<(Pair, Time)> {
        if self.has_moved_since(walk) {
            *walk = Walk {
                bucket: 0,
                rehashes: self.rehashes,
            };
        }
        while walk.bucket < self.entries.num_buckets() {
            let entry = self.entries.get_bucket(walk.bucket);
            walk.bucket += 1;
            if entry.is_some() {
                return entry.copied();
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn a_walk_meets_every_lasting_pair_while_the_table_grows_and_shrinks() {
        let pair = |number: u64| Pair::new(User(number), CellIndex(7));
        let mut table = PairTable::default();
        for number in 0..1000 {
            table.entry(pair(number)).insert((pair(number), Time::MAX));
        }
        let mut walk = Walk::default();
        let mut met = HashSet::new();
        let mut passing = 1000..6000;
        while let Some((found, _)) = table.step(&mut walk) {
            met.insert(found);
            for number in passing.by_ref().take(10) {
                table
                    .entry(pair(number))
                    .insert((pair(number), Time::from_secs(1)));
            }
            if passing.is_empty() {
                let mut expiry = Walk::default();
                while let Some((_, time)) = table.step(&mut expiry) {
                    if time < Time::MAX {
                        table.remove_last_met(&expiry);
                    }
                }
                table.shrink_if_sparse();
            }
        }
        assert_eq!(table.len(), 1000);
        assert!((0..1000).all(|number| met.contains(&pair(number))));
    }
}
