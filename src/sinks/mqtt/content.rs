//! A message before it has its topic. That is made as it leaves, so one that was
//! set aside follows a change of `mqtt.escape`.

use std::sync::Arc;

use crate::formats::output::{Message, Topics};
use crate::sinks::fence_link::render;
use crate::store::EventText;
use crate::store::format::OutboxItem;

#[derive(Clone)]
pub(super) enum Content {
    Event(Arc<EventText>),
    /// From the planner's outbox.
    Fence(OutboxItem),
}

impl Content {
    pub fn render(&self, topics: &Topics) -> Message {
        match self {
            Self::Event(text) => topics.event_of(&text.poi, &text.device, text.json.clone()),
            Self::Fence(item) => render(item, topics),
        }
    }
}
