//! Sending retained messages by walking through them, so that there is room for
//! any number of fences.

use std::ops::Bound;
use std::sync::Arc;

use bytestring::ByteString;

use super::queue::{Delivery, Entry, Scan, ScanKind};
use super::state::{Key, Router};
use super::tree::Subscriber;
use crate::formats::payloads::topic_matches;
use crate::transport::broker::message::{Message, Origin, SessionId};

/// An absent session queues up to this many changes of fences. Beyond that it
/// gets only the latest of each, so that a start does not queue them all.
const FENCES_WHILE_AWAY: usize = 256;
/// The most removed topics that wait for one session.
const MAX_REMOVALS: usize = 1_000_000;

impl Router {
    /// For any of the daemon's retained messages.
    pub(super) fn offer_fence(&mut self, id: SessionId, delivery: Delivery) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        let message = &delivery.message;
        if message.is_removal() {
            if session.removals.len() >= MAX_REMOVALS {
                let name = self.describe(Subscriber::Session(id));
                return self.report.dropped(format_args!(
                    "{name} is not told of more removed fences: have it read faster"
                ));
            }
            // The next scan sends only one for each topic.
            if !session.unqueued_removals.contains(&message.topic) {
                *session.removals.entry(message.topic.clone()).or_default() += 1;
            }
            self.journal
                .changed
                .insert(Key::Removal(id, message.topic.clone()));
        }

        // Half of the room is left to messages that could not be found again.
        let mut room = self.limits.queued_messages / 2;
        if session.link().is_none() {
            room = room.min(FENCES_WHILE_AWAY);
        }
        let queue = &mut session.queue;
        let has_room = queue.messages < room && queue.bytes < self.limits.queued_bytes / 2;
        if has_room && !queue.has_open_scan {
            return session.enqueue(Entry::Delivery(delivery));
        }
        if message.is_removal() {
            session.unqueued_removals.insert(message.topic.clone());
        }
        if !std::mem::replace(&mut queue.has_open_scan, true) {
            let kind = ScanKind::Changes(self.retained.latest());
            session.enqueue(Scan::entry(kind, None));
        }
    }

    /// Looks at one retained message, and puts the scan back unless it is over.
    pub(super) fn advance_scan(&mut self, id: SessionId, mut scan: Box<Scan>) -> Option<Delivery> {
        let session = self.sessions.get_mut(&id)?;
        if scan.until.is_none() {
            session.queue.has_open_scan = false;
            scan.until = Some(self.retained.latest());
            scan.removals = std::mem::take(&mut session.unqueued_removals);
        }
        // Removals go first, since a POI may have been made again.
        let delivery = match scan.removals.pop_first() {
            Some(topic) => self.find_removal(id, topic),
            None => self.find_retained(id, &mut scan)?,
        };
        let queue = &mut self.sessions.get_mut(&id)?.queue;
        queue.push_front(Entry::Scan(scan));
        delivery
    }

    fn find_removal(&mut self, id: SessionId, topic: ByteString) -> Option<Delivery> {
        let removal = Arc::new(Message::removal(topic));
        let delivery = self.delivery_to(Subscriber::Session(id), &removal);
        if delivery.is_none() {
            self.settle_removal(id, &removal.topic);
        }
        delivery
    }

    /// One removal of the topic is no longer under way.
    pub(super) fn settle_removal(&mut self, id: SessionId, topic: &ByteString) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        match session.removals.get_mut(topic) {
            Some(count @ 2..) => *count -= 1,
            _ => {
                session.removals.remove(topic);
                self.journal.changed.insert(Key::Removal(id, topic.clone()));
            }
        }
    }

    /// The outer `None` says that the scan is over.
    fn find_retained(&self, id: SessionId, scan: &mut Scan) -> Option<Option<Delivery>> {
        let filter = match &scan.kind {
            ScanKind::Subscribed(filter) => filter,
            ScanKind::Changes(_) => self.access.own_filter(),
        };
        let (message, stamp) = self
            .retained
            .first_from(scan.from.as_ref().map(String::as_str))?;
        scan.from = next_candidate(filter, &message.topic)?;
        if Some(*stamp) > scan.until || !topic_matches(filter, &message.topic) {
            return Some(None);
        }
        Some(match scan.kind {
            ScanKind::Subscribed(_) => {
                // The scan ends with its subscription.
                let subscription = self.sessions.get(&id)?.subscriptions.get(filter)?;
                let delivery = Delivery::under([subscription], message);
                delivery.map(|delivery| Delivery {
                    retain: true,
                    ..delivery
                })
            }
            ScanKind::Changes(from) if *stamp >= from && message.origin == Origin::Daemon => {
                self.delivery_to(Subscriber::Session(id), message)
            }
            ScanKind::Changes(_) => None,
        })
    }
}

/// Where to look next, in the order of the topics, for one that the filter could
/// match. `None` if no topic after this one can.
fn next_candidate(filter: &str, topic: &str) -> Option<Bound<String>> {
    let mut parent_bytes = 0;
    for (wanted, level) in filter.split('/').zip(topic.split('/')) {
        if wanted == "#" {
            break;
        }
        if wanted == "+" || wanted == level {
            parent_bytes += level.len() + 1;
            continue;
        }
        let parent = &topic[..parent_bytes];
        let ahead = [format!("{parent}{wanted}"), format!("{parent}{wanted}/")];
        let next = ahead.into_iter().find(|start| topic < start.as_str());
        // `0` is the character after `/`, so that skips all under the parent.
        let past_parent = || Some(format!("{}0", parent.strip_suffix('/')?));
        return next.or_else(past_parent).map(Bound::Included);
    }
    Some(Bound::Excluded(topic.to_owned()))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The topics that a scan looks at.
    fn visited(filter: &str, topics: &BTreeSet<String>) -> Vec<String> {
        let first_from = |from| {
            topics
                .range::<String, _>((from, Bound::Unbounded))
                .next()
                .cloned()
        };
        let next = |topic: &String| first_from(next_candidate(filter, topic)?);
        std::iter::successors(topics.first().cloned(), next).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn skipping_ahead_misses_no_match(
            filter in r"((a|a-|a0|\+|)/){0,3}(a|a-|\+|#)",
            topics in prop::collection::btree_set(r"((a|a-|a0|b|)/){0,3}(a|a-|a0|b)", 0..60),
        ) {
            let is_match = |topic: &&String| topic_matches(&filter, topic);
            let visited = visited(&filter, &topics);
            prop_assert!(visited.iter().filter(is_match).eq(topics.iter().filter(is_match)));
        }
    }

    #[test]
    fn a_level_after_a_wildcard_is_found_without_walking_to_it() {
        let topics = (0..10_000).map(|poi| format!("geo/fences/{poi}")).collect();
        assert!(visited("geo/+/5000/#", &topics).len() < 5);
    }
}
