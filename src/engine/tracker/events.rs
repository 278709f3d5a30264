//! Numbering events, and keeping them until the driver takes them.

use std::collections::VecDeque;

use super::keys::DeviceKey;
use super::notes::Notes;
use super::tracked_poi::TrackedPoi;
use super::visit::Visit;
use crate::model::{DeviceId, Event, EventId, EventKind, Reading, Reason, Span};

/// When, where and why something is judged.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub reading: Reading,
    pub reason: Reason,
}

#[derive(Default)]
pub(super) struct Events {
    pub partition: u8,
    pub last_seq: u64,
    pub queue: VecDeque<Event>,
    /// The device that is being judged, until it has raised an event.
    pub judged: Option<DeviceKey>,
    /// The devices that have raised events since the last commit. `None` where
    /// the next commit must have every device that has changed.
    pub raisers: Option<Vec<DeviceKey>>,
    pub notes: Notes,
}

impl Events {
    pub fn raise(
        &mut self,
        kind: EventKind,
        poi: &TrackedPoi,
        device: &DeviceId,
        moment: Moment,
    ) -> &mut Event {
        self.last_seq += 1;
        if let Some(raisers) = &mut self.raisers {
            raisers.extend(self.judged.take());
        }
        if matches!(kind, EventKind::Enter | EventKind::Exit) {
            self.notes.presence_changed(device, self.last_seq);
        }
        self.queue.push_back_mut(Event {
            id: EventId::new(self.partition, self.last_seq),
            kind,
            poi: poi.id.clone(),
            device: device.clone(),
            time: moment.reading.time,
            position: moment.reading.position,
            reason: moment.reason,
            visit: None,
            duration: None,
            fence_version: poi.version,
            tags: poi.tags.clone(),
        })
    }

    /// Raises a dwell or an exit, unless the visit's enter was never raised.
    pub fn raise_in_visit(
        &mut self,
        kind: EventKind,
        poi: &TrackedPoi,
        device: &DeviceId,
        moment: Moment,
        visit: &Visit,
    ) -> Option<&mut Event> {
        let enter = visit.enter_id()?;
        let event = self.raise(kind, poi, device, moment);
        event.visit = Some(enter);
        // A visit that a fence change opened can be closed by a fix that was
        // taken before the change.
        event.duration = Some((moment.reading.time - visit.since).max(Span::ZERO));
        Some(event)
    }
}
