//! The settings that the engine owns.

use serde::{Deserialize, Serialize};

use super::enter_stop::EnterStop;
use crate::model::{Metres, Reading, Span, SpanOrOff, StopRule};

const STOP_RADIUS: Metres = Metres(30.0);
const SITE_STOP_RADIUS: Metres = Metres(35.0);

/// A setting whose value cannot be used. The message names the key and the
/// remedy.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ValueError {
    #[error("{key} is {value}: use {least} to {most}")]
    OutOfRange {
        key: String,
        value: f64,
        least: f64,
        most: f64,
    },
    #[error("{key} is {value}: use {least} or more")]
    TooShort {
        key: &'static str,
        value: Span,
        least: Span,
    },
    #[error("timeout is {timeout}: make it longer than reorder ({reorder}), or \"off\"")]
    TimeoutWithinReorder { timeout: Span, reorder: Span },
    #[error("min_stop is \"off\", but a site is learned from stops: use a duration such as \"4m\"")]
    SiteWithoutStops,
}

/// `[filter]`: which fixes are rejected.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Filter {
    pub max_accuracy_m: Metres,
    pub max_future: Span,
    pub max_age: Span,
    pub max_speed_kmh: Option<f64>,
    pub correct_week_rollover: bool,
}

impl Default for Filter {
    fn default() -> Self {
        Self {
            max_accuracy_m: Metres(100.0),
            max_future: Span::from_mins(5),
            max_age: Span::from_days(7),
            max_speed_kmh: None,
            correct_week_rollover: false,
        }
    }
}

impl Filter {
    pub fn validate(&self) -> Result<(), ValueError> {
        within("max_accuracy_m", self.max_accuracy_m.0, 0.0, 1e7)?;
        at_least("max_age", self.max_age, Span::from_secs(1))?;
        if let Some(speed) = self.max_speed_kmh {
            within("max_speed_kmh", speed, 1.0, 1e5)?;
        }
        Ok(())
    }
}

/// `[events]`: when a POI raises events.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct EventRules {
    pub exit_margin_m: Metres,
    /// Whether a fix's own accuracy widens the exit margin.
    pub use_accuracy: bool,
    pub enter_delay: Span,
    /// How long a device must keep within `stop_radius_m` before it enters.
    pub enter_stop: EnterStop,
    /// Users write it under `[learning]`, since `min_stop` shares it.
    #[serde(skip)]
    pub stop_radius_m: Metres,
    /// The longest that stray fixes can interrupt a stop without ending it. It
    /// follows from a site's `min_stop`, and is zero for other POIs.
    #[serde(skip)]
    pub stop_lapse: Span,
    /// A vaguer fix begins no visit.
    pub enter_accuracy_m: Option<Metres>,
    pub exit_delay: Span,
    /// Whether a silent device is taken to be where it last was.
    pub assume_parked: bool,
    pub dwell: SpanOrOff,
    pub timeout: SpanOrOff,
    pub cross: bool,
    pub reorder: Span,
}

impl Default for EventRules {
    fn default() -> Self {
        Self {
            exit_margin_m: Metres(20.0),
            use_accuracy: true,
            enter_delay: Span::ZERO,
            enter_stop: EnterStop::Off,
            stop_radius_m: STOP_RADIUS,
            stop_lapse: Span::ZERO,
            enter_accuracy_m: None,
            exit_delay: Span::ZERO,
            assume_parked: false,
            dwell: SpanOrOff(None),
            timeout: SpanOrOff(Some(Span::from_hours(24))),
            cross: false,
            reorder: Span::ZERO,
        }
    }
}

impl EventRules {
    /// A site's defaults, which make an enter mean an arrival.
    pub fn for_sites() -> Self {
        Self {
            enter_stop: EnterStop::Auto,
            stop_radius_m: SITE_STOP_RADIUS,
            stop_lapse: Learning::for_sites().stop_lapse(),
            // Phones that locate themselves by Wi-Fi report 65 m.
            enter_accuracy_m: Some(Metres(75.0)),
            // Two stray fixes, a minute apart, do not split a visit.
            exit_delay: Span::from_secs(150),
            assume_parked: true,
            // A van that sleeps through a long weekend must not arrive again.
            timeout: SpanOrOff(Some(Span::from_days(4))),
            ..Self::default()
        }
    }

    pub fn validate(&self) -> Result<(), ValueError> {
        within("exit_margin_m", self.exit_margin_m.0, 0.0, 1e5)?;
        if let Some(accuracy) = self.enter_accuracy_m {
            within("enter_accuracy_m", accuracy.0, 0.0, 1e7)?;
        }
        let Some(timeout) = self.timeout.0 else {
            return Ok(());
        };
        let reorder = self.reorder;
        if timeout <= reorder {
            return Err(ValueError::TimeoutWithinReorder { timeout, reorder });
        }
        at_least("timeout", timeout, Span::from_secs(1))
    }

    /// Whether a fix is too vague to begin a visit.
    #[inline]
    pub(super) fn is_vague(&self, reading: &Reading) -> bool {
        let vaguest = self.enter_accuracy_m;
        vaguest.is_some_and(|vaguest| reading.accuracy > vaguest)
    }

    /// `None` where an enter waits for no stop.
    #[inline]
    pub(super) fn least_stop(&self) -> Option<Span> {
        self.enter_stop.fixed().filter(|stop| *stop > Span::ZERO)
    }

    /// Whether a visit must remember more than when it began.
    #[inline]
    pub(super) fn needs_timer(&self) -> bool {
        self.assume_parked || self.exit_delay > Span::ZERO || self.least_stop().is_some()
    }
}

/// What a learned fence is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    /// The busiest ground near the POI, to reach as many people as possible.
    #[default]
    Catchment,
    /// The place where vehicles stop, to tell when one has arrived.
    Site,
}

/// The part of `[learning]` that is about counting and timing. The solver has
/// the rest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Learning {
    pub purpose: Purpose,
    pub window: Span,
    pub every: Span,
    pub min_users: u32,
    /// The stops that a site needs for its first shape.
    pub min_stops: u32,
    pub min_cell_users: u32,
    pub radius_m: Metres,
    pub resolution: u8,
    /// By how much a fence must be better to replace the last, as a share of
    /// the largest cover reward.
    pub min_gain: f64,
    pub min_stop: SpanOrOff,
    pub stop_radius_m: Metres,
    pub exclusive: bool,
    pub separation_m: Metres,
    pub time_zone: String,
}

impl Default for Learning {
    fn default() -> Self {
        Self {
            purpose: Purpose::Catchment,
            window: Span::from_days(7),
            every: Span::from_mins(1),
            min_users: 5,
            min_stops: 3,
            min_cell_users: 1,
            radius_m: Metres(500.0),
            resolution: 6,
            min_gain: 0.03,
            min_stop: SpanOrOff(None),
            stop_radius_m: STOP_RADIUS,
            exclusive: false,
            separation_m: Metres(0.0),
            time_zone: "UTC".to_owned(),
        }
    }
}

impl Learning {
    /// A site's defaults.
    pub fn for_sites() -> Self {
        Self {
            purpose: Purpose::Site,
            // Long enough for three calls at a customer who has one a month.
            window: Span::from_days(90),
            min_users: 1,
            radius_m: Metres(250.0),
            min_stop: SpanOrOff(Some(Span::from_mins(4))),
            stop_radius_m: SITE_STOP_RADIUS,
            ..Self::default()
        }
    }

    /// What a site takes for a stop. `None` for a catchment.
    pub fn site_rule(&self) -> Option<StopRule> {
        let min_stop = self.min_stop.0.filter(|_| self.purpose == Purpose::Site)?;
        Some(StopRule {
            radius: self.stop_radius_m,
            min_stop,
        })
    }

    /// See [`EventRules::stop_lapse`].
    pub fn stop_lapse(&self) -> Span {
        self.site_rule().map_or(Span::ZERO, StopRule::lapse)
    }

    pub fn validate(&self) -> Result<(), ValueError> {
        if self.purpose == Purpose::Site {
            let min_stop = self.min_stop.0.ok_or(ValueError::SiteWithoutStops)?;
            at_least("min_stop", min_stop, Span::from_secs(1))?;
        }
        within("min_stops", self.min_stops.into(), 1.0, 1e9)?;
        at_least("window", self.window, Span::from_secs(1))?;
        at_least("every", self.every, Span::from_micros(100_000))?;
        within("min_users", self.min_users.into(), 1.0, 1e9)?;
        within("min_gain", self.min_gain, 0.0, 1.0)?;
        within("stop_radius_m", self.stop_radius_m.0, 1.0, 1e5)?;
        within("separation_m", self.separation_m.0, 0.0, 1e5)
    }
}

/// The engine's part of `[limits]`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Capacity {
    pub devices: u32,
    /// (cell, user) pairs, over all POIs and slots.
    pub pairs: usize,
    pub forget_after: Span,
}

impl Default for Capacity {
    fn default() -> Self {
        Self {
            devices: 5_000_000,
            pairs: 50_000_000,
            // As long as `filter.max_age`, so that a device is remembered for
            // as long as its late fixes are accepted.
            forget_after: Span::from_days(7),
        }
    }
}

impl Capacity {
    pub fn validate(&self) -> Result<(), ValueError> {
        within("devices", self.devices.into(), 1.0, 1e9)?;
        at_least("forget_after", self.forget_after, Span::from_secs(1))
    }
}

/// Checks that a value is from `least` to `most`. NaN is not.
pub fn within(key: &str, value: f64, least: f64, most: f64) -> Result<(), ValueError> {
    if (least..=most).contains(&value) {
        Ok(())
    } else {
        Err(ValueError::OutOfRange {
            key: key.to_owned(),
            value,
            least,
            most,
        })
    }
}

fn at_least(key: &'static str, value: Span, least: Span) -> Result<(), ValueError> {
    if value >= least {
        Ok(())
    } else {
        Err(ValueError::TooShort { key, value, least })
    }
}
