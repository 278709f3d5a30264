//! A message before it has its topic. That is made as it leaves, so one that was
//! set aside follows a change of `mqtt.escape`.

use std::sync::Arc;

use crate::formats::output::{Message, Topics};
use crate::sinks::entry;
use crate::sinks::fence_link::render;
use crate::store::EventText;
use crate::store::format::OutboxItem;

#[derive(Clone)]
pub(super) enum Content {
    /// An event, or a note of presence.
    Event(Arc<EventText>),
    /// From the planner's outbox.
    Fence(OutboxItem),
}

impl Content {
    pub fn render(&self, topics: &Topics) -> Message {
        match self {
            Self::Event(text) => entry::render(text, topics),
            Self::Fence(item) => render(item, topics),
        }
    }
}
