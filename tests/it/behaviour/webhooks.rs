//! Webhooks, through outages and kills.

use std::process::Command;

use serde_json::{Value, json};

use crate::api::DEPOT;
use crate::support::{Deployment, Receiver, SECRET, Store, free_port, wait_until};

test_on_both_stores!(
    events_arrive_signed_and_in_order_through_an_outage_and_a_kill,
    a_webhook_that_a_reload_adds_gets_only_its_later_events,
    a_refused_event_is_set_aside_and_a_redirect_is_not_followed,
);

/// With Standard Webhooks' own library.
const VERIFY: &str = "
import json, sys, standardwebhooks
for headers, body in json.load(open(sys.argv[2])):
    standardwebhooks.Webhook(sys.argv[1]).verify(body, headers)
";

fn fleet_at(lat: f64) -> impl Iterator<Item = (String, f64)> {
    (0..50).map(move |number| (format!("vän {number}"), lat))
}

fn events_arrive_signed_and_in_order_through_an_outage_and_a_kill(store: Store) {
    let receiver = Receiver::run();
    let dead = format!(
        "[[webhooks]]\nname = 'dead'\nurl = 'http://127.0.0.1:{}/'\n",
        free_port()
    );
    let mut service = Deployment::run(store, &format!("{DEPOT}{dead}{}", receiver.section("live")));
    let client = service.client();
    service.daemon.post_fixes(fleet_at(50.0));
    receiver.wait_for_events(50);

    receiver.answer_with(|_| "503 Down".to_owned());
    service
        .daemon
        .post_fixes([51.0, 50.0, 51.0].into_iter().flat_map(fleet_at));
    let published = client.wait_for_events(200);
    wait_until("the lag to show", || {
        service
            .daemon
            .metric(r#"geofenced_webhook_lag_seconds{webhook="live"}"#)
            > 0.0
    });
    service.daemon.kill();
    receiver.answer_with(|_| "200 OK".to_owned());
    service.restart();

    let by_device = |mut events: Vec<Value>| {
        events.sort_by_key(|event| event["device"].to_string());
        events
    };
    assert_eq!(
        by_device(receiver.wait_for_events(200)),
        by_device(published)
    );
    service
        .daemon
        .wait_for_metric(r#"geofenced_webhook_lag_seconds{webhook="live"}"#, 0.0);
    assert!(
        service
            .daemon
            .metric(r#"geofenced_webhook_lag_seconds{webhook="dead"}"#)
            > 0.0
    );

    let posts = receiver.posts();
    assert!(
        posts
            .iter()
            .all(|post| post.event["id"] == post.headers["webhook-id"])
    );
    let signed = Value::from_iter(
        posts
            .into_iter()
            .map(|post| json!([post.headers, post.body])),
    );
    service.daemon.write("posts.json", &signed.to_string());
    let verifies = |secret: &str| {
        let mut python = Command::new(std::env::var("GEOFENCED_TEST_PYTHON").unwrap());
        python
            .args(["-c", VERIFY, secret])
            .arg(service.daemon.path("posts.json"));
        python.output().unwrap().status.success()
    };
    assert!(verifies(SECRET) && !verifies(&SECRET.replace("MDEy", "MDEz")));
}

fn a_webhook_that_a_reload_adds_gets_only_its_later_events(store: Store) {
    let receiver = Receiver::run();
    let pois = format!("{DEPOT}{}", DEPOT.replace("depot", "twin"));
    let mut service = Deployment::run(store, &pois);
    service
        .daemon
        .post_fixes([("early", 50.0), ("early", 51.0)]);
    wait_until("the early events", || {
        service.daemon.logged_events().len() == 4
    });
    service.set(&format!(
        "{pois}{}types = ['exit']\npois = ['twin']",
        receiver.section("new")
    ));
    service.daemon.process().signal(libc::SIGHUP);
    let is_running = || {
        service
            .daemon
            .http()
            .get("/metrics")
            .text
            .contains("webhook_lag_seconds{")
    };
    wait_until("the webhook", is_running);
    service.daemon.post_fixes([("late", 50.0), ("late", 51.0)]);
    receiver.wait_for_events(1);
    service.daemon.terminate();
    let posts = receiver.posts();
    let summary = posts
        .iter()
        .map(|post| ["device", "type", "poi"].map(|key| &post.event[key]));
    assert_eq!(Vec::from_iter(summary), [["late", "exit", "twin"]]);
}

fn a_refused_event_is_set_aside_and_a_redirect_is_not_followed(store: Store) {
    let [picky, moved, elsewhere] = [(); 3].map(|()| Receiver::run());
    picky.answer_with(|event| {
        if event["type"] == "enter" {
            "422 No"
        } else {
            "200 OK"
        }
        .to_owned()
    });
    let port = elsewhere.port;
    moved.answer_with(move |_| format!("307 Moved\r\nLocation: http://127.0.0.1:{port}/"));
    let service = Deployment::run(
        store,
        &format!(
            "{DEPOT}{}{}",
            picky.section("picky"),
            moved.section("moved")
        ),
    );
    service.daemon.post_fixes([("van", 50.0), ("van", 51.0)]);
    assert_eq!(picky.wait_for_events(1)[0]["type"], "exit");
    let set_aside = r#"geofenced_webhook_deliveries_total{result="set_aside",webhook="picky"}"#;
    service.daemon.wait_for_metric(set_aside, 1.0);
    service.daemon.wait_for_log("redirects are not followed");
    assert_eq!(elsewhere.posts().len(), 0);

    let log = service.daemon.log();
    let advised = log
        .split("fetch it from ")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap();
    assert_eq!(service.json(advised)["events"][0], picky.posts()[0].event);
}
