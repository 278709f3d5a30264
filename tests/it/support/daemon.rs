//! `geofenced run`, in a folder of its own.

use std::path::PathBuf;
use std::process::{Command, ExitStatus};

use tempfile::TempDir;

use super::{Process, free_port, wait_until};

/// The binary, free of the settings in the caller's environment.
pub fn geofenced() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_geofenced"));
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("GEOFENCED_") || name == "RUST_LOG" {
            command.env_remove(name);
        }
    }
    command
}

pub struct Daemon {
    process: Option<Process>,
    folder: TempDir,
    variables: Vec<(String, String)>,
    pub http_port: u16,
    /// The embedded broker's.
    pub mqtt_port: u16,
}

impl Daemon {
    /// Writes `geofenced.toml` and starts nothing. `http.listen` and `broker.listen` come from the environment.
    pub fn new(settings: &str) -> Self {
        let (http_port, mqtt_port, folder) =
            (free_port(), free_port(), tempfile::tempdir().unwrap());
        let mut daemon = Self {
            process: None,
            folder,
            variables: Vec::new(),
            http_port,
            mqtt_port,
        };
        daemon.write("geofenced.toml", settings);
        daemon.env("GEOFENCED__HTTP__LISTEN", &format!("127.0.0.1:{http_port}"));
        daemon.env(
            "GEOFENCED__BROKER__LISTEN",
            &format!("127.0.0.1:{mqtt_port}"),
        );
        daemon
    }

    /// A daemon that is ready.
    #[track_caller]
    pub fn run(settings: &str) -> Self {
        let mut daemon = Self::new(settings);
        daemon.start().wait_until_ready();
        daemon
    }

    pub fn env(&mut self, name: &str, value: &str) -> &mut Self {
        self.variables.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    /// A subcommand with this daemon's settings.
    pub fn command(&self, name: &str) -> Command {
        let mut command = geofenced();
        command
            .current_dir(&self.folder)
            .envs(self.variables.clone())
            .args([name, "--config", "geofenced.toml"]);
        command
    }

    /// Starts it, or starts it again on the same state and ports, without waiting.
    pub fn start(&mut self) -> &mut Self {
        self.kill();
        self.process = Some(Process::start(
            &mut self.command("run"),
            &self.path("daemon.log"),
        ));
        self
    }

    pub fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the daemon was started")
    }

    /// SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// SIGTERM.
    #[track_caller]
    pub fn terminate(&mut self) -> ExitStatus {
        self.process().terminate()
    }

    /// What every run so far has printed.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path("daemon.log")).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("{text:?} in the log"), || {
            self.log().contains(text)
        });
    }

    /// The status and the body, or `None` if nothing answers.
    pub fn get(&self, path: &str) -> Option<(u16, String)> {
        self.http()
            .try_send("GET", path, "")
            .ok()
            .map(|reply| (reply.status, reply.text))
    }

    pub fn is_ready(&self) -> bool {
        self.get("/readyz").is_some_and(|(status, _)| status == 200)
    }

    #[track_caller]
    pub fn wait_until_ready(&mut self) {
        wait_until("/readyz", || {
            assert_eq!(self.process().status(), None, "the daemon has ended");
            self.is_ready()
        });
    }

    /// The sum of the samples with this name, or of the one with this name and `{labels}`.
    pub fn metric(&self, series: &str) -> f64 {
        let (_, page) = self.get("/metrics").expect("/metrics answers");
        let samples = page.lines().filter(|line| {
            line.strip_prefix(series)
                .is_some_and(|rest| rest.starts_with([' ', '{']))
        });
        samples
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }

    #[track_caller]
    pub fn wait_for_metric(&self, series: &str, value: f64) {
        wait_until(&format!("{series} to be {value}"), || {
            self.metric(series) == value
        });
    }
}
