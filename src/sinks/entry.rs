//! The MQTT message for an entry of the event log.

use crate::engine::Note;
use crate::formats::output::{Message, Topics};
use crate::store::EventText;

/// A note of erasure names no device, and is never to be published.
pub(super) fn render(entry: &EventText, topics: &Topics) -> Message {
    match entry.note() {
        None => topics.event_of(&entry.poi, &entry.device, entry.json.clone()),
        Some(Note::Presence(presence)) => topics.presence(presence),
        Some(Note::Forgotten { .. } | Note::Erased { .. }) => topics.no_presence(&entry.device),
    }
}
