//! One POI's rolling counts of distinct users in each cell.
//!
//! Only the live (cell, user) pairs are kept, each with its latest time. The
//! matrix is made from them on request, so a POI without traffic costs nothing.

use std::task::Poll;

use super::layer::{Layer, PairBudget};
use super::pair_table::{Pair, Walk};
use super::prefetch::prefetch;
use super::slice::Slice;
use crate::engine::cell_index::CellIndex;
use crate::engine::user::User;
use crate::model::{Grid, SlotName, Time};

/// Sightings are counted this many at a time. With thousands of POIs, fetching
/// the pairs of one from memory costs far more than updating them.
const SIGHTINGS_AT_ONCE: usize = 32;

pub(super) struct Counts {
    pub grid: Grid,
    /// The whole day, and then each slot.
    pub layers: Vec<Layer>,
    uncounted: Vec<Sighting>,
    /// Fixes and expiries since the last snapshot.
    pub activity: u32,
    /// How far compaction has come in these counts.
    compacted_layers: usize,
    compacted_pairs: Walk,
}

/// A user seen in a cell.
#[derive(Clone, Copy)]
pub(super) struct Sighting {
    pub pair: Pair,
    pub time: Time,
    /// The layer whose hours it fell in. It also counts for the whole day.
    pub layer: u8,
    /// It may be used to score the fence.
    pub fresh: bool,
}

impl Counts {
    pub fn new(grid: Grid, names: &[SlotName]) -> Self {
        Self {
            grid,
            layers: names.iter().cloned().map(Layer::new).collect(),
            uncounted: Vec::new(),
            activity: 0,
            compacted_layers: 0,
            compacted_pairs: Walk::default(),
        }
    }

    pub fn layer_names(&self) -> impl Iterator<Item = &SlotName> {
        self.layers.iter().map(|layer| &layer.name)
    }

    /// The number of pairs, over all layers.
    pub fn len(&self) -> usize {
        self.layers.iter().map(|layer| layer.pairs.len()).sum()
    }

    /// Says whether the pair is sure to be counted. Near the limit it is not,
    /// and [`Counts::holds`] tells.
    #[inline]
    pub fn see(&mut self, sighting: Sighting, budget: &mut PairBudget) -> bool {
        self.activity = self.activity.saturating_add(1);
        self.uncounted.push(sighting);
        budget.waiting += 1;
        let is_sure = budget.used_or_reserved() <= budget.limit;
        if self.uncounted.len() >= SIGHTINGS_AT_ONCE || !is_sure {
            self.catch_up(budget);
        }
        is_sure
    }

    pub fn holds(&self, layer: u8, pair: Pair) -> bool {
        let layer = self.layers.get(usize::from(layer));
        layer.is_some_and(|layer| layer.pairs.contains(pair))
    }

    /// Prefetches the place of the next sighting.
    #[inline]
    pub fn prefetch(&self) {
        if let Some(last) = self.uncounted.last() {
            prefetch(last);
        }
    }

    /// Counts the waiting sightings. Whatever reads the pairs needs this first.
    pub fn catch_up(&mut self, budget: &mut PairBudget) {
        for sighting in self.uncounted.drain(..) {
            budget.waiting -= 1;
            let is_new = self.layers[0].see(sighting.pair, sighting.time, budget);
            let Some(layer) = self.layers.get_mut(usize::from(sighting.layer)) else {
                continue;
            };
            if sighting.layer > 0 {
                layer.see(sighting.pair, sighting.time, budget);
            }
            // A fix that the counts already had, say from an import, may have
            // shaped the fence. It would flatter the fence's coverage.
            if sighting.fresh && is_new {
                layer.note_fresh(sighting.pair.cell());
            }
        }
    }

    /// Puts a pair into one layer alone.
    pub fn restore(&mut self, layer: usize, pair: Pair, time: Time, budget: &mut PairBudget) {
        self.activity = self.activity.saturating_add(1);
        if let Some(layer) = self.layers.get_mut(layer) {
            layer.see(pair, time, budget);
        }
    }

    /// Drops the pairs that were last seen at or before `horizon`.
    pub fn expire(
        &mut self,
        horizon: Time,
        budget: &mut PairBudget,
        slice: &mut Slice,
    ) -> Poll<()> {
        self.catch_up(budget);
        let before = self.len();
        let is_done = self
            .layers
            .iter_mut()
            .all(|layer| layer.expire(horizon, slice).is_ready());
        let gone = before - self.len();
        budget.used -= gone;
        self.activity = self.activity.saturating_add(gone as u32);
        if is_done {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    /// Says how many pairs that were.
    pub fn remove_user(&mut self, user: User, budget: &mut PairBudget) -> usize {
        self.catch_up(budget);
        let mut gone = 0;
        for layer in &mut self.layers {
            let pairs = layer.pairs.remove_user(user);
            layer.changes = layer.changes.saturating_add(pairs as u32);
            gone += pairs;
        }
        budget.used -= gone;
        self.activity = self.activity.saturating_add(gone as u32);
        gone
    }

    pub fn begin_compaction(&mut self, budget: &mut PairBudget) {
        self.catch_up(budget);
        self.compacted_layers = 0;
        self.compacted_pairs = Walk::default();
    }

    /// The next pair that compaction must write, with its layer and its time.
    pub fn next_to_compact(&mut self) -> Option<(u8, Pair, Time)> {
        loop {
            let layer = self.layers.get(self.compacted_layers)?;
            if let Some((pair, time)) = layer.pairs.step(&mut self.compacted_pairs) {
                return Some((self.compacted_layers as u8, pair, time));
            }
            self.compacted_layers += 1;
            self.compacted_pairs = Walk::default();
        }
    }

    /// The same users on another grid or in other slots, and how many pairs
    /// found no place there.
    pub fn reshaped(
        &self,
        grid: Grid,
        names: &[SlotName],
        budget: &mut PairBudget,
    ) -> (Self, usize) {
        budget.used -= self.len();
        let mut counts = Self::new(grid, names);
        let targets = cell_mapping(&self.grid, &grid);
        let mut lost = 0;
        for old in &self.layers {
            let Some(layer) = names.iter().position(|name| *name == old.name) else {
                lost += old.pairs.len();
                continue;
            };
            for (pair, time) in old.pairs.iter() {
                let cells = targets
                    .get(usize::from(pair.cell().0))
                    .map_or(&[][..], Vec::as_slice);
                lost += usize::from(cells.is_empty());
                for cell in cells {
                    counts.restore(layer, Pair::new(pair.user(), *cell), time, budget);
                }
            }
        }
        (counts, lost)
    }
}

/// For each old cell, the new cells whose centres it holds, or else the one that
/// holds its centre.
fn cell_mapping(old: &Grid, new: &Grid) -> Vec<Vec<CellIndex>> {
    let mut targets = vec![Vec::new(); old.side() * old.side()];
    for cell in new.cells() {
        let centre = new.cell_centre(cell);
        if old != new && new.counting_cell(centre).is_none() {
            continue;
        }
        if let Some(source) = old.cell_at(centre) {
            targets[usize::from(CellIndex::of(source, old).0)].push(CellIndex::of(cell, new));
        }
    }
    for (cell, targets) in old.cells().zip(&mut targets) {
        if targets.is_empty() {
            let target = new.counting_cell(old.cell_centre(cell));
            targets.extend(target.map(|target| CellIndex::of(target, new)));
        }
    }
    targets
}
