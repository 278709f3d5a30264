use std::sync::atomic::Ordering;

use serde_json::{Value, json};

use super::access::{Access, Client};
use super::settings::Role;
use super::*;
use crate::transport::mqtt::MqttSettings;
use crate::transport::mqtt::tests::{soon, start_publisher, start_subscriber};

fn intake() -> (Intake, mpsc::Receiver<Inbound>) {
    let (inbound, batches) = mpsc::channel(64);
    (
        Intake {
            filters: vec!["+/van".into()],
            own_prefix: "geo".into(),
            max_bytes: 10,
            inbound,
        },
        batches,
    )
}

/// A broker, the way in for an anonymous client, and what the daemon would be
/// handed.
async fn started(mut settings: Value) -> (Broker, Endpoint, mpsc::Receiver<Inbound>) {
    settings["listen"] = json!("127.0.0.1:0");
    let (intake, batches) = intake();
    let broker = start(&serde_json::from_value(settings).unwrap(), intake)
        .await
        .unwrap();
    let url = format!("mqtt://{}", broker.address()).parse().unwrap();
    (
        broker,
        Endpoint::at(&url, &MqttSettings::default()).unwrap(),
        batches,
    )
}

/// The payloads of the next `count` messages or more, acknowledged.
async fn take(inbound: &mut mpsc::Receiver<Inbound>, count: usize) -> Vec<String> {
    let mut payloads = Vec::new();
    while payloads.len() < count {
        let batch = soon(inbound.recv()).await.unwrap();
        payloads.extend(
            batch
                .messages
                .iter()
                .map(|message| String::from_utf8_lossy(&message.payload).into_owned()),
        );
        batch.receipt.unwrap().send(()).unwrap();
    }
    payloads
}

#[tokio::test]
async fn a_fix_is_acknowledged_only_once_stored() {
    let (_broker, public, mut inbound) = started(json!({})).await;
    let (_outbound, mut delivery, _) =
        start_publisher(public, None, ("gps/van", true), ["fix", "far too large"]);
    let never_stored = soon(inbound.recv()).await.unwrap();
    assert!(!never_stored.messages[0].retained);
    drop(never_stored);
    assert_eq!(take(&mut inbound, 1).await, ["fix"]);
    let large = soon(inbound.recv()).await.unwrap();
    assert_eq!(
        (large.messages.len(), large.oversized),
        (0, vec!["gps/van".to_owned()])
    );
    large.receipt.unwrap().send(()).unwrap();
    assert_eq!(
        soon(delivery.wait_for(|delivery| delivery.acknowledged == 2))
            .await
            .unwrap()
            .connections,
        2
    );
}

#[tokio::test]
async fn the_daemon_hears_its_own_fixes_but_not_its_own_output() {
    let (broker, _, mut inbound) = started(json!({})).await;
    let send = |topic| start_publisher(broker.endpoint(), None, (topic, false), [topic]).2;
    soon(send("geo/van")).await.unwrap();
    send("gps/van");
    assert_eq!(take(&mut inbound, 1).await, ["gps/van"]);
}

#[tokio::test]
async fn a_burst_reaches_a_subscriber_that_was_not_reading() {
    let (broker, public, _inbound) = started(json!({})).await;
    let (mut events, mut subscribed, _stop) = start_subscriber(public, "geo/#", 1);
    soon(subscribed.wait_for(|granted| *granted)).await.unwrap();
    let (_outbound, mut delivery, _) =
        start_publisher(broker.endpoint(), None, ("geo/events", false), 0..10_000);
    soon(delivery.wait_for(|delivery| delivery.acknowledged == 10_000))
        .await
        .unwrap();
    assert!(
        take(&mut events, 10_000)
            .await
            .into_iter()
            .eq((0..10_000).map(|number| number.to_string()))
    );
    assert_eq!(broker.dropped().load(Ordering::Relaxed), 0);
}

#[tokio::test]
async fn what_a_full_queue_loses_is_counted() {
    let (broker, public, _inbound) = started(json!({"max_queued_messages": 10})).await;
    let (_never_read, mut subscribed, _stop) = start_subscriber(public, "geo/#", 1);
    soon(subscribed.wait_for(|granted| *granted)).await.unwrap();
    let (_outbound, _delivery, _) =
        start_publisher(broker.endpoint(), None, ("geo/events", false), 0..2000);
    soon(async {
        while broker.dropped().load(Ordering::Relaxed) < 2000 - 1024 - 10 {
            tokio::time::sleep(std::time::Duration::from_millis(5)).await;
        }
    })
    .await;
}

#[tokio::test]
async fn clients_cannot_crowd_out_a_retained_fence() {
    let (broker, public, _inbound) = started(json!({"max_retained_bytes": 600})).await;
    for (endpoint, topic, payloads) in [
        (&public, "a/cleared", &["gone", ""][..]),
        (&public, "a/kept", &["old", "new"]),
        (&public, "a/unkept", &["no room"]),
        (&broker.endpoint(), "geo/fences/a", &["fence"]),
    ] {
        let (_, _, task) = start_publisher(endpoint.clone(), None, (topic, true), payloads);
        soon(task).await.unwrap();
    }
    let (mut replayed, _subscribed, _stop) = start_subscriber(public, "#", 8);
    assert_eq!(take(&mut replayed, 2).await, ["new", "fence"]);
    assert_eq!(broker.dropped().load(Ordering::Relaxed), 1);
}

#[test]
fn each_client_keeps_to_its_rights() {
    let users = json!({"users": [{"name": "van", "password": "sesame", "role": "tracker"}]});
    let access = Access::new(&serde_json::from_value(users).unwrap(), &intake().0).unwrap();
    let (tracker, reader) = (
        Client::User("van", Role::Tracker),
        Client::User("app", Role::Reader),
    );
    assert_eq!(access.log_in(Some("van"), b"sesame"), Some(tracker));
    for name in [None, Some("van"), Some("other"), Some(&access.daemon.0)] {
        assert_eq!(access.log_in(name, b""), None);
    }
    let topics = [
        "gps/van",
        "chat",
        "geometry",
        "geo",
        "geo/status",
        "+/status",
        &"a/".repeat(200),
    ];
    for (client, allowed) in [
        (reader, 0),
        (tracker, 1),
        (Client::Anonymous, 3),
        (Client::Daemon, 7),
    ] {
        let granted = topics
            .into_iter()
            .filter(|topic| access.may_publish(client, topic).is_ok());
        assert_eq!(granted.collect::<Vec<_>>(), topics[..allowed]);
    }
    assert!(!tracker.may_displace(reader) && !Client::Anonymous.may_displace(Client::Daemon));
    assert!(reader.may_displace(reader) && reader.may_displace(tracker));
}
