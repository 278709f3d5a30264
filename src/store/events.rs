//! Events and notes as the event log takes and gives them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::engine::{Note, User};
use crate::formats::output::{event_json, note_json};
use crate::model::{DeviceId, Event, EventKind, PoiId, Reason, Span, Time, VisitEnd, VisitStart};

/// A place in the event log. Later events have larger ones, below 2^53.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cursor(pub u64);

impl Cursor {
    pub const MAX: Self = Self(u64::MAX);
}

/// An entry's JSON, with the members that its readers go by.
#[derive(Debug, Default, PartialEq)]
pub struct EventText {
    pub poi: PoiId,
    pub device: DeviceId,
    pub gist: Gist,
    pub json: String,
}

#[derive(Debug, Default, PartialEq)]
pub enum Gist {
    /// An enter, a dwell or a cross.
    Event(EventKind),
    Exit(VisitStart, VisitEnd),
    /// It is the daemon's own, and is never given out as an event.
    Note(Box<Note>),
    #[default]
    Damaged,
}

/// The members of an event's JSON that [`EventText`] is made from.
#[derive(Deserialize)]
struct Members<'a> {
    poi: PoiId,
    device: DeviceId,
    r#type: Option<EventKind>,
    reason: Option<Reason>,
    time: Option<&'a str>,
    visit: Option<&'a str>,
    duration_s: Option<f64>,
}

impl Members<'_> {
    fn gist(&self) -> Option<Gist> {
        let kind = self.r#type?;
        if kind != EventKind::Exit {
            return Some(Gist::Event(kind));
        }
        let end = VisitEnd {
            time: self.time?.parse().ok()?,
            reason: self.reason?,
        };
        let duration = Span::from_micros((self.duration_s? * 1e6).round() as i64);
        let start = VisitStart {
            time: end.time - duration,
            id: self.visit?.parse().ok()?,
        };
        Some(Gist::Exit(start, end))
    }
}

/// Whether an entry of the log is a note, and not an event.
pub fn is_note(json: &str) -> bool {
    json.starts_with(r#"{"note":"#)
}

pub fn is_erasure(json: &str) -> bool {
    json.starts_with(r#"{"note":"erased""#)
}

impl EventText {
    /// The log keeps only the JSON, so the other members are read from that.
    fn read(json: &str) -> serde_json::Result<Self> {
        if is_note(json) {
            return serde_json::from_str(json).map(Self::without_json);
        }
        let members: Members = serde_json::from_str(json)?;
        Ok(Self {
            gist: members.gist().unwrap_or_default(),
            poi: members.poi,
            device: members.device,
            json: String::new(),
        })
    }

    fn without_json(note: Note) -> Self {
        let device = match &note {
            Note::Presence(presence) => presence.device.clone(),
            Note::Forgotten { device } => device.clone(),
            Note::Erased { .. } => DeviceId::default(),
        };
        Self {
            device,
            gist: Gist::Note(Box::new(note)),
            ..Self::default()
        }
    }

    pub fn note(&self) -> Option<&Note> {
        match &self.gist {
            Gist::Note(note) => Some(note),
            _ => None,
        }
    }

    /// The user that it erases, and the `seq` before which that user's entries are gone.
    pub fn erasure(&self) -> Option<(User, u64)> {
        match *self.note()? {
            Note::Erased { user, seq } => Some((user, seq)),
            Note::Presence(_) | Note::Forgotten { .. } => None,
        }
    }

    /// `None` for a note, and for an event that is damaged.
    pub fn kind(&self) -> Option<EventKind> {
        match self.gist {
            Gist::Event(kind) => Some(kind),
            Gist::Exit(..) => Some(EventKind::Exit),
            Gist::Note(_) | Gist::Damaged => None,
        }
    }
}

impl From<Note> for EventText {
    fn from(note: Note) -> Self {
        Self {
            json: note_json(&note),
            ..Self::without_json(note)
        }
    }
}

/// An event or a note on its way into the log.
#[derive(Clone)]
pub struct NewEvent {
    pub seq: u64,
    pub text: Arc<EventText>,
}

impl From<Event> for NewEvent {
    fn from(event: Event) -> Self {
        let gist = match (event.kind, event.visit_start()) {
            (EventKind::Exit, Some(start)) => Gist::Exit(start, event.visit_end()),
            (kind, _) => Gist::Event(kind),
        };
        Self {
            seq: event.id.seq(),
            text: Arc::new(EventText {
                json: event_json(&event),
                poi: event.poi,
                device: event.device,
                gist,
            }),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct LoggedEvent {
    pub cursor: Cursor,
    pub text: Arc<EventText>,
}

impl LoggedEvent {
    pub fn parse(cursor: Cursor, json: String) -> Self {
        // An event that was damaged in the log is passed on as it is. Holding it
        // back would stop all later ones.
        let members = EventText::read(&json).unwrap_or_else(|error| {
            tracing::error!(cursor = cursor.0, "a logged event is damaged: {error}");
            EventText::default()
        });
        Self {
            cursor,
            text: Arc::new(EventText { json, ..members }),
        }
    }
}

#[derive(Debug, Default)]
pub struct EventPage {
    /// Each with its JSON as it is published. Notes are among them.
    pub events: Vec<(Cursor, String)>,
    /// Events after the cursor that was asked for have already left the log.
    pub missed: bool,
    /// The last event that has left the log.
    pub trimmed: Cursor,
    /// The end of the whole log.
    pub latest: Cursor,
}

/// The next part of the log, for a reader that the log does not wait for.
#[derive(Debug, Default)]
pub struct Excerpt {
    /// Each with when it was logged.
    pub events: Vec<(Time, LoggedEvent)>,
    /// The reader has now had all that the log holds up to here.
    pub end: Cursor,
    /// Events before these left the log before they were read.
    pub follows_gap: bool,
}

impl From<Excerpt> for Vec<LoggedEvent> {
    fn from(excerpt: Excerpt) -> Self {
        excerpt.events.into_iter().map(|(_, event)| event).collect()
    }
}

/// For how long the log keeps an event for one of its readers.
#[derive(Clone, Copy, PartialEq)]
pub enum Retention {
    UntilDelivered,
    /// Only as `store.log_events` and `store.log_age` allow.
    WithinLimits,
}
