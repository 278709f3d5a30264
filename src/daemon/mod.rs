//! Everything that waits: MQTT, the store, HTTP, metrics and the cluster.

pub mod broker;
pub mod mqtt;
pub mod secret;
