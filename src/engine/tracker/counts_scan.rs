//! Taking a snapshot of a POI's counts, a slice at a time.

use std::task::{Poll, ready};

use super::Tracker;
use super::counts::Counts;
use super::layer::Tally;
use super::site::SiteTally;
use super::slice::Slice;
use crate::engine::snapshot::{CountsSnapshot, LayerCounts};
use crate::model::{PoiId, Time};

/// A snapshot in the making. The tracker may take fixes between its steps.
pub struct CountsScan {
    poi: PoiId,
    now: Time,
    takes_news: bool,
    /// `None` until the expired pairs are gone.
    snapshot: Option<CountsSnapshot>,
    tallied_layers: usize,
    tally: Tally,
}

impl CountsScan {
    /// A snapshot to look at, which leaves the POI's news as they are.
    pub fn for_viewing(poi: PoiId, now: Time) -> Self {
        Self {
            poi,
            now,
            takes_news: false,
            snapshot: None,
            tallied_layers: 0,
            tally: Tally::default(),
        }
    }

    /// A snapshot that also takes what has happened since the last such one.
    pub fn for_learning(poi: PoiId, now: Time) -> Self {
        Self {
            takes_news: true,
            ..Self::for_viewing(poi, now)
        }
    }

    /// Does one slice of the work. The result is `None` for a POI that is not
    /// learned, or whose grid has changed meanwhile.
    pub fn advance(&mut self, tracker: &mut Tracker) -> Poll<Option<CountsSnapshot>> {
        let Some(key) = tracker.pois.key_of(&self.poi) else {
            return Poll::Ready(None);
        };
        let poi = &mut tracker.pois[key];
        let Some(learner) = poi.learner.clone() else {
            return Poll::Ready(None);
        };
        let window = learner.learning.window;
        let blank = || CountsSnapshot {
            grid: learner.grid,
            layers: vec![LayerCounts::default(); learner.schedule.layers().len()],
            site: None,
        };
        if learner.is_site() {
            let mut unvisited = SiteTally::new(learner.grid, window);
            let site = poi.site().unwrap_or(&mut unvisited);
            // A site's counts are bounded, and small enough to copy at once.
            site.expire(self.now, &mut tracker.pairs);
            tracker.has_news |= site.activity() > 0;
            return Poll::Ready(Some(CountsSnapshot {
                site: Some(site.snapshot(self.now, self.takes_news)),
                ..blank()
            }));
        }
        let Some(counts) = poi.counts() else {
            return Poll::Ready(Some(blank()));
        };
        let slice = &mut Slice::new();
        let snapshot = match &mut self.snapshot {
            Some(snapshot) => snapshot,
            None => {
                let expiry = counts.expire(self.now - window, &mut tracker.pairs, slice);
                tracker.has_news |= counts.activity > 0;
                ready!(expiry);
                self.snapshot
                    .insert(blank_snapshot(counts, self.takes_news))
            }
        };
        if !snapshot.has_layout(&counts.grid, counts.layers.len()) {
            return Poll::Ready(None);
        }
        while let Some(layer) = counts.layers.get(self.tallied_layers) {
            let tallied = ready!(self.tally.advance(layer, &counts.grid, slice));
            snapshot.layers[self.tallied_layers].users = tallied.users;
            snapshot.layers[self.tallied_layers].cells = tallied.cells;
            self.tallied_layers += 1;
            self.tally = Tally::default();
        }
        Poll::Ready(self.snapshot.take())
    }

    /// Does all the work at once.
    pub fn finish(mut self, tracker: &mut Tracker) -> Option<CountsSnapshot> {
        loop {
            if let Poll::Ready(snapshot) = self.advance(tracker) {
                return snapshot;
            }
        }
    }
}

/// The news are taken before the tally. What comes during the tally is then
/// news for the next round, whether or not this one saw it.
fn blank_snapshot(counts: &mut Counts, takes_news: bool) -> CountsSnapshot {
    let mut layers = vec![LayerCounts::default(); counts.layers.len()];
    if takes_news {
        counts.activity = 0;
        for (copy, layer) in layers.iter_mut().zip(&mut counts.layers) {
            copy.changes = std::mem::take(&mut layer.changes);
            copy.fresh = std::mem::take(&mut layer.fresh);
        }
    }
    CountsSnapshot {
        grid: counts.grid,
        layers,
        site: None,
    }
}
