//! From a POI's keys, and the defaults in `[events]` and `[learning]`, to a POI.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::table::{Table, keys_of, nearest, parse, refuse_rest, take};
use crate::engine::{EventRules, Learner, Learning, Poi, PoiKind, within};
use crate::formats::places::geojson::{read_shape, shape_from_json};
use crate::model::{
    Borders, Circle, Grid, MAX_ID_BYTES, Metres, Position, Schedule, Shape, stable_hash,
};
use crate::solver::Tuning;

/// A column this much like a key is taken for a typing error, and any other for the user's own.
const TYPO_LIKENESS: f64 = 0.93;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct OwnKeys {
    id: Option<String>,
    name: Option<String>,
    lat: Option<f64>,
    lon: Option<f64>,
    circle_m: Option<Metres>,
    polygon: Option<Value>,
}

pub(super) struct Keys {
    pub own: Vec<String>,
    pub events: Vec<String>,
    counting: Vec<String>,
    tuning: Vec<String>,
    /// All of `[learning]`.
    pub learning: Vec<String>,
    any: Vec<String>,
}

pub(super) static KEYS: LazyLock<Keys> = LazyLock::new(|| {
    let (own, events) = (keys_of::<OwnKeys>(), keys_of::<EventRules>());
    let (counting, tuning) = (keys_of::<Learning>(), keys_of::<Tuning>());
    let learning = [
        &counting[..],
        &tuning,
        &["keep_out".to_owned(), "within".to_owned()],
    ]
    .concat();
    Keys {
        any: [&own[..], &events, &learning].concat(),
        own,
        events,
        counting,
        tuning,
        learning,
    }
});

/// A POI with the keys that it was made from.
#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    pub poi: Arc<Poi>,
    /// A JSON object.
    pub keys: Arc<str>,
    pub origin: Origin,
}

impl Definition {
    /// A `keep_out` that misses its POI is usual, but not one that would reach it with its coordinates swapped.
    pub(super) fn warning(&self) -> Option<String> {
        let learner = self.poi.learner()?;
        let (keep_out, centre) = (learner.borders.keep_out.as_ref()?, learner.grid.centre());
        let reaches = |spot: Position| {
            keep_out.contains(spot) || keep_out.edge_within(spot, learner.grid.radius())
        };
        let id = self.poi.id.as_str();
        (Position::new(centre.lon, centre.lat).is_some_and(reaches) && !reaches(centre)).then(|| {
            format!("POI {id:?}: keep_out is far away, and looks swapped: GeoJSON is [longitude, latitude]")
        })
    }

    /// The same on any machine for the same POI, wherever its polygons' files are.
    pub(super) fn fingerprint(&self) -> u64 {
        let rules = &self.poi.rules;
        let bytes = match &self.poi.kind {
            PoiKind::Fixed { shape, separation } => serde_json::to_vec(&(rules, shape, separation)),
            PoiKind::Learned(learner) => {
                // Thousands of POIs may share one large border, so it is known by its boxes and its area.
                let borders = [&learner.borders.keep_out, &learner.borders.within].map(|shape| {
                    shape
                        .as_ref()
                        .map(|shape| format!("{shape:?}{:?}", shape.bounds().collect::<Vec<_>>()))
                });
                serde_json::to_vec(&(
                    rules,
                    learner.grid.centre(),
                    &learner.learning,
                    &learner.tuning,
                    borders,
                ))
            }
        };
        stable_hash(&bytes.unwrap_or_default())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    File,
    Api,
}

/// Reads polygons, each file once.
pub(super) struct ShapeReader {
    /// `None` where files are out of reach, as they are for the API.
    folder: Option<PathBuf>,
    read: HashMap<PathBuf, Arc<Shape>>,
}

impl ShapeReader {
    pub fn new(folder: Option<&Path>) -> Self {
        Self {
            folder: folder.map(Path::to_owned),
            read: HashMap::new(),
        }
    }

    fn get(&mut self, key: &str, value: &Value) -> Result<Arc<Shape>, String> {
        let path = match (value, &self.folder) {
            (Value::String(name), Some(folder)) => folder.join(name),
            (Value::String(_), None) => {
                return Err(format!("{key}: send the GeoJSON itself, not a file's name"));
            }
            _ => {
                return shape_from_json(value)
                    .map(Arc::new)
                    .map_err(|error| format!("{key}: {error}"));
            }
        };
        if let Some(shape) = self.read.get(&path) {
            return Ok(shape.clone());
        }
        let shape = Arc::new(read_shape(&path).map_err(|error| format!("{key}: {error}"))?);
        self.read.insert(path, shape.clone());
        Ok(shape)
    }

    fn borders(&mut self, keys: &Table, defaults: &Borders) -> Result<Borders, String> {
        let mut border = |key: &str, default: &Option<Arc<Shape>>| match keys.get(key) {
            Some(value) => self.get(key, value).map(Some),
            None => Ok(default.clone()),
        };
        Ok(Borders {
            keep_out: border("keep_out", &defaults.keep_out)?,
            within: border("within", &defaults.within)?,
        })
    }
}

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
        events: Table,
        mut learning: Table,
        schedule: Schedule,
        shapes: &mut ShapeReader,
    ) -> Result<Self, String> {
        let in_learning = |problem: String| format!("[learning] {problem}");
        let borders = shapes
            .borders(&learning, &Borders::default())
            .map_err(in_learning)?;
        let defaults = Self {
            rules: parse("events", events)?,
            learning: parse("learning", take(&mut learning, &KEYS.counting))?,
            tuning: parse("learning", take(&mut learning, &KEYS.tuning))?,
            borders,
            schedule,
        };
        take(&mut learning, &KEYS.learning);
        refuse_rest(
            "learning",
            &learning,
            &[&KEYS.learning[..], &prefixed("events", &KEYS.events)].concat(),
        )?;
        defaults
            .rules
            .validate()
            .map_err(|problem| format!("[events] {problem}"))?;
        let Learning {
            radius_m,
            resolution,
            time_zone,
            ..
        } = &defaults.learning;
        let grid = Grid::new(Position::default(), *radius_m, *resolution)
            .map_err(|error| in_learning(error.to_string()))?;
        defaults
            .learning
            .validate()
            .and_then(|()| defaults.tuning.validate(&grid))
            .map_err(in_learning)?;
        defaults.schedule.in_zone(time_zone).map_err(in_learning)?;
        Ok(defaults)
    }

    /// A POI that came through the API, whose polygons are inline.
    pub fn define_from_api(&self, keys: Table) -> Result<Definition, String> {
        self.define(keys, &mut ShapeReader::new(None), Origin::Api)
    }

    pub(super) fn define(
        &self,
        mut keys: Table,
        shapes: &mut ShapeReader,
        origin: Origin,
    ) -> Result<Definition, String> {
        keys.retain(|_, value| !value.is_null());
        let written = keys.clone();
        let place: OwnKeys = parse("", take(&mut keys, &KEYS.own))?;
        let (events, learning) = (
            take(&mut keys, &KEYS.events),
            take(&mut keys, &KEYS.learning),
        );
        refuse_rest("", &keys, &KEYS.any)?;
        let id = place
            .id
            .as_deref()
            .filter(|id| (1..=MAX_ID_BYTES).contains(&id.len()));
        let id = id
            .ok_or_else(|| format!("give it an id of 1 to {MAX_ID_BYTES} bytes"))?
            .into();
        let rules: EventRules = overridden(&self.rules, events)?;
        rules.validate()?;
        let kind = self.kind(&place, learning, shapes)?;
        Ok(Definition {
            poi: Arc::new(Poi { id, rules, kind }),
            keys: Value::from(written).to_string().into(),
            origin,
        })
    }

    fn kind(
        &self,
        place: &OwnKeys,
        mut keys: Table,
        shapes: &mut ShapeReader,
    ) -> Result<PoiKind, String> {
        let shape = match (&place.polygon, place.circle_m) {
            (Some(_), Some(_)) => {
                return Err("it has both polygon and circle_m: keep one".to_owned());
            }
            (Some(polygon), None) => shapes.get("polygon", polygon)?,
            (None, Some(radius)) => {
                within("circle_m", radius.0, 1.0, 1_000_000.0)?;
                Arc::new(Shape::circle(Circle {
                    centre: place.centre()?,
                    radius,
                }))
            }
            (None, None) => {
                let borders = shapes.borders(&keys, &self.borders)?;
                let learning = overridden(&self.learning, take(&mut keys, &KEYS.counting))?;
                let tuning = overridden(&self.tuning, take(&mut keys, &KEYS.tuning))?;
                let learner =
                    Learner::new(place.centre()?, learning, tuning, borders, &self.schedule)?;
                return Ok(PoiKind::Learned(Arc::new(learner)));
            }
        };
        let own = take(
            &mut keys,
            &["exclusive".to_owned(), "separation_m".to_owned()],
        );
        if let Some(key) = keys.keys().next() {
            return Err(format!(
                "{key} is for learned POIs: remove it, or remove circle_m or polygon"
            ));
        }
        let learning: Learning = overridden(
            &Learning {
                exclusive: false,
                ..self.learning.clone()
            },
            own,
        )?;
        learning.validate()?;
        Ok(PoiKind::Fixed {
            shape,
            separation: learning.exclusive.then_some(learning.separation_m),
        })
    }
}

impl OwnKeys {
    fn centre(&self) -> Result<Position, String> {
        let (lat, lon) = self
            .lat
            .zip(self.lon)
            .ok_or("give it lat and lon, or a polygon")?;
        Position::new(lat, lon).ok_or_else(|| {
            let swapped = if Position::new(lon, lat).is_some() { "; they look swapped" } else { "" };
            format!("lat {lat}, lon {lon} is out of range: lat is -90 to 90 and lon -180 to 180{swapped}")
        })
    }
}

fn overridden<T: Clone + Serialize + serde::de::DeserializeOwned>(
    defaults: &T,
    own: Table,
) -> Result<T, String> {
    if own.is_empty() {
        return Ok(defaults.clone());
    }
    let Ok(Value::Object(mut merged)) = serde_json::to_value(defaults) else {
        return parse("", own);
    };
    merged.extend(own);
    parse("", merged)
}

pub(super) fn prefixed(section: &str, keys: &[String]) -> Vec<String> {
    keys.iter().map(|key| format!("{section}.{key}")).collect()
}

/// Removes and returns a list's columns that are no settings, such as an address. Misspelt keys stay, to be refused.
pub(super) fn take_foreign_columns(keys: &mut Table) -> Vec<String> {
    let foreign = |key: &&String| {
        nearest(key, &KEYS.any).is_none_or(|(_, likeness)| likeness < TYPO_LIKENESS)
    };
    let unknown: Vec<String> = keys
        .keys()
        .filter(|key| !KEYS.any.contains(key))
        .filter(foreign)
        .cloned()
        .collect();
    take(keys, &unknown);
    unknown
}
