//! The embedded broker with the clients that people use.
//!
//! Each subscribes to a device's events, sends one fix at each QoS, and prints the
//! events that come.

use std::process::Command;

use serde_json::Value;

use super::{DEPOT, shuttle};
use crate::support::{Daemon, Process, free_port, wait_for};

struct Broker {
    daemon: Daemon,
    ws_port: u16,
}

impl Broker {
    fn run() -> Self {
        let ws_port = free_port();
        let daemon = Daemon::run(&format!("{DEPOT}broker.ws_listen = '127.0.0.1:{ws_port}'"));
        Self { daemon, ws_port }
    }

    /// Runs a script with each version of MQTT, over TCP and WebSocket.
    fn try_script(&self, program: &str, script: &str) {
        let script = format!("{}/tests/it/brokers/{script}", env!("CARGO_MANIFEST_DIR"));
        for (scheme, port) in [("mqtt", self.daemon.mqtt_port), ("ws", self.ws_port)] {
            for level in ["3", "4", "5"] {
                let device = format!("{scheme}{level}");
                let mut command = Command::new(program);
                command
                    .args([&script, scheme, &port.to_string(), level, &device])
                    .args(shuttle(&device, 3));
                let mut process = Process::start(&mut command, &self.daemon.path(&device));
                assert!(process.wait().success());
                assert_eq!(self.kinds_printed(&device), ["enter", "exit", "enter"]);
            }
        }
        assert_eq!(self.daemon.metric("geofenced_broker_refused_total"), 0.0);
    }

    fn kinds_printed(&self, file: &str) -> Vec<Value> {
        let printed = std::fs::read_to_string(self.daemon.path(file)).unwrap();
        let events = printed
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok());
        events.map(|event| event["type"].clone()).collect()
    }
}

#[test]
#[ignore = "needs paho-mqtt: run scripts/test"]
fn paho_mqtt_works_with_every_version_and_qos() {
    let python = std::env::var("GEOFENCED_TEST_PYTHON").unwrap_or("python3".into());
    Broker::run().try_script(&python, "paho_client.py");
}

#[test]
#[ignore = "needs MQTT.js: run scripts/test"]
fn mqtt_js_works_with_every_version_and_qos() {
    Broker::run().try_script("node", "mqttjs_client.cjs");
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn mosquittos_clients_work_with_every_version_and_qos() {
    let broker = Broker::run();
    let port = broker.daemon.mqtt_port.to_string();
    for version in ["31", "311", "5"] {
        let client = |program: &str| {
            let mut command = Command::new(program);
            command.args(["-h", "127.0.0.1", "-p", &port, "-V", version]);
            command
        };
        let topic = format!("geofenced/events/depot/van{version}");
        let subscriber = |ending: &[&str]| {
            let mut command = client("mosquitto_sub");
            command
                .args(["-c", "-i", version, "-q", "2", "-t", &topic])
                .args(ending);
            Process::start(&mut command, &broker.daemon.path(version))
        };
        assert!(subscriber(&["-E"]).wait().success());
        for (qos, fix) in ["2", "1", "0"]
            .into_iter()
            .zip(shuttle(&format!("van{version}"), 3))
        {
            let status = client("mosquitto_pub")
                .args(["-q", qos, "-t", "gps/van", "-m", &fix])
                .status();
            assert!(status.unwrap().success());
        }
        let _listening = subscriber(&["-C", "3"]);
        let kinds = wait_for("three events", || {
            Some(broker.kinds_printed(version)).filter(|kinds| kinds.len() == 3)
        });
        assert_eq!(kinds, ["enter", "exit", "enter"]);
    }
}
