//! One `[[inputs]]` entry of the settings.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::topic::FilterError;
use crate::formats::fields::json_scanner::MAX_DEPTH;
use crate::formats::fields::timestamp::UnknownZone;
use crate::model::MAX_ID_BYTES;

/// A topic filter and how to read its messages. A key that is set replaces that
/// part of the format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Input {
    pub topic: String,
    #[serde(default)]
    pub format: Format,
    /// Put before every device id, to keep the ids of two inputs apart.
    pub id_prefix: Option<String>,
    pub device: Option<String>,
    /// The topic levels that name the device: 1 is the first, and -1 the last.
    pub device_levels: Option<Vec<i16>>,
    pub lat: Option<String>,
    pub lon: Option<String>,
    /// Both coordinates in one string, latitude first.
    pub lat_lon: Option<String>,
    /// The last levels of the topics that hold one coordinate each.
    pub lat_topic: Option<String>,
    pub lon_topic: Option<String>,
    pub time: Option<String>,
    pub accuracy: Option<String>,
    /// An array of fixes inside the message. The other pointers then start at
    /// each of its elements.
    pub fixes: Option<String>,
    /// What the coordinates are multiplied by to give degrees.
    pub scale: Option<f64>,
    /// The zone of times that have no offset.
    pub time_zone: Option<String>,
    pub when: Option<Condition>,
    pub unless: Option<Condition>,
}

impl Default for Input {
    fn default() -> Self {
        Self {
            topic: "gps/#".to_owned(),
            format: Format::Generic,
            id_prefix: None,
            device: None,
            device_levels: None,
            lat: None,
            lon: None,
            lat_lon: None,
            lat_topic: None,
            lon_topic: None,
            time: None,
            accuracy: None,
            fixes: None,
            scale: None,
            time_zone: None,
            when: None,
            unless: None,
        }
    }
}

impl Input {
    /// Checks the keys that are not pointers, and that the keys fit together.
    pub(super) fn validate(&self) -> Result<(), InputError> {
        if self.lat.is_some() != self.lon.is_some() {
            return Err(InputError::OneCoordinate);
        }
        if self.lat.is_some() && self.lat_lon.is_some() {
            return Err(InputError::CoordinatesTwice);
        }
        let has_coordinates =
            self.lat.is_some() || self.lat_lon.is_some() || self.lat_topic.is_some();
        if self.format == Format::Custom && !has_coordinates {
            return Err(InputError::NoCoordinates);
        }
        self.check_topics()?;
        for (key, pointer) in self.pointers() {
            if pointer.is_some() && !self.reads_pointer(key) {
                return Err(InputError::UnusedPointer(key));
            }
        }
        if let Some(scale) = self.scale
            && !(scale > 0.0 && scale <= 1.0)
        {
            return Err(InputError::Scale);
        }
        if let Some(levels) = &self.device_levels
            && (levels.is_empty() || levels.contains(&0))
        {
            return Err(InputError::DeviceLevels);
        }
        if let Some(prefix) = &self.id_prefix
            && prefix.len() >= MAX_ID_BYTES
        {
            return Err(InputError::LongPrefix);
        }
        Ok(())
    }

    fn check_topics(&self) -> Result<(), InputError> {
        let is_plain = |topic: &String| {
            !topic.is_empty() && !topic.starts_with('/') && !topic.contains(['+', '#'])
        };
        match (&self.lat_topic, &self.lon_topic) {
            (None, None) => Ok(()),
            (Some(lat), Some(lon)) if lat != lon && is_plain(lat) && is_plain(lon) => Ok(()),
            _ => Err(InputError::SplitTopics),
        }
    }

    /// Each key that is a JSON Pointer, with its value.
    pub(super) fn pointers(&self) -> [(&'static str, Option<&String>); 9] {
        [
            ("device", self.device.as_ref()),
            ("lat_lon", self.lat_lon.as_ref()),
            ("time", self.time.as_ref()),
            ("accuracy", self.accuracy.as_ref()),
            ("fixes", self.fixes.as_ref()),
            ("when", self.when.as_ref().map(|it| &it.field)),
            ("unless", self.unless.as_ref().map(|it| &it.field)),
            ("lat", self.lat.as_ref()),
            ("lon", self.lon.as_ref()),
        ]
    }

    fn reads_pointer(&self, key: &str) -> bool {
        match self.format {
            Format::Nmea | Format::GtfsRealtime => false,
            _ if self.lat_topic.is_some() || self.format == Format::Ovms => {
                matches!(key, "lat" | "lon")
            }
            _ => true,
        }
    }
}

/// Holds where the value at the pointer `field` equals `is`, or any of its
/// items if it is a list.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Condition {
    pub field: String,
    pub is: Value,
}

impl Condition {
    /// The values of `is` as text. `None` if there are none, or if one is not a
    /// string, a number or a boolean.
    pub(super) fn listed(&self) -> Option<Vec<String>> {
        let values = match &self.is {
            Value::Array(values) if values.is_empty() => return None,
            Value::Array(values) => values.as_slice(),
            value => std::slice::from_ref(value),
        };
        let to_text = |value: &Value| match value {
            Value::String(text) => Some(text.clone()),
            Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
            _ => None,
        };
        values.iter().map(to_text).collect()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Generic,
    Owntracks,
    Hfp,
    Traccar,
    Flespi,
    Teltonika,
    Gpsd,
    Homeassistant,
    Mds,
    Geojson,
    Teslamate,
    Ovms,
    Meshtastic,
    Nmea,
    #[serde(rename = "gtfs_realtime")]
    GtfsRealtime,
    Custom,
}

/// What is wrong with an input. Each message names the key and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum InputError {
    #[error(transparent)]
    Filter(#[from] FilterError),
    #[error("`lat` and `lon` go together: set both")]
    OneCoordinate,
    #[error("`lat_lon` replaces `lat` and `lon`: remove one or the other")]
    CoordinatesTwice,
    #[error(
        "format \"custom\" needs `lat` and `lon`: \
         set them to JSON Pointers, like lat = \"/gps/latitude\""
    )]
    NoCoordinates,
    #[error(
        "`scale` multiplies the coordinates to give degrees: \
         set it above 0 and at most 1, like 1e-7"
    )]
    Scale,
    #[error(
        "`device_levels` counts the topic's levels from 1, or back from -1: \
         write it like [2] or [-2, -1]"
    )]
    DeviceLevels,
    #[error(
        "`lat_topic` and `lon_topic` go together, and are the last levels of two topics: \
         write them like \"gps/lat\" and \"gps/lon\""
    )]
    SplitTopics,
    #[error("`{0}` points into a whole JSON message, which this input does not read: remove it")]
    UnusedPointer(&'static str),
    #[error("`id_prefix` leaves no room for an id: shorten it")]
    LongPrefix,
    #[error("`time_zone`: {0}")]
    TimeZone(#[from] UnknownZone),
    #[error("`{key}` is a JSON Pointer, which begins with a slash: write it like \"/{meant}\"")]
    NotAPointer { key: String, meant: String },
    #[error("`{0}` has a lone ~: in a JSON Pointer, write ~0 for a tilde and ~1 for a slash")]
    LoneTilde(String),
    #[error("`{0}` is deeper than the {MAX_DEPTH} levels a message may have: shorten it")]
    TooDeep(String),
    #[error("`{0}.is` cannot be compared: give a text, a number, true, false or a list of them")]
    Incomparable(&'static str),
}

/// Checks the JSON Pointer that is the value of the setting `key`.
pub(super) fn check_pointer(key: &str, pointer: &str) -> Result<(), InputError> {
    let key = key.to_owned();
    if !pointer.starts_with('/') {
        // It is most likely a JSONPath, such as `$.gps.lat`.
        let meant = pointer.trim_start_matches("$.").replace('.', "/");
        return Err(InputError::NotAPointer { key, meant });
    }
    let mut after_tildes = pointer.split('~').skip(1);
    if after_tildes.any(|rest| !rest.starts_with(['0', '1'])) {
        return Err(InputError::LoneTilde(key));
    }
    if pointer.matches('/').count() > MAX_DEPTH {
        return Err(InputError::TooDeep(key));
    }
    Ok(())
}
