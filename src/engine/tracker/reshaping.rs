//! Carrying a POI's counts over when its grid, its slots or its purpose change.

use std::sync::Arc;

use super::Tracker;
use super::fenced_poi::FencedPoi;
use super::keys::PoiKey;
use crate::model::PoiId;

/// What became of a POI's counts when its grid or its slots changed.
#[derive(Clone, Debug, PartialEq)]
pub struct Regridded {
    pub poi: PoiId,
    pub kept: usize,
    pub lost: usize,
}

impl Tracker {
    /// Gives a POI new rules and a new fence, and carries its counts over.
    pub(super) fn reshape(&mut self, key: PoiKey, fenced: Arc<FencedPoi>) -> Option<Regridded> {
        self.pois.set(key, fenced);
        let (kept, lost) = self
            .reshape_counts(key)
            .or_else(|| self.reshape_site(key))?;
        (kept + lost > 0).then(|| Regridded {
            poi: self.pois[key].id.clone(),
            kept,
            lost,
        })
    }

    /// Returns how many pairs were kept and lost, unless nothing has changed.
    fn reshape_counts(&mut self, key: PoiKey) -> Option<(usize, usize)> {
        let poi = &mut self.pois[key];
        let counts = &mut poi.traffic.as_mut()?.counts;
        let old = counts.as_mut()?;
        old.catch_up(&mut self.pairs);
        let before = old.len();
        let Some((grid, layers)) = poi.fenced.catchment_layout() else {
            self.pairs.used -= before;
            *counts = None;
            return Some((0, before));
        };
        if old.grid == grid && old.layer_names().eq(layers) {
            return None;
        }
        let (new, lost) = old.reshaped(grid, layers, &mut self.pairs);
        *counts = Some(new);
        self.has_news |= before > lost;
        Some((before - lost, lost))
    }

    /// Returns how many sightings were kept and lost, unless the grid is the same.
    fn reshape_site(&mut self, key: PoiKey) -> Option<(usize, usize)> {
        let poi = &mut self.pois[key];
        let layout = poi.site_layout();
        let site = &mut poi.traffic.as_mut()?.site;
        let old = site.take_if(|old| layout != Some((old.grid, old.window)))?;
        let Some((grid, window)) = layout else {
            self.pairs.used -= old.len();
            return Some((0, old.len()));
        };
        let new = site.insert(Box::new(old.reshaped(grid, window, &mut self.pairs)));
        self.has_news = true;
        (grid != old.grid).then(|| (new.len(), old.len() - new.len()))
    }

    pub(super) fn drop_poi(&mut self, key: PoiKey) {
        let poi = &mut self.pois[key];
        if let Some(counts) = poi.counts() {
            counts.catch_up(&mut self.pairs);
            self.pairs.used -= counts.len();
        }
        if let Some(site) = poi.site() {
            self.pairs.used -= site.len();
        }
        self.pois.remove(key);
    }
}
