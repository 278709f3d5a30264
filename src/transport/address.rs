//! Reading the address of a `listen` setting.
//!
//! serde's own error for a `SocketAddr` does not say how to write one.

use std::net::SocketAddr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

pub fn required<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    parse(&String::deserialize(deserializer)?)
}

pub fn optional<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<SocketAddr>, D::Error> {
    let text = Option::<String>::deserialize(deserializer)?;
    text.as_deref().map(parse).transpose()
}

fn parse<E: Error>(text: &str) -> Result<SocketAddr, E> {
    text.parse().map_err(|_| {
        E::custom(
            "not an IP address and a port: write it like \"127.0.0.1:8080\" or \"[::1]:8080\"",
        )
    })
}
