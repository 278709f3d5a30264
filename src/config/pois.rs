//! Making a POI from its keys and the defaults in `[events]` and `[learning]`.

use std::sync::Arc;

use super::definition::{Definition, Origin};
use super::error::{SettingError, check_range};
use super::key_path::KeyPath;
use super::poi_keys::{KEYS, OwnKeys};
use super::shapes::{PolygonError, ShapeReader};
use super::site_defaults::{PurposeDefaults, refuse_foreign_keys};
use super::streets::Walking;
use super::table::{Table, overridden, parse, prefixed, read_and_blame, refuse_rest, take};
use crate::engine::{EnterStop, EventRules, Learner, Learning, Poi, PoiKind, Purpose};
use crate::model::{Borders, Circle, Grid, Metres, Position, Schedule, Shape, Span};
use crate::solver::Tuning;

/// The keys of `[learning]` that a fixed POI may have too.
pub(super) const LEARNING_KEYS_OF_FIXED: [&str; 3] = ["exclusive", "separation_m", "stop_radius_m"];

/// What every POI starts from.
#[derive(Clone, Debug)]
pub struct PoiDefaults {
    /// For catchments and fixed POIs. Its `purpose` is that of `[learning]`.
    pub(super) common: PurposeDefaults,
    pub(super) site: PurposeDefaults,
    pub(super) borders: Borders,
    pub(super) walking: Walking,
    pub(super) schedule: Schedule,
}

impl PoiDefaults {
    pub(super) fn new(
        events: &Table,
        learning: &Table,
        schedule: Schedule,
        shapes: &mut ShapeReader,
    ) -> Result<Self, SettingError> {
        let rules = read_and_blame("events", events, read_rules)?;
        let borders = shapes
            .borders(learning, &Borders::default())
            .map_err(|error| {
                let path = KeyPath::from("learning").key(error.key);
                SettingError::invalid(path, format!("[learning] {error}"))
            })?;
        let walking = Walking::default()
            .overridden(learning, shapes)
            .map_err(|error| {
                let path = KeyPath::from("learning").join(&error.path);
                SettingError::invalid(path, format!("[learning] {error}"))
            })?;
        let (counting, tuning) =
            read_and_blame("learning", learning, |keys| read_learning(keys, &schedule))?;
        let common = PurposeDefaults {
            rules,
            learning: counting,
            tuning,
        };
        Ok(Self {
            site: PurposeDefaults::for_sites(events, learning, &common)?,
            common,
            borders,
            walking,
            schedule,
        })
    }

    /// Changes what sites start from, and nothing else. `keys` are keys of
    /// `[events]` and `[learning]`, which are checked with each site.
    pub fn set_for_sites(&mut self, mut keys: Table) -> Result<(), SettingError> {
        let site = &mut self.site;
        site.rules = overridden(&site.rules, take(&mut keys, &KEYS.events))?;
        site.learning = overridden(&site.learning, keys)?;
        Ok(())
    }

    /// A POI that came through the API, and so may not name files.
    pub fn define_from_api(&self, keys: Table) -> Result<Definition, SettingError> {
        self.define(keys, &mut ShapeReader::new(None), Origin::Api)
    }

    /// The path of an error starts at the POI.
    pub(super) fn define(
        &self,
        mut keys: Table,
        shapes: &mut ShapeReader,
        origin: Origin,
    ) -> Result<Definition, SettingError> {
        keys.retain(|_, value| !value.is_null());
        let written = serde_json::to_string(&keys).map_err(SettingError::without_key)?;
        let own: OwnKeys = parse(KeyPath::default(), take(&mut keys, &KEYS.own))?;
        let events = take(&mut keys, &KEYS.events);
        let learning = take(&mut keys, &KEYS.learning);
        refuse_rest(KeyPath::default(), &keys, &KEYS.all)?;

        let id = own.id()?;
        let mut streets = None;
        let (kind, stop_radius) = match fixed_shape(&own, shapes)? {
            Some(shape) => self.fixed(shape, learning)?,
            None => {
                let walking = self.walking.overridden(&learning, shapes)?;
                streets = walking.map.clone();
                self.learned(&own, learning, &walking, shapes)?
            }
        };
        let site = match &kind {
            PoiKind::Learned(learner) if learner.is_site() => Some(&learner.learning),
            _ => None,
        };
        let rules = EventRules {
            stop_radius_m: stop_radius,
            stop_lapse: site.map_or(Span::ZERO, Learning::stop_lapse),
            ..self.rules(events, site.is_some())?
        };
        let poi = Poi {
            id,
            rules,
            kind,
            devices: own.devices()?,
            tags: own.tags()?,
        };
        Ok(Definition {
            poi: Arc::new(poi),
            keys: written.into(),
            origin,
            streets,
        })
    }

    /// `keys` are the POI's keys of `[events]`.
    fn rules(&self, keys: Table, is_site: bool) -> Result<EventRules, SettingError> {
        let defaults = if is_site { &self.site } else { &self.common };
        let has_own_wait = keys.contains_key("enter_stop");
        let rules = overridden(&defaults.rules, keys)?;
        rules.validate().map_err(SettingError::without_key)?;
        if has_own_wait && rules.enter_stop == EnterStop::Auto && !is_site {
            let message = "enter_stop is \"auto\", but only a site learns its wait: \
                           use a duration such as \"2m\", or make it a site";
            return Err(SettingError::invalid("enter_stop", message));
        }
        Ok(rules)
    }

    /// `keys` are the POI's keys of `[learning]`. Also returns its
    /// `stop_radius_m`.
    fn learned(
        &self,
        own: &OwnKeys,
        mut keys: Table,
        walking: &Walking,
        shapes: &mut ShapeReader,
    ) -> Result<(PoiKind, Metres), SettingError> {
        let purpose = match keys.remove("purpose") {
            Some(purpose) => parse("purpose", purpose)?,
            None => self.common.learning.purpose,
        };
        refuse_foreign_keys(&keys, purpose)?;
        let defaults = match purpose {
            Purpose::Catchment => &self.common,
            Purpose::Site => &self.site,
        };
        let borders = shapes.borders(&keys, &self.borders)?;
        let learning = Learning {
            purpose,
            ..overridden(&defaults.learning, take(&mut keys, &KEYS.counting))?
        };
        let stop_radius = learning.stop_radius_m;
        let tuning = overridden(&defaults.tuning, take(&mut keys, &KEYS.tuning))?;
        let mut learner = Learner::new(own.centre()?, learning, tuning, borders, &self.schedule)
            .map_err(SettingError::without_key)?;
        learner.walk = walking.walk_for(&learner)?;
        Ok((PoiKind::Learned(Arc::new(learner)), stop_radius))
    }

    /// `keys` are the POI's keys of `[learning]`, of which a fixed POI may have
    /// only three. Also returns its `stop_radius_m`.
    fn fixed(&self, shape: Arc<Shape>, mut keys: Table) -> Result<(PoiKind, Metres), SettingError> {
        let allowed = take(&mut keys, &LEARNING_KEYS_OF_FIXED);
        if let Some(key) = keys.keys().next() {
            let message =
                format!("{key} is for learned POIs: remove it, or remove circle_m or polygon");
            return Err(SettingError::invalid(key.as_str(), message));
        }

        // A fixed POI does not inherit `exclusive`.
        let defaults = Learning {
            exclusive: false,
            purpose: Purpose::Catchment,
            ..self.common.learning.clone()
        };
        let learning = overridden(&defaults, allowed)?;
        learning.validate().map_err(SettingError::without_key)?;
        let separation = learning.exclusive.then_some(learning.separation_m);
        Ok((PoiKind::Fixed { shape, separation }, learning.stop_radius_m))
    }
}

impl From<PolygonError> for SettingError {
    fn from(error: PolygonError) -> Self {
        Self::invalid(error.key, error)
    }
}

fn read_rules(keys: Table) -> Result<EventRules, SettingError> {
    let rules: EventRules = parse("events", keys)?;
    rules
        .validate()
        .map_err(|error| SettingError::in_section("events", error))?;
    Ok(rules)
}

/// Reads all of `[learning]` but its borders.
fn read_learning(mut keys: Table, schedule: &Schedule) -> Result<(Learning, Tuning), SettingError> {
    fn in_learning(error: impl std::fmt::Display) -> SettingError {
        SettingError::in_section("learning", error)
    }

    let mut known = take(&mut keys, &KEYS.learning);
    let learning: Learning = parse("learning", take(&mut known, &KEYS.counting))?;
    let tuning: Tuning = parse("learning", take(&mut known, &KEYS.tuning))?;
    // A key of `[events]` is easily put here by mistake.
    let suggestions = [KEYS.learning.clone(), prefixed("events", &KEYS.events)].concat();
    refuse_rest("learning", &keys, &suggestions)?;

    // These checks hold wherever the grid is, so any centre will do.
    let grid = Grid::new(Position::default(), learning.radius_m, learning.resolution)
        .map_err(in_learning)?;
    // A site's own defaults are checked with each site.
    let for_catchments = Learning {
        purpose: Purpose::Catchment,
        ..learning.clone()
    };
    for_catchments.validate().map_err(in_learning)?;
    tuning.validate(&grid).map_err(in_learning)?;
    schedule.in_zone(&learning.time_zone).map_err(in_learning)?;
    Ok((learning, tuning))
}

/// `None` for a POI whose fence is learned.
fn fixed_shape(
    own: &OwnKeys,
    shapes: &mut ShapeReader,
) -> Result<Option<Arc<Shape>>, SettingError> {
    if let Some(buffer) = own.buffer_m {
        check_range("buffer_m", buffer.0, 0.0, 100_000.0)?;
    }
    let buffer = own.buffer_m.filter(|buffer| buffer.0 > 0.0);
    match (&own.polygon, own.circle_m) {
        (None, _) if buffer.is_some() => Err(SettingError::invalid(
            "buffer_m",
            "buffer_m widens a polygon or a line: give one, or use circle_m",
        )),
        (Some(_), Some(_)) => Err(SettingError::invalid(
            "circle_m",
            "it has both polygon and circle_m: keep one",
        )),
        (Some(polygon), None) => Ok(Some(shapes.read("polygon", polygon, buffer)?)),
        (None, Some(radius)) => {
            check_range("circle_m", radius.0, 1.0, 1_000_000.0)?;
            let centre = own.centre()?;
            Ok(Some(Arc::new(Shape::circle(Circle { centre, radius }))))
        }
        (None, None) => Ok(None),
    }
}
