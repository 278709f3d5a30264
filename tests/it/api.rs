//! The HTTP API: POIs, fences and counts.

mod access;
mod erasure;
mod events;
mod fixes;
mod openapi;
pub mod sites;

use serde_json::{Value, json};

use crate::support::{Client, Daemon, free_port, wait_for, wait_until};

pub const DEPOT: &str = "[[pois]]\nid = 'depot'\nlat = 50.0\nlon = 8.0\ncircle_m = 100\n";

/// A fix on the meridian that the tests' POIs are on.
pub fn report(client: &Client, device: &str, lat: f64) {
    client.publish(
        "gps/test",
        &json!({"id": device, "lat": lat, "lon": 8.0}).to_string(),
    );
}

/// One member of each object in a list.
pub fn each(list: &Value, key: &str) -> Value {
    list.as_array()
        .unwrap()
        .iter()
        .map(|item| item[key].clone())
        .collect()
}

fn circle(lat: f64) -> Value {
    json!({"lat": lat, "lon": 8.0, "circle_m": 100})
}

#[test]
fn counts_hide_cells_under_the_floor_and_go_by_slot() {
    let slots = "[[slots]]\nname = 'always'\nfrom = '00:00'\nto = '24:00'\n";
    let daemon = Daemon::run(&format!(
        "[learning]\nmin_cell_users = 2\nresolution = 2\n{slots}"
    ));
    let (http, client) = (daemon.http(), Client::connect(daemon.mqtt_port));
    http.put("/api/pois/stop", json!({"lat": 50.0, "lon": 8.0}))
        .expect(201);
    report(&client, "alone", 50.003);
    assert_eq!(http.json("/api/pois/stop/counts")["users"], 0);
    ["one", "two"]
        .iter()
        .for_each(|device| report(&client, device, 49.999));

    let counts = http.json("/api/pois/stop/counts?slot=always");
    assert_eq!(
        counts["counts"],
        json!([[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 2, 0], [0, 0, 0, 0]])
    );
    assert_eq!(
        (&counts["users"], &counts["slot"]),
        (&json!(3), &json!("always"))
    );
    assert_eq!(
        each(&http.json("/api/pois/stop/schedule")["features"], "id"),
        json!(["stop/all_day", "stop/always"])
    );
    http.get("/api/pois/stop/counts?slot=noon")
        .expect_error(400, r#"["all_day","always"]"#);
}

#[test]
fn every_mistake_gets_a_json_error_and_changes_nothing() {
    let daemon = Daemon::run(&format!("http.max_body_bytes = 1024\n{DEPOT}"));
    let (http, valid, large) = (daemon.http(), circle(50.0).to_string(), " ".repeat(3 << 20));
    for (method, path, body, status, part) in [
        ("GET", "/api/nothing", "", 404, "no such route"),
        ("GET", "/api/pois/nothing/occupants", "", 404, "no POI"),
        ("GET", "/api/pois/depot/counts", "", 404, "fixed shape"),
        ("GET", "/api/pois/depot/schedule", "", 404, "slots"),
        ("GET", "/api/pois/%FF", "", 400, "UTF-8"),
        ("GET", "/api/pois?limit=0", "", 400, "limit"),
        ("GET", "/api/events?after=soon", "", 400, "after"),
        ("GET", "/api/fences?bbox=1,2,NaN,4", "", 400, "bbox"),
        (
            "GET",
            "/api/gbfs/geofencing_zones.json?language=English",
            "",
            400,
            "language",
        ),
        ("POST", "/api/pois", "{}", 405, "Allow"),
        (
            "PUT",
            "/api/pois/new",
            "{\"lat\":",
            400,
            "not a JSON object",
        ),
        ("PUT", "/api/pois/new", "[]", 400, "not a JSON object"),
        (
            "PUT",
            "/api/pois/new",
            r#"{"lat":1,"lon":2,"cirle_m":3}"#,
            400,
            "circle_m",
        ),
        (
            "PUT",
            "/api/pois/new",
            r#"{"lat":122,"lon":37}"#,
            400,
            "swapped",
        ),
        (
            "PUT",
            "/api/pois/new",
            r#"{"id":"other","lat":1,"lon":2}"#,
            400,
            "differs",
        ),
        (
            "PUT",
            "/api/pois/new",
            r#"{"polygon":"geofenced.toml"}"#,
            400,
            "not a file's name",
        ),
        ("PUT", "/api/pois/new", &large, 413, "http.max_body_bytes"),
        ("PUT", "/api/pois/depot", &valid, 409, "settings file"),
        ("DELETE", "/api/pois/depot", "", 409, "settings file"),
    ] {
        http.send(method, path, body).expect_error(status, part);
    }
    assert_eq!(
        each(&http.json("/api/pois")["pois"], "id"),
        json!(["depot"])
    );
}

#[test]
fn ten_thousand_pois_come_whole_or_in_pages_and_their_metrics_stay_few() {
    let mut daemon = Daemon::new("poi_files = ['pois.csv']");
    let row = |n: u32| {
        format!(
            "p{n:04},{},{},50\n",
            50.0 + f64::from(n / 100) / 100.0,
            8.0 + f64::from(n % 100) / 100.0
        )
    };
    daemon.write(
        "pois.csv",
        &format!(
            "id,lat,lon,circle_m\n{}",
            (0..10_000).map(row).collect::<String>()
        ),
    );
    daemon.start().wait_until_ready();
    let http = daemon.http();
    assert_eq!(
        http.json("/api/pois")["pois"].as_array().unwrap().len(),
        10_000
    );
    let fences = http.get("/api/fences").text;
    assert_eq!(fences.matches(r#""type":"Feature""#).count(), 10_000);
    assert!(fences.ends_with(r#"],"next":null,"type":"FeatureCollection"}"#));

    let page = http.json("/api/fences?limit=2&after=p9996");
    assert_eq!(
        (each(&page["features"], "id"), &page["next"]),
        (json!(["p9997", "p9998"]), &json!("p9998"))
    );
    assert_eq!(
        http.json("/api/fences?limit=1&after=p9998")["next"],
        Value::Null
    );
    assert_eq!(
        each(
            &http.json("/api/overview?bbox=8.005,49,8.025,50.005")["pois"],
            "id"
        ),
        json!(["p0001", "p0002"])
    );

    assert_eq!(
        http.get("/metrics")
            .text
            .matches("geofenced_poi_occupants{")
            .count(),
        100
    );
    assert_eq!(daemon.metric("geofenced_unlabelled_pois"), 9900.0);
    report(&Client::connect(daemon.mqtt_port), "van", 50.99);
    wait_until("an unlabelled POI's occupant in the total", || {
        daemon.metric("geofenced_occupants") == 1.0
    });
}

#[test]
fn a_box_and_a_fence_may_cross_the_antimeridian() {
    let daemon = Daemon::run(DEPOT);
    let http = daemon.http();
    http.put(
        "/api/pois/taveuni",
        json!({"lat": -16.8, "lon": 179.9999, "circle_m": 100}),
    )
    .expect(201);
    let rows = http.json("/api/overview?bbox=179,-90,-179,90")["pois"].take();
    assert_eq!(each(&rows, "id"), json!(["taveuni"]));
    assert!(
        (100.0..200.0).contains(&rows[0]["reach_m"].as_f64().unwrap()),
        "{rows}"
    );
}

#[test]
fn gbfs_zones_are_multipolygons_in_a_stable_order() {
    let daemon = Daemon::run(DEPOT);
    let http = daemon.http();
    http.put(
        "/api/pois/aaa",
        json!({"name": "Gare", "lat": 50.0, "lon": 8.0}),
    )
    .expect(201);
    let rules = |start: bool, end: bool, through: bool| json!([{"ride_start_allowed": start, "ride_end_allowed": end, "ride_through_allowed": through}]);
    for (query, inside, outside) in [
        ("", rules(true, true, true), rules(false, false, true)),
        (
            "&zones=no_parking",
            rules(true, false, true),
            rules(true, true, true),
        ),
        (
            "&zones=no_ride",
            rules(false, false, false),
            rules(true, true, true),
        ),
    ] {
        let feed = http.json(&format!(
            "/api/gbfs/geofencing_zones.json?language=fr{query}"
        ));
        assert!(
            feed["last_updated"]
                .as_str()
                .unwrap()
                .parse::<jiff::Timestamp>()
                .is_ok()
        );
        assert_eq!(
            (&feed["version"], &feed["data"]["global_rules"]),
            (&json!("3.0"), &outside)
        );
        let zones = &feed["data"]["geofencing_zones"]["features"];
        let zone =
            |name: &str| json!({"name": [{"text": name, "language": "fr"}], "rules": inside});
        assert_eq!(
            each(zones, "properties"),
            json!([zone("Gare"), zone("depot")])
        );
        assert_eq!(each(zones, "type"), json!(["Feature", "Feature"]));
        assert_eq!(
            each(&each(zones, "geometry"), "type"),
            json!(["MultiPolygon", "MultiPolygon"])
        );
    }
}

#[test]
fn fences_are_served_without_a_broker() {
    let mut daemon = Daemon::new(&format!(
        "mqtt.url = 'mqtt://127.0.0.1:{}'\n{DEPOT}",
        free_port()
    ));
    daemon.start();
    let fences = wait_for("the fences", || daemon.get_json("/api/fences"));
    assert_eq!(each(&fences["features"], "id"), json!(["depot"]));
    assert_eq!(daemon.http().json("/api/status")["ready"], false);
}

#[test]
#[cfg(feature = "cluster")]
fn a_node_that_has_not_joined_its_cluster_does_not_claim_to_have_no_fences() {
    let (mqtt, nats) = (free_port(), free_port());
    let mut daemon = Daemon::new(&format!(
        "mqtt.url = 'mqtt://127.0.0.1:{mqtt}'\ncluster.url = 'nats://127.0.0.1:{nats}'\n{DEPOT}"
    ));
    daemon.start();
    wait_until("the node to try NATS", || {
        daemon
            .get("/readyz")
            .is_some_and(|(_, why)| why.contains("NATS"))
    });
    daemon.http().get("/api/fences").expect_error(503, "NATS");
}
