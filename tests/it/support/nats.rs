//! Real NATS servers with JetStream. Their tests are `#[ignore = "needs NATS and Mosquitto: run scripts/test"]`.

use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::{Process, free_port, wait_until};

pub struct Nats {
    servers: Vec<Option<Process>>,
    folder: TempDir,
    pub ports: Vec<u16>,
}

impl Nats {
    /// Writes the settings of a lone server or a cluster, each ending in `more`, and starts nothing.
    pub fn new(count: usize, more: &str) -> Self {
        let (ports, routes): (Vec<u16>, Vec<u16>) =
            (0..count).map(|_| (free_port(), free_port())).unzip();
        let nats = Self {
            servers: ports.iter().map(|_| None).collect(),
            folder: tempfile::tempdir().unwrap(),
            ports,
        };
        let peers: Vec<String> = routes
            .iter()
            .map(|port| format!("nats://127.0.0.1:{port}"))
            .collect();
        for (number, (port, route)) in nats.ports.iter().zip(&routes).enumerate() {
            let cluster = format!(
                "cluster {{ name: test, listen: \"127.0.0.1:{route}\", routes: {peers:?} }}"
            );
            let cluster = if count > 1 { &cluster } else { "" };
            let settings = format!(
                "server_name: n{number}\nlisten: \"127.0.0.1:{port}\"\njetstream {{ store_dir: n{number} }}\n{cluster}\n{more}\n"
            );
            std::fs::write(nats.path(&format!("n{number}.conf")), settings).unwrap();
        }
        nats
    }

    pub fn run(count: usize) -> Self {
        let mut nats = Self::new(count, "");
        (0..count).for_each(|number| nats.start(number));
        nats
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn url(&self) -> String {
        self.ports
            .iter()
            .map(|port| format!("nats://127.0.0.1:{port}"))
            .collect::<Vec<_>>()
            .join(",")
    }

    pub fn start(&mut self, number: usize) {
        let mut command = Command::new("nats-server");
        command
            .current_dir(&self.folder)
            .args(["-c", &format!("n{number}.conf")]);
        let log = self.path(&format!("n{number}.log"));
        let server = self.servers[number].insert(Process::start(&mut command, &log));
        wait_until("NATS to listen", || {
            assert_eq!(server.status(), None, "NATS has ended");
            TcpStream::connect(("127.0.0.1", self.ports[number])).is_ok()
        });
    }

    pub fn kill(&mut self, number: usize) {
        self.servers[number] = None;
    }
}
