//! Three daemons on three NATS servers must do exactly what one daemon does.

mod backups;
mod erasures;
mod limits;
mod losses;
mod settings_changes;

use serde_json::{Value, json};

use crate::support::{
    Client, Daemon, Fleet, Mosquitto, Nats, POIS, wait_for, wait_until, write_certificates,
};

fn settings(broker: &Mosquitto, nats: &str) -> String {
    format!(
        "{POIS}mqtt.url = '{}'\ncluster.url = '{nats}'\n",
        broker.url()
    )
}

struct Rig {
    nodes: Vec<Daemon>,
    /// One node on its own broker, which gets the same fixes.
    single: Daemon,
    consumer: Client,
    fleet: Fleet,
    settings: String,
    nats: Nats,
    broker: Mosquitto,
}

impl Rig {
    fn new(seed: u64) -> Self {
        let (broker, nats) = (Mosquitto::run(""), Nats::run(3));
        let (settings, consumer) = (
            settings(&broker, &nats.url()),
            Client::connect(broker.port).subscribe("geofenced/#"),
        );
        let nodes = (0..3).map(|_| Daemon::run(&settings)).collect();
        let mut rig = Self {
            nodes,
            single: Daemon::run(POIS),
            consumer,
            fleet: Fleet::new(seed, 120),
            settings,
            nats,
            broker,
        };
        rig.send();
        rig.assert_whole();
        rig
    }

    fn send(&mut self) {
        let fixes = self.fleet.fixes(300);
        Client::connect(self.single.mqtt_port)
            .publish("gps/fleet", &format!("[{}]", fixes.join(",")));
        self.consumer.publish_all("gps/fleet", fixes, false);
    }

    /// Causes a failure in the middle of the traffic.
    fn amid_traffic(&mut self, failure: impl FnOnce(&mut Self)) {
        self.send();
        failure(self);
        self.send();
    }

    fn planner(&self) -> usize {
        wait_for("a planner", || {
            self.nodes
                .iter()
                .position(|node| node.metric("geofenced_cluster_leases{role=\"planner\"}") == 1.0)
        })
    }

    #[track_caller]
    fn assert_whole(&mut self) {
        self.fleet.assert_heard_by(&self.consumer);
        let share = (12 / self.nodes.len()) as f64;
        self.nodes.iter().for_each(|node| {
            node.wait_for_metric("geofenced_cluster_leases{role=\"partition\"}", share)
        });
        self.send();
        self.fleet.assert_heard_by(&self.consumer);
        self.consumer.wait_for_status("online");
        let counts = self.single.get_json("/api/pois/site/counts").unwrap();
        for node in &self.nodes {
            wait_until("a single node's counts", || {
                node.get_json("/api/pois/site/counts").as_ref() == Some(&counts)
            });
            let occupants = wait_for("the occupants", || {
                node.get_json("/api/pois/west/occupants")
            });
            assert_eq!(
                occupants["occupants"].as_array().unwrap().len(),
                self.fleet.occupants("west")
            );
        }
        self.fleet.assert_events(self.single.logged_events());
        self.fleet.assert_events(self.nodes[0].logged_events());
    }
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn daemons_die_join_pause_and_restart_without_a_wrong_event() {
    let mut rig = Rig::new(1);
    // The planner's node also has the input. Dropping it kills it and deletes its disk.
    rig.amid_traffic(|rig| drop(rig.nodes.remove(rig.planner())));
    rig.assert_whole();

    rig.amid_traffic(|rig| rig.nodes.push(Daemon::run(&rig.settings)));
    rig.assert_whole();

    let paused = rig.planner();
    rig.amid_traffic(|rig| rig.nodes[paused].process().signal(libc::SIGSTOP));
    rig.fleet.assert_heard_by(&rig.consumer);
    rig.amid_traffic(|rig| rig.nodes[paused].process().signal(libc::SIGCONT));
    rig.assert_whole();

    for number in 0..3 {
        rig.amid_traffic(|rig| assert!(rig.nodes[number].terminate().success()));
        rig.nodes[number].start().wait_until_ready();
    }
    rig.assert_whole();
    assert!(
        rig.consumer
            .heard("geofenced/fences/")
            .iter()
            .all(|fence| fence.json()["properties"]["version"] == 1)
    );
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn losing_one_nats_server_or_all_of_them_loses_no_event() {
    let mut rig = Rig::new(2);
    rig.amid_traffic(|rig| rig.nats.kill(0));
    rig.assert_whole();

    rig.amid_traffic(|rig| (1..3).for_each(|number| rig.nats.kill(number)));
    wait_until("every node to be unready", || {
        !rig.nodes.iter().any(Daemon::is_ready)
    });
    rig.amid_traffic(|rig| (0..3).for_each(|number| rig.nats.start(number)));
    rig.assert_whole();
    assert!(
        Client::connect(rig.broker.port)
            .subscribe("geofenced/#")
            .wait_for("geofenced/fences/", 3)[0]
            .retained
    );
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_poi_made_on_any_node_learns_from_all_and_outlives_the_planner() {
    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let settings = settings(&broker, &nats.url()) + "learning.every = '1s'";
    let (first, second) = (Daemon::run(&settings), Daemon::run(&settings));
    let consumer = Client::connect(broker.port).subscribe("geofenced/#");
    assert_eq!(
        second
            .send("PUT", "/api/pois/rank", r#"{"lat":40,"lon":8}"#)
            .0,
        201
    );
    assert_eq!(second.get("/api/pois/rank").unwrap().0, 200);
    let fixes: Vec<Value> = (0..60)
        .map(|number| json!({"id": number, "lat": 40, "lon": 8.004}))
        .collect();
    wait_until("a fence learned from all", || {
        consumer.publish("gps/fleet", &json!(fixes).to_string());
        consumer
            .heard("geofenced/fences/rank")
            .iter()
            .any(|fence| fence.json()["properties"]["users"] == 60)
    });
    consumer.wait_for_events(60);
    drop(first);
    wait_until("the new planner", || {
        // An earlier try may have been carried out, with an answer that came too late.
        matches!(second.send("DELETE", "/api/pois/rank", "").0, 204 | 404)
    });
    assert_eq!(
        consumer
            .wait_for_events(120)
            .iter()
            .filter(|event| event["reason"] == "fence_removed")
            .count(),
        60
    );

    let mut version = 0;
    for heard in consumer
        .heard("geofenced/")
        .iter()
        .filter(|heard| heard.topic.contains("/rank") && !heard.payload.is_empty())
    {
        let (body, before) = (heard.json(), version);
        version = body["properties"]["version"].as_u64().unwrap_or(before);
        assert!(
            version >= before && body["fence_version"].as_u64().unwrap_or(0) <= version,
            "{body}"
        );
    }
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn a_single_nodes_state_and_session_move_into_a_cluster() {
    let (broker, nats, mut fleet) = (Mosquitto::run(""), Nats::run(1), Fleet::new(3, 60));
    let mut daemon = Daemon::run(&format!("{POIS}mqtt.url = '{}'", broker.url()));
    let consumer = Client::connect(broker.port).subscribe("geofenced/events/#");
    assert_eq!(
        daemon
            .send("PUT", "/api/pois/kept", r#"{"lat":40,"lon":8}"#)
            .0,
        201
    );
    consumer.publish_all("gps/fleet", fleet.fixes(300), false);
    fleet.assert_heard_by(&consumer);
    let counts = daemon.get_json("/api/pois/site/counts");
    assert!(daemon.terminate().success());

    daemon.write("geofenced.toml", &settings(&broker, &nats.url()));
    assert!(daemon.command("migrate").status().unwrap().success());
    assert!(
        String::from_utf8_lossy(&daemon.command("migrate").output().unwrap().stderr)
            .contains("already run")
    );
    consumer.publish("gps/fleet", r#"{"id":"waiting","lat":10,"lon":10}"#);
    daemon.start().wait_until_ready();
    wait_until("the fix that was waiting", || {
        daemon.get_json("/api/devices/waiting").is_some()
    });
    wait_until("the counts", || {
        daemon.get_json("/api/pois/site/counts") == counts
    });
    assert_eq!(daemon.get("/api/pois/kept").unwrap().0, 200);
    consumer.publish_all("gps/fleet", fleet.fixes(300), false);
    fleet.assert_heard_by(&consumer);
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn nats_is_reached_with_tls_and_a_password_and_a_shared_subscription_has_several_sessions() {
    let broker = Mosquitto::run("");
    let security = "tls { cert_file: server.pem, key_file: server.key }\nauthorization { user: fences, password: sesame }";
    let mut nats = Nats::new(1, security);
    write_certificates(&nats.path(""));
    nats.start(0);
    let login = format!(
        "cluster.username = 'fences'\ncluster.ca_file = {:?}\ninputs = [{{topic = '$share/g/gps/#'}}]",
        nats.path("ca.pem")
    );
    let mut daemon = Daemon::new(&(settings(&broker, &nats.url()) + &login));
    daemon
        .env("GEOFENCED__CLUSTER__PASSWORD", "barley")
        .start()
        .wait_for_log("check the credentials");
    daemon
        .env("GEOFENCED__CLUSTER__PASSWORD", "sesame")
        .start()
        .wait_until_ready();
    assert!(!daemon.log().contains("barley") && !daemon.log().contains("sesame"));
    assert_eq!(
        daemon.metric("geofenced_cluster_leases{role=\"input\"}"),
        3.0
    );
    let consumer = Client::connect(broker.port).subscribe("geofenced/events/#");
    consumer.publish_all(
        "gps/fleet",
        (0..30).map(|id| json!({"id": id, "lat": 47.3, "lon": 8.6}).to_string()),
        false,
    );
    consumer.wait_for_events(30);
    daemon.wait_for_metric("geofenced_fixes_total", 30.0);
}

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn the_shipped_cluster_files_hold_valid_settings() {
    let manifest = include_str!("../../deploy/cluster/kubernetes.yaml");
    let in_manifest = manifest
        .split_once("geofenced.toml: |")
        .unwrap()
        .1
        .split("---")
        .next()
        .unwrap();
    for text in [
        in_manifest,
        include_str!("../../deploy/cluster/geofenced.toml"),
    ] {
        let checked = Daemon::new(text)
            .env("GEOFENCED__HTTP__TOKEN", "sesame")
            .command("check")
            .output()
            .unwrap();
        assert!(
            checked.status.success(),
            "{}",
            String::from_utf8_lossy(&checked.stderr)
        );
    }
    let nats = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/cluster/nats.conf");
    let checked = std::process::Command::new("nats-server")
        .args(["-t", "--name", "nats-1", "--config", nats])
        .output()
        .unwrap();
    assert!(
        checked.status.success(),
        "{}",
        String::from_utf8_lossy(&checked.stderr)
    );
}

/// Makes NATS forget the ids of logged batches almost at once, as it does after
/// two minutes.
#[tokio::main(flavor = "current_thread")]
async fn shorten_the_duplicate_window(nats: &Nats) {
    let client = async_nats::connect(nats.url()).await.unwrap();
    let jetstream = async_nats::jetstream::new(client);
    let stream = jetstream.get_stream("geofenced_events").await.unwrap();
    let mut config = stream.cached_info().config.clone();
    config.duplicate_window = std::time::Duration::from_millis(100);
    jetstream.update_stream(config).await.unwrap();
}

#[test]
#[ignore = "needs Mosquitto and NATS: run scripts/test"]
fn a_stop_amid_traffic_logs_no_event_twice_however_long_it_lasts() {
    let broker = Mosquitto::run("");
    let nats = Nats::run(1);
    let mut node = Daemon::run(&settings(&broker, &nats.url()));
    shorten_the_duplicate_window(&nats);
    let consumer = Client::connect(broker.port).subscribe("geofenced/events/#");
    let mut fleet = Fleet::new(9, 120);
    let fixes = fleet.fixes(1500);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let tracker = Client::connect(broker.port);
            for fix in &fixes {
                tracker.publish("gps/fleet", fix);
            }
        });
        consumer.wait_for_events(20);
        assert!(node.terminate().success());
    });
    node.start().wait_until_ready();
    fleet.assert_heard_by(&consumer);
    let log = node.get_json("/api/events?limit=10000").unwrap();
    fleet.assert_events(log["events"].as_array().unwrap().clone());
}

#[test]
#[ignore = "needs Mosquitto and NATS: run scripts/test"]
fn no_node_is_ready_without_the_broker() {
    let (mut broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let nodes = [(); 2].map(|()| Daemon::run(&settings(&broker, &nats.url())));
    broker.stop();
    wait_until("both to be unready", || !nodes.iter().any(Daemon::is_ready));
    broker.start();
    wait_until("both to be ready", || nodes.iter().all(Daemon::is_ready));
}
