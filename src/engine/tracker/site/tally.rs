//! One site's rolling counts of stops and of passing traffic.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::sample::{Offered, Sample, Sighting};
use crate::engine::cell_index::CellIndex;
use crate::engine::site::{CountedStop, Memory, SiteCounts, StopCells, Trials};
use crate::engine::tracker::layer::PairBudget;
use crate::engine::user::User;
use crate::model::{Grid, Span, Time};

/// The most stops that are kept for each of the grid's 64 blocks.
const STOPS_A_BLOCK: usize = 128;
/// Passing traffic only has to show where the streets are.
const PASSES_A_BLOCK: usize = 16;
/// The most stops that wait to be scored against the fence. Others are not.
const MOST_FRESH: usize = 1024;

/// Its time is that of the stop's first fix.
pub type Stop = Sighting<StopCells>;
/// A fix of a device on the move.
pub type Pass = Sighting<Stretch>;

/// It is stored, so its layout is part of the state's format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    pub cell: CellIndex,
    /// The way since the fix before. Counting that, and not the fixes, makes a
    /// street look the same however often its traffic reports. It is zero for a
    /// device that went on to stop here.
    pub metres: u16,
}

/// Each stop and each pass that is kept counts as a pair against `limits.pairs`.
pub struct SiteTally {
    pub grid: Grid,
    pub window: Span,
    stops: Sample<StopCells>,
    passes: Sample<Stretch>,
    // These three are news, which the next snapshot for learning takes.
    fresh: Vec<(Time, CellIndex)>,
    changes: u32,
    pub trials: Trials,
}

impl SiteTally {
    pub fn new(grid: Grid, window: Span) -> Self {
        let memory = Memory::shape(window).span;
        Self {
            grid,
            window,
            stops: Sample::new(STOPS_A_BLOCK, memory),
            passes: Sample::new(PASSES_A_BLOCK, memory),
            fresh: Vec::new(),
            changes: 0,
            trials: Trials::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.stops.len() + self.passes.len()
    }

    pub fn stops(&self) -> impl Iterator<Item = &Stop> {
        self.stops.iter()
    }

    pub fn passes(&self) -> impl Iterator<Item = &Pass> {
        self.passes.iter()
    }

    /// How much has happened since the last snapshot for learning. Passing
    /// traffic alone is no reason to learn again.
    pub fn activity(&self) -> u32 {
        let others = !self.trials.is_empty() || !self.fresh.is_empty();
        self.changes.saturating_add(others.into())
    }

    /// Counts a new stop, or more cells of a known one. Says whether the counts
    /// have changed.
    pub fn add_stop(&mut self, stop: Stop, budget: &mut PairBudget) -> bool {
        let Some(&first) = stop.place.first() else {
            return false;
        };
        let has_changed = offer(&mut self.stops, stop, first, &self.grid, budget);
        self.changes = self.changes.saturating_add(has_changed.into());
        has_changed
    }

    /// Says whether the counts have changed.
    pub fn add_pass(&mut self, pass: Pass, budget: &mut PairBudget) -> bool {
        let cell = pass.place.cell;
        offer(&mut self.passes, pass, cell, &self.grid, budget)
    }

    /// Takes back the passes of a device on its way to a halt, which were no
    /// through traffic. Returns them as they now are.
    pub fn take_back_way_in(&mut self, user: User, way_in: RangeInclusive<Time>) -> Vec<Pass> {
        let mut changed = Vec::new();
        for pass in self.passes.iter_mut() {
            if pass.user == user && way_in.contains(&pass.time) && pass.place.metres > 0 {
                pass.place.metres = 0;
                changed.push(pass.clone());
            }
        }
        changed
    }

    /// Notes a stop that no fence has been learned from.
    pub fn note_fresh(&mut self, stop: &Stop) {
        if let Some(&cell) = stop.place.last()
            && self.fresh.len() < MOST_FRESH
        {
            self.fresh.push((stop.time, cell));
        }
    }

    pub fn expire(&mut self, now: Time, budget: &mut PairBudget) {
        let horizon = now - self.window;
        self.retain(|_, time| time > horizon, budget);
    }

    /// Says how many stops and passes that were.
    pub fn remove_user(&mut self, user: User, budget: &mut PairBudget) -> usize {
        self.retain(|other, _| other != user, budget)
    }

    fn retain(&mut self, keeps: impl Fn(User, Time) -> bool, budget: &mut PairBudget) -> usize {
        let stops = self.stops.retain(&keeps);
        let gone = stops + self.passes.retain(&keeps);
        budget.used -= gone;
        self.changes = self.changes.saturating_add(stops as u32);
        gone
    }

    pub fn snapshot(&mut self, now: Time, takes_news: bool) -> SiteCounts {
        let memory = Memory::shape(self.window);
        let stops = self.stops.weighted().map(|(stop, weight)| CountedStop {
            user: stop.user,
            start: stop.time,
            cells: stop.place.clone(),
            weight: weight as f32,
        });
        let passing = self.passes.weighted().map(|(pass, weight)| {
            let faded = weight * memory.share_after(now - pass.time);
            (pass.place.cell, faded as f32 * f32::from(pass.place.metres))
        });
        let mut counts = SiteCounts {
            now,
            stops: stops.collect(),
            passing: passing.collect(),
            ..SiteCounts::default()
        };
        if takes_news {
            counts.fresh = std::mem::take(&mut self.fresh);
            counts.changes = std::mem::take(&mut self.changes);
            counts.trials = std::mem::take(&mut self.trials);
        }
        counts
    }

    /// The same stops and passes on another grid or with another window, as far
    /// as they find a place there.
    pub fn reshaped(&self, grid: Grid, window: Span, budget: &mut PairBudget) -> Self {
        budget.used -= self.len();
        let mut tally = Self::new(grid, window);
        let moved = |cell: &CellIndex| cell.onto(&self.grid, &grid);
        for stop in self.stops() {
            let place = stop.place.iter().filter_map(moved).collect();
            tally.add_stop(Stop { place, ..*stop }, budget);
        }
        for pass in self.passes() {
            if let Some(cell) = moved(&pass.place.cell) {
                let place = Stretch { cell, ..pass.place };
                tally.add_pass(Pass { place, ..*pass }, budget);
            }
        }
        tally
    }
}

/// Says whether the sample has changed.
fn offer<Place: PartialEq>(
    sample: &mut Sample<Place>,
    sighting: Sighting<Place>,
    cell: CellIndex,
    grid: &Grid,
    budget: &mut PairBudget,
) -> bool {
    let before = sample.len();
    let offered = sample.offer(
        sighting,
        cell,
        grid,
        budget.used_or_reserved() < budget.limit,
    );
    budget.used += sample.len() - before;
    budget.refused += u64::from(offered == Offered::NoRoom);
    offered == Offered::Taken
}
