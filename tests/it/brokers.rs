//! The daemon behind a broker, its own or Mosquitto.

mod certificates;
#[cfg(feature = "broker")]
mod clients;
#[cfg(feature = "broker")]
mod consumers;
#[cfg(feature = "broker")]
mod embedded;
mod logins;
mod outages;
mod refusals;

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use serde_json::{Value, json};

use crate::support::{Client, Daemon, Login, Mosquitto, Protocol, Proxy};

const DEPOT: &str = "pois = [{id = 'depot', lat = 37.75, lon = -122.39, circle_m = 100}]\n";
const FIXES: &str = "geofenced_fixes_total";
const TOO_LARGE: &str = "geofenced_rejected_total{reason=\"too_large\"}";

/// The depot, behind the broker at `url`.
fn behind(url: &str, more: &str) -> String {
    format!("{DEPOT}mqtt.url = '{url}'\n{more}\n")
}

/// A fix in or out of the depot, newer than all before it.
fn fix(device: &str, inside: bool) -> String {
    static LATEST_MS: AtomicU64 = AtomicU64::new(0);
    LATEST_MS.fetch_max(
        SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64,
        Ordering::Relaxed,
    );
    let time = LATEST_MS.fetch_add(1, Ordering::Relaxed);
    json!({"id": device, "lat": if inside { 37.75 } else { 37.8 }, "lon": -122.39, "time": time})
        .to_string()
}

/// Fixes that go in and out of the depot, each raising an event.
fn shuttle(device: &str, count: usize) -> Vec<String> {
    (0..count)
        .map(|place| fix(device, place % 2 == 0))
        .collect()
}

#[track_caller]
fn assert_shuttled(events: &[Value], count: usize) {
    let kinds: Vec<_> = events
        .iter()
        .map(|event| event["type"].as_str().unwrap())
        .collect();
    assert_eq!(kinds, ["enter", "exit"].repeat(count / 2));
}

/// A device's visit, sent to the broker on `port`, comes back as events.
#[track_caller]
fn assert_events_flow(port: u16, login: Login) {
    static DEVICES: AtomicU64 = AtomicU64::new(0);
    let device = format!("van{}", DEVICES.fetch_add(1, Ordering::Relaxed));
    let client = Client::log_in(port, login)
        .unwrap()
        .subscribe(&format!("geofenced/events/depot/{device}"));
    client.publish_all("gps/van", shuttle(&device, 2), false);
    assert_shuttled(&client.wait_for_events(2), 2);
}

/// What every broker must give clients of either version.
fn assert_whole_service(mut daemon: Daemon, port: u16) {
    let first = Client::connect(port).subscribe("geofenced/#");
    first.wait_for("geofenced/fences/depot", 1);
    for protocol in [Protocol::V311, Protocol::V5] {
        let login = Login {
            protocol,
            ..Login::default()
        };
        let latecomer = Client::log_in(port, login)
            .unwrap()
            .subscribe("geofenced/#");
        let fence = &latecomer.wait_for("geofenced/fences/depot", 1)[0];
        assert!(fence.retained && fence.json()["properties"]["source"] == "fixed");
        latecomer.wait_for_status("online");
        assert_events_flow(port, login);
    }

    first.publish_all("gps/large", ["x".repeat(2 << 20)], true);
    assert_events_flow(port, Login::default());
    daemon.wait_for_metric(TOO_LARGE, 1.0);
    daemon.wait_for_metric(FIXES, 6.0);

    assert!(daemon.terminate().success());
    first.wait_for_status("offline");
    assert!(!daemon.log().contains("lost the connection"));
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn mosquitto_with_the_shipped_settings_carries_fixes_fences_events_and_the_status() {
    let mut broker = Mosquitto::new("");
    let shipped = include_str!("../../deploy/mosquitto.conf");
    let local = shipped
        .replace("1883", &broker.port.to_string())
        .replace("/var/lib/mosquitto/", "./");
    std::fs::write(broker.path("mosquitto.conf"), format!("user root\n{local}")).unwrap();
    broker.start();
    assert_whole_service(Daemon::run(&behind(&broker.url(), "")), broker.port);
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_broker_that_knows_only_3_1_1_does_as_well() {
    let broker = Mosquitto::run("");
    let old = Proxy::to(broker.port);
    old.refuse_mqtt_5();
    let daemon = Daemon::run(&behind(&old.url(), ""));
    daemon.wait_for_log("3.1.1");
    assert_whole_service(daemon, broker.port);
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn mosquitto_is_reached_by_websocket() {
    let port = crate::support::free_port();
    let broker = Mosquitto::run(&format!(
        "listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4"
    ));
    let _daemon = Daemon::run(&behind(&format!("ws://127.0.0.1:{port}/mqtt"), ""));
    assert_events_flow(broker.port, Login::default());
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn retained_messages_are_counted_and_change_nothing_whatever_their_size() {
    let broker = Mosquitto::run("");
    let tracker = Client::connect(broker.port);
    tracker.publish_all("gps/large", ["x".repeat(2 << 20)], true);
    tracker.publish_all("gps/stale", [fix("stale", true)], true);
    let daemon = Daemon::run(&behind(&broker.url(), "mqtt.subscribe_qos = 0"));
    assert_events_flow(broker.port, Login::default());
    daemon.wait_for_metric(TOO_LARGE, 1.0);
    daemon.wait_for_metric("geofenced_rejected_total{reason=\"retained\"}", 1.0);
    daemon.wait_for_metric(FIXES, 2.0);
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn the_rate_limit_spreads_a_burst_and_loses_nothing() {
    let broker = Mosquitto::run("");
    let _daemon = Daemon::run(&behind(&broker.url(), "mqtt.max_publish_rate = 50"));
    let client = Client::connect(broker.port).subscribe("geofenced/events/#");
    let start = Instant::now();
    client.publish_all("gps/van", shuttle("van", 52), false);
    assert_shuttled(&client.wait_for_events(52), 52);
    assert!(start.elapsed() >= Duration::from_secs(1));
}
