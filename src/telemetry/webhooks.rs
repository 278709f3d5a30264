//! The metrics of webhooks, each labelled with its webhook's name.

use prometheus::{Gauge, GaugeVec, IntCounter, IntCounterVec};

use super::register::{Register, options};

pub struct WebhookFamilies {
    lag: GaugeVec,
    deliveries: IntCounterVec,
    overruns: IntCounterVec,
}

impl WebhookFamilies {
    pub(super) fn new(new: &Register) -> Self {
        let lag = options(
            "webhook_lag_seconds",
            "How long ago a webhook's oldest undelivered event was logged.",
        );
        let deliveries = options(
            "webhook_deliveries_total",
            "Events accepted by a webhook or set aside, and requests that failed.",
        );
        let overruns = options(
            "webhook_overruns_total",
            "Times that events left the log before a webhook had them.",
        );
        Self {
            lag: new.add(GaugeVec::new(lag, &["webhook"])),
            deliveries: new.add(IntCounterVec::new(deliveries, &["webhook", "result"])),
            overruns: new.add(IntCounterVec::new(overruns, &["webhook"])),
        }
    }

    pub fn of(&self, name: &str) -> WebhookMetrics {
        let deliveries = |result| self.deliveries.with_label_values(&[name, result]);
        WebhookMetrics {
            lag: self.lag.with_label_values(&[name]),
            accepted: deliveries("accepted"),
            failed: deliveries("failed"),
            set_aside: deliveries("set_aside"),
            overruns: self.overruns.with_label_values(&[name]),
            family: self.lag.clone(),
            name: name.to_owned(),
        }
    }
}

/// One webhook's series. Its lag goes with it, since another node may report that next.
pub struct WebhookMetrics {
    pub lag: Gauge,
    pub accepted: IntCounter,
    pub failed: IntCounter,
    pub set_aside: IntCounter,
    pub overruns: IntCounter,
    family: GaugeVec,
    name: String,
}

impl Drop for WebhookMetrics {
    fn drop(&mut self) {
        let _ = self.family.remove_label_values(&[&self.name]);
    }
}
