//! The metrics that only a cluster has.

use prometheus::{IntCounter, IntGauge, IntGaugeVec};

use super::role::{Role, Roles};
use super::roster::Roster;
use crate::store::jetstream::server::{Stream, StreamInfo};
use crate::telemetry::{GaugeShare, Metrics, Register, Trouble, Troubles, options};

#[derive(Clone)]
pub struct ClusterMetrics {
    nodes: IntGauge,
    pub(super) leases: IntGaugeVec,
    free_leases: IntGauge,
    held_back: IntGauge,
    pub(super) role_failures: IntCounter,
    lag: IntGaugeVec,
    generation: IntGauge,
    pub(super) settings_differ: IntGauge,
    stream_bytes: IntGaugeVec,
    stream_limit: IntGaugeVec,
}

impl ClusterMetrics {
    pub fn new(metrics: &Metrics) -> Self {
        let new = Register(&metrics.registry);
        let leases = options("cluster_leases", "Leases that this node holds.");
        let lag = options(
            "cluster_lag_batches",
            "Batches of fixes that wait for each partition that this node runs.",
        );
        let by_stream =
            |name: &str, help: &str| new.add(IntGaugeVec::new(options(name, help), &["stream"]));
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
            generation: new.gauge(
                "cluster_generation",
                "How often the cluster has taken other settings.",
            ),
            settings_differ: new.gauge(
                "cluster_settings_differ",
                "1 while the settings that this node last read are not the cluster's.",
            ),
            stream_bytes: by_stream("cluster_stream_bytes", "Size of each stream in NATS."),
            stream_limit: by_stream(
                "cluster_stream_limit_bytes",
                "Room for each stream that has a limit.",
            ),
        }
    }

    pub(super) fn note_stream(&self, stream: Stream, info: &StreamInfo) {
        let label = [stream.kind()];
        self.stream_bytes
            .with_label_values(&label)
            .set(info.bytes as i64);
        if let Some(limit) = info.max_bytes {
            self.stream_limit
                .with_label_values(&label)
                .set(limit as i64);
        }
    }

    /// `leases` and `troubles` are this node's.
    pub(super) fn note_roster(&self, roster: &Roster, leases: &Roles, troubles: Troubles) {
        let held_here =
            |kind: &str| leases.iter().filter(|role| role.kind() == kind).count() as i64;
        for kind in Role::KINDS {
            self.leases.with_label_values(&[kind]).set(held_here(kind));
        }
        let mut free = roster.all_roles();
        free.retain(|role| {
            roster
                .members
                .iter()
                .all(|member| !member.leases.contains(role))
        });
        self.nodes.set(roster.members.len() as i64);
        self.free_leases.set(free.len() as i64);
        self.generation.set(roster.generation as i64);

        let mut held_back = 0;
        if troubles.why_held_back().is_some() {
            held_back += held_here("partition");
        }
        if troubles.has(Trouble::FixesRefused) {
            held_back += held_here("input");
        }
        self.held_back.set(held_back);
    }

    pub fn lag_of(&self, partition: u8) -> GaugeShare {
        GaugeShare::of(&self.lag.with_label_values(&[partition.to_string()]))
    }
}
