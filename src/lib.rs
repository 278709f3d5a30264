//! Geofences that learn their shape from live GPS over MQTT.
//!
//! geofenced is a program, and its stable interface is its commands, settings, topics and routes.
//! The library promises one thing, [`main`], so that another binary can embed the whole command line.

mod cli;
mod clock;
#[cfg(feature = "cluster")]
mod cluster;
mod config;
mod daemon;
mod discovery;
mod engine;
mod formats;
mod http;
mod links;
mod model;
mod roles;
mod simulate;
mod sinks;
mod solver;
mod sources;
mod store;
mod telemetry;
mod transport;

pub use cli::main;

/// What this repository's benchmarks reach for. No part of the interface: it changes in any release.
#[doc(hidden)]
pub mod internals {
    pub use crate::config::{Settings, from_text};
    pub use crate::daemon::release_memory;
    pub use crate::engine::{Engine, Notice, Output, Tracker, VirtualTime};
    pub use crate::formats::{output, payloads, traces};
    pub use crate::model::*;
    pub use crate::roles::OfflineNode;
    pub use crate::simulate::{City, CityPlan};
    pub use crate::solver::{Goal, Task, Tracks, Tuning};
    pub use crate::store::sqlite::{Folder, SqliteStore};
}
