//! What the planner knows of a site beyond its shapes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::engine::Poi;
use crate::engine::site::{Trials, first_wait};
use crate::model::{Arrivals, Learned, SiteReport, SlotName, Span};

/// Trials fade to 1/e over this many later calls, and over one window.
const CALLS_REMEMBERED: f64 = 200.0;

/// It is stored, so its layout is part of the state's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SitePlan {
    /// The stops at the site, by the name of each layer.
    pub stops: BTreeMap<SlotName, u32>,
    trials: Trials,
    learned_wait: Span,
    /// The `min_stop` that the trials were judged by.
    min_stop: Span,
    // These two repeat the settings.
    written_wait: Option<Span>,
    min_stops: u32,
}

impl SitePlan {
    /// The plan for a POI's present settings, with as much of the old one as
    /// still holds. `None` for a POI that is no site.
    pub fn carried_over(old: Option<Box<Self>>, poi: &Poi) -> Option<Box<Self>> {
        let learning = &poi.learner()?.learning;
        let rule = learning.site_rule()?;
        let written_wait = poi.rules.enter_stop.fixed();
        let mut plan = Self {
            stops: BTreeMap::new(),
            trials: Trials::default(),
            learned_wait: first_wait(rule.min_stop),
            min_stop: rule.min_stop,
            written_wait,
            min_stops: learning.min_stops,
        };
        if let Some(old) = old {
            plan.stops = old.stops;
            let layers = poi.learner()?.schedule.layers();
            plan.stops.retain(|name, _| layers.contains(name));
            if old.min_stop == rule.min_stop {
                plan.trials = old.trials;
                plan.learned_wait = old.learned_wait;
            }
            // The visits that were measured had another wait.
            if old.written_wait != written_wait {
                plan.forget_trials();
            }
        }
        Some(Box::new(plan))
    }

    /// Takes the latest trials. `share_kept` is how much of the older ones the
    /// time since has left. Returns how the latest visits did.
    pub fn add_trials(&mut self, latest: &Trials, share_kept: f64) -> Arrivals {
        let calls = self.trials.arrivals_in(latest).calls;
        let by_calls = (-calls / CALLS_REMEMBERED).exp();
        self.trials.fade(share_kept * by_calls);
        self.trials.add(latest);
        self.learned_wait = self.trials.best_wait(self.learned_wait, self.min_stop);
        self.trials.arrivals_in(latest)
    }

    /// For when the fence is somewhere else, where the traffic may be too.
    pub fn start_again(&mut self) {
        self.forget_trials();
        self.learned_wait = first_wait(self.min_stop);
    }

    /// The wait stays until there are enough new trials.
    pub fn forget_trials(&mut self) {
        self.trials = Trials::default();
    }

    /// `learned` is that of the fence in force, if it is not the circle.
    pub fn report(&self, learned: Option<Learned>) -> SiteReport {
        let all_day = SlotName::all_day();
        let layer = learned.as_ref().map_or(&all_day, |learned| &learned.slot);
        SiteReport {
            stops: self.stops.get(layer).copied().unwrap_or_default(),
            learned,
            min_stops: self.min_stops,
            enter_stop: self.written_wait.unwrap_or(self.learned_wait),
            arrivals: self.trials.arrivals(),
        }
    }
}
