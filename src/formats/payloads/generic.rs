//! The generic format, for code that writes it or meets its keys in a file.

use serde::Serialize;

use super::input::Format;
use super::presets::preset;
use crate::model::{Fix, Time};

/// The pointers that mean the same as `pointer` in a generic message, itself
/// among them: `/lat` gives `/lat` and `/latitude`. Empty for an unknown one.
pub(in crate::formats) fn generic_synonyms(pointer: &str) -> &'static [&'static str] {
    let generic = preset(Format::Generic);
    let groups = [
        generic.device,
        generic.lat,
        generic.lon,
        generic.time,
        generic.accuracy,
    ];
    groups
        .into_iter()
        .find(|group| group.contains(&pointer))
        .unwrap_or_default()
}

#[derive(Serialize)]
struct GenericMessage<'a> {
    id: &'a str,
    lat: f64,
    lon: f64,
    time: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    accuracy: Option<f64>,
}

/// The generic message for a fix.
pub fn encode_generic(fix: &Fix) -> String {
    let reading = fix.reading;
    let accuracy = reading.accuracy.0;
    let message = GenericMessage {
        id: fix.device,
        lat: reading.position.lat,
        lon: reading.position.lon,
        time: reading.time,
        accuracy: (accuracy > 0.0).then_some(accuracy),
    };
    serde_json::to_string(&message).expect("a struct of text and numbers always serialises")
}
