//! POIs and fences that come, change and go.

use serde_json::{Value, json};

use crate::api::{DEPOT, each, report};
use crate::support::{Client, Deployment, Store, wait_until};

test_on_both_stores!(
    a_poi_with_any_id_is_added_replaced_and_kept_through_a_crash,
    deleting_a_poi_exits_its_occupants_and_clears_its_retained_fence,
    a_moved_poi_keeps_its_open_visit_and_its_counts,
    occupants_come_in_pages,
    a_fence_is_published_before_the_events_that_name_it,
    a_fence_change_evicts_ten_thousand_devices_even_across_a_kill,
    a_poi_that_left_the_file_while_the_daemon_was_down_ends_its_visits_and_its_fence,
    a_fence_is_learned_from_every_device,
);

fn circle(lat: f64) -> String {
    json!({"lat": lat, "lon": 8.0, "circle_m": 100}).to_string()
}

fn send_crowd(client: &Client, devices: u32, lon: f64) {
    let fixes: Value = (0..devices)
        .map(|id| json!({"id": id, "lat": 50.0, "lon": lon}))
        .collect();
    client.publish("gps/fleet", &fixes.to_string());
}

fn a_poi_with_any_id_is_added_replaced_and_kept_through_a_crash(store: Store) {
    let mut service = Deployment::run(store, "");
    let path = "/api/pois/a%2Fb%20%3F%23%25+%C3%BC";
    assert_eq!(service.edit("PUT", path, &circle(50.0)), 201);
    assert_eq!(service.daemon.http().json(path)["id"], "a/b ?#%+ü");
    let square = json!({"type": "Polygon", "coordinates": [[[8, 50], [8.01, 50], [8.01, 50.01], [8, 50.01], [8, 50]]]});
    let keys = json!({"polygon": square, "dwell": "5m", "name": null});
    let stored = service.daemon.http().put(path, keys).expect(200);
    assert_eq!(
        stored,
        json!({"id": "a/b ?#%+ü", "polygon": square, "dwell": "5m"})
    );

    service.restart();
    assert_eq!(service.json(path), stored);
    assert_eq!(
        service.json("/api/pois"),
        json!({"pois": [stored], "next": null})
    );
    assert_eq!(
        service.json(&format!("{path}/fence"))["properties"]["version"],
        2
    );
    assert_eq!(service.edit("PUT", path, &stored.to_string()), 200);
}

fn deleting_a_poi_exits_its_occupants_and_clears_its_retained_fence(store: Store) {
    let mut service = Deployment::run(store, "");
    let client = service.client();
    assert_eq!(service.edit("PUT", "/api/pois/yard", &circle(50.0)), 201);
    report(&client, "van", 50.0);
    client.wait_for_events(1);
    assert_eq!(service.edit("DELETE", "/api/pois/yard", ""), 204);

    let reasons = json!(["moved", "fence_removed"]);
    assert_eq!(
        each(&service.json("/api/events")["events"], "reason"),
        reasons
    );
    assert_eq!(each(&client.wait_for_events(2).into(), "reason"), reasons);
    assert_eq!(client.wait_for("geofenced/fences/yard", 2)[1].payload, "");
    service.restart();
    assert_eq!(service.edit("DELETE", "/api/pois/yard", ""), 404);
}

fn a_moved_poi_keeps_its_open_visit_and_its_counts(store: Store) {
    let service = Deployment::run(store, "");
    let client = service.client();
    assert_eq!(
        service.edit("PUT", "/api/pois/stop", r#"{"lat": 50.0, "lon": 8.0}"#),
        201
    );
    report(&client, "van", 50.0001);
    client.wait_for_events(1);
    let visitors = service.json("/api/pois/stop/occupants")["occupants"].take();
    assert_eq!(each(&visitors, "device"), json!(["van"]));

    // 111 m north is seven rows.
    assert_eq!(
        service.edit("PUT", "/api/pois/stop", r#"{"lat": 50.001, "lon": 8.0}"#),
        200
    );
    assert_eq!(
        service.json("/api/pois/stop/occupants")["occupants"],
        visitors
    );
    let counts = service.json("/api/pois/stop/counts");
    assert_eq!(
        (&counts["users"], &counts["counts"][38][32]),
        (&json!(1), &json!(1))
    );
    assert_eq!(
        each(&service.json("/api/events")["events"], "type"),
        json!(["enter"])
    );
}

fn occupants_come_in_pages(store: Store) {
    let service = Deployment::run(store, DEPOT);
    let client = service.client();
    for device in ["c", "a", "b"] {
        report(&client, device, 50.0);
    }
    client.wait_for_events(3);
    for (after, devices, next) in [
        ("", json!(["a", "b"]), json!("b")),
        ("b", json!(["c"]), Value::Null),
    ] {
        let page = service.json(&format!("/api/pois/depot/occupants?limit=2&after={after}"));
        assert_eq!(
            (each(&page["occupants"], "device"), &page["next"]),
            (devices, &next)
        );
    }
    service.daemon.wait_for_metric("geofenced_occupants", 3.0);
    report(&client, "b", 51.0);
    service.daemon.wait_for_metric("geofenced_occupants", 2.0);
}

fn a_fence_is_published_before_the_events_that_name_it(store: Store) {
    // The limit keeps fences waiting, so that events would overtake them if they could.
    let service = Deployment::run(store, "mqtt.max_publish_rate = 20");
    let client = service.client();
    send_crowd(&client, 4, 8.0);
    service.daemon.wait_for_metric("geofenced_fixes_total", 4.0);
    for step in 0..10 {
        for other in 0..3 {
            service.edit(
                "PUT",
                &format!("/api/pois/other-{step}-{other}"),
                &circle(10.0),
            );
        }
        service.edit("PUT", "/api/pois/yard", &circle(50.0 + f64::from(step % 2)));
    }
    client.wait_for_events(40);
    let mut version = 0;
    for message in client.heard("geofenced/") {
        if message.topic == "geofenced/fences/yard" {
            version = message.json()["properties"]["version"].as_u64().unwrap();
        } else if message.topic.starts_with("geofenced/events/") {
            assert!(
                message.json()["fence_version"].as_u64().unwrap() <= version,
                "{}",
                message.payload
            );
        }
    }
}

fn a_fence_change_evicts_ten_thousand_devices_even_across_a_kill(store: Store) {
    let mut service = Deployment::run(store, "");
    let client = service.client();
    assert_eq!(service.edit("PUT", "/api/pois/yard", &circle(50.0)), 201);
    send_crowd(&client, 10_000, 8.0);
    client.wait_for("geofenced/events/", 10_000);
    assert_eq!(service.edit("PUT", "/api/pois/yard", &circle(50.1)), 200);
    service.daemon.start();
    let events = client.wait_for_events(20_000);
    let is_evicted = |event: &&Value| {
        event["type"] == "exit" && event["reason"] == "fence_changed" && event["fence_version"] == 2
    };
    assert_eq!(
        (events.len(), events.iter().filter(is_evicted).count()),
        (20_000, 10_000)
    );
}

fn a_poi_that_left_the_file_while_the_daemon_was_down_ends_its_visits_and_its_fence(store: Store) {
    let yard = DEPOT.replace("depot", "yard").replace("50.0", "51.0");
    let mut service = Deployment::run(store, &format!("{yard}{DEPOT}"));
    let client = service.client();
    report(&client, "van", 50.0);
    client.wait_for_events(1);
    assert!(service.daemon.terminate().success());
    service.set(&yard);
    service.restart();
    assert_eq!(client.wait_for_events(2)[1]["reason"], "fence_removed");
    wait_until("the fence to be cleared", || {
        client
            .heard("geofenced/fences/depot")
            .last()
            .is_some_and(|last| last.payload.is_empty())
    });

    let newcomer = Client::connect(service.broker.port)
        .subscribe("geofenced/fences/depot")
        .subscribe("geofenced/fences/yard");
    assert_eq!(
        newcomer.wait_for("geofenced/fences/", 1)[0].topic,
        "geofenced/fences/yard"
    );
}

fn a_fence_is_learned_from_every_device(store: Store) {
    let settings =
        "learning = {every = '1s', resolution = 4}\npois = [{id = 'rank', lat = 50, lon = 8}]";
    let service = Deployment::run(store, settings);
    let client = service.client();
    // They are outside the default circle, so only a learned fence takes them in.
    send_crowd(&client, 60, 8.004);
    let events = client.wait_for_events(60);
    assert!(
        events
            .iter()
            .all(|event| event["reason"] == "fence_changed")
    );
    assert_eq!(service.json("/api/pois/rank/counts")["users"], 60);
    assert_eq!(
        service.json("/api/pois/rank/fence")["properties"]["source"],
        "learned"
    );
}
