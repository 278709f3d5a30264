//! A limit on how many connections or streams are open at once.

use std::sync::Arc;

use prometheus::IntGauge;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A semaphore with a gauge of how many of its permits are in use.
pub(super) struct Quota {
    semaphore: Arc<Semaphore>,
    in_use: IntGauge,
}

/// Returns to its [`Quota`] when dropped.
pub(super) struct Permit {
    _permit: OwnedSemaphorePermit,
    in_use: IntGauge,
}

impl Quota {
    pub fn new(permits: usize, in_use: IntGauge) -> Self {
        Self {
            semaphore: Arc::new(Semaphore::new(permits)),
            in_use,
        }
    }

    /// `None` if all permits are in use.
    pub fn try_acquire(&self) -> Option<Permit> {
        let permit = self.semaphore.clone().try_acquire_owned().ok()?;
        Some(self.count(permit))
    }

    /// Waits for a permit. The semaphore is never closed, so there is one.
    pub async fn acquire(&self) -> Option<Permit> {
        let permit = self.semaphore.clone().acquire_owned().await.ok()?;
        Some(self.count(permit))
    }

    fn count(&self, permit: OwnedSemaphorePermit) -> Permit {
        self.in_use.inc();
        Permit {
            _permit: permit,
            in_use: self.in_use.clone(),
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.in_use.dec();
    }
}
