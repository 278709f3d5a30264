//! What a node has rejected: how much for each reason, and the latest case.

use std::sync::{Mutex, MutexGuard, PoisonError};

use prometheus::{IntCounter, IntCounterVec};
use serde::{Deserialize, Serialize};

use crate::model::{DeviceId, Rejection, Time};

const KEPT_TOPIC_BYTES: usize = 200;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RejectedCase {
    pub time: Time,
    pub topic: Option<String>,
    pub device: Option<DeviceId>,
}

impl RejectedCase {
    pub fn new(topic: Option<&str>, device: Option<&str>, time: Time) -> Self {
        let cut = |topic: &str| topic[..topic.floor_char_boundary(KEPT_TOPIC_BYTES)].to_owned();
        Self {
            time,
            topic: topic.filter(|topic| !topic.is_empty()).map(cut),
            device: device.map(DeviceId::from),
        }
    }
}

/// For each of [`Rejection::ALL`], its count and its latest case.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RejectionTally(pub Vec<(u64, Option<RejectedCase>)>);

impl RejectionTally {
    pub fn join(&mut self, other: Self) {
        let time = |case: &Option<RejectedCase>| case.as_ref().map(|case| case.time);
        for ((count, latest), (more, case)) in self.0.iter_mut().zip(other.0) {
            *count = count.saturating_add(more);
            if time(&case) > time(latest) {
                *latest = case;
            }
        }
    }
}

pub struct RejectionCounts {
    counts: Vec<IntCounter>,
    latest: Mutex<Vec<Option<RejectedCase>>>,
}

impl RejectionCounts {
    pub(super) fn new(by_reason: &IntCounterVec) -> Self {
        let counter = |reason: &Rejection| by_reason.with_label_values(&[reason.label()]);
        Self {
            counts: Rejection::ALL.iter().map(counter).collect(),
            latest: Mutex::new(vec![None; Rejection::ALL.len()]),
        }
    }

    pub fn count(&self, rejection: Rejection) {
        self.counts[rejection as usize].inc();
    }

    pub fn note_case(&self, rejection: Rejection, case: RejectedCase) {
        self.latest()[rejection as usize] = Some(case);
    }

    pub fn total(&self) -> u64 {
        self.counts.iter().map(IntCounter::get).sum()
    }

    pub fn tally(&self) -> RejectionTally {
        let counts = self.counts.iter().map(IntCounter::get);
        RejectionTally(counts.zip(self.latest().clone()).collect())
    }

    /// Any topic may name a device that was erased.
    pub fn forget_names(&self) {
        for case in self.latest().iter_mut().flatten() {
            *case = RejectedCase::new(None, None, case.time);
        }
    }

    fn latest(&self) -> MutexGuard<'_, Vec<Option<RejectedCase>>> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
