//! Carrying a POI's counts over when its grid, its slots or its purpose change.

use super::Tracker;
use super::counts::Counts;
use super::keys::PoiKey;
use super::site::SiteTally;
use crate::model::{Grid, PoiId, SlotName, Span};

/// What became of a POI's counts when its grid or its slots changed.
#[derive(Clone, Debug, PartialEq)]
pub struct Regridded {
    pub poi: PoiId,
    pub kept: usize,
    pub lost: usize,
}

impl Tracker {
    /// Gives a POI counts on this grid and in these layers, or none.
    pub(super) fn reshape_counts(
        &mut self,
        key: PoiKey,
        layout: Option<(Grid, &[SlotName])>,
    ) -> Option<Regridded> {
        let poi = &mut self.pois[key];
        let Some(old) = &mut poi.counts else {
            poi.counts = layout.map(|(grid, layers)| Counts::new(grid, layers));
            return None;
        };
        old.catch_up(&mut self.pairs);
        let before = old.len();
        let lost = match layout {
            Some((grid, layers)) if old.grid == grid && old.layer_names().eq(layers) => {
                return None;
            }
            Some((grid, layers)) => {
                let (counts, lost) = old.reshaped(grid, layers, &mut self.pairs);
                poi.counts = Some(counts);
                self.has_news |= before > lost;
                lost
            }
            None => {
                self.pairs.used -= before;
                poi.counts = None;
                before
            }
        };
        (before > 0).then(|| Regridded {
            poi: poi.id.clone(),
            kept: before - lost,
            lost,
        })
    }

    /// Gives a POI a site's counts on this grid and with this window, or none.
    pub(super) fn reshape_site(
        &mut self,
        key: PoiKey,
        layout: Option<(Grid, Span)>,
    ) -> Option<Regridded> {
        let poi = &mut self.pois[key];
        let Some(old) = poi
            .site
            .take_if(|old| layout != Some((old.grid, old.window)))
        else {
            if poi.site.is_none() {
                poi.site = layout.map(|(grid, window)| Box::new(SiteTally::new(grid, window)));
            }
            return None;
        };
        match layout {
            Some((grid, window)) => {
                poi.site = Some(Box::new(old.reshaped(grid, window, &mut self.pairs)));
                self.has_news = true;
            }
            None => self.pairs.used -= old.len(),
        }
        let kept = poi.site.as_ref().map_or(0, |site| site.len());
        let is_regridded = layout.is_none_or(|(grid, _)| grid != old.grid);
        (is_regridded && old.len() > 0).then(|| Regridded {
            poi: poi.id.clone(),
            kept,
            lost: old.len() - kept,
        })
    }
}
