//! The counters and gauges that the daemon keeps up. No label holds a device id.

use prometheus::core::Collector;
use prometheus::{
    Counter, CounterVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, Opts,
    Registry,
};

use crate::engine::TrackerStats;
use crate::model::{Coverage, Event, EventKind, Reason, Rejection};

pub struct Metrics {
    pub registry: Registry,
    pub fixes: IntCounter,
    /// By [`Rejection`].
    pub rejected: Vec<IntCounter>,
    pub lag: Histogram,
    events: IntCounterVec,
    pub outbox: IntGauge,
    pub publishes_refused: IntCounter,
    pub broker_dropped: IntCounter,
    pub store_seconds: Histogram,
    pub store_errors: IntCounter,
    pub store_bytes: IntGauge,
    devices: IntGauge,
    pairs: IntGauge,
    pairs_refused: IntCounter,
    held_fixes: IntGauge,
    released_early: IntCounter,
    late_fixes: IntCounter,
    pub solve_seconds: Histogram,
    pub solve_gap: Histogram,
    pub solve_backlog: IntGauge,
    pub fence_changes: IntCounter,
    scored: IntCounter,
    covered: [Counter; 2],
    pub reloads_failed: IntCounter,
}

/// Registers metrics. Their names and help are constants, so a failure is a bug that any test meets.
pub struct Register<'a>(pub &'a Registry);

impl Register<'_> {
    pub fn add<C: Collector + Clone + 'static>(&self, made: prometheus::Result<C>) -> C {
        let registered =
            made.and_then(|metric| self.0.register(Box::new(metric.clone())).map(|()| metric));
        registered.expect("metric names are valid and distinct")
    }

    pub fn counter(&self, name: &str, help: &str) -> IntCounter {
        self.add(IntCounter::with_opts(options(name, help)))
    }

    pub fn gauge(&self, name: &str, help: &str) -> IntGauge {
        self.add(IntGauge::with_opts(options(name, help)))
    }

    fn histogram(&self, name: &str, help: &str, buckets: &[f64]) -> Histogram {
        self.add(Histogram::with_opts(
            HistogramOpts::from(options(name, help)).buckets(buckets.to_vec()),
        ))
    }
}

pub fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("geofenced")
}

impl Default for Metrics {
    fn default() -> Self {
        let registry = Registry::new();
        let new = Register(&registry);
        let rejected = options("rejected_total", "Messages and fixes that were refused.");
        let rejected = new.add(IntCounterVec::new(rejected, &["reason"]));
        let events = new.add(IntCounterVec::new(
            options("events_total", "Events raised."),
            &["type", "reason"],
        ));
        for (kind, reason) in EventKind::ALL
            .into_iter()
            .flat_map(|kind| Reason::ALL.map(|reason| (kind, reason)))
        {
            events.with_label_values(&[kind.name(), reason.name()]);
        }
        let covered = options(
            "covered_fixes_total",
            "Scored fixes in the learned fence, and in its circle of equal area.",
        );
        let covered = new.add(CounterVec::new(covered, &["shape"]));
        let seconds = [
            0.0001, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 5.0,
        ];
        let lags = [0.01, 0.1, 0.5, 1.0, 2.0, 5.0, 15.0, 60.0, 300.0, 3600.0];
        let gaps = [0.0001, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5];
        Self {
            fixes: new.counter("fixes_total", "Fixes accepted, late ones included."),
            rejected: Rejection::ALL
                .iter()
                .map(|reason| rejected.with_label_values(&[reason.label()]))
                .collect(),
            lag: new.histogram(
                "fix_lag_seconds",
                "Age of a fix when it is taken in, sampled once a batch.",
                &lags,
            ),
            events,
            outbox: new.gauge(
                "outbox_events",
                "Events and fences not yet acknowledged by the broker.",
            ),
            publishes_refused: new.counter(
                "publishes_refused_total",
                "Publishes that the broker refused.",
            ),
            broker_dropped: new.counter(
                "broker_dropped_total",
                "Messages that the embedded broker dropped.",
            ),
            store_seconds: new.histogram(
                "store_commit_seconds",
                "Time to store one commit.",
                &seconds,
            ),
            store_errors: new.counter(
                "store_errors_total",
                "Commits that failed and are tried again.",
            ),
            store_bytes: new.gauge("store_bytes", "Size of the state on this node's disk."),
            devices: new.gauge("devices", "Devices remembered by this node."),
            pairs: new.gauge("pairs", "Live (cell, user) pairs on this node."),
            pairs_refused: new.counter(
                "pairs_refused_total",
                "New pairs not counted because of limits.pairs.",
            ),
            late_fixes: new.counter("late_fixes_total", "Fixes that raised no events because their device already had a later one, or the same."),
            held_fixes: new.gauge("held_fixes", "Fixes waiting for reorder."),
            released_early: new.counter(
                "released_early_total",
                "Times that reorder was cut short by its bound.",
            ),
            solve_seconds: new.histogram(
                "solve_seconds",
                "Time to solve one POI or group of neighbours.",
                &seconds,
            ),
            solve_gap: new.histogram("solve_gap_ratio", "Proven gap of each solve.", &gaps),
            solve_backlog: new.gauge(
                "solve_backlog",
                "POIs or groups that are due and wait for a solver.",
            ),
            fence_changes: new.counter("fence_changes_total", "Fences replaced by another shape."),
            scored: new.counter(
                "scored_fixes_total",
                "Fixes near a learned fence that came after it was learned.",
            ),
            covered: ["fence", "circle"].map(|shape| covered.with_label_values(&[shape])),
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
        self.events
            .with_label_values(&[event.kind.name(), event.reason.name()])
            .inc();
    }

    pub fn count_scores(&self, coverage: Coverage) {
        self.scored.inc_by(coverage.fixes);
        self.covered[0].inc_by(coverage.in_fence);
        self.covered[1].inc_by(coverage.in_circle);
    }

    /// Adds what has changed in one tracker, of which a node may have several.
    pub fn follow_tracker(&self, reported: &mut TrackerStats, now: TrackerStats) {
        let before = std::mem::replace(reported, now);
        self.devices.add(now.devices as i64 - before.devices as i64);
        self.pairs.add(now.pairs as i64 - before.pairs as i64);
        self.held_fixes
            .add(now.held_fixes as i64 - before.held_fixes as i64);
        self.pairs_refused
            .inc_by(now.refused_pairs.saturating_sub(before.refused_pairs));
        self.late_fixes
            .inc_by(now.late_fixes.saturating_sub(before.late_fixes));
        self.released_early
            .inc_by(now.released_early.saturating_sub(before.released_early));
    }
}
