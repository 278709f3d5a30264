//! Messages on their way to the broker. They leave in order, once stored, and stay until acknowledged.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::courier::Courier;
use crate::formats::output::{Message, Topics};
use crate::model::{Fence, Timetable};
use crate::transport::mqtt::Outbound;

const MESSAGES_A_BATCH: usize = 256;

/// Fences become text only as they leave, since thousands can be waiting at once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Item {
    Text(Arc<Message>),
    Fence(Arc<Fence>),
    /// Never stored: every start publishes them all anew.
    #[serde(skip)]
    Timetable(Arc<Timetable>),
}

#[derive(Default)]
pub struct Outbox {
    /// With their numbers, which grow from 1.
    items: VecDeque<(u64, Item)>,
    pub last: u64,
    pub stored: u64,
    handed_over: u64,
}

impl Outbox {
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// The first message whose number is above `number`.
    pub fn after(&self, number: u64) -> Option<&(u64, Item)> {
        self.items
            .get(self.items.partition_point(|(queued, _)| *queued <= number))
    }

    /// A sweep stores an item a second time, and after newer ones. One that is already here is passed over.
    pub fn insert(&mut self, number: u64, item: Item) {
        if number > self.last {
            self.items.push_back((number, item));
            self.last = number;
        } else if let Err(place) = self
            .items
            .binary_search_by_key(&number, |(queued, _)| *queued)
        {
            self.items.insert(place, (number, item));
        }
    }

    pub fn acknowledge(&mut self, number: u64) {
        self.items
            .drain(..self.items.partition_point(|(queued, _)| *queued <= number));
        if self.items.is_empty() {
            self.items.shrink_to(MESSAGES_A_BATCH);
        }
    }

    /// Whether everything up to this number has been acknowledged.
    pub fn has_delivered(&self, number: u64) -> bool {
        self.items.front().is_none_or(|(first, _)| *first > number)
    }

    /// Gives the courier as much of what is stored as it has room for. An acknowledgement makes more.
    pub fn hand_over(&mut self, courier: &Courier) {
        loop {
            let waiting = self.items.range(
                self.items
                    .partition_point(|(number, _)| *number <= self.handed_over)..,
            );
            let mut ready = waiting
                .take_while(|(number, _)| *number <= self.stored)
                .take(MESSAGES_A_BATCH)
                .peekable();
            let Some(room) = ready
                .peek()
                .and_then(|_| courier.outbound.try_reserve().ok())
            else {
                return;
            };
            let batch: Vec<Outbound> = ready
                .map(|(number, item)| Outbound {
                    number: *number,
                    message: item.render(&courier.topics),
                })
                .collect();
            self.handed_over = batch.last().map_or(self.handed_over, |last| last.number);
            room.send(batch);
        }
    }
}

impl Item {
    fn render(&self, topics: &Topics) -> Arc<Message> {
        match self {
            Self::Text(message) => message.clone(),
            Self::Fence(fence) => Arc::new(topics.fence(fence)),
            Self::Timetable(timetable) => Arc::new(topics.timetable(timetable)),
        }
    }
}
