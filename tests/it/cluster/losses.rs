//! A NATS that has lost what it stored.

use std::process::Command;

use serde_json::json;

use super::settings;
use crate::support::{Client, Daemon, Mosquitto, Nats, Receiver, wait_until};

fn enter(client: &Client, round: &str) {
    let fixes = (0..40).map(|number| {
        json!({"id": format!("{round}{number}"), "lat": 47.3, "lon": 8.6}).to_string()
    });
    client.publish_all("gps/fleet", fixes, false);
}

fn wait_for_enters(client: &Client, round: &str) {
    for number in 0..40 {
        let ending = format!("/{round}{number}");
        wait_until(&ending, || {
            client
                .heard("geofenced/events/")
                .iter()
                .any(|heard| heard.topic.ends_with(&ending))
        });
    }
}

fn wait_for_loss(node: &Daemon, stream: &str) {
    node.wait_for_log(&format!("lost some or all of the stream of {stream}"));
    assert!(
        node.metric(&format!(
            "geofenced_cluster_losses_total{{stream=\"{stream}\"}}"
        )) > 0.0
    );
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_nats_that_comes_back_empty_is_set_up_again_with_the_same_sessions() {
    let (broker, mut nats) = (Mosquitto::run(""), Nats::run(1));
    let node = Daemon::run(&settings(&broker, &nats.url()));
    let client = Client::connect(broker.port).subscribe("geofenced/#");
    enter(&client, "old");
    wait_for_enters(&client, "old");
    let cursor = node.get_json("/api/events").unwrap()["next"].clone();

    nats.kill(0);
    std::fs::remove_dir_all(nats.path("n0")).unwrap();
    enter(&client, "waiting");
    nats.start(0);
    wait_for_enters(&client, "waiting");
    wait_for_loss(&node, "state");
    let page = node
        .get_json(&format!("/api/events?after={cursor}"))
        .unwrap();
    assert_eq!(
        (&page["missed"], page["events"].as_array().unwrap().len()),
        (&true.into(), 40)
    );
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_stream_that_is_older_than_the_others_is_reported_and_hides_nothing_new() {
    for stream in ["fixes", "events", "state"] {
        let (broker, mut nats) = (Mosquitto::run(""), Nats::run(1));
        let mut node = Daemon::run(&settings(&broker, &nats.url()));
        let client = Client::connect(broker.port).subscribe("geofenced/#");
        let folder = nats.path(&format!("n0/jetstream/$G/streams/geofenced_{stream}"));
        let copy = nats.path("copy");
        for round in ["first", "second"] {
            enter(&client, round);
            wait_for_enters(&client, round);
            assert!(node.terminate().success());
            nats.kill(0);
            if round == "first" {
                assert!(
                    Command::new("cp")
                        .arg("-r")
                        .args([&folder, &copy])
                        .status()
                        .unwrap()
                        .success()
                );
            } else {
                std::fs::remove_dir_all(&folder).unwrap();
                std::fs::rename(&copy, &folder).unwrap();
                enter(&client, "new");
            }
            nats.start(0);
            node.start();
        }
        wait_for_enters(&client, "new");
        wait_for_loss(&node, stream);
    }
}

fn purge(nats: &Nats, stream: &str) {
    purge_subject(nats, &format!("geofenced_{stream}"), ">");
}

#[tokio::main(flavor = "current_thread")]
pub(super) async fn purge_subject(nats: &Nats, stream: &str, subject: &str) {
    let jetstream = async_nats::jetstream::new(async_nats::connect(nats.url()).await.unwrap());
    let stream = jetstream.get_stream(stream).await.unwrap();
    stream.purge().filter(subject).await.unwrap();
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_state_that_is_purged_is_reported_whether_or_not_a_node_runs() {
    for is_running in [true, false] {
        let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
        let mut node = Daemon::run(&settings(&broker, &nats.url()));
        let client = Client::connect(broker.port).subscribe("geofenced/#");
        enter(&client, "old");
        wait_for_enters(&client, "old");
        if !is_running {
            assert!(node.terminate().success());
        }
        purge(&nats, "state");
        if !is_running {
            node.start();
        }
        wait_for_loss(&node, "state");
        enter(&client, "new");
        wait_for_enters(&client, "new");
    }
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn events_that_are_purged_before_they_are_published_are_reported() {
    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let usual = settings(&broker, &nats.url()) + "cluster.partitions = 1\n";
    let mut node = Daemon::run(&format!("{usual}mqtt.max_publish_rate = 1"));
    let client = Client::connect(broker.port).subscribe("geofenced/#");
    for (round, logged) in [("first", 40), ("second", 80)] {
        enter(&client, round);
        wait_until("the log", || node.logged_events().len() >= logged);
    }
    node.kill();
    purge(&nats, "events");
    node.write("geofenced.toml", &usual);
    node.start();
    wait_for_loss(&node, "events");
    enter(&client, "new");
    wait_for_enters(&client, "new");
}

#[tokio::main(flavor = "current_thread")]
async fn bytes_of_fixes(nats: &Nats) -> usize {
    let jetstream = async_nats::jetstream::new(async_nats::connect(nats.url()).await.unwrap());
    let stream = jetstream.get_stream("geofenced_fixes").await.unwrap();
    let state = &stream.cached_info().state;
    let mut bytes = 0;
    for sequence in state.first_sequence..=state.last_sequence {
        if let Ok(message) = stream.get_raw_message(sequence).await {
            bytes += message.payload.len();
        }
    }
    bytes
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_purge_of_the_fixes_is_reported_unless_it_is_the_partitions_own() {
    for is_running in [true, false] {
        let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
        let mut node = Daemon::run(&settings(&broker, &nats.url()));
        let client = Client::connect(broker.port).subscribe("geofenced/#");
        enter(&client, "old");
        wait_for_enters(&client, "old");
        wait_until("the judged fixes to go", || bytes_of_fixes(&nats) == 0);
        assert_eq!(node.metric("geofenced_cluster_losses_total"), 0.0);
        if !is_running {
            assert!(node.terminate().success());
        }
        purge(&nats, "fixes");
        if !is_running {
            node.start();
        }
        wait_for_loss(&node, "fixes");
        enter(&client, "new");
        wait_for_enters(&client, "new");
    }
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn leases_that_are_lost_while_no_node_runs_come_back_with_the_same_sessions() {
    let (broker, mut nats) = (Mosquitto::run(""), Nats::run(1));
    let mut node = Daemon::run(&settings(&broker, &nats.url()));
    let client = Client::connect(broker.port).subscribe("geofenced/#");
    enter(&client, "old");
    wait_for_enters(&client, "old");
    assert!(node.terminate().success());
    nats.kill(0);
    std::fs::remove_dir_all(nats.path("n0/jetstream/$G/streams/KV_geofenced_leases")).unwrap();
    enter(&client, "waiting");
    nats.start(0);
    node.start();
    wait_for_enters(&client, "waiting");
    wait_for_loss(&node, "leases");
    assert_eq!(node.metric("geofenced_cluster_losses_total"), 1.0);
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_state_that_has_lost_one_log_or_all_and_its_leases_is_reported() {
    for loses_all in [false, true] {
        let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
        let mut node = Daemon::run(&settings(&broker, &nats.url()));
        let client = Client::connect(broker.port).subscribe("geofenced/#");
        enter(&client, "old");
        wait_for_enters(&client, "old");
        assert!(node.terminate().success());
        if loses_all {
            purge(&nats, "state");
            purge_subject(&nats, "KV_geofenced_leases", ">");
        } else {
            purge_subject(&nats, "geofenced_state", "geofenced.state.planner");
        }
        node.start();
        wait_for_loss(&node, "state");
        node.wait_until_ready();
        enter(&client, "new");
        wait_for_enters(&client, "new");
    }
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn events_that_were_waiting_when_the_state_was_lost_are_still_delivered() {
    let (broker, nats, receiver) = (Mosquitto::run(""), Nats::run(1), Receiver::run());
    let quick = settings(&broker, &nats.url());
    let webhook = receiver.section("platform");
    receiver.answer_with(|_| "503 Away".to_owned());
    let mut node = Daemon::run(&format!("{quick}mqtt.max_publish_rate = 1\n{webhook}"));
    let client = Client::connect(broker.port).subscribe("geofenced/#");
    enter(&client, "waiting");
    wait_until("the enters to be logged", || {
        node.logged_events().len() >= 40
    });
    let logged = node.logged_events();
    // Otherwise the fixes would be judged again.
    wait_until("the judged fixes to go", || bytes_of_fixes(&nats) == 0);
    node.kill();
    purge(&nats, "state");

    receiver.answer_with(|_| "200 OK".to_owned());
    node.write("geofenced.toml", &format!("{quick}{webhook}"));
    node.start();
    wait_for_loss(&node, "state");
    wait_for_enters(&client, "waiting");
    let posted = receiver.wait_for_events(40);
    assert!(logged.iter().all(|event| posted.contains(event)));
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_newcomer_that_has_no_fences_yet_holds_up_no_partition() {
    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let node = Daemon::run(&settings(&broker, &nats.url()));
    let client = Client::connect(broker.port).subscribe("geofenced/#");
    // This stands for fences that take long to read.
    purge_subject(&nats, "geofenced_state", "geofenced.state.bulletins");
    let mut newcomer = Daemon::new(&settings(&broker, &nats.url()));
    newcomer.start();
    node.wait_for_metric("geofenced_cluster_nodes", 2.0);
    enter(&client, "new");
    wait_for_enters(&client, "new");
    assert_eq!(
        node.metric("geofenced_cluster_leases{role=\"partition\"}"),
        12.0
    );
}
