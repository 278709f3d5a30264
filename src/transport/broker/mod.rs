//! The embedded MQTT broker.
//!
//! The packets are rmqtt-codec's. The `router` holds the sessions and does no
//! I/O, and each `connection` is a task that takes turns at it. The daemon's
//! messages come in through the [`Broker`], and not through a socket.

#[cfg(feature = "broker")]
mod access;
#[cfg(feature = "broker")]
mod codec;
#[cfg(feature = "broker")]
mod connection;
#[cfg(feature = "broker")]
mod handle;
#[cfg(feature = "broker")]
mod listener;
#[cfg(feature = "broker")]
mod message;
mod metrics;
#[cfg(feature = "broker")]
mod report;
#[cfg(feature = "broker")]
mod router;
mod settings;
#[cfg(feature = "broker")]
mod shared;
#[cfg(all(test, feature = "broker"))]
mod tests;

pub use metrics::BrokerMetrics;
pub use settings::BrokerSettings;
#[cfg(feature = "broker")]
pub use {
    handle::Broker,
    listener::Ports,
    message::EventNumber,
    router::{Extent, StoredSessions},
    shared::Intake,
};
