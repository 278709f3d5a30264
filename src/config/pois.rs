//! Making a POI from its keys and the defaults in `[events]` and `[learning]`.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::definition::{Definition, Origin};
use super::error::{SettingError, check_range};
use super::key_path::KeyPath;
use super::poi_keys::{KEYS, OwnKeys};
use super::shapes::{PolygonError, ShapeReader};
use super::table::{Table, parse, prefixed, read_and_blame, refuse_rest, take};
use crate::engine::{EventRules, Learner, Learning, Poi, PoiKind};
use crate::model::{Borders, Circle, Grid, Position, Schedule, Shape};
use crate::solver::Tuning;

/// What every POI starts from.
#[derive(Clone, Debug)]
pub struct PoiDefaults {
    pub(super) rules: EventRules,
    pub(super) learning: Learning,
    pub(super) tuning: Tuning,
    pub(super) borders: Borders,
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
        let (learning, tuning) =
            read_and_blame("learning", learning, |keys| read_learning(keys, &schedule))?;
        Ok(Self {
            rules,
            learning,
            tuning,
            borders,
            schedule,
        })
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
        let mut rules = overridden(&self.rules, events)?;
        rules.validate().map_err(SettingError::without_key)?;
        let stop_keys = take(&mut learning.clone(), &["stop_radius_m"]);
        rules.stop_radius_m = overridden(&self.learning, stop_keys)?.stop_radius_m;
        let kind = match fixed_shape(&own, shapes)? {
            Some(shape) => self.fixed(shape, learning)?,
            None => self.learned(&own, learning, shapes)?,
        };
        Ok(Definition {
            poi: Arc::new(Poi { id, rules, kind }),
            keys: written.into(),
            origin,
        })
    }

    /// `keys` are the POI's keys of `[learning]`.
    fn learned(
        &self,
        own: &OwnKeys,
        mut keys: Table,
        shapes: &mut ShapeReader,
    ) -> Result<PoiKind, SettingError> {
        let borders = shapes.borders(&keys, &self.borders)?;
        let learning = overridden(&self.learning, take(&mut keys, &KEYS.counting))?;
        let tuning = overridden(&self.tuning, take(&mut keys, &KEYS.tuning))?;
        let learner = Learner::new(own.centre()?, learning, tuning, borders, &self.schedule)
            .map_err(SettingError::without_key)?;
        Ok(PoiKind::Learned(Arc::new(learner)))
    }

    /// `keys` are the POI's keys of `[learning]`, of which a fixed POI may have
    /// only three.
    fn fixed(&self, shape: Arc<Shape>, mut keys: Table) -> Result<PoiKind, SettingError> {
        let allowed = take(&mut keys, &["exclusive", "separation_m", "stop_radius_m"]);
        if let Some(key) = keys.keys().next() {
            let message =
                format!("{key} is for learned POIs: remove it, or remove circle_m or polygon");
            return Err(SettingError::invalid(key.as_str(), message));
        }

        // A fixed POI does not inherit `exclusive`.
        let defaults = Learning {
            exclusive: false,
            ..self.learning.clone()
        };
        let learning = overridden(&defaults, allowed)?;
        learning.validate().map_err(SettingError::without_key)?;
        Ok(PoiKind::Fixed {
            shape,
            separation: learning.exclusive.then_some(learning.separation_m),
        })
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
    learning.validate().map_err(in_learning)?;
    tuning.validate(&grid).map_err(in_learning)?;
    schedule.in_zone(&learning.time_zone).map_err(in_learning)?;
    Ok((learning, tuning))
}

/// `None` for a POI whose fence is learned.
fn fixed_shape(
    own: &OwnKeys,
    shapes: &mut ShapeReader,
) -> Result<Option<Arc<Shape>>, SettingError> {
    match (&own.polygon, own.circle_m) {
        (Some(_), Some(_)) => Err(SettingError::invalid(
            "circle_m",
            "it has both polygon and circle_m: keep one",
        )),
        (Some(polygon), None) => Ok(Some(shapes.read("polygon", polygon)?)),
        (None, Some(radius)) => {
            check_range("circle_m", radius.0, 1.0, 1_000_000.0)?;
            let centre = own.centre()?;
            Ok(Some(Arc::new(Shape::circle(Circle { centre, radius }))))
        }
        (None, None) => Ok(None),
    }
}

/// The defaults, with the fields that a POI sets itself replaced.
fn overridden<T: Clone + Serialize + DeserializeOwned>(
    defaults: &T,
    own: Table,
) -> Result<T, SettingError> {
    if own.is_empty() {
        return Ok(defaults.clone());
    }
    let mut merged = match serde_json::to_value(defaults) {
        Ok(Value::Object(defaults)) => defaults,
        _ => Table::new(),
    };
    merged.extend(own);
    parse(KeyPath::default(), merged)
}
