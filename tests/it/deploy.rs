//! The files in `deploy/`, as far as they can be checked without systemd or Docker running.

use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use crate::support::{Daemon, geofenced};

pub fn shipped(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("deploy")
        .join(name)
}

pub fn read(name: &str) -> String {
    std::fs::read_to_string(shipped(name)).unwrap()
}

/// Gives all that the command printed.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?}: {printed}");
    printed
}

#[test]
fn the_shipped_settings_pass_check() {
    succeed(
        geofenced()
            .args(["check", "--config"])
            .arg(shipped("geofenced.toml")),
    );

    let dockerfile = read("Dockerfile");
    let variables = dockerfile
        .split_whitespace()
        .filter(|word| word.starts_with("GEOFENCED__"));
    let mut in_container = geofenced();
    in_container.envs(variables.filter_map(|variable| variable.split_once('=')));
    in_container
        .args(["check", "--config"])
        .arg(shipped("compose/geofenced.toml"));
    assert_eq!(
        in_container.output().unwrap().status.code(),
        Some(2),
        "the image starts without a token"
    );
    succeed(in_container.env("GEOFENCED__HTTP__TOKEN", "sesame"));
}

#[test]
fn compose_mounts_files_that_exist_and_publishes_only_on_loopback() {
    let compose = read("compose.yaml");
    let mounts: Vec<_> = compose
        .lines()
        .filter_map(|line| line.trim().strip_prefix("- ./")?.split(':').next())
        .collect();
    assert!(
        !mounts.is_empty() && mounts.iter().all(|mount| shipped(mount).exists()),
        "{mounts:?}"
    );
    assert_eq!(
        compose.matches("ports:").count(),
        compose.matches("ports: [\"127.0.0.1:").count()
    );
}

#[test]
fn both_mosquitto_files_agree_but_for_their_address_and_folder() {
    let [host, container] = ["mosquitto.conf", "compose/mosquitto.conf"].map(|name| {
        let own = |line: &&str| {
            ["#", "listener", "persistence_location"]
                .iter()
                .any(|start| line.starts_with(start))
        };
        read(name)
            .lines()
            .filter(|line| !line.is_empty() && !own(line))
            .map(str::to_owned)
            .collect::<Vec<_>>()
    });
    assert_eq!(host, container);
}

#[test]
fn systemd_is_told_when_the_daemon_is_ready_and_when_it_stops() {
    let mut daemon = Daemon::new("");
    let path = daemon.path("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    let hear = |wanted: &str| loop {
        let mut message = [0; 256];
        let length = socket.recv(&mut message).unwrap();
        if String::from_utf8_lossy(&message[..length])
            .lines()
            .any(|line| line == wanted)
        {
            break;
        }
    };
    daemon.env("NOTIFY_SOCKET", path.to_str().unwrap()).start();
    hear("READY=1");
    assert!(daemon.is_ready());
    assert!(daemon.terminate().success());
    hear("STOPPING=1");
}

#[test]
#[ignore = "needs systemd-analyze: run scripts/test"]
fn the_unit_is_valid_and_hardened() {
    let folder = tempfile::tempdir().unwrap();
    let unit = folder.path().join("geofenced.service");
    let text = read("geofenced.service")
        .replace("/usr/local/bin/geofenced", env!("CARGO_BIN_EXE_geofenced"));
    std::fs::write(&unit, text).unwrap();
    let warnings = succeed(Command::new("systemd-analyze").arg("verify").arg(&unit));
    assert!(!warnings.contains("geofenced.service"), "{warnings}");
    succeed(
        Command::new("systemd-analyze")
            .args(["security", "--offline=true", "--threshold=20"])
            .arg(&unit),
    );
}
