//! The settings, and devices that go in and out of the fences.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::config::{self, Settings};
use crate::model::{Span, Time};

pub const TIMEOUT: Span = Span::from_secs(12);
pub const REPORT_INTERVAL: Span = Span::from_secs(1);
const VANS: usize = 9;
/// It sends no times.
pub const CLOCKLESS: &str = "clockless";
/// It stands where the POI of the API comes and goes.
pub const PARKED: &str = "parked";
pub const EDITED_POI: &str = "edited";

/// Each revision subscribes in another way to the same fixes.
pub fn settings(revision: usize) -> Arc<Settings> {
    let topics = [
        &["gps/+/+"][..],
        &["gps/vans/#", "gps/#"],
        &["gps/vans/+", "gps/others/+"],
    ];
    let inputs: Vec<String> = topics[revision % 3]
        .iter()
        .map(|topic| format!("{{topic = '{topic}'}}"))
        .collect();
    let text = format!(
        "mqtt = {{url = 'mqtt://127.0.0.1:1', client_id = 'sim'}}
        cluster = {{url = 'nats://127.0.0.1:1', partitions = 3, revision = {revision}}}
        inputs = [{}]
        pois = [
            {{id = 'east', lat = 47, lon = 8.001, circle_m = 150, timeout = '{TIMEOUT}'}},
            {{id = 'west', lat = 47, lon = 7.999, circle_m = 150}},
            {{id = 'learned', lat = 47, lon = 8, resolution = 3, every = '10s', min_users = 3}},
        ]",
        inputs.join(",")
    );
    Arc::new(config::from_text(&text, None).unwrap())
}

pub fn edited_poi() -> config::Table {
    let keys = json!({"lat": 10, "lon": 10, "circle_m": 100});
    serde_json::from_value(keys).unwrap()
}

/// One report of each device, with its topic.
pub fn reports(random: &mut fastrand::Rng, now: Time) -> Vec<(String, Value)> {
    let mut place = |id: &str| json!({"id": id, "lat": 47.0, "lon": 8.0 + 0.002 * f64::from(random.i8(-2..=2))});
    let mut reports = vec![("gps/others/c".to_owned(), place(CLOCKLESS))];
    let parked = json!({"id": PARKED, "lat": 10.0, "lon": 10.0, "time": now.to_string()});
    reports.push(("gps/others/p".to_owned(), parked));
    for number in 0..VANS {
        let mut fix = place(&format!("van{number}"));
        fix["time"] = now.to_string().into();
        reports.push((format!("gps/vans/{number}"), fix));
    }
    reports
}
