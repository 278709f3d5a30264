//! A daemon behind Mosquitto, on either store, for tests that must hold on both.

use serde_json::Value;

use super::{Client, Daemon, Mosquitto, Nats, Proxy, wait_for, wait_until};

#[derive(Clone, Copy, PartialEq)]
pub enum Store {
    Sqlite,
    /// A cluster of one node.
    JetStream,
}

pub struct Deployment {
    pub daemon: Daemon,
    /// The daemon's way to the broker. Clients go straight there.
    pub link: Proxy,
    pub broker: Mosquitto,
    nats: Option<Nats>,
}

impl Deployment {
    /// A deployment that is ready.
    #[track_caller]
    pub fn run(store: Store, settings: &str) -> Self {
        let mut broker = Mosquitto::new("max_inflight_messages 1000\nacl_file rights");
        std::fs::write(broker.path("rights"), "topic readwrite #\n").unwrap();
        broker.start();
        let mut deployment = Self {
            daemon: Daemon::new(""),
            link: Proxy::to(broker.port),
            broker,
            nats: (store == Store::JetStream).then(|| Nats::run(1)),
        };
        deployment.set(settings);
        deployment.restart();
        deployment
    }

    /// Writes the settings for the next start.
    pub fn set(&self, settings: &str) {
        let mut links = format!("mqtt.url = '{}'\n", self.link.url());
        if let Some(nats) = &self.nats {
            links += &format!("cluster.url = '{}'\ncluster.partitions = 4\n", nats.url());
        }
        self.daemon.write("geofenced.toml", &(links + settings));
    }

    /// Kills the daemon if it is running, starts it, and waits until it runs every role.
    #[track_caller]
    pub fn restart(&mut self) {
        self.daemon.start().wait_until_ready();
        if self.nats.is_some() {
            wait_until("every lease", || {
                self.daemon.metric("geofenced_cluster_leases") >= 6.0
                    && self.daemon.metric("geofenced_cluster_free_leases") == 0.0
            });
            self.daemon.wait_until_ready();
        }
    }

    /// A tracker, and a consumer of all that the daemon publishes.
    pub fn client(&self) -> Client {
        Client::connect(self.broker.port).subscribe("geofenced/#")
    }

    /// Waits for an answer, since a role that is starting gives none.
    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        wait_for(path, || self.daemon.get_json(path))
    }

    /// Sends an edit once the planner is there, and returns the status.
    #[track_caller]
    pub fn edit(&self, method: &str, path: &str, body: &str) -> u16 {
        wait_for("the planner", || {
            Some(self.daemon.send(method, path, body).0).filter(|status| *status != 503)
        })
    }

    #[track_caller]
    pub fn wait_until_unready(&self, why: &str) {
        wait_until(why, || self.daemon.get("/readyz").unwrap().1.contains(why));
    }
}
