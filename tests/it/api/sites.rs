//! What the API says about sites.

use serde_json::{Value, json};

use crate::support::{Client, Daemon, Http, wait_until};

/// Where vehicles stop, 44 m north of the tests' POIs.
const BAY: f64 = 50.0004;

/// Sends a drive along the 8th meridian, with a fix a minute.
fn drive(client: &Client, device: &str, minutes_ago: i64, lats: &[f64]) {
    let start = jiff::Timestamp::now().as_second() - 60 * minutes_ago;
    let fix = |(minute, lat): (i64, &f64)| json!({"id": device, "time": start + 60 * minute, "lat": lat, "lon": 8.0});
    let fixes: Value = (0..).zip(lats).map(fix).collect();
    client.publish("gps/test", &fixes.to_string());
}

/// A drive of seven minutes, for five of which the device stands at [`BAY`].
pub fn call(client: &Client, device: &str, minutes_ago: i64) {
    let lats = [49.99, BAY, BAY, BAY, BAY, BAY, BAY, 50.01];
    drive(client, device, minutes_ago, &lats);
}

/// A drive with one fix near the POI, 167 m south of it.
pub fn pass(client: &Client, device: &str) {
    drive(client, device, 3, &[49.997, 49.9985, 49.99]);
}

/// The counts in a matrix that are not 0.
fn counted(matrix: &Value) -> Vec<u32> {
    let rows: Vec<Vec<u32>> = serde_json::from_value(matrix.clone()).unwrap();
    assert!(rows.len() == 64 && rows.iter().all(|row| row.len() == 64));
    rows.into_iter().flatten().filter(|n| *n > 0).collect()
}

/// The figures of the only POI, once every route gives the same ones.
fn figures_when(http: &Http, is_due: impl Fn(&Value) -> bool) -> Value {
    let mut figures = Value::Null;
    wait_until("the site's figures on every route", || {
        figures = http.json("/api/pois/yard")["site"].take();
        let fence = http.json("/api/pois/yard/fence")["properties"].take();
        let mut members = figures.as_object().unwrap().iter();
        is_due(&figures)
            && members.all(|(name, figure)| fence[name] == *figure)
            && http.json("/api/pois")["pois"][0]["site"] == figures
            && http.json("/api/overview")["pois"][0]["site"] == figures
    });
    figures
}

#[test]
fn a_site_says_why_it_is_a_circle_and_then_how_well_its_shape_does() {
    let daemon = Daemon::run("learning = { purpose = 'site', every = '100ms' }");
    let (http, client) = (daemon.http(), Client::connect(daemon.mqtt_port));
    let keys = json!({"lat": 50.0, "lon": 8.0});
    http.put("/api/pois/yard", keys).expect(201);
    let fresh = figures_when(&http, |figures| figures["stops"] == 0);
    let note = fresh["note"].as_str().unwrap();
    assert!(note.starts_with("Nobody has stopped"), "{note}");
    assert_eq!(fresh.get("precision"), Some(&Value::Null));

    // The first stop changes no shape, and still reaches the stream.
    let mut stream = http.stream("/api/events/stream?overview=true");
    let mut next_figures = || stream.wait_for("overview").1["changed"][0]["site"].take();
    assert_eq!(next_figures(), fresh);
    call(&client, "van", 60);
    wait_until("the stop in the stream", || next_figures()["stops"] == 1);

    call(&client, "van", 50);
    call(&client, "van", 40);
    let learned = figures_when(&http, |figures| figures["stops"] == 3);
    assert_eq!(learned.get("note"), None);
    call(&client, "lorry", 8);
    let measured = figures_when(&http, |figures| {
        figures["stops"] == 4 && figures["recall"] == 1.0
    });
    assert_eq!(measured["precision"], 1.0);
    let metrics = http.get("/metrics").text;
    assert!(metrics.contains("geofenced_poi_stops{") && !metrics.contains("coverage_ratio{"));

    // What a GET gives can be put back, and the figures do not become keys.
    let poi = http.json("/api/pois/yard");
    let stored = http.put("/api/pois/yard", poi).expect(200);
    assert_eq!(stored, json!({"id": "yard", "lat": 50.0, "lon": 8.0}));
    http.put(
        "/api/pois/yard",
        json!({"lat": 50.0, "lon": 8.0, "site": true}),
    )
    .expect_error(400, "site");
}

#[test]
fn a_sites_counts_have_its_stops_and_its_passing_traffic_but_no_lone_device() {
    let daemon = Daemon::run("");
    let (http, client) = (daemon.http(), Client::connect(daemon.mqtt_port));
    for (id, purpose, floor) in [
        ("open", "site", 1),
        ("shy", "site", 2),
        ("mall", "catchment", 1),
    ] {
        let keys = json!({"lat": 50.0, "lon": 8.0, "purpose": purpose, "min_cell_users": floor});
        http.put(&format!("/api/pois/{id}"), keys).expect(201);
    }
    let counts_of = |id: &str| http.json(&format!("/api/pois/{id}/counts"));
    call(&client, "van", 30);
    call(&client, "van", 20);
    pass(&client, "car");

    let open = counts_of("open");
    assert_eq!(
        [&open["purpose"], &open["min_stops"]],
        [&json!("site"), &json!(3)]
    );
    assert_eq!(counted(&open["counts"]), [1]);
    assert_eq!(counted(&open["stops"]), [2]);
    let passing = counted(&open["passing"]);
    assert!(passing.len() == 1 && passing[0] > 2, "{passing:?}");

    // One device is above the floor in both matrices, and must show in neither.
    let shy = counts_of("shy");
    for matrix in ["counts", "stops", "passing"] {
        assert_eq!(counted(&shy[matrix]), [0; 0], "{matrix}");
    }
    call(&client, "lorry", 10);
    assert_eq!(counted(&counts_of("shy")["stops"]), [3]);

    let mall = counts_of("mall");
    for member in ["purpose", "min_stops", "stops", "passing"] {
        assert_eq!(mall.get(member), None);
    }
    assert_eq!(http.json("/api/pois/mall").get("site"), None);
}
