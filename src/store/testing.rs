//! Either store, for tests that must hold on both.

use std::sync::Arc;

use tempfile::TempDir;

use super::Store;
use super::sqlite::{Folder, SqliteStore};
use crate::config::{self, Settings};

/// Runs each of these async functions of a [`TestStore`] as two tests.
macro_rules! test_on_both_stores {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use crate::store::testing::TestStore;

            #[tokio::test]
            async fn on_sqlite() {
                super::$test(TestStore::sqlite()).await;
            }

            #[cfg(feature = "cluster")]
            #[tokio::test]
            #[ignore = "needs NATS: run scripts/test"]
            async fn on_jetstream() {
                super::$test(TestStore::jetstream()).await;
            }
        }
    )*};
}
pub(crate) use test_on_both_stores;

pub struct TestStore {
    folder: TempDir,
    /// The server, and the line of settings that names it.
    nats: Option<(std::process::Child, String)>,
}

impl TestStore {
    pub fn sqlite() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            nats: None,
        }
    }

    #[cfg(feature = "cluster")]
    pub fn jetstream() -> Self {
        use std::io::{BufRead, BufReader};
        use std::process::{Command, Stdio};

        let mut store = Self::sqlite();
        let mut server = Command::new("nats-server")
            .args(["-a", "127.0.0.1", "-p", "-1", "-js", "-sd"])
            .arg(store.folder.path())
            .stderr(Stdio::piped())
            .spawn()
            .expect("nats-server is installed");
        let mut log = BufReader::new(server.stderr.take().unwrap())
            .lines()
            .map(Result::unwrap);
        let address =
            log.find_map(|line| Some(line.split_once("client connections on ")?.1.to_owned()));
        // The server would stall on a full pipe.
        std::thread::spawn(move || log.count());
        let line = format!(
            "mqtt.url = 'mqtt://127.0.0.1:1'\ncluster.url = 'nats://{}'",
            address.unwrap()
        );
        store.nats = Some((server, line));
        store
    }

    pub fn settings(&self, more: &str) -> Settings {
        let cluster = self.nats.as_ref().map_or("", |(_, line)| line);
        let text = format!("state_dir = 'state'\n{cluster}\n{more}");
        config::from_text(&text, Some(&self.folder.path().join("geofenced.toml"))).unwrap()
    }

    pub async fn open(&self, settings: &Settings) -> Arc<dyn Store> {
        #[cfg(feature = "cluster")]
        if self.nats.is_some() {
            use super::jetstream::{JetStreamStore, Nats};
            let nats = Nats::connect(&settings.cluster, Default::default())
                .await
                .unwrap();
            nats.ensure_streams().await.unwrap();
            return Arc::new(JetStreamStore::new(nats, settings.store));
        }
        let folder = Folder::lock(&settings.state_dir).unwrap();
        Arc::new(SqliteStore::open(folder, settings.store, Arc::default()).unwrap())
    }
}

impl Drop for TestStore {
    fn drop(&mut self) {
        if let Some((server, _)) = &mut self.nats {
            server.kill().unwrap();
            server.wait().unwrap();
        }
    }
}

/// A commit with one event for each of these numbers, of about 300 bytes.
pub fn commit_of_events(numbers: std::ops::Range<u64>) -> Arc<super::Commit> {
    let event = |seq: u64| {
        let json = format!(
            r#"{{"poi":"yard","device":"{seq}","padding":"{:270}"}}"#,
            ""
        );
        super::NewEvent {
            seq,
            text: super::LoggedEvent::parse(super::Cursor(seq), json).text,
        }
    };
    let events = numbers.map(event).collect();
    Arc::new(super::Commit {
        events,
        time: crate::clock::now(),
        ..super::Commit::of(vec![0])
    })
}

/// Polls until the condition holds, for a minute at most.
pub async fn wait_until(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let poll = async {
        while !condition().await {
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(std::time::Duration::from_secs(60), poll)
        .await
        .expect(what);
}
