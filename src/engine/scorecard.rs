//! Adding up the engine's outputs for each POI and slot.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::{Notice, Output, Poi, PoiSet};
use crate::model::{
    Arrivals, Coverage, Event, EventKind, Fence, FenceVersion, PoiId, Reason, SlotName, Span, Time,
};

const HEADER: [&str; 12] = [
    "poi",
    "slot",
    "fixes",
    "coverage",
    "circle",
    "visits",
    "fence changes",
    "their events",
    "calls",
    "precision",
    "recall",
    "wait",
];
/// The last columns are left out where there is no site.
const SITE_COLUMNS: usize = 4;
/// The slot's column is padded to at most this width.
const WIDEST_SLOT: usize = 64;

/// The text of each column.
type Line = [String; HEADER.len()];

/// The totals of a backtest, which print as a table.
pub struct Scorecard(BTreeMap<PoiId, PoiTotals>);

struct PoiTotals {
    poi: Arc<Poi>,
    /// The version of the latest fence.
    version: Option<FenceVersion>,
    /// A site's wait, as of its latest fence.
    wait: Option<Span>,
    has_shape: bool,
    /// One for each of the schedule's layers.
    slots: Vec<SlotTotals>,
}

struct SlotTotals {
    name: SlotName,
    coverage: Coverage,
    visits: u64,
    fence_changes: u64,
    events_from_changes: u64,
    arrivals: Arrivals,
}

impl Scorecard {
    pub fn new(pois: &PoiSet) -> Self {
        let totals = pois.iter().map(|poi| (poi.id.clone(), PoiTotals::new(poi)));
        Self(totals.collect())
    }

    /// Outputs about other POIs are ignored.
    pub fn add(&mut self, output: &Output) {
        match output {
            Output::Event(event) => {
                if let Some(totals) = self.0.get_mut(&event.poi) {
                    totals.add_event(event);
                }
            }
            Output::Notice(Notice::Fence(fence)) => {
                if let Some(totals) = self.0.get_mut(&fence.poi) {
                    totals.add_fence(fence);
                }
            }
            Output::Notice(Notice::Scored {
                poi,
                during,
                coverage,
            }) => {
                if let Some(slot) = self.slot(poi, during) {
                    slot.coverage.add(*coverage);
                }
            }
            Output::Notice(Notice::Judged {
                poi,
                during,
                arrivals,
            }) => {
                if let Some(slot) = self.slot(poi, during) {
                    slot.arrivals.add(*arrivals);
                }
            }
            Output::Notice(_) => {}
        }
    }

    fn slot(&mut self, poi: &PoiId, name: &SlotName) -> Option<&mut SlotTotals> {
        let slots = &mut self.0.get_mut(poi)?.slots;
        slots.iter_mut().find(|slot| slot.name == *name)
    }

    fn lines(&self) -> Vec<Line> {
        let mut lines = vec![HEADER.map(str::to_owned)];
        for (id, totals) in &self.0 {
            // Where slots cover the whole week, no hours are left for all-day.
            let skips_all_day = totals.slots.len() > 1 && totals.slots[0].is_idle();
            for slot in &totals.slots[usize::from(skips_all_day)..] {
                lines.push(slot.line(id, totals.wait));
            }
        }
        lines
    }
}

impl PoiTotals {
    fn new(poi: &Arc<Poi>) -> Self {
        let names = match poi.learner() {
            Some(learner) => learner.schedule.layers().to_vec(),
            None => vec![SlotName::all_day()],
        };
        Self {
            poi: poi.clone(),
            version: None,
            wait: None,
            has_shape: false,
            slots: names.into_iter().map(SlotTotals::new).collect(),
        }
    }

    fn add_event(&mut self, event: &Event) {
        let slot = self.slot_at(event.time);
        slot.visits += u64::from(event.kind == EventKind::Enter);
        slot.events_from_changes += u64::from(event.reason == Reason::FenceChanged);
    }

    /// Neither the first fence nor new scores for the same one is a change.
    fn add_fence(&mut self, fence: &Fence) {
        if self.version.is_some_and(|old| old != fence.version) {
            self.slot_at(fence.time).fence_changes += 1;
        }
        self.version = Some(fence.version);
        self.wait = fence.source.site().map(|site| site.enter_stop);

        // A site's figures are its circle's only until it has a shape.
        if !self.has_shape && fence.source.learned().is_some() {
            self.has_shape = true;
            for slot in &mut self.slots {
                slot.arrivals = Arrivals::default();
            }
        }
    }

    fn slot_at(&mut self, time: Time) -> &mut SlotTotals {
        let learner = self.poi.learner();
        let layer = learner.map_or(0, |learner| learner.schedule.layer_at(time));
        &mut self.slots[layer]
    }
}

impl SlotTotals {
    fn new(name: SlotName) -> Self {
        Self {
            name,
            coverage: Coverage::default(),
            visits: 0,
            fence_changes: 0,
            events_from_changes: 0,
            arrivals: Arrivals::default(),
        }
    }

    fn is_idle(&self) -> bool {
        self.coverage.fixes + self.visits + self.fence_changes == 0 && self.arrivals.calls == 0.0
    }

    fn line(&self, poi: &PoiId, wait: Option<Span>) -> Line {
        let share = |share: Option<f64>| match share {
            Some(share) => format!("{share:.3}"),
            None => "-".to_owned(),
        };
        [
            poi.as_str().escape_debug().to_string(),
            self.name.as_str().escape_debug().to_string(),
            self.coverage.fixes.to_string(),
            share(self.coverage.fence_share()),
            share(self.coverage.circle_share()),
            self.visits.to_string(),
            self.fence_changes.to_string(),
            self.events_from_changes.to_string(),
            wait.map_or("-".to_owned(), |_| format!("{:.0}", self.arrivals.calls)),
            share(self.arrivals.precision()),
            share(self.arrivals.recall()),
            wait.map_or("-".to_owned(), |wait| format!("{:.0}s", wait.seconds())),
        ]
    }
}

impl fmt::Display for Scorecard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = self.lines();
        let mut widths = [0; HEADER.len()];
        for line in &lines {
            for (width, text) in widths.iter_mut().zip(line) {
                *width = text.chars().count().max(*width);
            }
        }
        // Names are aligned left, and figures right.
        let [poi_width, slot_width, figure_widths @ ..] = widths;
        let slot_width = slot_width.min(WIDEST_SLOT);
        let has_sites = self.0.values().any(|totals| totals.wait.is_some());
        let shown = figure_widths.len() - if has_sites { 0 } else { SITE_COLUMNS };
        for [poi, slot, figures @ ..] in &lines {
            write!(f, "{poi:poi_width$}  {slot:slot_width$}")?;
            for (figure, width) in figures.iter().zip(figure_widths).take(shown) {
                write!(f, "  {figure:>width$}")?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
