//! Shared subscriptions. A group has its own queue and cursor, and deals its
//! messages out in turn to the members that have room.

use std::collections::BTreeSet;
use std::sync::Arc;

use rmqtt_codec::types::QoS;

use super::queue::{Delivery, Entry, Queue};
use super::session::Session;
use super::state::{Group, Key, Router};
use super::tree::{GroupId, Subscriber, Subscription};
use crate::transport::broker::message::{EventNumber, SessionId};

/// A member that has stalled holds back at most this many of a group's messages.
const MAX_SHARED_DELIVERIES: usize = 256;

fn has_room(member: &Session, max_bytes: usize) -> bool {
    member.link().is_some_and(|link| {
        member.shared_deliveries < link.window.min(MAX_SHARED_DELIVERIES)
            && member.queue.bytes < max_bytes
    })
}

impl Router {
    /// `filter` is the group's `name` without `$share/GROUP/`.
    pub(super) fn join_group(&mut self, member: SessionId, name: &Arc<str>, filter: &str) {
        let id = match self.by_group_name.get(name) {
            Some(id) => *id,
            None => self.add_group(name, filter),
        };
        if let Some(group) = self.groups.get_mut(&id)
            && let Some(session) = self.sessions.get_mut(&member)
        {
            group.members.push(member);
            session.groups.push(id);
        }
        self.journal
            .changed
            .insert(Key::Cursor(Subscriber::Group(id)));
    }

    fn add_group(&mut self, name: &Arc<str>, filter: &str) -> GroupId {
        let id = GroupId(self.new_id());
        // The member's own subscription decides how a message is sent.
        let subscription = Subscription {
            qos: QoS::ExactlyOnce,
            no_local: false,
            retain_as_published: true,
            id: None,
            since: self.head,
        };
        self.tree
            .insert(filter, Subscriber::Group(id), subscription);
        self.by_group_name.insert(name.clone(), id);
        let group = Group {
            name: name.clone(),
            members: Vec::new(),
            turn: 0,
            queue: Queue::default(),
            last_dealt: EventNumber::default(),
            outstanding: BTreeSet::new(),
        };
        self.groups.insert(id, group);
        id
    }

    pub(super) fn leave_group(&mut self, member: SessionId, name: &str, filter: &str) {
        let Some(&id) = self.by_group_name.get(name) else {
            return;
        };
        if let Some(session) = self.sessions.get_mut(&member) {
            session.groups.retain(|group| *group != id);
        }
        if let Some(group) = self.groups.get_mut(&id) {
            group.members.retain(|other| *other != member);
            if group.members.is_empty() {
                self.tree.remove(filter, Subscriber::Group(id));
                self.by_group_name.remove(name);
                self.groups.remove(&id);
            }
        }
    }

    /// Gives the members as much of the group's queue as they have room for.
    pub(super) fn deal_out(&mut self, id: GroupId) {
        let Some(group) = self.groups.get_mut(&id) else {
            return;
        };
        let mut passed_over = 0;
        while !group.queue.is_empty() && passed_over < group.members.len() {
            group.turn = (group.turn + 1) % group.members.len();
            let member = self.sessions.get_mut(&group.members[group.turn]);
            let Some(member) = member.filter(|member| has_room(member, self.limits.queued_bytes))
            else {
                passed_over += 1;
                continue;
            };
            passed_over = 0;
            if let Some(Entry::Delivery(waiting)) = group.queue.pop()
                && let Some(delivery) =
                    Delivery::under(member.subscriptions.get(&group.name), &waiting.message)
            {
                let number = delivery.message.event().unwrap_or_default();
                group.last_dealt = group.last_dealt.max(number);
                member.shared_deliveries += 1;
                member.enqueue(Entry::Delivery(Delivery {
                    group: Some(id),
                    ..delivery
                }));
            }
        }
        self.request_page(Subscriber::Group(id));
    }

    /// For when a connection has ended. What it held for its groups goes to the
    /// other members, except at QoS 2, which the standard forbids.
    pub(super) fn return_shared_deliveries(&mut self, id: SessionId) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        let is_shared = |delivery: &Delivery| {
            delivery
                .group
                .is_some_and(|id| self.groups.contains_key(&id))
        };
        let may_go_again =
            |delivery: &Delivery| is_shared(delivery) && delivery.qos != QoS::ExactlyOnce;
        let mut returned = session.in_flight.interrupt(may_go_again);
        if session.shared_deliveries == 0 {
            return;
        }
        returned.extend(session.queue.extract(is_shared));
        session.shared_deliveries -= returned.len();

        let mut groups: Vec<GroupId> = returned.iter().filter_map(|it| it.group).collect();
        for delivery in returned.into_iter().rev() {
            if let Some(group) = delivery.group.and_then(|id| self.groups.get_mut(&id)) {
                group.queue.push_front(Entry::Delivery(delivery));
            }
        }
        groups.dedup();
        for group in groups {
            self.deal_out(group);
        }
    }
}
