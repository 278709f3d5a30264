//! What an erasure leaves on a single node's disk.

use super::DEPOT;
use crate::support::{Client, Daemon, Login, wait_until};

fn is_on_disk(daemon: &Daemon, text: &str) -> bool {
    let files = std::fs::read_dir(daemon.path("geofenced-state")).unwrap();
    let mut contents = files.filter_map(|file| std::fs::read(file.ok()?.path()).ok());
    contents.any(|bytes| {
        bytes
            .windows(text.len())
            .any(|part| part == text.as_bytes())
    })
}

#[test]
fn an_erased_device_leaves_the_disk_once_an_absent_consumer_has_had_its_exit() {
    let mut daemon = Daemon::run(&format!("mqtt.presence = true\n{DEPOT}"));
    let consumer = |port| {
        let login = Login {
            session: Some("platform"),
            ..Login::default()
        };
        Client::log_in(port, login).unwrap()
    };
    drop(consumer(daemon.mqtt_port).subscribe("geofenced/events/#"));
    let round = [
        ("top-secret", 50.0),
        ("other", 50.0),
        ("top-secret", 51.0),
        ("other", 51.0),
    ];
    daemon.post_fixes(round.repeat(200));
    daemon.post_fixes([("top-secret", 50.0)]);
    assert_eq!(daemon.send("DELETE", "/api/devices/top-secret", "").0, 204);
    assert!(is_on_disk(&daemon, "top-secret"));

    // A start compacts at once, which a running daemon does within a minute.
    daemon.start().wait_until_ready();
    let presences = Client::connect(daemon.mqtt_port).subscribe("geofenced/presence/+");
    assert_eq!(
        presences.wait_for("geofenced/presence/", 1)[0].json()["device"],
        "other"
    );
    let back = consumer(daemon.mqtt_port);
    assert_eq!(back.wait_for_events(802)[801]["reason"], "erased");
    wait_until("the disk to forget", || !is_on_disk(&daemon, "top-secret"));
    assert_eq!(daemon.logged_events().len(), 400);
    assert_eq!(presences.heard("geofenced/presence/top").len(), 0);
}
