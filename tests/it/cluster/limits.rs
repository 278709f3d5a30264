//! NATS as it may be set up.

use async_nats::jetstream::stream::Config;
use serde_json::{Value, json};

use super::settings;
use crate::support::{Client, Daemon, Fleet, Login, Mosquitto, Nats, POIS, Protocol, free_port};

fn nats_with(more: &str) -> Nats {
    let mut nats = Nats::new(1, more);
    nats.start(0);
    nats
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_small_max_payload_carries_large_commits_and_a_tiny_one_is_refused() {
    let (broker, nats) = (Mosquitto::run(""), nats_with("max_payload: 32KB"));
    let _node = Daemon::run(&(settings(&broker, &nats.url()) + "cluster.partitions = 1"));
    let client = Client::connect(broker.port).subscribe("geofenced/events/#");
    let fixes: Value = (0..2000)
        .map(|id| json!({"id": id, "lat": 47.3, "lon": 8.6}))
        .collect();
    client.publish("gps/fleet", &fixes.to_string());
    client.wait_for_events(2000);

    let tiny = nats_with("max_payload: 8KB");
    let mut node = Daemon::new(&settings(&broker, &tiny.url()));
    assert_eq!(node.start().process().wait().code(), Some(2));
    node.wait_for_log("raise it to 32 KiB");
}

#[tokio::main(flavor = "current_thread")]
async fn stream_settings(nats: &Nats, stream: &str, change: impl FnOnce(&mut Config)) -> Config {
    let jetstream = async_nats::jetstream::new(async_nats::connect(nats.url()).await.unwrap());
    let stream = jetstream
        .get_stream(format!("geofenced_{stream}"))
        .await
        .unwrap();
    let mut config = stream.cached_info().config.clone();
    change(&mut config);
    jetstream.update_stream(config).await.unwrap().config
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn the_streams_limits_follow_the_settings_at_each_start() {
    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let mut node = Daemon::run(&settings(&broker, &nats.url()));
    assert!(stream_settings(&nats, "state", |_| ()).max_bytes >= 256 << 20);
    // As the first release left it.
    stream_settings(&nats, "events", |config| {
        config.max_bytes = 1 << 20;
        config.max_age = std::time::Duration::from_secs(600);
    });
    node.write(
        "geofenced.toml",
        &(settings(&broker, &nats.url()) + "cluster.state_mib = 64\ncluster.backlog_mib = 7"),
    );
    node.start().wait_until_ready();
    let limits =
        ["state", "fixes", "events"].map(|stream| stream_settings(&nats, stream, |_| ()).max_bytes);
    assert_eq!(limits, [64 << 20, 7 << 20, -1]);
    assert!(stream_settings(&nats, "events", |_| ()).max_age.is_zero());
    node.wait_for_metric(
        "geofenced_cluster_stream_limit_bytes{stream=\"state\"}",
        f64::from(64 << 20),
    );
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn one_nats_can_be_both_the_broker_and_the_store_under_two_names() {
    let port = free_port();
    let nats = nats_with(&format!("mqtt {{ listen: \"127.0.0.1:{port}\" }}"));
    let settings = format!(
        "{POIS}mqtt.url = 'mqtt://127.0.0.1:{port}'\ncluster.url = '{}'",
        nats.url()
    );
    let mut clashing = Daemon::run(&settings);
    clashing.wait_for_log("make mqtt.prefix differ");
    assert!(clashing.terminate().success());
    let node = Daemon::run(&(settings + "\ncluster.name = 'store'"));
    let login = Login {
        protocol: Protocol::V311,
        ..Login::default()
    };
    let client = Client::log_in(port, login)
        .unwrap()
        .subscribe("geofenced/events/#");
    let mut fleet = Fleet::new(7, 20);
    client.publish_all("gps/fleet", fleet.fixes(200), false);
    fleet.assert_heard_by(&client);
    fleet.assert_events(node.logged_events());
    assert!(!node.log().contains("damaged"), "{}", node.log());
}
