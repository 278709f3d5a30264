//! Publishing every device's presence anew, a page at a time. Notes in the log tell
//! only of changes, and a broker that has restarted may have lost what it retained.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::engine::{Note, Presence};
use crate::model::DeviceId;
use crate::store::EventText;

pub(super) const PAGE_DEVICES: usize = 5000;
/// With more, the page is asked for again.
const MAX_OVERTAKEN: usize = 100_000;
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

#[async_trait]
pub trait PresenceSource: Send + Sync {
    /// The first devices whose ids come after `after`. `None` where they cannot be had now.
    async fn page(&self, after: String, limit: usize) -> Option<Vec<Presence>>;
}

/// The default is that of a daemon without `mqtt.presence`.
#[derive(Default)]
pub struct PresenceRound {
    source: Option<Arc<dyn PresenceSource>>,
    /// The id after which the round goes on. `None` between rounds.
    after: Option<String>,
    request: JoinSet<Option<Vec<Presence>>>,
    /// Devices with a note since the page was asked for, which may be newer than it.
    overtaken: HashSet<DeviceId>,
}

impl PresenceRound {
    pub fn new(source: Arc<dyn PresenceSource>) -> Self {
        Self {
            source: Some(source),
            ..Self::default()
        }
    }

    pub(super) fn begin(&mut self) {
        self.after = Some(String::new());
        self.request = JoinSet::new();
    }

    /// Call it with each entry of the log, in order. Says whether to publish that.
    pub(super) fn admit(&mut self, entry: &EventText) -> bool {
        match entry.note() {
            None => return true,
            Some(Note::Erased { .. }) => return false,
            // Nothing would ever correct it.
            Some(Note::Presence(_)) if self.source.is_none() => return false,
            Some(Note::Presence(_) | Note::Forgotten { .. }) => {}
        }
        if self.overtaken.len() >= MAX_OVERTAKEN {
            self.request = JoinSet::new();
        }
        if !self.request.is_empty() {
            self.overtaken.insert(entry.device.clone());
        }
        true
    }

    /// The next page. It waits for ever between rounds, and is safe to cancel.
    pub(super) async fn next(&mut self) -> Vec<Presence> {
        while let (Some(source), Some(after)) = (&self.source, &self.after) {
            if self.request.is_empty() {
                self.overtaken = HashSet::new();
                self.request.spawn(ask(source.clone(), after.clone()));
            }
            if let Some(Ok(Some(mut page))) = self.request.join_next().await {
                let last = page.last().filter(|_| page.len() == PAGE_DEVICES);
                self.after = last.map(|last| last.device.to_string());
                let overtaken = std::mem::take(&mut self.overtaken);
                page.retain(|presence| !overtaken.contains(&presence.device));
                return page;
            }
        }
        std::future::pending().await
    }
}

async fn ask(source: Arc<dyn PresenceSource>, after: String) -> Option<Vec<Presence>> {
    let page = source.page(after, PAGE_DEVICES).await;
    if page.is_none() {
        sleep(RETRY_INTERVAL).await;
    }
    page
}
