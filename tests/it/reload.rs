//! Settings that change, on SIGHUP and while the daemon is down.

use serde_json::{Value, json};

use crate::api::{DEPOT, each, report};
use crate::support::{Client, Daemon, wait_until};

const YARD: &str = "[[pois]]\nid = 'yard'\nlat = 51.0\nlon = 8.0\ncircle_m = 100\n";

fn reload(daemon: &mut Daemon, settings: &str) {
    daemon.write("geofenced.toml", settings);
    daemon.process().signal(libc::SIGHUP);
}

fn overview(daemon: &Daemon, key: &str) -> Value {
    each(&daemon.http().json("/api/overview")["pois"], key)
}

#[test]
fn a_good_file_takes_effect_and_a_bad_one_changes_nothing() {
    let mut daemon = Daemon::run(DEPOT);
    let client = Client::connect(daemon.mqtt_port).subscribe("geofenced/#");
    report(&client, "van", 50.0);

    reload(&mut daemon, &YARD.replace("circle_m", "cirle_m"));
    daemon.wait_for_log("did you mean \"circle_m\"");
    assert_eq!(daemon.metric("geofenced_reloads_failed_total"), 1.0);
    assert_eq!(
        (daemon.is_ready(), overview(&daemon, "id")),
        (true, json!(["depot"]))
    );

    reload(&mut daemon, &format!("http.max_streams = 3\n{YARD}"));
    daemon.wait_for_log("changes to http take effect only at the next start");
    report(&client, "van", 51.0);
    let events = client.wait_for_events(3).into();
    assert_eq!(each(&events, "poi"), json!(["depot", "depot", "yard"]));
    assert_eq!(
        each(&events, "reason"),
        json!(["moved", "fence_removed", "moved"])
    );
    assert_eq!(overview(&daemon, "id"), json!(["yard"]));
}

#[test]
fn a_reload_keeps_the_apis_pois_unless_the_file_takes_their_ids() {
    let mut daemon = Daemon::run("");
    for path in ["/api/pois/depot", "/api/pois/stop"] {
        daemon
            .http()
            .put(path, json!({"lat": 40.0, "lon": 8.0}))
            .expect(201);
    }
    reload(&mut daemon, DEPOT);
    wait_until("the file to win", || {
        overview(&daemon, "origin") == json!(["file", "api"])
    });
    assert_eq!(daemon.http().json("/api/pois/depot")["lat"], 50.0);
    reload(&mut daemon, "");
    wait_until("the POI to go with the file", || {
        overview(&daemon, "id") == json!(["stop"])
    });
}

#[test]
fn keys_that_leave_the_shape_alone_still_show_in_the_api() {
    let mut daemon = Daemon::run("");
    let http = daemon.http();
    for name in ["Old", "New"] {
        http.put(
            "/api/pois/depot",
            json!({"name": name, "lat": 50.0, "lon": 8.0, "circle_m": 100}),
        );
        assert_eq!(overview(&daemon, "name"), json!([name]));
    }
    reload(&mut daemon, DEPOT);
    wait_until("the file's keys", || {
        overview(&daemon, "origin") == json!(["file"])
    });
    assert_eq!(
        (overview(&daemon, "name"), overview(&daemon, "version")),
        (json!([null]), json!([1]))
    );
}
