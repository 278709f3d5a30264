//! Events as the event log takes and gives them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::formats::output::event_json;
use crate::model::{DeviceId, Event, PoiId};

/// A place in the event log. Later events have larger ones, below 2^53.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cursor(pub u64);

/// An event's JSON, with the members that sinks route it by.
#[derive(Debug, Default, PartialEq, Deserialize)]
pub struct EventText {
    pub poi: PoiId,
    pub device: DeviceId,
    #[serde(skip)]
    pub json: String,
}

/// An event on its way into the log.
#[derive(Clone)]
pub struct NewEvent {
    pub seq: u64,
    pub text: Arc<EventText>,
}

impl From<Event> for NewEvent {
    fn from(event: Event) -> Self {
        let json = event_json(&event);
        Self {
            seq: event.id.seq(),
            text: Arc::new(EventText {
                poi: event.poi,
                device: event.device,
                json,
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
    /// The log keeps only the JSON, so the other members are read from that.
    pub fn parse(cursor: Cursor, json: String) -> Self {
        // An event that was damaged in the log is passed on as it is. Holding it
        // back would stop all later ones.
        let members = serde_json::from_str(&json).unwrap_or_else(|error| {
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
    /// Each with its JSON as it is published.
    pub events: Vec<(Cursor, String)>,
    /// Events after the cursor that was asked for have already left the log.
    pub missed: bool,
    /// The last event that has left the log.
    #[cfg_attr(not(feature = "broker"), allow(dead_code))]
    pub trimmed: Cursor,
    /// The end of the whole log.
    pub latest: Cursor,
}
