//! Erased devices whose events may still be in the log.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use serde::Deserialize;

use super::Cursor;
use crate::engine::User;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Erased {
    /// The device's entries before this `seq` are erased.
    pub seq: u64,
    /// The place of its note in the log.
    pub cursor: Cursor,
}

/// Each is a note in the log, so the log's limits bound their number.
#[derive(Clone, Debug, Default)]
pub struct Erasures(pub(super) HashMap<User, Erased>);

impl Erasures {
    /// A note that is logged twice must not undo a later one.
    pub(super) fn add(&mut self, user: User, erased: Erased) {
        let known = self.0.entry(user).or_insert(erased);
        if known.seq <= erased.seq {
            *known = erased;
        }
    }

    /// Whether an entry of the log tells of a device as it was before its erasure.
    pub fn cover(&self, json: &str) -> bool {
        #[derive(Deserialize)]
        struct Subject<'a> {
            #[serde(borrow)]
            device: std::borrow::Cow<'a, str>,
            #[serde(default)]
            seq: u64,
        }

        if self.0.is_empty() {
            return false;
        }
        serde_json::from_str(json).is_ok_and(|entry: Subject| {
            let erased = self.0.get(&User::of(&entry.device));
            erased.is_some_and(|erased| entry.seq < erased.seq)
        })
    }
}

/// Says that a reader has yet to get the events after a cursor. Those of an erased
/// device then stay on the disk, within the log's limits. Dropping it withdraws that.
pub struct Bookmark(Arc<AtomicU64>);

impl Bookmark {
    pub fn move_to(&self, cursor: Cursor) {
        self.0.store(cursor.0, Ordering::Release);
    }
}

#[derive(Default)]
pub(super) struct Bookmarks(Mutex<Vec<Weak<AtomicU64>>>);

impl Bookmarks {
    /// It begins before the first event.
    pub fn add(&self) -> Bookmark {
        let cursor = Arc::default();
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        all.retain(|bookmark| bookmark.strong_count() > 0);
        all.push(Arc::downgrade(&cursor));
        Bookmark(cursor)
    }

    pub fn first(&self) -> Cursor {
        let all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let cursors = all.iter().filter_map(Weak::upgrade);
        let first = cursors.map(|it| it.load(Ordering::Acquire)).min();
        first.map_or(Cursor::MAX, Cursor)
    }
}
