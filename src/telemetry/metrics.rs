//! The counters and gauges that the daemon keeps up. No label holds a device id.

use std::sync::Arc;

use prometheus::{
    Counter, CounterVec, Gauge, Histogram, IntCounter, IntCounterVec, IntGauge, Registry,
};

use super::register::{Register, options};
use super::rejections::RejectionCounts;
use super::webhooks::WebhookFamilies;
use crate::engine::TrackerStats;
use crate::model::{Arrivals, Coverage, Event, EventKind, Reason};
use crate::transport::broker::BrokerMetrics;

const DURATION_BUCKETS: [f64; 11] = [
    0.0001, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 5.0,
];
const LAG_BUCKETS: [f64; 10] = [0.01, 0.1, 0.5, 1.0, 2.0, 5.0, 15.0, 60.0, 300.0, 3600.0];
const GAP_BUCKETS: [f64; 9] = [0.0001, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5];

pub struct Metrics {
    pub registry: Registry,
    pub fixes: IntCounter,
    late_fixes: IntCounter,
    pub rejected: RejectionCounts,
    pub lag: Histogram,
    /// By [`EventKind`], and then by [`Reason`].
    events: [[IntCounter; Reason::ALL.len()]; EventKind::ALL.len()],
    pub outbox: IntGauge,
    pub publishes_refused: IntCounter,
    pub set_aside: IntGauge,
    pub sessions_lost: IntCounter,
    pub shared_ids: IntCounter,
    pub broker: BrokerMetrics,
    pub webhooks: WebhookFamilies,
    pub store_seconds: Histogram,
    pub store_errors: IntCounter,
    pub store_bytes: IntGauge,
    devices: IntGauge,
    pairs: IntGauge,
    pairs_refused: IntCounter,
    held_fixes: IntGauge,
    released_early: IntCounter,
    pub solve_seconds: Histogram,
    pub solve_gap: Histogram,
    pub solve_backlog: IntGauge,
    pub fence_changes: IntCounter,
    scored: IntCounter,
    covered_by_fence: Counter,
    covered_by_circle: Counter,
    site_calls: Counter,
    site_visits: CounterVec,
    pub reloads_failed: IntCounter,
    pub clock_offset: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        let registry = Registry::new();
        let new = Register(&registry);
        let rejected = options("rejected_total", "Messages and fixes that were refused.");
        let rejected = new.add(IntCounterVec::new(rejected, &["reason"]));
        let events = options("events_total", "Events raised.");
        let events = new.add(IntCounterVec::new(events, &["type", "reason"]));
        let events_of = |kind: EventKind| {
            Reason::ALL.map(|reason| events.with_label_values(&[kind.name(), reason.name()]))
        };
        let covered = options(
            "covered_fixes_total",
            "Scored fixes in the learned fence, and in its circle of equal area.",
        );
        let covered = new.add(CounterVec::new(covered, &["shape"]));
        let site_calls = options("site_calls_total", "Stops at sites, as seen in hindsight.");
        let site_visits = options(
            "site_visits_total",
            "Visits to sites, by what they were in hindsight.",
        );
        let clock_offset = options(
            "clock_offset_seconds",
            "How far this machine's clock, or NATS's, is ahead of the one that the daemon goes by.",
        );
        Self {
            fixes: new.counter("fixes_total", "Fixes accepted, late ones included."),
            late_fixes: new.counter(
                "late_fixes_total",
                "Fixes that came out of order or twice, and raised no events.",
            ),
            rejected: RejectionCounts::new(&rejected),
            webhooks: WebhookFamilies::new(&new),
            lag: new.histogram(
                "fix_lag_seconds",
                "Age of a fix when it is taken in, sampled once a batch.",
                &LAG_BUCKETS,
            ),
            events: EventKind::ALL.map(events_of),
            outbox: new.gauge(
                "outbox_events",
                "Events and fences not yet acknowledged by the broker.",
            ),
            publishes_refused: new.counter(
                "publishes_refused_total",
                "Publishes that the broker refused.",
            ),
            set_aside: new.gauge(
                "set_aside_messages",
                "Messages on refused topics that wait to be tried again.",
            ),
            shared_ids: new.counter(
                "shared_ids_total",
                "Messages whose topic gave the same device id as another topic.",
            ),
            sessions_lost: new.counter(
                "sessions_lost_total",
                "Times that the broker had lost a session for fixes.",
            ),
            broker: BrokerMetrics {
                connections: new.gauge(
                    "broker_connections",
                    "Clients connected to the embedded broker.",
                ),
                dropped: new.counter(
                    "broker_dropped_total",
                    "Messages that the embedded broker dropped.",
                ),
                overrun: new.counter(
                    "broker_overrun_consumers_total",
                    "Consumers that were away for longer than their events were kept.",
                ),
                refused: new.counter(
                    "broker_refused_total",
                    "Connections, publishes and subscriptions that the embedded broker refused.",
                ),
            },
            store_seconds: new.histogram(
                "store_commit_seconds",
                "Time to store one commit.",
                &DURATION_BUCKETS,
            ),
            store_errors: new.counter(
                "store_errors_total",
                "Commits, purges and checkpoints that failed and are tried again.",
            ),
            store_bytes: new.gauge("store_bytes", "Size of the state on this node's disk."),
            devices: new.gauge("devices", "Devices remembered by this node."),
            pairs: new.gauge("pairs", "Live (cell, user) pairs on this node."),
            pairs_refused: new.counter(
                "pairs_refused_total",
                "New pairs not counted because of limits.pairs.",
            ),
            held_fixes: new.gauge("held_fixes", "Fixes waiting for reorder."),
            released_early: new.counter(
                "released_early_total",
                "Times that reorder was cut short by its bound.",
            ),
            solve_seconds: new.histogram(
                "solve_seconds",
                "Time to solve one POI or group of neighbours.",
                &DURATION_BUCKETS,
            ),
            solve_gap: new.histogram("solve_gap_ratio", "Proven gap of each solve.", &GAP_BUCKETS),
            solve_backlog: new.gauge(
                "solve_backlog",
                "POIs or groups that are due and wait for a solver.",
            ),
            fence_changes: new.counter("fence_changes_total", "Fences replaced by another shape."),
            scored: new.counter(
                "scored_fixes_total",
                "Fixes near a learned fence that came after it was learned.",
            ),
            covered_by_fence: covered.with_label_values(&["fence"]),
            covered_by_circle: covered.with_label_values(&["circle"]),
            site_calls: new.add(Counter::with_opts(site_calls)),
            site_visits: new.add(CounterVec::new(site_visits, &["verdict"])),
            clock_offset: new.add(Gauge::with_opts(clock_offset)),
            reloads_failed: new.counter(
                "reloads_failed_total",
                "Reloads refused, which kept the last good settings.",
            ),
            registry,
        }
    }
}

impl Metrics {
    pub fn count_event(&self, event: &Event) {
        self.events[event.kind as usize][event.reason as usize].inc();
    }

    pub fn count_scores(&self, coverage: Coverage) {
        self.scored.inc_by(coverage.fixes);
        self.covered_by_fence.inc_by(coverage.in_fence);
        self.covered_by_circle.inc_by(coverage.in_circle);
    }

    pub fn count_arrivals(&self, arrivals: Arrivals) {
        self.site_calls.inc_by(arrivals.calls);
        for (verdict, visits) in [
            ("call", arrivals.found),
            ("false", arrivals.false_visits),
            ("unjudged", arrivals.unjudged),
        ] {
            self.site_visits
                .with_label_values(&[verdict])
                .inc_by(visits);
        }
    }
}

/// One role's part of a gauge. The role takes it back when it ends.
pub struct GaugeShare {
    gauge: IntGauge,
    share: i64,
}

impl GaugeShare {
    pub fn of(gauge: &IntGauge) -> Self {
        Self {
            gauge: gauge.clone(),
            share: 0,
        }
    }

    pub fn set(&mut self, share: usize) {
        let share = share as i64;
        if share != self.share {
            self.gauge.add(share - self.share);
            self.share = share;
        }
    }
}

impl Drop for GaugeShare {
    fn drop(&mut self) {
        self.set(0);
    }
}

/// One tracker's part of the metrics. A node may have several trackers.
pub struct TrackerGauges {
    metrics: Arc<Metrics>,
    devices: GaugeShare,
    pairs: GaugeShare,
    held_fixes: GaugeShare,
    reported: TrackerStats,
}

impl TrackerGauges {
    pub fn new(metrics: Arc<Metrics>) -> Self {
        Self {
            devices: GaugeShare::of(&metrics.devices),
            pairs: GaugeShare::of(&metrics.pairs),
            held_fixes: GaugeShare::of(&metrics.held_fixes),
            reported: TrackerStats::default(),
            metrics,
        }
    }

    pub fn set(&mut self, stats: TrackerStats) {
        let before = std::mem::replace(&mut self.reported, stats);
        self.devices.set(stats.devices);
        self.pairs.set(stats.pairs);
        self.held_fixes.set(stats.held_fixes);
        self.metrics
            .pairs_refused
            .inc_by(stats.refused_pairs - before.refused_pairs);
        self.metrics
            .released_early
            .inc_by(stats.released_early - before.released_early);
        self.metrics
            .late_fixes
            .inc_by(stats.late_fixes - before.late_fixes);
    }
}
