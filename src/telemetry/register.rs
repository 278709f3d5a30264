//! Making metrics under the daemon's namespace.

use prometheus::core::Collector;
use prometheus::{Histogram, HistogramOpts, IntCounter, IntGauge, Opts, Registry};

/// Registers metrics. Their names and help are constants, so a failure is a bug
/// that any test meets.
pub struct Register<'a>(pub &'a Registry);

impl Register<'_> {
    pub fn add<C: Collector + Clone + 'static>(&self, made: prometheus::Result<C>) -> C {
        let metric = made.expect("metric names are valid");
        self.0
            .register(Box::new(metric.clone()))
            .expect("metric names are distinct");
        metric
    }

    pub fn counter(&self, name: &str, help: &str) -> IntCounter {
        self.add(IntCounter::with_opts(options(name, help)))
    }

    pub fn gauge(&self, name: &str, help: &str) -> IntGauge {
        self.add(IntGauge::with_opts(options(name, help)))
    }

    pub(super) fn histogram(&self, name: &str, help: &str, buckets: &[f64]) -> Histogram {
        let options = HistogramOpts::from(options(name, help)).buckets(buckets.to_vec());
        self.add(Histogram::with_opts(options))
    }
}

pub fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("geofenced")
}
