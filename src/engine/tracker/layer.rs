//! The counts of one POI for the whole day, or for one slot.

use std::task::Poll;

use ahash::AHashSet;
use hashbrown::hash_table::Entry;

use super::pair_table::{Pair, PairTable, Walk};
use super::slice::Slice;
use crate::engine::cell_index::CellIndex;
use crate::engine::snapshot::LayerCounts;
use crate::engine::user::User;
use crate::model::{Grid, SlotName, Time};

/// Fresh fixes are summed by cell once this many have piled up.
const FRESH_BEFORE_SUMMING: usize = 1024;

/// The pairs of all POIs, against their limit.
#[derive(Debug, Default)]
pub(super) struct PairBudget {
    pub used: usize,
    pub limit: usize,
    /// Sightings that wait to be counted.
    pub waiting: usize,
    pub refused: u64,
}

impl PairBudget {
    /// A waiting sighting may add two pairs: one all day, and one in its slot.
    #[inline]
    pub fn used_or_reserved(&self) -> usize {
        self.used + 2 * self.waiting
    }
}

pub(super) struct Layer {
    pub name: SlotName,
    pub pairs: PairTable,
    /// No pair is older than this, unless `expiry` has yet to reach it.
    oldest: Time,
    expiry: Option<Walk>,
    /// Pairs that came or went since the last snapshot.
    pub changes: u32,
    /// Fixes in each cell since the last snapshot.
    pub fresh: Vec<(CellIndex, u32)>,
}

impl Layer {
    pub fn new(name: SlotName) -> Self {
        Self {
            name,
            pairs: PairTable::default(),
            oldest: Time::MAX,
            expiry: None,
            changes: 0,
            fresh: Vec::new(),
        }
    }

    /// Counts a pair. Says whether `time` is later than any that it had.
    #[inline]
    pub fn see(&mut self, pair: Pair, time: Time, budget: &mut PairBudget) -> bool {
        match self.pairs.entry(pair) {
            Entry::Occupied(latest) if time <= latest.get().1 => return false,
            Entry::Occupied(mut latest) => latest.get_mut().1 = time,
            Entry::Vacant(_) if budget.used_or_reserved() >= budget.limit => budget.refused += 1,
            Entry::Vacant(place) => {
                place.insert((pair, time));
                budget.used += 1;
                self.oldest = self.oldest.min(time);
                self.changes = self.changes.saturating_add(1);
            }
        }
        true
    }

    #[inline]
    pub fn note_fresh(&mut self, cell: CellIndex) {
        let fresh = &mut self.fresh;
        if fresh.len() >= FRESH_BEFORE_SUMMING && fresh.len() == fresh.capacity() {
            fresh.sort_unstable_by_key(|(cell, _)| *cell);
            fresh.dedup_by(|(cell, fixes), (kept_cell, sum)| {
                if cell == kept_cell {
                    *sum = sum.saturating_add(*fixes);
                }
                cell == kept_cell
            });
            fresh.reserve(fresh.len());
        }
        fresh.push((cell, 1));
    }

    /// Drops the pairs that were last seen at or before `horizon`.
    pub fn expire(&mut self, horizon: Time, slice: &mut Slice) -> Poll<()> {
        loop {
            let walk = match &mut self.expiry {
                Some(walk) => walk,
                None if self.oldest > horizon => return Poll::Ready(()),
                None => {
                    self.oldest = Time::MAX;
                    self.expiry.insert(Walk::default())
                }
            };
            if !slice.take_step() {
                return Poll::Pending;
            }
            match self.pairs.step(walk) {
                Some((_, time)) if time > horizon => self.oldest = self.oldest.min(time),
                Some(_) => {
                    self.pairs.remove_last_met(walk);
                    self.changes = self.changes.saturating_add(1);
                }
                None => {
                    self.expiry = None;
                    self.pairs.shrink_if_sparse();
                }
            }
        }
    }
}

/// Adds up a layer's users in each cell, a slice at a time.
#[derive(Default)]
pub(super) struct Tally {
    walk: Walk,
    users_by_cell: Vec<u32>,
    users: AHashSet<User>,
}

impl Tally {
    pub fn advance(&mut self, layer: &Layer, grid: &Grid, slice: &mut Slice) -> Poll<LayerCounts> {
        if layer.pairs.len() == 0 {
            return Poll::Ready(LayerCounts::default());
        }
        if layer.pairs.has_moved_since(&self.walk) {
            *self = Self::default();
        }
        self.users_by_cell.resize(grid.side() * grid.side(), 0);
        while slice.take_step() {
            let Some((pair, _)) = layer.pairs.step(&mut self.walk) else {
                return Poll::Ready(self.result());
            };
            if let Some(users) = self.users_by_cell.get_mut(usize::from(pair.cell().0)) {
                *users += 1;
                self.users.insert(pair.user());
            }
        }
        Poll::Pending
    }

    fn result(&self) -> LayerCounts {
        let cells = (0..=u16::MAX)
            .map(CellIndex)
            .zip(self.users_by_cell.iter().copied());
        LayerCounts {
            users: self.users.len() as u32,
            cells: cells.filter(|(_, users)| *users > 0).collect(),
            ..LayerCounts::default()
        }
    }
}
