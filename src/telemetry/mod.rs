//! What a node tells about itself: its metrics and its health.

mod health;
mod metrics;
mod register;
mod rejections;
mod webhooks;

use std::sync::Arc;

pub use self::health::{Flag, Health, Trouble, Troubles};
pub use self::metrics::{GaugeShare, Metrics, TrackerGauges};
pub use self::register::{Register, options};
pub use self::rejections::{RejectedCase, RejectionTally};
pub use self::webhooks::WebhookMetrics;

/// Every part of a node holds a copy.
#[derive(Clone, Default)]
pub struct Telemetry {
    pub metrics: Arc<Metrics>,
    pub health: Health,
}
