//! A real Mosquitto. Its tests are `#[ignore = "needs Mosquitto: run scripts/test"]`.

use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::{Process, free_port, wait_until};

pub struct Mosquitto {
    process: Option<Process>,
    folder: TempDir,
    pub port: u16,
}

impl Mosquitto {
    /// Writes its settings and starts nothing. `more` follows those of an anonymous listener on
    /// `port`, and its paths start at the folder of [`Self::path`].
    pub fn new(more: &str) -> Self {
        let mosquitto = Self {
            process: None,
            folder: tempfile::tempdir().unwrap(),
            port: free_port(),
        };
        // Started by root, it would otherwise become a user who cannot read the folder.
        let settings = format!(
            "user root\npersistence true\nmax_queued_messages 1000000\nset_tcp_nodelay true\n\
             listener {} 127.0.0.1\nallow_anonymous true\n{more}\n",
            mosquitto.port
        );
        std::fs::write(mosquitto.path("mosquitto.conf"), settings).unwrap();
        mosquitto
    }

    /// One that is listening.
    pub fn run(more: &str) -> Self {
        let mut mosquitto = Self::new(more);
        mosquitto.start();
        mosquitto
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }

    #[allow(dead_code, reason = "the benchmarks need it")]
    pub fn id(&self) -> i32 {
        self.process.as_ref().expect("Mosquitto was started").id()
    }

    pub fn start(&mut self) {
        // Debian puts it in /usr/sbin, which is not on every user's path.
        let path = format!(
            "{}:/usr/sbin:/usr/local/sbin",
            std::env::var("PATH").unwrap_or_default()
        );
        let mut command = Command::new("mosquitto");
        command
            .env("PATH", path)
            .current_dir(&self.folder)
            .args(["-c", "mosquitto.conf"]);
        let log = self.path("mosquitto.log");
        let process = self.process.insert(Process::start(&mut command, &log));
        wait_until("Mosquitto to listen", || {
            assert_eq!(process.status(), None, "Mosquitto has ended");
            TcpStream::connect(("127.0.0.1", self.port)).is_ok()
        });
    }

    /// Replaces the access rules of one whose settings have `acl_file rights`.
    pub fn set_rights(&mut self, rules: &str) {
        std::fs::write(self.path("rights"), format!("{rules}\n")).unwrap();
        let log = self.path("mosquitto.log");
        let reloads = || {
            std::fs::read_to_string(&log)
                .unwrap()
                .matches("Reloading")
                .count()
        };
        let before = reloads();
        self.process
            .as_mut()
            .expect("Mosquitto was started")
            .signal(libc::SIGHUP);
        wait_until("Mosquitto to reload", || reloads() > before);
    }

    /// Stops it cleanly: the next start has its sessions and retained messages.
    pub fn stop(&mut self) {
        assert!(
            self.process
                .take()
                .expect("Mosquitto was started")
                .terminate()
                .success()
        );
    }

    /// Kills it: the next start remembers nothing.
    pub fn crash(&mut self) {
        self.process = None;
        let _ = std::fs::remove_file(self.path("mosquitto.db"));
    }
}
