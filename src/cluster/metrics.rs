//! The metrics that only a cluster has.

use prometheus::{IntCounter, IntGauge, IntGaugeVec};

use crate::telemetry::{GaugeShare, Metrics, Register, options};

#[derive(Clone)]
pub struct ClusterMetrics {
    pub(super) nodes: IntGauge,
    pub(super) leases: IntGaugeVec,
    pub(super) free_leases: IntGauge,
    pub(super) held_back: IntGauge,
    pub(super) role_failures: IntCounter,
    lag: IntGaugeVec,
}

impl ClusterMetrics {
    pub fn new(metrics: &Metrics) -> Self {
        let new = Register(&metrics.registry);
        let leases = options("cluster_leases", "Leases that this node holds.");
        let lag = options(
            "cluster_lag_batches",
            "Batches of fixes that wait for each partition that this node runs.",
        );
        Self {
            nodes: new.gauge("cluster_nodes", "Nodes in the cluster."),
            leases: new.add(IntGaugeVec::new(leases, &["role"])),
            free_leases: new.gauge("cluster_free_leases", "Leases that no node holds."),
            held_back: new.gauge(
                "cluster_roles_held_back",
                "Roles that take no fixes, because NATS or the broker is not taking theirs.",
            ),
            role_failures: new.counter(
                "cluster_role_failures_total",
                "Roles that failed or were fenced off, and start again.",
            ),
            lag: new.add(IntGaugeVec::new(lag, &["partition"])),
        }
    }

    pub fn lag_of(&self, partition: u8) -> GaugeShare {
        GaugeShare::of(&self.lag.with_label_values(&[partition.to_string()]))
    }
}
