//! Holding the daemon's clock against the others.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::clock::{self, SteadyClock};
use crate::telemetry::Metrics;

const INTERVAL: Duration = Duration::from_secs(1);
const LONG_FREEZE: Duration = Duration::from_secs(5);

pub async fn review_clock_regularly(metrics: Arc<Metrics>) {
    loop {
        let offset = clock::with(SteadyClock::review);
        metrics.clock_offset.set(offset.seconds());
        let began = Instant::now();
        sleep(INTERVAL).await;
        if began.elapsed() >= LONG_FREEZE {
            tracing::warn!(
                "the process stood still for {} s, which counts as no device's silence",
                began.elapsed().as_secs()
            );
        }
    }
}
