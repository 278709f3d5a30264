//! How the planner hands its fences to the sink that publishes them.
//!
//! It does so before any partition hears of them. So a sink that takes the waiting
//! fences before each batch of events sends a fence before every event that
//! names it.

use tokio::sync::{mpsc, watch};

use crate::formats::output::{Message, Topics};
use crate::store::format::OutboxItem;

const WAITING_BATCHES: usize = 4;

/// Messages that are stored, each with its number in the planner's outbox.
pub type FenceBatch = Vec<(u64, OutboxItem)>;

/// The planner's end.
pub struct FenceLink {
    pub messages: mpsc::Sender<FenceBatch>,
    pub delivery: watch::Receiver<FenceDelivery>,
}

/// The sink's end.
pub struct FenceInbox {
    pub messages: mpsc::Receiver<FenceBatch>,
    pub delivery: watch::Sender<FenceDelivery>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct FenceDelivery {
    /// The sink is done with every message up to this number.
    pub acknowledged: u64,
    /// How often the broker has accepted a connection.
    pub connections: u64,
    pub is_connected: bool,
}

pub fn fence_link() -> (FenceLink, FenceInbox) {
    let (sender, messages) = mpsc::channel(WAITING_BATCHES);
    let (delivery, watcher) = watch::channel(FenceDelivery::default());
    let link = FenceLink {
        messages: sender,
        delivery: watcher,
    };
    (link, FenceInbox { messages, delivery })
}

pub(super) fn render(item: &OutboxItem, topics: &Topics) -> Message {
    match item {
        OutboxItem::Text(message) => topics.escape_more(Message::clone(message)),
        OutboxItem::Fence(fence) => topics.fence(fence),
        OutboxItem::Timetable(timetable) => topics.timetable(timetable),
    }
}
