//! `geofenced backup` and `geofenced restore` of a cluster.

use std::path::Path;
use std::process::Output;

use super::losses::purge_subject;
use super::settings;
use crate::support::{Client, Daemon, Fleet, Mosquitto, Nats, wait_until};

fn run(node: &Daemon, command: &str, folder: &Path) -> Output {
    node.command(command).arg(folder).output().unwrap()
}

#[track_caller]
fn assert_says(output: Output, text: &str) {
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(said.contains(text), "{said}");
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_backup_amid_traffic_restores_to_a_cluster_that_carries_on_exactly() {
    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let node = Daemon::run(&settings(&broker, &nats.url()));
    assert_eq!(
        node.send("PUT", "/api/pois/kept", r#"{"lat":40,"lon":8}"#)
            .0,
        201
    );
    let client = Client::connect(broker.port).subscribe("geofenced/events/#");
    let mut fleet = Fleet::new(8, 120);
    let fixes = fleet.fixes(3000);
    let folder = node.path("backup");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let tracker = Client::connect(broker.port);
            for fix in &fixes {
                tracker.publish("gps/fleet", fix);
            }
        });
        client.wait_for_events(50);
        assert_says(run(&node, "backup", &folder), "checked the copy");
    });
    fleet.assert_heard_by(&client);
    assert_says(run(&node, "backup", &folder), "already holds a backup");
    assert_says(run(&node, "restore", &folder), "has already run");

    // The fixes that the backup had are late when they come again, and the others are new.
    let (other_broker, other_nats) = (Mosquitto::run(""), Nats::run(1));
    let mut restored = Daemon::new(&settings(&other_broker, &other_nats.url()));
    assert_says(run(&restored, "restore", &folder), "start its nodes");
    // Without its roster, it is as if the restore had been interrupted.
    purge_subject(&other_nats, "KV_geofenced_leases", ">");
    restored.start().wait_for_log("a state but no roster");
    assert_says(run(&restored, "restore", &folder), "start its nodes");
    restored.wait_until_ready();
    Client::connect(other_broker.port).publish_all("gps/fleet", fixes, false);
    let count = node.logged_events().len();
    wait_until("the same events", || {
        restored.logged_events().len() >= count
    });
    fleet.assert_events(restored.logged_events());
    wait_until("the same counts", || {
        let counts = restored.get_json("/api/pois/site/counts");
        counts.is_some() && counts == node.get_json("/api/pois/site/counts")
    });
    assert_eq!(restored.get("/api/pois/kept").unwrap().0, 200);
    assert_eq!(restored.metric("geofenced_cluster_losses_total"), 0.0);
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_restored_cluster_publishes_what_was_waiting_and_nothing_else() {
    let (mut broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let slow =
        settings(&broker, &nats.url()) + "mqtt.max_publish_rate = 1\ncluster.partitions = 1\n";
    let mut node = Daemon::run(&slow);
    let client = Client::connect(broker.port).subscribe("geofenced/events/#");
    let enters = (0..100).map(|id| format!(r#"{{"id": {id}, "lat": 47.3, "lon": 8.6}}"#));
    client.publish_all("gps/fleet", enters, false);
    client.wait_for_events(3);
    node.kill();
    let first = client.wait_for_events(3)[0].clone();
    let folder = node.path("backup");
    assert_says(run(&node, "backup", &folder), "checked the copy");
    broker.stop();

    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let mut restored = Daemon::new(&settings(&broker, &nats.url()));
    assert_says(
        run(&restored, "restore", &folder),
        "the backup has 1 partitions",
    );
    restored.write(
        "geofenced.toml",
        &(settings(&broker, &nats.url()) + "cluster.partitions = 1"),
    );
    let file = folder.join("cluster.backup");
    let whole = std::fs::read(&file).unwrap();
    std::fs::write(&file, &whole[..whole.len() - 1]).unwrap();
    assert_says(run(&restored, "restore", &folder), "damaged or cut short");
    std::fs::write(&file, whole).unwrap();
    assert_says(run(&restored, "restore", &folder), "start its nodes");

    let later = Client::connect(broker.port).subscribe("geofenced/events/#");
    restored.start();
    wait_until("the last event", || {
        later
            .heard("geofenced/events/")
            .iter()
            .any(|heard| heard.topic.ends_with("/99"))
    });
    let events = |client: &Client| {
        Vec::from_iter(
            client
                .heard("geofenced/events/")
                .iter()
                .map(|heard| heard.json()),
        )
    };
    assert!(!events(&later).contains(&first));
    let ids = events(&client)
        .into_iter()
        .chain(events(&later))
        .map(|event| event["id"].to_string());
    assert_eq!(ids.collect::<std::collections::BTreeSet<_>>().len(), 100);
}
