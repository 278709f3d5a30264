//! Visits as reports give them, and the filters of such a report.

use serde::{Deserialize, Serialize};

use super::{DeviceId, Event, EventId, EventKind, PoiId, Reason, Span, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VisitReport {
    pub start: VisitStart,
    pub poi: PoiId,
    pub device: DeviceId,
    /// `None` while it is open.
    pub end: Option<VisitEnd>,
}

/// A visit's enter. Reports are sorted by it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct VisitStart {
    pub time: Time,
    pub id: EventId,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct VisitEnd {
    pub time: Time,
    pub reason: Reason,
}

impl VisitReport {
    /// The visit that an enter opens, or that an exit closes.
    pub fn of(event: &Event) -> Option<Self> {
        let end = match event.kind {
            EventKind::Enter => None,
            EventKind::Exit => Some(event.visit_end()),
            EventKind::Dwell | EventKind::Cross => return None,
        };
        Some(Self {
            start: event.visit_start()?,
            poi: event.poi.clone(),
            device: event.device.clone(),
            end,
        })
    }

    pub fn duration(&self) -> Option<Span> {
        Some(self.end?.time - self.start.time)
    }
}

impl Event {
    /// `None` for a cross.
    pub fn visit_start(&self) -> Option<VisitStart> {
        Some(VisitStart {
            time: self.time - self.duration.unwrap_or_default(),
            id: self.visit?,
        })
    }

    /// What an exit says of its visit's end.
    pub fn visit_end(&self) -> VisitEnd {
        VisitEnd {
            time: self.time,
            reason: self.reason,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum VisitOrder {
    #[default]
    Oldest,
    Newest,
}

/// A visit's place in a report. The lowest comes first, in either order.
pub type VisitRank = (i64, u64);

/// One page of a report.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct VisitQuery {
    pub poi: Option<PoiId>,
    pub device: Option<DeviceId>,
    pub from: Option<Time>,
    pub to: Option<Time>,
    pub order: VisitOrder,
    /// The last visit of the page before.
    pub after: Option<VisitStart>,
    pub limit: usize,
}

impl VisitQuery {
    pub fn rank(&self, start: VisitStart) -> VisitRank {
        let (time, id) = (start.time.micros(), start.id.number());
        match self.order {
            VisitOrder::Oldest => (time, id),
            VisitOrder::Newest => (!time, !id),
        }
    }

    /// Whether a visit was under way at any time from `from` until before `to`,
    /// and has been on no earlier page.
    pub fn admits(&self, start: VisitStart, end: Option<Time>) -> bool {
        let is_past = |after| self.rank(start) > self.rank(after);
        self.to.is_none_or(|to| start.time < to)
            && self.from.zip(end).is_none_or(|(from, end)| from <= end)
            && self.after.is_none_or(is_past)
    }
}
