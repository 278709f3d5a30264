//! Brokers that will not take some messages, or lack a feature.

use super::{assert_events_flow, assert_shuttled, behind, shuttle};
use crate::support::{Client, Daemon, Login, Mosquitto, Nats, Protocol, free_port, wait_until};

const SET_ASIDE: &str = "geofenced_set_aside_messages";

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_fence_too_large_for_the_broker_holds_up_nothing_and_goes_once_it_fits() {
    for (limit, protocol) in [
        ("max_packet_size", "5"),
        ("max_packet_size", "3.1.1"),
        ("message_size_limit", "5"),
    ] {
        let mut broker = Mosquitto::run(&format!("{limit} 700"));
        let daemon = Daemon::run(&behind(
            &broker.url(),
            &format!("mqtt.protocol = '{protocol}'"),
        ));
        daemon.wait_for_log("raise its packet size limit");
        assert_events_flow(broker.port, Login::default());
        daemon.wait_for_metric(SET_ASIDE, 1.0);

        broker.stop();
        let path = broker.path("mosquitto.conf");
        let settings = std::fs::read_to_string(&path).unwrap();
        std::fs::write(path, settings.replace(" 700", " 70000")).unwrap();
        broker.start();
        let client = Client::connect(broker.port).subscribe("geofenced/#");
        client.wait_for("geofenced/fences/depot", 1);
        daemon.wait_for_metric(SET_ASIDE, 0.0);
    }
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn on_nats_ids_with_spaces_are_set_aside_until_they_are_escaped() {
    let port = free_port();
    let mut nats = Nats::new(1, &format!("mqtt {{ listen: \"127.0.0.1:{port}\" }}"));
    nats.start(0);
    let url = format!("mqtt://127.0.0.1:{port}");
    let mut daemon = Daemon::run(&behind(&url, ""));
    let login = Login {
        protocol: Protocol::V311,
        ..Login::default()
    };
    let client = Client::log_in(port, login)
        .unwrap()
        .subscribe("geofenced/#");
    client.wait_for("geofenced/fences/depot", 1);
    for van in 0..100 {
        client.publish_all("gps/fleet", shuttle(&format!("Van {van}"), 2), false);
    }
    assert_events_flow(port, login);
    daemon.wait_for_log("mqtt.escape");
    daemon.wait_for_log("did not take MQTT 5");
    daemon.wait_for_metric(SET_ASIDE, 200.0);

    daemon.write("geofenced.toml", &behind(&url, "mqtt.escape = ' .'"));
    daemon.start();
    for van in 0..100 {
        let topic = format!("geofenced/events/depot/Van%20{van}");
        wait_until(&topic, || {
            client
                .heard(&topic)
                .iter()
                .filter(|heard| heard.topic == topic)
                .count()
                >= 2
        });
    }
    daemon.wait_for_metric(SET_ASIDE, 0.0);
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_broker_without_retained_messages_carries_fences_and_events() {
    for settings in ["", "mqtt.protocol = '3.1.1'\nmqtt.retain = false"] {
        let broker = Mosquitto::run("retain_available false");
        let client = Client::connect(broker.port).subscribe("geofenced/#");
        let mut daemon = Daemon::run(&behind(&broker.url(), settings));
        client.wait_for("geofenced/fences/depot", 1);
        client.publish_all("gps/van", shuttle("van", 2), false);
        assert_shuttled(&client.wait_for_events(2), 2);
        assert_eq!(daemon.metric("geofenced_publishes_refused_total"), 0.0);
        daemon.kill();
        client.wait_for_status("offline");
    }
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn without_a_will_a_crash_is_not_announced() {
    let broker = Mosquitto::run("");
    let client = Client::connect(broker.port).subscribe("geofenced/status");
    let mut daemon = Daemon::run(&behind(&broker.url(), "mqtt.will = false"));
    client.wait_for_status("online");
    daemon.start();
    assert_eq!(client.wait_for("geofenced/status", 2)[1].payload, "online");
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_fence_behind_a_backlog_never_arrives_after_its_removal() {
    let mut broker = Mosquitto::new("acl_file rights");
    let rights = "topic readwrite #\ntopic deny geofenced/fences/gate\n";
    std::fs::write(broker.path("rights"), rights).unwrap();
    broker.start();
    let daemon = Daemon::run(&behind(&broker.url(), "mqtt.max_publish_rate = 150"));
    let client = Client::connect(broker.port).subscribe("geofenced/#");
    for (round, radius) in [(1.0, 50), (2.0, 60)] {
        client.publish_all("gps/fleet", shuttle(&format!("van{radius}"), 250), false);
        daemon.wait_for_metric("geofenced_fixes_total", 250.0 * round);
        let keys = format!(r#"{{"lat":1,"lon":1,"circle_m":{radius}}}"#);
        assert!(daemon.send("PUT", "/api/pois/gate", &keys).0 < 300);
    }
    daemon.wait_for_metric(SET_ASIDE, 1.0);
    broker.set_rights("topic readwrite #");
    assert_eq!(daemon.send("DELETE", "/api/pois/gate", "").0, 204);
    daemon.wait_for_metric("geofenced_outbox_events", 0.0);
    daemon.wait_for_metric(SET_ASIDE, 0.0);
    assert_events_flow(broker.port, Login::default());
    wait_until("the removal to come last", || {
        let heard = client.heard("geofenced/fences/gate");
        heard.last().is_some_and(|last| last.payload.is_empty())
    });
}
