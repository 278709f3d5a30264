//! One `[[inputs]]` entry of the settings.

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A topic filter and how to read its messages. A key that is set replaces that part of the format.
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
    pub time: Option<String>,
    pub accuracy: Option<String>,
    /// An array of fixes inside the message. The other pointers then start at each item.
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

/// Holds where the value at the pointer `field` is `is`, or is one of the list `is`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Condition {
    pub field: String,
    pub is: Value,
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
    Custom,
}
