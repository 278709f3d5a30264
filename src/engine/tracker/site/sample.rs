//! A sample of bounded size from which recent counts can be estimated.
//!
//! This is priority sampling (Duffield, Lund and Thorup, 2007) with forward
//! decay (Cormode et al., 2009). Each sighting has a priority: its time, plus a
//! random span that is exponentially distributed. Those with the highest are
//! kept. The randomness is a hash of the sighting, so the sample does not depend
//! on the order of the sightings, or on their being repeated.
//!
//! Each block of the grid has a sample of its own, so that a busy neighbour
//! cannot crowd out a quiet site.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::engine::cell_index::CellIndex;
use crate::engine::user::User;
use crate::model::{Grid, Span, Time, stable_hash};

const BLOCKS_A_SIDE: usize = 8;

/// It is stored, so its layout is part of the state's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sighting<Place> {
    pub user: User,
    pub time: Time,
    pub place: Place,
}

struct Entry<Place> {
    block: u8,
    /// The random span. Whole seconds keep an entry small.
    luck_s: u32,
    sighting: Sighting<Place>,
}

impl<Place> Entry<Place> {
    fn priority(&self) -> Time {
        self.sighting.time + Span::from_secs(self.luck_s.into())
    }
}

pub(super) struct Sample<Place> {
    /// By block, and then from the lowest priority up.
    entries: Vec<Entry<Place>>,
    most_a_block: usize,
    /// The mean of the random spans.
    memory: Span,
}

/// What became of a sighting that was offered to a sample.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Offered {
    /// It was added, perhaps in another's stead, or its place was updated.
    Taken,
    /// The sample had it just as it is, or its priority is too low.
    Left,
    /// The sample would have to grow, and may not.
    NoRoom,
}

impl<Place: PartialEq> Sample<Place> {
    pub fn new(most_a_block: usize, memory: Span) -> Self {
        Self {
            entries: Vec::new(),
            most_a_block,
            memory,
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Sighting<Place>> {
        self.entries.iter().map(|entry| &entry.sighting)
    }

    /// The caller must leave users and times as they are.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Sighting<Place>> {
        self.entries.iter_mut().map(|entry| &mut entry.sighting)
    }

    /// A sighting is known by its user and its time. `cell` decides its block.
    pub fn offer(
        &mut self,
        sighting: Sighting<Place>,
        cell: CellIndex,
        grid: &Grid,
        may_grow: bool,
    ) -> Offered {
        let block = block_of(cell, grid);
        let entry = Entry {
            block,
            luck_s: self.luck_of(&sighting),
            sighting,
        };
        let priority = entry.priority();
        let range = self.range_of(block);
        let is_full = range.len() >= self.most_a_block;
        let entries = &mut self.entries[range.clone()];

        let place = entries.partition_point(|entry| entry.priority() < priority);
        let equals = entries[place..].iter_mut();
        for equal in equals.take_while(|entry| entry.priority() == priority) {
            let known = &mut equal.sighting;
            if known.user == entry.sighting.user && known.time == entry.sighting.time {
                if known.place == entry.sighting.place {
                    return Offered::Left;
                }
                known.place = entry.sighting.place;
                return Offered::Taken;
            }
        }

        match (is_full, place) {
            (true, 0) => return Offered::Left,
            (true, _) => {
                entries[0] = entry;
                entries[..place].rotate_left(1);
            }
            (false, _) if !may_grow => return Offered::NoRoom,
            (false, _) => {
                // Doubling would waste too much over thousands of sites.
                if self.entries.len() == self.entries.capacity() {
                    self.entries.reserve_exact(self.entries.len() / 4 + 4);
                }
                self.entries.insert(range.start + place, entry);
            }
        }
        Offered::Taken
    }

    /// Drops the sightings that are not to be kept, and says how many.
    pub fn retain(&mut self, keeps: impl Fn(User, Time) -> bool) -> usize {
        let before = self.entries.len();
        self.entries
            .retain(|entry| keeps(entry.sighting.user, entry.sighting.time));
        if self.entries.len() < self.entries.capacity() / 2 {
            self.entries.shrink_to_fit();
        }
        before - self.entries.len()
    }

    /// Each sighting with the number that it stands for, which is one over its
    /// chance of being kept.
    pub fn weighted(&self) -> impl Iterator<Item = (&Sighting<Place>, f64)> {
        let blocks = self.entries.chunk_by(|a, b| a.block == b.block);
        blocks.flat_map(move |block| {
            // In a full block, the lowest entry only marks what it took to stay.
            let (threshold, kept) = match block.split_first() {
                Some((lowest, rest)) if block.len() >= self.most_a_block => {
                    (lowest.priority(), rest)
                }
                _ => (Time::MIN, block),
            };
            kept.iter().map(move |entry| {
                let luck = (threshold - entry.sighting.time).seconds().max(0.0);
                (&entry.sighting, (luck / self.memory.seconds()).exp())
            })
        })
    }

    fn luck_of(&self, sighting: &Sighting<Place>) -> u32 {
        let user = sighting.user.0.to_le_bytes();
        let time = sighting.time.micros().to_le_bytes();
        let hash = stable_hash([user, time].as_flattened());
        // Above 0 and up to 1.
        let uniform = ((hash >> 32) + 1) as f64 / 2_f64.powi(32);
        (self.memory.seconds() * -uniform.ln()) as u32
    }

    fn range_of(&self, block: u8) -> Range<usize> {
        let start = self.entries.partition_point(|entry| entry.block < block);
        let candidates = &self.entries[start..self.entries.len().min(start + self.most_a_block)];
        start..start + candidates.partition_point(|entry| entry.block == block)
    }
}

fn block_of(cell: CellIndex, grid: &Grid) -> u8 {
    let cell = cell.cell(grid);
    let block = |index: usize| (index * BLOCKS_A_SIDE / grid.side()).min(BLOCKS_A_SIDE - 1);
    (block(cell.row) * BLOCKS_A_SIDE + block(cell.column)) as u8
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Metres, Position};

    const WEEK: Span = Span::from_days(7);
    const BUSY: CellIndex = CellIndex(0);
    const QUIET: CellIndex = CellIndex(4000);

    fn sample_of(sightings: impl Iterator<Item = (i64, CellIndex)>) -> Sample<CellIndex> {
        let grid = Grid::new(Position::default(), Metres(250.0), 6).unwrap();
        let mut sample = Sample::new(400, WEEK);
        for (minute, place) in sightings {
            let sighting = Sighting {
                user: User(minute as u64 % 50),
                time: Time::from_secs(60 * minute),
                place,
            };
            sample.offer(sighting, place, &grid, true);
        }
        sample
    }

    /// One a minute for four weeks in one block, and one a week in another.
    fn traffic() -> impl DoubleEndedIterator<Item = (i64, CellIndex)> {
        let weekly = (0..4).map(|week| (week * 7 * 1440, QUIET));
        (0..28 * 1440).map(|minute| (minute, BUSY)).chain(weekly)
    }

    #[test]
    fn a_busy_block_is_estimated_and_a_quiet_one_is_kept_whole() {
        let sample = sample_of(traffic());
        assert_eq!(sample.len(), 404);
        let total = |cell: CellIndex, from_day: i64| -> f64 {
            let since = Time::from_secs(from_day * 86_400);
            let here = sample
                .weighted()
                .filter(|(seen, _)| seen.place == cell && seen.time >= since);
            here.map(|(_, weight)| weight).sum()
        };
        assert_eq!(total(QUIET, 0), 4.0);
        let last_week = total(BUSY, 21);
        assert!(
            (last_week / (7.0 * 1440.0) - 1.0).abs() < 0.15,
            "{last_week}"
        );
    }

    #[test]
    fn neither_order_nor_repeats_change_the_sample() {
        let once = sample_of(traffic());
        let again = sample_of(traffic().rev().chain(traffic()));
        assert!(once.iter().eq(again.iter()));
    }
}
