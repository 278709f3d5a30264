//! The messages on topics that the broker has refused. Each topic keeps its order.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::content::Content;
use crate::formats::output::{Message, Topics};

/// With this many set aside, nothing more is published, so that nothing is lost.
const MAX_MESSAGES: usize = 100_000;

/// A message that is set aside.
#[derive(Clone)]
pub(super) struct Held {
    /// Later ones have larger numbers.
    pub number: u64,
    pub content: Content,
}

/// What is to be stored.
pub(super) enum Change {
    Added(Held),
    Removed(u64),
}

/// A topic's turn to be tried.
pub(super) struct Turn {
    pub topic: Arc<str>,
    /// The broker took its last message, so many may go at once.
    pub is_working: bool,
}

pub(super) struct SetAside {
    pub topics: Topics,
    /// A topic stays here for as long as it has a turn, or is being tried.
    by_topic: BTreeMap<Arc<str>, VecDeque<Held>>,
    len: usize,
    last_number: u64,
    /// These can be tried at once,
    pub hopeful: VecDeque<Turn>,
    /// and these only after a pause.
    pub failed: VecDeque<Turn>,
    pub changes: Vec<Change>,
}

impl SetAside {
    pub fn new(topics: Topics, stored: BTreeMap<u64, Content>) -> Self {
        let mut set_aside = Self {
            topics,
            by_topic: BTreeMap::new(),
            len: 0,
            last_number: 0,
            hopeful: VecDeque::new(),
            failed: VecDeque::new(),
            changes: Vec::new(),
        };
        for (number, content) in stored {
            let message = content.render(&set_aside.topics);
            // A removal under an earlier prefix could never be cleared.
            if set_aside.topics.is_under_prefix(&message.topic) {
                set_aside.hold(Held { number, content }, &message, false);
            } else {
                tracing::warn!(topic = ?message.topic, "a removal that waited under an earlier mqtt.prefix is dropped: clear what the broker retains there");
                set_aside.last_number = number;
                set_aside.changes.push(Change::Removed(number));
            }
        }
        set_aside
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_full(&self) -> bool {
        self.len >= MAX_MESSAGES
    }

    pub fn has_topic(&self, topic: &str) -> bool {
        self.by_topic.contains_key(topic)
    }

    pub fn on_topic(&self, topic: &str) -> impl Iterator<Item = &Held> {
        self.by_topic.get(topic).into_iter().flatten()
    }

    pub fn all(&self) -> impl Iterator<Item = &Held> {
        self.by_topic.values().flatten()
    }

    /// `message` is the content as it is published. `has_failed` says whether it
    /// has just been tried.
    pub fn add(&mut self, content: Content, message: &Message, has_failed: bool) {
        let held = Held {
            number: self.last_number + 1,
            content,
        };
        self.changes.push(Change::Added(held.clone()));
        self.hold(held, message, has_failed);
        if self.len == MAX_MESSAGES {
            tracing::error!(
                "{MAX_MESSAGES} messages are set aside, so no more are published until the \
                 broker takes some: see the warnings about refused publishes"
            );
        }
    }

    fn hold(&mut self, held: Held, message: &Message, has_failed: bool) {
        self.last_number = held.number;
        self.len += 1;
        let Some(messages) = self.by_topic.get_mut(&*message.topic) else {
            let topic: Arc<str> = message.topic.as_str().into();
            self.by_topic.insert(topic.clone(), [held].into());
            let turns = if has_failed {
                &mut self.failed
            } else {
                &mut self.hopeful
            };
            return turns.push_back(Turn {
                topic,
                is_working: false,
            });
        };
        // Only the latest of a retained topic matters, and it may be one that the
        // broker takes, such as a smaller fence.
        let replaced = if message.retain {
            messages.pop_front()
        } else {
            None
        };
        messages.push_back(held);
        let Some(replaced) = replaced else {
            return;
        };
        self.len -= 1;
        self.changes.push(Change::Removed(replaced.number));
        if replaced.content.render(&self.topics) != *message
            && let Some(index) = self
                .failed
                .iter()
                .position(|turn| *turn.topic == message.topic)
        {
            self.hopeful.extend(self.failed.remove(index));
        }
    }

    /// Ends a topic's turn. The broker has taken its messages up to this number.
    pub fn note_delivered(&mut self, topic: Arc<str>, number: u64) {
        let Some(messages) = self.by_topic.get_mut(&topic) else {
            return;
        };
        while let Some(held) = messages.pop_front_if(|held| held.number <= number) {
            self.len -= 1;
            self.changes.push(Change::Removed(held.number));
        }
        if messages.is_empty() {
            self.by_topic.remove(&topic);
        } else {
            self.hopeful.push_back(Turn {
                topic,
                is_working: true,
            });
        }
    }

    /// Ends a topic's turn.
    pub fn note_failed(&mut self, topic: Arc<str>) {
        self.failed.push_back(Turn {
            topic,
            is_working: false,
        });
    }
}
