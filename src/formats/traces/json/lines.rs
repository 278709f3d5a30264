//! GeoJSON lines with a time for each vertex, in a property or as a fourth coordinate.

use serde_json::Value;

use super::Record;
use crate::formats::traces::Options;
use crate::formats::traces::collector::Collector;
use crate::formats::traces::error::{Skip, TraceError, checked_position};
use crate::formats::traces::time_columns::TimeColumns;
use crate::model::{Fix, MAX_ID_BYTES, Metres, Reading, Rejection};

const TIMES: [&str; 5] = [
    "/properties/coordinateProperties/times",
    "/properties/coordTimes",
    "/properties/times",
    "/properties/timestamps",
    "/properties/time",
];
const DEVICES: [&str; 8] = [
    "device_id",
    "deviceId",
    "vehicle_id",
    "vehicleId",
    "device",
    "imei",
    "mmsi",
    "id",
];

/// The items of a line's list, or of all the lists of a line in several parts.
fn flattened(list: &Value, is_in_parts: bool) -> Vec<&Value> {
    let items = list.as_array().into_iter().flatten();
    let parts_of = |item| match is_in_parts {
        true => Value::as_array(item).map_or(std::slice::from_ref(item), Vec::as_slice),
        false => std::slice::from_ref(item),
    };
    items.flat_map(parts_of).collect()
}

/// Each vertex with its time, which is `None` where it has none.
fn vertices(feature: &Value) -> Option<Vec<(&Value, Option<&Value>)>> {
    let geometry = &feature["geometry"];
    let is_in_parts = match geometry["type"].as_str()? {
        "LineString" | "MultiPoint" => false,
        "MultiLineString" => true,
        _ => return None,
    };
    let vertices = flattened(&geometry["coordinates"], is_in_parts);
    let mut lists = TIMES.iter().filter_map(|pointer| feature.pointer(pointer));
    let times = lists.find(|list| list.is_array());
    let times = times.map(|list| flattened(list, is_in_parts));
    // With a time missing, which belongs to which would be a guess.
    let times = times.filter(|times| times.len() == vertices.len());
    let timed = vertices.into_iter().enumerate().map(|(index, vertex)| {
        let time = times.as_ref().map(|times| times[index]);
        (vertex, time.or(vertex.get(3)))
    });
    Some(timed.collect())
}

pub(super) fn is_timed_line(feature: &Value) -> bool {
    vertices(feature).is_some_and(|vertices| vertices.iter().any(|(_, time)| time.is_some()))
}

fn text_of(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub(super) struct LineReader {
    time: TimeColumns,
    /// The properties that may name the device.
    devices: Vec<String>,
}

impl LineReader {
    pub fn new(options: &Options) -> Self {
        let devices = match (&options.device_id, &options.id_column) {
            (Some(_), _) => Vec::new(),
            (None, Some(column)) => vec![column.clone()],
            (None, None) => DEVICES.map(str::to_owned).into(),
        };
        Self {
            time: TimeColumns::without_columns(options),
            devices,
        }
    }

    pub fn read(&self, record: Record, collector: &mut Collector) -> Result<(), TraceError> {
        let Ok(feature) = serde_json::from_str::<Value>(record.json) else {
            return collector.add_row(record.line, Err(Skip::NotJson));
        };
        let Some(vertices) = vertices(&feature) else {
            collector.note("its points and polygons are left out, since it has lines with times");
            return Ok(());
        };
        let properties = &feature["properties"];
        let named = self.devices.iter().find_map(|key| properties.get(key));
        // A number there is only the feature's place in its file.
        let own_id = Some(&feature["id"]).filter(|id| id.is_string() && !self.devices.is_empty());
        let named = named.or(own_id).map(text_of);
        if named.is_none() && !self.devices.is_empty() && collector.has_fixes() {
            collector.note("its lines are taken for one device; --id-column names the property that tells them apart");
        }
        let device = named.as_deref().unwrap_or(collector.default_device);
        for (vertex, time) in vertices {
            let fix = match (1..=MAX_ID_BYTES).contains(&device.len()) {
                true => self
                    .reading(vertex, time)
                    .map(|reading| Fix { device, reading }),
                false => Err(Rejection::BadId.into()),
            };
            collector.add_row(record.line, fix)?;
        }
        Ok(())
    }

    fn reading(&self, vertex: &Value, time: Option<&Value>) -> Result<Reading, Skip> {
        let degrees = |index: usize| vertex[index].as_f64().ok_or(Skip::NoPosition);
        Ok(Reading {
            position: checked_position(degrees(1)?, degrees(0)?)?,
            time: self.time.read(&time.map(text_of).unwrap_or_default())?,
            accuracy: Metres(0.0),
        })
    }
}
