//! One POI's rolling counts of distinct users in each cell.
//!
//! Only the live (cell, user) pairs are kept, each with its latest time. The matrix is made from
//! them on request, so a POI without traffic costs nothing.

use ahash::AHashSet;

use super::pair_table::{Pair, PairTable, Walk};
use crate::engine::snapshot::{CellIndex, CountsSnapshot, LayerCounts};
use crate::model::{Cell, Grid, SlotName, Span, Time};

/// Sightings are counted this many at a time. With thousands of POIs, fetching one's pairs from memory
/// costs far more than updating them.
const SIGHTINGS_AT_ONCE: usize = 32;
/// Fresh fixes are summed by cell once this many have piled up.
const FRESH_BEFORE_SUMMING: usize = 1024;

/// The pairs of all POIs, against their limit.
#[derive(Debug, Default)]
pub(super) struct PairBudget {
    pub used: usize,
    pub limit: usize,
    /// Sightings that wait to be counted. Room is held for two pairs each.
    pub waiting: usize,
    pub refused: u64,
}

pub(super) struct Counts {
    pub grid: Grid,
    layers: Vec<Layer>,
    uncounted: Vec<Sighting>,
    /// Fixes and expiries since the last snapshot.
    pub activity: u32,
    /// The layer that the writing of the whole state has reached, and its place in it.
    swept: (usize, Walk),
}

#[derive(Clone, Copy)]
pub(super) struct Sighting {
    pub pair: Pair,
    pub time: Time,
    /// The layer whose hours it fell in. It also counts for the whole day.
    pub slot: u8,
    /// No fence has learned from it yet.
    pub fresh: bool,
}

struct Layer {
    name: SlotName,
    latest: PairTable,
    /// No pair is older than this.
    oldest: Time,
    changes: u32,
    fresh: Vec<(CellIndex, u32)>,
}

impl Counts {
    pub fn new(grid: Grid, names: &[SlotName]) -> Self {
        Self {
            grid,
            layers: names.iter().cloned().map(Layer::new).collect(),
            uncounted: Vec::new(),
            activity: 0,
            swept: Default::default(),
        }
    }

    pub fn layer_names(&self) -> impl Iterator<Item = &SlotName> {
        self.layers.iter().map(|layer| &layer.name)
    }

    pub fn len(&self) -> usize {
        self.layers.iter().map(|layer| layer.latest.len()).sum()
    }

    /// Says whether the pair is sure to be counted. Near the limit it is not: ask [`Counts::holds`].
    pub fn see(&mut self, sighting: Sighting, budget: &mut PairBudget) -> bool {
        self.activity = self.activity.saturating_add(1);
        self.uncounted.push(sighting);
        budget.waiting += 1;
        let sure = budget.used + 2 * budget.waiting <= budget.limit;
        if self.uncounted.len() >= SIGHTINGS_AT_ONCE || !sure {
            self.catch_up(budget);
        }
        sure
    }

    pub fn holds(&self, layer: usize, pair: Pair) -> bool {
        self.layers
            .get(layer)
            .is_some_and(|layer| layer.latest.contains(pair))
    }

    pub fn last_uncounted(&self) -> Option<Time> {
        self.uncounted.last().map(|sighting| sighting.time)
    }

    /// Counts the waiting sightings. All that reads the pairs needs this first.
    pub fn catch_up(&mut self, budget: &mut PairBudget) {
        for Sighting {
            pair,
            time,
            slot,
            fresh,
        } in self.uncounted.drain(..)
        {
            budget.waiting -= 1;
            self.layers[0].see(pair, time, budget);
            let Some(layer) = self.layers.get_mut(usize::from(slot)) else {
                continue;
            };
            if slot > 0 {
                layer.see(pair, time, budget);
            }
            if fresh {
                layer.note_fresh(pair.cell());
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

    /// Drops the pairs last seen `window` or longer ago.
    pub fn expire(&mut self, now: Time, window: Span, budget: &mut PairBudget) {
        self.catch_up(budget);
        let horizon = now - window;
        for layer in self
            .layers
            .iter_mut()
            .filter(|layer| layer.oldest <= horizon)
        {
            let before = layer.latest.len();
            layer.latest.expire(horizon);
            layer.oldest = layer
                .latest
                .iter()
                .map(|(_, time)| time)
                .min()
                .unwrap_or(Time::MAX);
            let gone = before - layer.latest.len();
            budget.used -= gone;
            layer.changes = layer.changes.saturating_add(gone as u32);
            self.activity = self.activity.saturating_add(gone as u32);
        }
    }

    pub fn peek(&self) -> CountsSnapshot {
        CountsSnapshot {
            grid: self.grid,
            layers: self
                .layers
                .iter()
                .map(|layer| layer.tally(&self.grid))
                .collect(),
        }
    }

    /// Like [`Counts::peek`], and also hands over the changes and the fresh fixes.
    pub fn snapshot(&mut self) -> CountsSnapshot {
        let mut snapshot = self.peek();
        for (counted, layer) in snapshot.layers.iter_mut().zip(&mut self.layers) {
            counted.changes = std::mem::take(&mut layer.changes);
            counted.fresh = std::mem::take(&mut layer.fresh);
        }
        self.activity = 0;
        snapshot
    }

    pub fn begin_compaction(&mut self) {
        self.swept = Default::default();
    }

    /// The next pair that the sweep must write, with its layer.
    pub fn next_to_sweep(&mut self) -> Option<(usize, Pair, Time)> {
        let (layer, walk) = &mut self.swept;
        loop {
            if let Some((pair, time)) = self.layers.get(*layer)?.latest.step(walk) {
                return Some((*layer, pair, time));
            }
            *layer += 1;
            *walk = Walk::default();
        }
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, Pair, Time)> {
        let numbered = self.layers.iter().enumerate();
        numbered.flat_map(|(number, layer)| {
            layer
                .latest
                .iter()
                .map(move |(pair, time)| (number, pair, time))
        })
    }

    /// The same users on another grid or in other slots, and how many pairs found no place there.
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
        for (old_layer, pair, time) in self.pairs() {
            let layer = names
                .iter()
                .position(|name| *name == self.layers[old_layer].name);
            match (layer, targets.get(usize::from(pair.cell().0))) {
                (Some(layer), Some(cells)) if !cells.is_empty() => {
                    for cell in cells {
                        counts.restore(layer, Pair::new(pair.user(), *cell), time, budget);
                    }
                }
                _ => lost += 1,
            }
        }
        (counts, lost)
    }
}

/// For each old cell, the new cells whose centres it holds, or else the one that holds its centre.
fn cell_mapping(old: &Grid, new: &Grid) -> Vec<Vec<CellIndex>> {
    let mut targets = vec![Vec::new(); old.side() * old.side()];
    let counts_there =
        |cell: &Cell| old == new || new.counting_cell(new.cell_centre(*cell)).is_some();
    for cell in new.cells().filter(counts_there) {
        if let Some(source) = old.cell_at(new.cell_centre(cell)) {
            targets[usize::from(CellIndex::of(source, old).0)].push(CellIndex::of(cell, new));
        }
    }
    for (cell, targets) in old
        .cells()
        .zip(&mut targets)
        .filter(|(_, targets)| targets.is_empty())
    {
        targets.extend(
            new.counting_cell(old.cell_centre(cell))
                .map(|target| CellIndex::of(target, new)),
        );
    }
    targets
}

impl Layer {
    fn new(name: SlotName) -> Self {
        Self {
            name,
            latest: PairTable::default(),
            oldest: Time::MAX,
            changes: 0,
            fresh: Vec::new(),
        }
    }

    fn see(&mut self, pair: Pair, time: Time, budget: &mut PairBudget) {
        match self.latest.get_mut(pair) {
            Some(latest) => *latest = time.max(*latest),
            None if budget.used + 2 * budget.waiting >= budget.limit => budget.refused += 1,
            None => {
                self.latest.insert(pair, time);
                budget.used += 1;
                self.oldest = self.oldest.min(time);
                self.changes = self.changes.saturating_add(1);
            }
        }
    }

    fn note_fresh(&mut self, cell: CellIndex) {
        let fresh = &mut self.fresh;
        if fresh.len() >= FRESH_BEFORE_SUMMING && fresh.len() == fresh.capacity() {
            fresh.sort_unstable_by_key(|entry| entry.0);
            fresh.dedup_by(|next, kept| {
                let same = next.0 == kept.0;
                kept.1 = kept.1.saturating_add(if same { next.1 } else { 0 });
                same
            });
            fresh.reserve(fresh.len());
        }
        fresh.push((cell, 1));
    }

    fn tally(&self, grid: &Grid) -> LayerCounts {
        if self.latest.len() == 0 {
            return LayerCounts::default();
        }
        let mut totals = vec![0_u32; grid.side() * grid.side()];
        let mut users = AHashSet::new();
        for (pair, _) in self.latest.iter() {
            if let Some(total) = totals.get_mut(usize::from(pair.cell().0)) {
                *total += 1;
                users.insert(pair.user());
            }
        }
        let cells = (0..=u16::MAX)
            .map(CellIndex)
            .zip(totals)
            .filter(|(_, total)| *total > 0)
            .collect();
        LayerCounts {
            users: users.len() as u32,
            cells,
            ..LayerCounts::default()
        }
    }
}
