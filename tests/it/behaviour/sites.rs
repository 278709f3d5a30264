//! Sites in the running daemon.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::{Client, Deployment, Store, wait_for};

test_on_both_stores!(a_site_learns_its_shape_and_its_wait_and_keeps_them_through_a_kill);

const SETTINGS: &str = "learning.every = '1s'\n\
                        pois = [{id = 'yard', lat = 50, lon = 8, purpose = 'site'}]";
/// 72 m east of the POI.
const YARD_LON: f64 = 8.001;

/// Sends the backlog of a ten-minute call that began `minutes_ago`.
fn call(client: &Client, device: &str, minutes_ago: i64) {
    let start = Timestamp::now() - SignedDuration::from_mins(minutes_ago);
    let fix = |minute: i64| {
        let lon = if minute > 10 { 8.1 } else { YARD_LON };
        let time = start + SignedDuration::from_mins(minute);
        json!({"lat": 50, "lon": lon, "time": time.to_string()})
    };
    let fixes: Value = (0..15).map(fix).collect();
    client.publish(&format!("gps/{device}"), &fixes.to_string());
}

#[track_caller]
fn fence_once(service: &Deployment, key: &str, value: Value) -> Value {
    wait_for(key, || {
        let properties = service.json("/api/pois/yard/fence")["properties"].clone();
        (properties[key] == value).then_some(properties)
    })
}

fn a_site_learns_its_shape_and_its_wait_and_keeps_them_through_a_kill(store: Store) {
    let mut service = Deployment::run(store, SETTINGS);
    let client = service.client();
    let circle = fence_once(&service, "source", json!("default"));
    assert_eq!(circle["enter_stop_s"], 130.0);
    assert!(
        circle["note"]
            .as_str()
            .unwrap()
            .starts_with("Nobody has stopped")
    );

    for van in 0..8 {
        call(&client, &format!("van{van}"), 120);
    }
    client.wait_for_events(16);
    assert_eq!(fence_once(&service, "stops", json!(8))["source"], "learned");
    for van in 0..8 {
        call(&client, &format!("van{van}"), 60);
    }
    client.wait_for_events(32);
    fence_once(&service, "stops", json!(16));
    let before = fence_once(&service, "enter_stop_s", json!(0.0));

    service.restart();
    let learned = fence_once(&service, "stops", json!(16));
    let figures = ["purpose", "enter_stop_s", "precision", "recall"].map(|key| &learned[key]);
    assert_eq!(json!(figures), json!(["site", 0.0, 1.0, 1.0]));
    assert_eq!(learned["area_m2"], before["area_m2"]);
    // The size depends on how many of the stops the first round saw. Three give 8,850 m².
    assert!(learned["area_m2"].as_f64().unwrap() < 9000.0, "{learned}");

    // With no wait, the first fix is the arrival. The POI itself is outside.
    client.publish("gps/lost", &json!({"lat": 50, "lon": 8}).to_string());
    client.publish("gps/new", &json!({"lat": 50, "lon": YARD_LON}).to_string());
    let occupants = wait_for("an occupant", || {
        let page = service.json("/api/pois/yard/occupants");
        page["occupants"]
            .as_array()
            .filter(|list| !list.is_empty())
            .cloned()
    });
    assert_eq!(
        (occupants.len(), &occupants[0]["device"]),
        (1, &json!("new"))
    );
}
