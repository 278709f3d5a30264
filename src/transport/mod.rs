//! MQTT in and out: the link to a broker, and the embedded one.

pub mod address;
pub mod broker;
pub mod mqtt;
pub mod secret;
pub mod webhook;
