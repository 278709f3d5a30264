//! Where devices are, their presence, POIs for some of them, and erasure.

use serde_json::{Value, json};

use crate::api::{DEPOT, each};
use crate::support::{Client, Deployment, Store, wait_until};

test_on_both_stores!(
    devices_are_listed_searched_and_paged_with_their_visits,
    a_poi_holds_for_its_devices_and_repeats_its_tags,
    presence_follows_visits_and_is_published_anew_at_a_start,
    erasure_ends_visits_and_leaves_nothing_to_read,
);

fn devices_are_listed_searched_and_paged_with_their_visits(store: Store) {
    let service = Deployment::run(store, DEPOT);
    service.daemon.post_fixes([
        ("van/2", 50.0),
        ("Bus", 51.0),
        ("van/1", 50.5),
        ("car", 50.0),
    ]);
    let ids = |query: &str| {
        each(
            &service.json(&format!("/api/devices?{query}"))["devices"],
            "id",
        )
    };
    wait_until("every device", || {
        ids("") == json!(["Bus", "car", "van/1", "van/2"])
    });
    assert_eq!(service.json("/api/devices?limit=2")["next"], "car");
    assert_eq!(ids("after=car"), json!(["van/1", "van/2"]));
    assert_eq!(
        service.json("/api/devices?after=car&limit=2")["next"],
        Value::Null
    );
    assert_eq!(ids("bbox=7,50.2,9,52"), json!(["Bus", "van/1"]));
    assert_eq!(ids("bbox=170,0,-170,60"), json!([]));
    assert_eq!(ids("search=US"), json!(["Bus"]));

    let van = service.json("/api/devices/van%2F2");
    assert_eq!(
        (&van["lat"], each(&van["visits"], "poi")),
        (&json!(50.0), json!(["depot"]))
    );
    assert_eq!(van["visits"][0]["since"], van["time"]);
    assert_eq!(service.json("/api/devices/Bus")["visits"], json!([]));
    service
        .daemon
        .http()
        .get("/api/devices/nobody")
        .expect_error(404, "/api/rejections");
    let fleet = service.json("/api/fleet");
    assert_eq!(
        (&fleet["devices"], each(&fleet["dots"], "visiting")),
        (&json!(4), json!([2, 0, 0]))
    );
}

fn a_poi_holds_for_its_devices_and_repeats_its_tags(store: Store) {
    let mut service = Deployment::run(store, "");
    let client = service.client();
    let keys = |pattern| {
        json!({"lat": 50.0, "lon": 8.0, "devices": [pattern], "tags": {"customer": "C-17"}})
            .to_string()
    };
    assert_eq!(service.edit("PUT", "/api/pois/yard", &keys("van*")), 201);
    service.daemon.post_fixes([("bus1", 50.0), ("van1", 50.0)]);
    let enter = &client.wait_for_events(1)[0];
    assert_eq!(
        (&enter["device"], &enter["tags"]),
        (&json!("van1"), &json!({"customer": "C-17"}))
    );
    wait_until("both devices", || {
        service.json("/api/fleet")["devices"] == 2
    });
    assert_eq!(service.json("/api/pois/yard/counts")["users"], 1);

    service.restart();
    let fence = service.client().wait_for("geofenced/fences/yard", 1)[0].json();
    assert_eq!(fence["properties"]["tags"], enter["tags"]);
    assert_eq!(service.edit("PUT", "/api/pois/yard", &keys("*s1")), 200);
    let events = client.wait_for_events(3);
    let of = |device: &str| {
        Value::from_iter(
            events
                .iter()
                .filter(|it| it["device"] == device)
                .map(|it| it["type"].clone()),
        )
    };
    assert_eq!(
        (of("van1"), of("bus1")),
        (json!(["enter", "exit"]), json!(["enter"]))
    );
}

fn presence_of(client: &Client, level: &str) -> Option<String> {
    let heard = client.heard(&format!("geofenced/presence/{level}")).pop()?;
    Some(if heard.payload.is_empty() {
        String::new()
    } else {
        heard.json()["pois"].to_string()
    })
}

fn presence_follows_visits_and_is_published_anew_at_a_start(store: Store) {
    let mut service = Deployment::run(store, DEPOT);
    let client = service.client();
    service.daemon.post_fixes([("a/b", 50.0)]);
    client.wait_for_events(1);
    assert_eq!(presence_of(&client, ""), None);

    service.daemon.terminate();
    service.set(&format!("mqtt.presence = true\n{DEPOT}"));
    service.restart();
    let wait_for = |pois: &str| {
        wait_until(pois, || {
            presence_of(&client, "a%2Fb").as_deref() == Some(pois)
        })
    };
    wait_for(r#"["depot"]"#);
    assert!(service.client().wait_for("geofenced/presence/", 1)[0].retained);
    service.daemon.post_fixes([("a/b", 51.0)]);
    wait_for("[]");
    let presence = client.heard("geofenced/presence/").pop().unwrap().json();
    assert_eq!(
        (&presence["device"], &presence["seq"]),
        (&json!("a/b"), &client.wait_for_events(2)[1]["seq"])
    );
    assert_eq!(service.daemon.logged_events().len(), 2);
    assert_eq!(service.edit("DELETE", "/api/devices/a%2Fb", ""), 204);
    wait_for("");
}

fn erasure_ends_visits_and_leaves_nothing_to_read(store: Store) {
    let mut service = Deployment::run(store, "pois = [{ id = 'stop', lat = 50.0, lon = 8.0 }]");
    let client = service.client();
    service
        .daemon
        .post_fixes([("secret", 50.0), ("secret", 51.0), ("other", 50.0)]);
    let mut stream = service
        .daemon
        .http()
        .stream("/api/events/stream?device=secret&after=0");
    service
        .daemon
        .send("POST", "/api/fixes?device=secret", "nonsense");
    service.daemon.post_fixes([("secret", 50.0)]);
    assert_eq!(service.edit("DELETE", "/api/devices/secret", ""), 204);

    let assert_gone = |service: &Deployment| {
        for path in [
            "events",
            "visits",
            "devices",
            "fleet",
            "rejections",
            "pois/stop/occupants",
        ] {
            let answer = service.json(&format!("/api/{path}")).to_string();
            assert!(!answer.contains("secret"), "{path}: {answer}");
        }
        assert_eq!(service.json("/api/pois/stop/counts")["users"], 1);
    };
    assert_gone(&service);
    for (filter, is_missed) in [
        ("", true),
        ("&device=secret", true),
        ("&device=other", false),
    ] {
        let page = service.json(&format!("/api/events?after=0{filter}"));
        assert_eq!(page["missed"], is_missed, "{filter}");
    }
    let reasons = [(); 4].map(|()| stream.wait_for("message").1["reason"].take());
    assert_eq!(reasons, ["moved", "moved", "moved", "erased"]);
    assert!(
        client
            .wait_for_events(5)
            .iter()
            .any(|it| it["reason"] == "erased")
    );
    service.restart();
    assert_gone(&service);

    service
        .daemon
        .post_fixes([("secret", 50.0), ("secret", 51.0)]);
    wait_until("its new events alone", || {
        service.daemon.logged_events().len() == 3
    });
    assert_eq!(
        each(
            &service.json("/api/visits?device=secret")["visits"],
            "reason"
        ),
        json!(["moved"])
    );
}

#[test]
#[cfg(feature = "broker")]
fn erasure_clears_a_trackers_retained_fix_on_the_embedded_broker() {
    use crate::support::{Client, Daemon};

    let daemon = Daemon::run("");
    let tracker = Client::connect(daemon.mqtt_port);
    for topic in ["gps/erased", "gps/kept"] {
        tracker.send(topic, r#"{"lat": 50, "lon": 8}"#.to_owned(), true);
    }
    daemon.wait_for_metric("geofenced_fixes_total", 2.0);
    // Many erasures at once must take no other device's fix along.
    std::thread::scope(|scope| {
        for thread in 0..30 {
            let http = daemon.http();
            scope.spawn(move || {
                for number in 0..50 {
                    let path = format!("/api/devices/{thread}-{number}");
                    assert_eq!(http.send("DELETE", &path, "").status, 204);
                }
            });
        }
    });
    assert_eq!(daemon.send("DELETE", "/api/devices/erased", "").0, 204);
    wait_until("only the other's fix", || {
        // Retained messages come in the order of their topics.
        let newcomer = Client::connect(daemon.mqtt_port).subscribe("gps/#");
        newcomer.wait_for("gps/kept", 1);
        newcomer.heard("gps/erased").is_empty()
    });
}
