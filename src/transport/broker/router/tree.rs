//! The subscriptions, as a tree of their filters' levels.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use rmqtt_codec::types::QoS;

use crate::transport::broker::message::{EventNumber, SessionId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GroupId(pub u64);

/// Whatever has a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subscriber {
    Session(SessionId),
    /// The sessions that share a subscription.
    Group(GroupId),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Subscription {
    pub qos: QoS,
    pub no_local: bool,
    pub retain_as_published: bool,
    pub id: Option<NonZeroU32>,
    /// It was made after this event, and gets only later ones.
    pub since: EventNumber,
}

/// Those that have one filter.
pub type Subscriptions = BTreeMap<Subscriber, Subscription>;

#[derive(Default)]
pub struct Tree {
    children: BTreeMap<Box<str>, Tree>,
    subscriptions: Subscriptions,
}

impl Tree {
    pub fn insert(&mut self, filter: &str, subscriber: Subscriber, subscription: Subscription) {
        let mut node = self;
        for level in filter.split('/') {
            node = node.children.entry(level.into()).or_default();
        }
        node.subscriptions.insert(subscriber, subscription);
    }

    pub fn remove(&mut self, filter: &str, subscriber: Subscriber) {
        let (level, rest) = first_level(filter);
        let Some(child) = self.children.get_mut(level) else {
            return;
        };
        match rest {
            Some(rest) => child.remove(rest, subscriber),
            None => drop(child.subscriptions.remove(&subscriber)),
        }
        if child.children.is_empty() && child.subscriptions.is_empty() {
            self.children.remove(level);
        }
    }

    /// Calls `each` for every filter that matches the topic.
    pub fn visit(&self, topic: &str, each: &mut impl FnMut(&Subscriptions)) {
        if !topic.starts_with('$') {
            return self.visit_below(Some(topic), each);
        }
        // A leading wildcard does not match topics such as `$SYS/…`.
        let (level, rest) = first_level(topic);
        if let Some(child) = self.children.get(level) {
            child.visit_below(rest, each);
        }
    }

    /// `rest` is `None` where the topic ends at this node.
    fn visit_below(&self, rest: Option<&str>, each: &mut impl FnMut(&Subscriptions)) {
        if let Some(child) = self.children.get("#") {
            each(&child.subscriptions);
        }
        let Some(rest) = rest else {
            return each(&self.subscriptions);
        };
        let (level, rest) = first_level(rest);
        for name in [level, "+"] {
            if let Some(child) = self.children.get(name) {
                child.visit_below(rest, each);
            }
        }
    }
}

fn first_level(text: &str) -> (&str, Option<&str>) {
    match text.split_once('/') {
        Some((level, rest)) => (level, Some(rest)),
        None => (text, None),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::formats::payloads::topic_matches;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn it_finds_the_filters_that_match_one_by_one(
            filters in prop::collection::vec(r"((a|\$a|\+|)/){0,3}(a|\$a|\+|#)", 1..30),
            topic in r"((a|\$a|b|)/){0,3}(a|\$a|b)",
        ) {
            let subscriber = |index: usize| Subscriber::Session(SessionId(index as u64));
            let subscription = Subscription {
                qos: QoS::AtMostOnce,
                no_local: false,
                retain_as_published: false,
                id: None,
                since: EventNumber(0),
            };
            let mut tree = Tree::default();
            for (index, filter) in filters.iter().enumerate() {
                tree.insert(filter, subscriber(index), subscription);
            }
            let mut found = Vec::new();
            tree.visit(&topic, &mut |subscriptions| found.extend(subscriptions.keys().copied()));
            found.sort();
            let matching = (0..filters.len()).filter(|index| topic_matches(&filters[*index], &topic));
            prop_assert_eq!(found, matching.map(subscriber).collect::<Vec<_>>());

            for (index, filter) in filters.iter().enumerate() {
                tree.remove(filter, subscriber(index));
            }
            prop_assert!(tree.children.is_empty());
        }
    }
}
