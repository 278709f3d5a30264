//! What a node tells about itself: its metrics and its health.

mod health;
mod metrics;

use std::sync::Arc;

pub use self::health::{Flag, Health, Trouble, Troubles};
pub use self::metrics::{GaugeShare, Metrics, Register, TrackerGauges, options};

/// Every part of a node holds a copy.
#[derive(Clone, Default)]
pub struct Telemetry {
    pub metrics: Arc<Metrics>,
    pub health: Health,
}
