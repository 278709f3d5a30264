//! One sink's end of the event log.

use std::collections::VecDeque;

use tokio::sync::{mpsc, watch};

use crate::store::{Cursor, LoggedEvent};
use crate::telemetry::{Flag, GaugeShare, Telemetry, Trouble};

/// The feed counts a sink's backlog by holding it, and holds this much more than
/// the limit. So the outbox stays full while more events wait in the log.
const READ_AHEAD: usize = 50_000;

pub struct Feed {
    events: mpsc::Receiver<Vec<LoggedEvent>>,
    /// The events that the sink has taken and not yet acknowledged.
    unacknowledged: VecDeque<Cursor>,
    limit: usize,
    delivered: watch::Sender<Cursor>,
    outbox_gauge: GaugeShare,
    is_full: Flag,
}

impl Feed {
    pub(super) fn new(
        events: mpsc::Receiver<Vec<LoggedEvent>>,
        delivered: watch::Sender<Cursor>,
        limit: usize,
        telemetry: &Telemetry,
    ) -> Self {
        Self {
            events,
            unacknowledged: VecDeque::new(),
            limit,
            delivered,
            outbox_gauge: GaugeShare::of(&telemetry.metrics.outbox),
            is_full: telemetry.health.lowered_flag(Trouble::OutboxFull),
        }
    }

    /// The next events. It waits for as long as too many are unacknowledged, and
    /// nothing is lost if the wait is cancelled.
    pub async fn next(&mut self) -> Vec<LoggedEvent> {
        if self.unacknowledged.len() < self.limit.saturating_add(READ_AHEAD)
            && let Some(events) = self.events.recv().await
        {
            self.unacknowledged
                .extend(events.iter().map(|event| event.cursor));
            self.report();
            return events;
        }
        std::future::pending().await
    }

    /// The last event that has arrived.
    pub fn delivered(&self) -> Cursor {
        *self.delivered.borrow()
    }

    /// Every event up to the cursor has arrived.
    pub fn acknowledge(&mut self, cursor: Cursor) {
        let arrived = self
            .unacknowledged
            .partition_point(|taken| *taken <= cursor);
        if arrived == 0 {
            return;
        }
        self.unacknowledged.drain(..arrived);
        if self.unacknowledged.is_empty() {
            self.unacknowledged.shrink_to(1024);
        }
        self.delivered.send_replace(cursor);
        self.report();
    }

    fn report(&mut self) {
        self.outbox_gauge.set(self.unacknowledged.len());
        self.is_full.set(self.unacknowledged.len() >= self.limit);
    }
}
