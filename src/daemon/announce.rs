//! Passing on what the planner has to tell: to the outbox, the view and the log.

use std::sync::Arc;

use super::catalogue::Catalogue;
use super::fence_view::FenceView;
use super::ledger::Ledger;
use super::metrics::Metrics;
use super::outbox::Item;
use crate::engine::Notice;
use crate::formats::output::Topics;

impl Ledger {
    pub fn queue_notice(&mut self, notice: &Notice, topics: &Topics) {
        self.queue(match notice {
            Notice::Fence(fence) => Item::Fence(fence.clone()),
            Notice::Timetable(timetable) => Item::Timetable(timetable.clone()),
            Notice::NoFence(poi) => Item::Text(Arc::new(topics.no_fence(poi))),
            Notice::NoTimetable(poi) => Item::Text(Arc::new(topics.no_timetable(poi))),
            Notice::Scored { .. } => return,
        });
    }
}

impl FenceView {
    pub(super) fn take_notice(&self, notice: Notice, catalogue: &Catalogue, metrics: &Metrics) {
        match notice {
            Notice::Fence(fence) => {
                if self
                    .listings()
                    .get(&fence.poi)
                    .is_some_and(|old| old.fence.version != fence.version)
                {
                    let (poi, version, source) =
                        (fence.poi.as_str(), fence.version.0, fence.source.name());
                    tracing::info!(?poi, version, source, "the fence changed");
                    metrics.fence_changes.inc();
                }
                catalogue
                    .get(&fence.poi)
                    .inspect(|definition| self.post(definition, fence.clone()));
            }
            Notice::Timetable(timetable) => {
                self.post_timetable(&timetable.poi, Some(timetable.clone()))
            }
            Notice::NoTimetable(poi) => self.post_timetable(&poi, None),
            Notice::NoFence(poi) => self.remove(&poi),
            Notice::Scored { coverage, .. } => metrics.count_scores(coverage),
        }
    }
}

/// Publishes every fence again after a reconnection, since the broker may have lost what it retained.
pub struct Republisher {
    /// The connection on which the fences were last queued. The planner announces them all at its start.
    connection: u64,
    last_message: u64,
}

impl Default for Republisher {
    fn default() -> Self {
        Self {
            connection: 1,
            last_message: 0,
        }
    }
}

impl Republisher {
    pub fn follow(&mut self, connections: u64, view: &FenceView, ledger: &mut Ledger) {
        // One round at a time, or a link that flaps would fill the outbox with copies.
        if connections > self.connection && ledger.outbox.has_delivered(self.last_message) {
            for listing in view.listings().values() {
                ledger.queue(Item::Fence(listing.fence.clone()));
                listing
                    .timetable
                    .iter()
                    .for_each(|timetable| ledger.queue(Item::Timetable(timetable.clone())));
            }
            *self = Self {
                connection: connections,
                last_message: ledger.outbox.last,
            };
        }
    }
}
