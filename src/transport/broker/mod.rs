//! The embedded MQTT broker, which is rmqtt with this daemon's rules in its
//! hooks.

#[cfg(feature = "broker")]
mod access;
#[cfg(feature = "broker")]
mod hooks;
#[cfg(feature = "broker")]
mod retained;
#[cfg(feature = "broker")]
mod server;
mod settings;
#[cfg(all(test, feature = "broker"))]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use tokio::sync::mpsc;

#[cfg(feature = "broker")]
pub use server::start;
pub use settings::BrokerSettings;

use super::mqtt::{Endpoint, Inbound};

/// Which messages the daemon takes from the broker, and where they go.
#[cfg_attr(not(feature = "broker"), allow(dead_code))]
pub struct Intake {
    pub filters: Vec<String>,
    /// Only the daemon may publish under this.
    pub own_prefix: String,
    /// The largest payload that is handed over.
    pub max_bytes: usize,
    pub inbound: mpsc::Sender<Inbound>,
}

/// A running broker. Dropping it closes its ports.
pub struct Broker {
    endpoint: Endpoint,
    address: SocketAddr,
    dropped: Arc<AtomicU64>,
    #[cfg(feature = "broker")]
    server: server::Server,
}

impl Broker {
    /// The daemon's private way in, the only one that may publish under its
    /// prefix.
    pub fn endpoint(&self) -> Endpoint {
        self.endpoint.clone()
    }

    /// The address of `broker.listen`, with the port that was chosen if that is
    /// 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Counts messages lost to a subscriber's full queue, or not retained for
    /// want of room.
    pub fn dropped(&self) -> Arc<AtomicU64> {
        self.dropped.clone()
    }

    /// Gives connected subscribers a second to take what is queued for them,
    /// and closes the ports.
    pub async fn stop(self) {
        #[cfg(feature = "broker")]
        self.server.drain().await;
    }
}

#[cfg(not(feature = "broker"))]
pub async fn start(_: &BrokerSettings, _: Intake) -> anyhow::Result<Broker> {
    anyhow::bail!(
        "this build has no embedded broker: set mqtt.url, or build with the cargo feature `broker`"
    )
}
