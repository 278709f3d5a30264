//! Fences as a GBFS 3.0 `geofencing_zones.json`.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::feature::Geometry;
use crate::model::{Shape, Span, Time};

const TTL_SECONDS: u32 = 60;

/// What the fences mean to riders.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Meaning {
    /// Rides start and end only inside.
    #[default]
    Parking,
    /// Rides may not end inside.
    NoParking,
    /// Rides may not start, end or pass inside.
    NoRide,
}

/// What a ride may do in some area.
#[derive(Serialize)]
struct Rule {
    ride_start_allowed: bool,
    ride_end_allowed: bool,
    ride_through_allowed: bool,
}

impl Meaning {
    fn rule_inside(self) -> Rule {
        Rule {
            ride_start_allowed: self != Self::NoRide,
            ride_end_allowed: self == Self::Parking,
            ride_through_allowed: self != Self::NoRide,
        }
    }

    fn rule_outside(self) -> Rule {
        Rule {
            ride_start_allowed: self != Self::Parking,
            ride_end_allowed: self != Self::Parking,
            ride_through_allowed: true,
        }
    }
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "Feature")]
pub struct Zone {
    properties: Value,
    geometry: Geometry,
}

impl Zone {
    pub fn new(shape: &Shape, name: &str, language: &str, meaning: Meaning) -> Self {
        Self {
            properties: json!({
                "name": [{"text": name, "language": language}],
                "rules": [meaning.rule_inside()],
            }),
            geometry: Geometry::MultiPolygon(shape.rings()),
        }
    }
}

/// The document, with an empty list of `features` for the zones.
pub fn without_zones(now: Time, meaning: Meaning) -> Value {
    json!({
        "last_updated": now.floor(Span::from_secs(1)),
        "ttl": TTL_SECONDS,
        "version": "3.0",
        "data": {
            "geofencing_zones": {"type": "FeatureCollection", "features": []},
            "global_rules": [meaning.rule_outside()],
        },
    })
}

/// Whether the GBFS schema takes this language tag, such as `en` or `pt-BR`.
pub fn is_language(tag: &str) -> bool {
    let (language, region) = tag.split_once('-').unwrap_or((tag, "US"));
    (2..=3).contains(&language.len())
        && language.bytes().all(|byte| byte.is_ascii_lowercase())
        && region.len() == 2
        && region.bytes().all(|byte| byte.is_ascii_uppercase())
}
