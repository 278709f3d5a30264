//! What the broker counts.

use prometheus::{IntCounter, IntGauge};

#[derive(Clone)]
#[cfg_attr(not(feature = "broker"), allow(dead_code))]
pub struct BrokerMetrics {
    pub connections: IntGauge,
    /// Messages that a subscriber did not get, or that were not retained.
    pub dropped: IntCounter,
    /// Consumers that were away for longer than their events were kept.
    pub overrun: IntCounter,
    /// Connections, publishes and subscriptions that broke a rule.
    pub refused: IntCounter,
}
