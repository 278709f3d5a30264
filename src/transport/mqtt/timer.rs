//! Optional timers for `select!`.

use std::future::pending;

use tokio::time::{Instant, sleep_until};

/// Sleeps until `deadline`, or for ever if there is none.
pub async fn sleep_until_some(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => pending().await,
    }
}
