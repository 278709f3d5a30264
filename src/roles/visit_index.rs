//! The visits whose exits are in the event log, in 56 bytes each.
//!
//! A page is one pass over all of them. That takes milliseconds for a million, so
//! no filter needs an index of its own.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::Hash;
use std::sync::Arc;

use ahash::RandomState;

use crate::engine::User;
use crate::model::{
    DeviceId, FirstFew, PoiId, Reason, Time, VisitEnd, VisitOrder, VisitQuery, VisitRank,
    VisitReport, VisitStart,
};
use crate::store::{Cursor, Gist, LoggedEvent};

struct Ended {
    cursor: Cursor,
    start: VisitStart,
    poi: Arc<PoiId>,
    device: Arc<DeviceId>,
    time: Time,
    reason: Reason,
}

/// Each id is held once, so ids are equal if their pointers are.
#[derive(Default)]
struct Interner<Id>(HashSet<Arc<Id>, RandomState>);

impl<Id: Clone + Eq + Hash> Interner<Id> {
    fn share(&mut self, id: &Id) -> Arc<Id> {
        if let Some(known) = self.0.get(id) {
            return known.clone();
        }
        let new = Arc::new(id.clone());
        self.0.insert(new.clone());
        new
    }

    fn release(&mut self, id: Arc<Id>) {
        // The other is the set's.
        if Arc::strong_count(&id) == 2 {
            self.0.remove(&id);
        }
    }

    fn drop_unused(&mut self) {
        self.0.retain(|id| Arc::strong_count(id) > 1);
    }

    /// The test for a filter. `None` where nothing can pass it.
    fn filter(&self, wanted: Option<&Id>) -> Option<impl Fn(&Arc<Id>) -> bool> {
        let wanted = match wanted {
            Some(id) => Some(self.0.get(id)?),
            None => None,
        };
        Some(move |id: &Arc<Id>| wanted.is_none_or(|wanted| Arc::ptr_eq(wanted, id)))
    }
}

#[derive(Default)]
pub(super) struct VisitIndex {
    /// In the order of the log, whose limits bound them.
    visits: VecDeque<Ended>,
    pois: Interner<PoiId>,
    devices: Interner<DeviceId>,
}

impl VisitIndex {
    /// Takes the next entries of the log.
    pub fn add(&mut self, entries: impl Iterator<Item = LoggedEvent>) {
        let mut erased_before = HashMap::new();
        for LoggedEvent { cursor, text } in entries {
            if let Gist::Exit(start, end) = text.gist {
                self.visits.push_back(Ended {
                    cursor,
                    start,
                    poi: self.pois.share(&text.poi),
                    device: self.devices.share(&text.device),
                    time: end.time,
                    reason: end.reason,
                });
            } else if let Some((user, seq)) = text.erasure() {
                erased_before.insert(user, seq);
            }
        }
        if !erased_before.is_empty() {
            self.visits.retain(|visit| {
                let erased = erased_before.get(&User::of(visit.device.as_str()));
                erased.is_none_or(|seq| visit.start.id.seq() > *seq)
            });
            self.pois.drop_unused();
            self.devices.drop_unused();
        }
    }

    /// The log has dropped its entries up to this one.
    pub fn trim(&mut self, trimmed: Cursor) {
        while let Some(visit) = self.visits.pop_front_if(|visit| visit.cursor <= trimmed) {
            self.pois.release(visit.poi);
            self.devices.release(visit.device);
        }
        if self.visits.len() < self.visits.capacity() / 4 {
            self.visits.shrink_to_fit();
        }
    }

    /// Each takes the place of the same visit, where the page has that as open.
    pub fn fill(
        &self,
        page: &mut FirstFew<VisitRank, VisitReport>,
        query: &VisitQuery,
        trimmed: Cursor,
    ) {
        let Some(is_there) = self.pois.filter(query.poi.as_ref()) else {
            return;
        };
        let Some(is_theirs) = self.devices.filter(query.device.as_ref()) else {
            return;
        };
        let mut consider = |visit: &Ended| {
            let rank = query.rank(visit.start);
            if is_there(&visit.poi)
                && is_theirs(&visit.device)
                && query.admits(visit.start, Some(visit.time))
                && page.wants(&rank)
            {
                page.insert(rank, visit.report());
            }
        };
        let first = self.visits.partition_point(|visit| visit.cursor <= trimmed);
        let visits = self.visits.range(first..);
        // The log is nearly in order, so few visits are taken only to be pushed out.
        match query.order {
            VisitOrder::Oldest => visits.for_each(&mut consider),
            VisitOrder::Newest => visits.rev().for_each(&mut consider),
        }
    }
}

impl Ended {
    fn report(&self) -> VisitReport {
        VisitReport {
            start: self.start,
            poi: PoiId::clone(&self.poi),
            device: DeviceId::clone(&self.device),
            end: Some(VisitEnd {
                time: self.time,
                reason: self.reason,
            }),
        }
    }
}
