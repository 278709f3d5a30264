//! From fixes to events, through kills, stops and a broker that is slow or away.

use std::time::Duration;

use serde_json::{Value, json};

use crate::api::{DEPOT, each, report};
use crate::support::{Client, Deployment, Fleet, POIS, Store, wait_until};

test_on_both_stores!(
    kills_at_random_moments_lose_no_event_and_add_none,
    a_clean_stop_sends_no_event_twice,
    a_refused_topic_waits_through_a_kill_while_the_others_go,
    a_session_that_was_lost_while_the_daemon_was_down_is_reported,
    a_full_outbox_holds_fixes_back_in_the_broker,
    the_log_keeps_events_for_the_broker_and_then_only_as_long_as_it_is_told,
    no_visit_times_out_while_the_broker_is_away,
    a_message_without_a_position_keeps_a_visit_open,
    fixes_without_times_keep_their_order_and_late_ones_are_counted,
    pages_of_the_log_hold_what_was_published,
    a_stream_starts_now_and_resumes_after_a_crash,
);

/// Set GEOFENCED_TEST_KILLS for a longer run.
fn kills_at_random_moments_lose_no_event_and_add_none(store: Store) {
    let kills = std::env::var("GEOFENCED_TEST_KILLS").map_or(6, |kills| kills.parse().unwrap());
    let mut fleet = Fleet::new(1, 50);
    let mut random = fastrand::Rng::with_seed(1);
    let mut service = Deployment::run(store, POIS);
    let tracker = Client::connect(service.broker.port);
    let consumer = service.client();
    for _ in 0..kills {
        let fixes = fleet.fixes(400);
        std::thread::scope(|scope| {
            scope.spawn(|| tracker.publish_all("gps/fleet", fixes, false));
            // The pause picks the moment of the kill. The result must be the same for any.
            std::thread::sleep(Duration::from_micros(random.u64(..40_000)));
            service.daemon.kill();
        });
        if random.u8(..4) > 0 {
            service.restart();
        } else {
            service.daemon.start();
        }
    }
    fleet.assert_heard_by(&consumer);
    fleet.assert_events(service.daemon.logged_events());
}

fn a_clean_stop_sends_no_event_twice(store: Store) {
    let mut fleet = Fleet::new(2, 20);
    let mut service = Deployment::run(store, POIS);
    let client = service.client();
    for _ in 0..2 {
        client.publish_all("gps/fleet", fleet.fixes(200), false);
        fleet.assert_heard_by(&client);
        service
            .daemon
            .wait_for_metric("geofenced_outbox_events", 0.0);
        assert!(service.daemon.terminate().success());
        client.wait_for_status("offline");
        service.restart();
    }
    client.publish_all("gps/fleet", fleet.fixes(200), false);
    fleet.assert_heard_by(&client);
    fleet.assert_events(
        client
            .heard("geofenced/events/")
            .iter()
            .map(|event| event.json())
            .collect(),
    );
}

fn a_refused_topic_waits_through_a_kill_while_the_others_go(store: Store) {
    let mut service = Deployment::run(store, &format!("store.log_age = '0s'\n{DEPOT}"));
    service
        .broker
        .set_rights("topic readwrite #\ntopic deny geofenced/events/depot/secret");
    let client = service.client();
    for lat in [50.0, 51.0, 50.0] {
        report(&client, "secret", lat);
    }
    enter_in_turn(&client, &["other"]);
    service
        .daemon
        .wait_for_metric("geofenced_set_aside_messages", 3.0);
    service.daemon.wait_for_log("geofenced/events/depot/secret");
    service.daemon.wait_for_log("let this user publish there");
    wait_until("an empty log", || service.daemon.logged_events().is_empty());
    assert!(service.daemon.is_ready());

    service.restart();
    report(&client, "secret", 51.0);
    service
        .daemon
        .wait_for_metric("geofenced_set_aside_messages", 4.0);
    service.broker.set_rights("topic readwrite #");
    let secret = Value::from(&client.wait_for_events(5)[1..]);
    assert_eq!(
        each(&secret, "type"),
        json!(["enter", "exit", "enter", "exit"])
    );
    service
        .daemon
        .wait_for_metric("geofenced_set_aside_messages", 0.0);
}

fn a_session_that_was_lost_while_the_daemon_was_down_is_reported(store: Store) {
    let mut service = Deployment::run(store, DEPOT);
    for (is_lost, count) in [(false, 0.0), (true, 1.0)] {
        assert!(service.daemon.terminate().success());
        if is_lost {
            service.broker.crash();
            service.broker.start();
        }
        service.restart();
        service
            .daemon
            .wait_for_metric("geofenced_sessions_lost_total", count);
        assert_eq!(
            service.daemon.log().contains("did not keep the session"),
            is_lost
        );
    }
}

fn a_full_outbox_holds_fixes_back_in_the_broker(store: Store) {
    let mut fleet = Fleet::new(4, 20);
    let settings = format!("limits.outbox = 20\n{POIS}");
    let mut service = Deployment::run(store, &format!("mqtt.max_publish_rate = 0.2\n{settings}"));
    let client = service.client();
    client.publish_all("gps/fleet", fleet.fixes(100), false);
    service.wait_until_unready("outbox is full");
    client.publish_all("gps/fleet", fleet.fixes(2000), false);
    assert!(service.daemon.metric("geofenced_fixes_total") <= 100.0);
    service.set(&settings);
    service.daemon.start();
    fleet.assert_heard_by(&client);
}

fn the_log_keeps_events_for_the_broker_and_then_only_as_long_as_it_is_told(store: Store) {
    let mut fleet = Fleet::new(5, 20);
    let settings = format!("store.log_age = '0s'\n{POIS}");
    let mut service = Deployment::run(store, &format!("mqtt.max_publish_rate = 0.2\n{settings}"));
    let client = service.client();
    client.publish_all("gps/fleet", fleet.fixes(100), false);
    service
        .daemon
        .wait_for_metric("geofenced_fixes_total", 100.0);
    wait_until("events in the log", || {
        service.daemon.logged_events().len() > 50
    });
    service.set(&settings);
    service.daemon.start();
    fleet.assert_heard_by(&client);
    wait_until("an empty log", || service.daemon.logged_events().is_empty());
}

fn no_visit_times_out_while_the_broker_is_away(store: Store) {
    let settings = format!("mqtt.keep_alive = '1s'\nevents.timeout = '6s'\n{DEPOT}");
    let mut service = Deployment::run(store, &settings);
    let client = service.client();
    report(&client, "van", 50.0);
    client.wait_for_events(1);
    service.link.stall(true);
    service.wait_until_unready("not connected to the MQTT broker");
    let time = || {
        service.json("/api/status")["time"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
    };
    let away_since = time();
    wait_until("longer than the timeout", || {
        time().duration_since(away_since).as_secs() >= 7
    });
    assert_eq!(service.daemon.metric("geofenced_events_total"), 1.0);
    service.link.stall(false);
    service.daemon.wait_until_ready();
    assert_eq!(client.wait_for_events(2)[1]["reason"], "timeout");
}

fn a_message_without_a_position_keeps_a_visit_open(store: Store) {
    let service = Deployment::run(store, &format!("events.timeout = '5s'\n{DEPOT}"));
    let client = service.client();
    report(&client, "under a roof", 50.0);
    client.wait_for_events(1);
    report(&client, "silent", 50.0);
    wait_until("the silent device's timeout", || {
        client.publish("gps/test", r#"{"id": "under a roof", "lat": 0, "lon": 0}"#);
        client.heard("geofenced/events").len() >= 3
    });
    let exit = &client.wait_for_events(3)[2];
    assert_eq!(exit["device"], "silent");
    assert_eq!(exit["reason"], "timeout");
}

fn fixes_without_times_keep_their_order_and_late_ones_are_counted(store: Store) {
    let service = Deployment::run(store, DEPOT);
    let client = service.client();
    let in_and_out: Value = (0..500)
        .map(|step| json!({"lat": 50 + step % 2, "lon": 8}))
        .collect();
    client.publish_all(
        "gps/van",
        [in_and_out.to_string(), in_and_out.to_string()],
        false,
    );
    let events = client.wait_for_events(1000);
    assert!(
        events
            .chunks(2)
            .all(|visit| each(&visit.into(), "type") == json!(["enter", "exit"]))
    );
    assert_eq!(service.daemon.metric("geofenced_late_fixes_total"), 0.0);

    client.publish(
        "gps/van",
        &json!({"lat": 50, "lon": 8, "time": events[0]["time"]}).to_string(),
    );
    service
        .daemon
        .wait_for_metric("geofenced_late_fixes_total", 1.0);
    assert_eq!(service.daemon.metric("geofenced_events_total"), 1000.0);
}

/// Waits for each device's enter, so that the log has them in this order.
fn enter_in_turn(client: &Client, devices: &[&str]) {
    for device in devices {
        report(client, device, 50.0);
        client.wait_for(&format!("geofenced/events/depot/{device}"), 1);
    }
}

fn pages_of_the_log_hold_what_was_published(store: Store) {
    let service = Deployment::run(store, DEPOT);
    let client = service.client();
    enter_in_turn(&client, &["a", "b", "c"]);
    let published = client.wait_for_events(3);

    let first = service.json("/api/events?limit=2");
    assert_eq!(
        (&first["events"], &first["more"]),
        (&json!(published[..2]), &json!(true))
    );
    let second = service.json(&format!("/api/events?after={}", first["next"]));
    assert_eq!(
        (&second["events"], &second["more"]),
        (&json!(published[2..]), &json!(false))
    );
    let end = json!({"events": [], "next": second["next"], "more": false, "missed": false});
    assert_eq!(
        service.json(&format!("/api/events?after={}", second["next"])),
        end
    );
    assert_eq!(
        each(
            &service.json("/api/events?poi=depot&device=b")["events"],
            "device"
        ),
        json!(["b"])
    );
    assert_eq!(service.json("/api/events?poi=other"), end);
}

fn a_stream_starts_now_and_resumes_after_a_crash(store: Store) {
    let mut service = Deployment::run(store, DEPOT);
    let client = service.client();
    enter_in_turn(&client, &["before"]);
    let mut stream = service.daemon.http().stream("/api/events/stream");
    enter_in_turn(&client, &["first", "second"]);
    let (id, event) = stream.wait_for("message");
    assert_eq!(event["device"], "first");

    service.restart();
    let resuming = service.daemon.http().with("last-event-id", &id);
    let mut stream = resuming.stream("/api/events/stream?after=0");
    enter_in_turn(&client, &["third"]);
    for device in ["second", "third"] {
        assert_eq!(stream.wait_for("message").1["device"], device);
    }
}
