//! The event log, by pages and as a stream.

use serde_json::{Value, json};

use super::{DEPOT, circle, each, report};
use crate::support::{Client, Daemon, Stream, wait_until};

fn next_device(stream: &mut Stream) -> Value {
    stream.wait_for("message").1["device"].take()
}

#[test]
fn a_cursor_that_the_log_does_not_reach_is_told_so() {
    let daemon = Daemon::run(&format!("store.log_events = 1\n{DEPOT}"));
    let (http, client) = (daemon.http(), Client::connect(daemon.mqtt_port));
    ["a", "b"]
        .iter()
        .for_each(|device| report(&client, device, 50.0));
    wait_until("the log to be trimmed", || {
        http.json("/api/events?after=0")["missed"] == true
    });
    assert_eq!(http.json("/api/events")["missed"], false);

    let mut stream = http.stream(&format!("/api/events/stream?after={}", u64::MAX));
    stream.wait_for("missed");
    report(&client, "c", 50.0);
    assert_eq!(next_device(&mut stream), "c");
}

#[test]
fn a_stream_catches_up_on_a_long_log() {
    let daemon = Daemon::run(DEPOT);
    let fixes: Value = (0..900)
        .map(|id| json!({"id": id, "lat": 50.0, "lon": 8.0}))
        .collect();
    Client::connect(daemon.mqtt_port).publish("gps/test", &fixes.to_string());
    assert_eq!(
        next_device(
            &mut daemon
                .http()
                .stream("/api/events/stream?after=0&device=899")
        ),
        "899"
    );
}

#[test]
fn the_overview_tells_everything_and_then_only_changes() {
    let daemon = Daemon::run(DEPOT);
    let http = daemon.http();
    let mut stream = http.stream("/api/events/stream?overview=true");
    let whole =
        json!({"complete": true, "changed": http.json("/api/overview")["pois"], "removed": []});
    assert_eq!(stream.wait_for("overview").1, whole);
    http.put("/api/pois/yard", circle(51.0)).expect(201);
    assert_eq!(
        each(&stream.wait_for("overview").1["changed"], "id"),
        json!(["yard"])
    );
    http.send("DELETE", "/api/pois/yard", "");
    assert_eq!(
        stream.wait_for("overview").1,
        json!({"complete": false, "changed": [], "removed": ["yard"]})
    );
}

#[test]
fn streams_are_bounded_and_a_closed_one_frees_its_place() {
    let daemon = Daemon::run("http.max_streams = 1");
    let stream = daemon.http().stream("/api/events/stream");
    daemon
        .http()
        .get("/api/events/stream")
        .expect_error(503, "http.max_streams");
    drop(stream);
    daemon.wait_for_metric("geofenced_http_streams", 0.0);
    daemon.http().stream("/api/events/stream").wait_for("start");
}
