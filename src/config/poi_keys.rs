//! The keys that a POI can have.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::error::SettingError;
use super::table::keys_of;
use crate::engine::{EventRules, Learning};
use crate::model::{DevicePatterns, MAX_ID_BYTES, Metres, PoiId, Position, Tags};
use crate::solver::Tuning;

/// The keys that only a POI has. Its others are those of `[events]` and
/// `[learning]`.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct OwnKeys {
    id: Option<String>,
    name: Option<String>,
    lat: Option<f64>,
    lon: Option<f64>,
    pub circle_m: Option<Metres>,
    pub polygon: Option<Value>,
    pub buffer_m: Option<Metres>,
    devices: Option<Vec<String>>,
    tags: BTreeMap<String, String>,
}

impl OwnKeys {
    pub fn id(&self) -> Result<PoiId, SettingError> {
        match self.id.as_deref() {
            Some(id) if (1..=MAX_ID_BYTES).contains(&id.len()) => Ok(id.into()),
            _ => {
                let message = format!("give it an id of 1 to {MAX_ID_BYTES} bytes");
                Err(SettingError::invalid("id", message))
            }
        }
    }

    pub fn devices(&self) -> Result<DevicePatterns, SettingError> {
        let Some(patterns) = &self.devices else {
            return Ok(DevicePatterns::default());
        };
        DevicePatterns::new(patterns).map_err(|error| SettingError::invalid("devices", error))
    }

    pub fn tags(&self) -> Result<Tags, SettingError> {
        Tags::new(self.tags.clone()).map_err(|error| SettingError::invalid("tags", error))
    }

    pub fn centre(&self) -> Result<Position, SettingError> {
        let (Some(lat), Some(lon)) = (self.lat, self.lon) else {
            return Err(SettingError::without_key(
                "give it lat and lon, or a polygon",
            ));
        };
        if let Some(centre) = Position::new(lat, lon) {
            return Ok(centre);
        }

        let hint = match Position::new(lon, lat) {
            Some(_) => "; they look swapped",
            None if lat.abs().max(lon.abs()) > 1000.0 => {
                "; they look projected, so export them in WGS 84 (EPSG:4326)"
            }
            None => "",
        };
        let message = format!(
            "lat {lat}, lon {lon} is out of range: lat is -90 to 90 and lon -180 to 180{hint}"
        );
        let key = if lat.abs() > 90.0 { "lat" } else { "lon" };
        Err(SettingError::invalid(key, message))
    }
}

/// The names of a POI's keys, grouped by the type that reads them.
pub(super) struct KeyNames {
    /// Those of [`OwnKeys`].
    pub own: Vec<String>,
    /// All of `[events]`.
    pub events: Vec<String>,
    /// The engine's part of `[learning]`.
    pub counting: Vec<String>,
    /// The solver's part of `[learning]`.
    pub tuning: Vec<String>,
    /// All of `[learning]`: those two parts, the borders and the streets.
    pub learning: Vec<String>,
    pub all: Vec<String>,
}

pub(super) static KEYS: LazyLock<KeyNames> = LazyLock::new(|| {
    let own = keys_of::<OwnKeys>();
    let events = keys_of::<EventRules>();
    let counting = keys_of::<Learning>();
    let tuning = keys_of::<Tuning>();
    let borders = ["keep_out", "within", "streets", "walk_m"].map(str::to_owned);
    let learning = [&counting[..], &tuning, &borders].concat();
    let all = [&own[..], &events, &learning].concat();
    KeyNames {
        own,
        events,
        counting,
        tuning,
        learning,
        all,
    }
});
