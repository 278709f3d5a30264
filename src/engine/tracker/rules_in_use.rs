//! What a tracker must know about the rules of all its POIs together.

use super::tracked_poi::TrackedPoi;
use crate::engine::multiset::Multiset;
use crate::model::Span;

/// It is kept up POI by POI, so that adding one does not look at the others.
#[derive(Default)]
pub(super) struct RulesInUse {
    wanting_crossings: usize,
    timeouts: Multiset<Span>,
    windows: Multiset<Span>,
    reorders: Multiset<Span>,
    /// Each site's `min_stop`.
    site_stops: Multiset<Span>,
    shortest_stop: Option<Span>,
    /// The different values of `reorder` above zero, the shortest first.
    pub distinct_reorders: Vec<Span>,
    pub shortest_timeout: Option<Span>,
}

impl RulesInUse {
    pub fn add(&mut self, poi: &TrackedPoi) {
        self.wanting_crossings += usize::from(poi.rules.cross);
        if let Some(timeout) = poi.rules.timeout.0 {
            self.timeouts.insert(timeout);
        }
        if let Some(window) = poi.window() {
            self.windows.insert(window);
        }
        if let Some(rule) = poi.site_rule {
            self.site_stops.insert(rule.min_stop);
        }
        self.reorders.insert(poi.rules.reorder);
        self.summarise();
    }

    pub fn remove(&mut self, poi: &TrackedPoi) {
        self.wanting_crossings -= usize::from(poi.rules.cross);
        if let Some(timeout) = &poi.rules.timeout.0 {
            self.timeouts.remove(timeout);
        }
        if let Some(window) = &poi.window() {
            self.windows.remove(window);
        }
        if let Some(rule) = &poi.site_rule {
            self.site_stops.remove(&rule.min_stop);
        }
        self.reorders.remove(&poi.rules.reorder);
        self.summarise();
    }

    /// Whether any POI wants `cross` events.
    #[inline]
    pub fn has_crossings(&self) -> bool {
        self.wanting_crossings > 0
    }

    #[inline]
    pub fn has_sites(&self) -> bool {
        self.shortest_stop.is_some()
    }

    /// The least `min_stop` of any site.
    pub fn shortest_stop(&self) -> Option<Span> {
        self.shortest_stop
    }

    /// The shortest timeout that is longer than this silence.
    pub fn timeout_after(&self, silence: Span) -> Option<Span> {
        self.timeouts.least_above(&silence).copied()
    }

    pub fn shortest_window(&self) -> Option<Span> {
        self.windows.least().copied()
    }

    /// Copies out what every fix reads.
    fn summarise(&mut self) {
        self.shortest_timeout = self.timeouts.least().copied();
        self.shortest_stop = self.site_stops.least().copied();
        let reorders = self.reorders.distinct().copied();
        self.distinct_reorders.clear();
        self.distinct_reorders
            .extend(reorders.filter(|span| *span > Span::ZERO));
    }
}
