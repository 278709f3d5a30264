//! Changing what the nodes must agree on.

use super::settings;
use crate::support::{Client, Daemon, Fleet, Mosquitto, Nats, wait_until};

const PARTITIONS: &str = "geofenced_cluster_leases{role=\"partition\"}";

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn other_settings_are_refused_by_key_until_every_node_has_stopped() {
    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let mut first = Daemon::run(&settings(&broker, &nats.url()));
    let mut other = Daemon::new(&(settings(&broker, &nats.url()) + "events.exit_margin_m = 5"));
    assert_eq!(other.start().process().wait().code(), Some(2));
    assert!(
        other.log().contains("events.exit_margin_m differs"),
        "{}",
        other.log()
    );
    assert!(first.terminate().success());
    other.start().wait_until_ready();
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_rolling_restart_with_a_higher_revision_changes_the_inputs_and_loses_nothing() {
    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let old = settings(&broker, &nats.url());
    let mut nodes: Vec<Daemon> = (0..3).map(|_| Daemon::run(&old)).collect();
    let client = Client::connect(broker.port).subscribe("geofenced/#");
    let mut fleet = Fleet::new(6, 60);
    let new = old + "cluster.revision = 1\ninputs = [{topic = 'gps/+'}]";
    nodes[0].wait_for_metric("geofenced_cluster_nodes", 3.0);
    for number in 0..3 {
        client.publish_all("gps/fleet", fleet.fixes(200), false);
        assert!(nodes[number].terminate().success());
        nodes[number].write("geofenced.toml", &new);
        nodes[number].start().wait_until_ready();
        client.publish_all("gps/fleet", fleet.fixes(200), false);
        fleet.assert_heard_by(&client);
        match number {
            0 => assert_eq!(nodes[0].metric(PARTITIONS), 0.0),
            1 => wait_until("the last node to stand by", || {
                nodes[2]
                    .get("/readyz")
                    .unwrap()
                    .1
                    .contains("not the cluster's")
            }),
            _ => {}
        }
    }
    for node in &nodes {
        node.wait_for_metric(PARTITIONS, 4.0);
        node.wait_for_metric("geofenced_cluster_generation", 1.0);
    }
    client.publish_all("gps/fleet", fleet.fixes(200), false);
    fleet.assert_heard_by(&client);
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn settings_that_a_poi_of_the_api_does_not_fit_never_reach_the_cluster() {
    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let old = settings(&broker, &nats.url());
    let mut node = Daemon::run(&old);
    assert_eq!(
        node.send("PUT", "/api/pois/a", r#"{"lat":1,"lon":1,"timeout":"5s"}"#)
            .0,
        201
    );
    let new = old + "events.reorder = '9s'\ncluster.revision = 1";
    let mut other = Daemon::new(&new);
    assert_eq!(other.start().process().wait().code(), Some(2));
    other.wait_for_log("does not fit these settings");

    node.write("geofenced.toml", &new);
    node.process().signal(libc::SIGHUP);
    node.wait_for_log("does not fit these settings");
    assert_eq!(node.metric("geofenced_cluster_generation"), 0.0);
}
