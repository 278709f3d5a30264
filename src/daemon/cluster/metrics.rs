//! The metrics that only a cluster has, and gauges that several roles add up in.

use std::sync::Arc;

use prometheus::{IntCounter, IntGauge, IntGaugeVec};

use super::Cluster;
use crate::daemon::ledger::Ledger;
use crate::daemon::metrics::{Metrics, Register, options};
use crate::engine::{Tracker, TrackerStats};

#[derive(Clone)]
pub struct ClusterMetrics {
    pub nodes: IntGauge,
    pub leases: IntGaugeVec,
    pub unowned: IntGauge,
    pub held_back: IntGauge,
    pub role_failures: IntCounter,
    lag: IntGaugeVec,
}

impl ClusterMetrics {
    pub fn new(metrics: &Metrics) -> Self {
        let new = Register(&metrics.registry);
        let lag = options(
            "cluster_lag_batches",
            "Batches of fixes that wait for each partition that this node runs.",
        );
        Self {
            nodes: new.gauge("cluster_nodes", "Nodes in the cluster."),
            leases: new.add(IntGaugeVec::new(
                options("cluster_leases", "Leases that this node holds."),
                &["role"],
            )),
            unowned: new.gauge("cluster_free_leases", "Leases that no node holds."),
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
}

/// One role's part of a gauge, which it takes back when it ends.
pub struct Share(IntGauge, i64);

impl Share {
    pub fn of(gauge: &IntGauge) -> Self {
        Self(gauge.clone(), 0)
    }

    pub fn set(&mut self, value: usize) {
        self.0
            .add(value as i64 - std::mem::replace(&mut self.1, value as i64));
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}

pub struct PartitionGauges {
    metrics: Arc<Metrics>,
    reported: TrackerStats,
    outbox: Share,
    lag: Share,
    pub held_back: Share,
}

impl PartitionGauges {
    pub fn new(cluster: &Cluster, partition: u8) -> Self {
        let metrics = cluster.shared.metrics.clone();
        let lag = Share::of(
            &cluster
                .metrics
                .lag
                .with_label_values(&[partition.to_string()]),
        );
        Self {
            outbox: Share::of(&metrics.outbox),
            held_back: Share::of(&cluster.metrics.held_back),
            lag,
            reported: TrackerStats::default(),
            metrics,
        }
    }

    pub fn set(&mut self, tracker: &Tracker, ledger: &Ledger, behind: u64) {
        self.metrics
            .follow_tracker(&mut self.reported, tracker.stats());
        self.outbox.set(ledger.outbox.len());
        self.lag.set(behind as usize);
    }
}

impl Drop for PartitionGauges {
    fn drop(&mut self) {
        self.metrics
            .follow_tracker(&mut self.reported, TrackerStats::default());
    }
}
