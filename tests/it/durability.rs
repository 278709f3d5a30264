//! A single node's disk: what survives on it, a full one, backups and imports.

use crate::support::{Client, Daemon, Fleet, Mosquitto, POIS, wait_until};

fn behind(url: &str, more: &str) -> String {
    format!("{POIS}mqtt.url = '{url}'\n{more}")
}

#[test]
fn the_embedded_broker_acknowledges_only_what_survives_a_kill() {
    let (mut daemon, mut fleet) = (Daemon::new(POIS), Fleet::new(2, 10));
    for _ in 0..3 {
        daemon.start().wait_until_ready();
        Client::connect(daemon.mqtt_port).publish_all("gps/fleet", fleet.fixes(100), false);
    }
    daemon.start().wait_until_ready();
    fleet.assert_events(daemon.logged_events());
}

/// Limits the size of every file that the daemon writes, which SQLite meets as it does a full disk.
#[cfg(target_os = "linux")]
fn limit_files(daemon: &mut Daemon, bytes: libc::rlim_t) {
    let limit = libc::rlimit {
        rlim_cur: bytes,
        rlim_max: libc::RLIM_INFINITY,
    };
    // SAFETY: `limit` outlives the call, and the old limit may be null.
    assert_eq!(
        unsafe {
            libc::prlimit(
                daemon.process().id(),
                libc::RLIMIT_FSIZE,
                &limit,
                std::ptr::null_mut(),
            )
        },
        0
    );
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs Mosquitto: run scripts/test"]
fn with_a_full_disk_nothing_is_acknowledged_or_published_until_there_is_room() {
    let (broker, mut fleet) = (Mosquitto::run(""), Fleet::new(3, 20));
    let mut daemon = Daemon::run(&behind(&broker.url(), ""));
    let consumer = Client::connect(broker.port).subscribe("geofenced/events/#");
    for killed_while_full in [false, true] {
        let heard = consumer.heard("geofenced/events/").len();
        limit_files(&mut daemon, 4096);
        consumer.publish_all("gps/fleet", fleet.fixes(300), false);
        wait_until("a second failed commit", || {
            daemon.metric("geofenced_store_errors_total") >= 2.0 && !daemon.is_ready()
        });
        assert!(
            daemon
                .get("/readyz")
                .unwrap()
                .1
                .contains("cannot be stored")
        );
        assert_eq!(consumer.heard("geofenced/events/").len(), heard);
        match killed_while_full {
            true => _ = daemon.start(),
            false => limit_files(&mut daemon, libc::RLIM_INFINITY),
        }
        daemon.wait_until_ready();
        fleet.assert_heard_by(&consumer);
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_full_disk_does_not_hold_up_a_stop() {
    let broker = Mosquitto::run("");
    let mut fleet = Fleet::new(3, 20);
    let mut daemon = Daemon::run(&behind(&broker.url(), ""));
    let consumer = Client::connect(broker.port).subscribe("geofenced/events/#");
    limit_files(&mut daemon, 4096);
    // Sent one by one, they fill every queue on the way to the partition.
    for fix in fleet.fixes(300) {
        consumer.publish("gps/fleet", &fix);
        daemon.is_ready();
    }
    wait_until("a failed commit", || {
        daemon.metric("geofenced_store_errors_total") >= 1.0
    });
    daemon.terminate();
    daemon.start();
    fleet.assert_heard_by(&consumer);
}

#[test]
fn a_second_daemon_on_the_folder_is_refused() {
    let daemon = Daemon::run(POIS);
    let second = daemon.command("run").output().unwrap();
    assert_eq!(second.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&second.stderr).contains("another geofenced is using"));
    assert!(daemon.is_ready());
}

#[test]
fn a_backup_of_a_running_daemon_restores_its_open_visits() {
    let (mut daemon, mut fleet) = (Daemon::run(POIS), Fleet::new(5, 10));
    Client::connect(daemon.mqtt_port).publish_all("gps/fleet", fleet.fixes(100), false);
    assert!(
        daemon
            .command("backup")
            .arg("copy")
            .status()
            .unwrap()
            .success()
    );
    assert!(
        !daemon
            .command("backup")
            .arg("copy")
            .output()
            .unwrap()
            .status
            .success()
    );
    daemon.kill();
    std::fs::remove_dir_all(daemon.path("geofenced-state")).unwrap();
    std::fs::rename(daemon.path("copy"), daemon.path("geofenced-state")).unwrap();
    daemon.start().wait_until_ready();
    Client::connect(daemon.mqtt_port).publish_all("gps/fleet", fleet.fixes(100), false);
    fleet.assert_events(daemon.logged_events());
}

#[test]
fn imported_history_gives_a_learned_fence_at_once_and_no_events() {
    let mut daemon = Daemon::new("pois = [{id = 'site', lat = 47.3, lon = 8.6}]");
    let rows = (0..200).map(|row| {
        format!(
            "van{},2020-01-01T10:00:{:02}Z,47.3,{}\n",
            row % 10,
            row / 10,
            8.6 + f64::from(row) * 3e-5
        )
    });
    daemon.write(
        "history.csv",
        &format!("id,time,lat,lon\n{}", rows.collect::<String>()),
    );
    let too_old = daemon
        .command("import")
        .arg("history.csv")
        .output()
        .unwrap();
    assert!(
        !too_old.status.success()
            && String::from_utf8_lossy(&too_old.stderr).contains("--as-recent")
    );
    assert!(
        daemon
            .command("import")
            .args(["--as-recent", "history.csv"])
            .output()
            .unwrap()
            .status
            .success()
    );
    daemon.start().wait_until_ready();
    let consumer = Client::connect(daemon.mqtt_port).subscribe("geofenced/#");
    wait_until("a learned fence", || {
        consumer
            .heard("geofenced/fences/")
            .iter()
            .any(|fence| fence.json()["properties"]["users"] == 10)
    });
    assert_eq!(
        (
            daemon.metric("geofenced_events_total"),
            daemon.metric("geofenced_devices")
        ),
        (0.0, 0.0)
    );
}
