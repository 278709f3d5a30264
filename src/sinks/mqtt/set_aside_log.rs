//! Storing the messages that are set aside, in a commit log.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::content::Content;
use super::set_aside::{Change, Held, SetAside};
use crate::engine::Unreadable;
use crate::formats::output::{Message, Topics};
use crate::store::format::OutboxItem;
use crate::store::{Commit, CommitLog, Cursor, LogName, LoggedEvent, Store, StoreError};
use crate::transport::mqtt::LogThrottle;

const RECORDS_A_COMMIT: usize = 1000;

/// A commit is a list of these, each with a message's number. This is part of the
/// state's format.
#[derive(Serialize, Deserialize)]
enum Record {
    /// With its JSON.
    Event(u64, String),
    Text(u64, Arc<Message>),
    Removed(u64),
}

/// `None` for a fence or a timetable, since every start publishes those anew.
fn record_of(held: &Held) -> Option<Record> {
    match &held.content {
        Content::Event(text) => Some(Record::Event(held.number, text.json.clone())),
        Content::Fence(OutboxItem::Text(message)) => {
            Some(Record::Text(held.number, message.clone()))
        }
        Content::Fence(OutboxItem::Fence(_) | OutboxItem::Timetable(_)) => None,
    }
}

pub(super) struct SetAsideLog {
    log: Box<dyn CommitLog>,
    /// How many it holds.
    records: usize,
    /// A commit was refused, so everything must be written anew.
    has_gap: bool,
    warnings: LogThrottle,
}

impl SetAsideLog {
    pub async fn open(store: &dyn Store, topics: Topics) -> Result<(Self, SetAside), StoreError> {
        let mut stored = BTreeMap::new();
        let mut records = 0;
        let mut restore = |commit: &[u8]| {
            for record in postcard::from_bytes::<Vec<Record>>(commit).map_err(|_| Unreadable)? {
                records += 1;
                match record {
                    Record::Event(number, json) => {
                        let text = LoggedEvent::parse(Cursor::default(), json).text;
                        stored.insert(number, Content::Event(text))
                    }
                    Record::Text(number, message) => {
                        stored.insert(number, Content::Fence(OutboxItem::Text(message)))
                    }
                    Record::Removed(number) => stored.remove(&number),
                };
            }
            Ok(())
        };
        let log = store.claim(&LogName::SetAside, &mut restore).await?;
        let log = Self {
            log,
            records,
            has_gap: false,
            warnings: LogThrottle::default(),
        };
        Ok((log, SetAside::new(topics, stored)))
    }

    /// Stores the changes, and says whether the store took them.
    pub async fn store(&mut self, set_aside: &mut SetAside) -> Result<bool, StoreError> {
        let changes = std::mem::take(&mut set_aside.changes);
        if changes.is_empty() && !self.has_gap {
            return Ok(true);
        }
        // That also rids the disk of events as soon as the last has left.
        let is_whole = self.has_gap || self.records + changes.len() > 3 * set_aside.len();
        let records: Vec<Record> = if is_whole {
            self.records = 0;
            set_aside.all().filter_map(record_of).collect()
        } else {
            let record = |change| match change {
                Change::Added(held) => record_of(&held),
                Change::Removed(number) => Some(Record::Removed(number)),
            };
            changes.into_iter().filter_map(record).collect()
        };
        self.records += records.len();

        let outcome = self.append(&records, is_whole).await;
        self.has_gap = outcome.is_err();
        match outcome {
            Err(StoreError::Refused(cause)) => {
                self.warnings.warn(format!(
                    "cannot store the messages that are set aside: {cause}"
                ));
                Ok(false)
            }
            outcome => outcome.map(|()| true),
        }
    }

    async fn append(&mut self, records: &[Record], is_whole: bool) -> Result<(), StoreError> {
        let mut parts: Vec<&[Record]> = records.chunks(RECORDS_A_COMMIT).collect();
        if parts.is_empty() && is_whole {
            parts.push(&[]);
        }
        for (index, part) in parts.iter().enumerate() {
            let commit = Commit {
                begins_compaction: is_whole && index == 0,
                ends_compaction: is_whole && index + 1 == parts.len(),
                ..Commit::of(postcard::to_stdvec(part).expect("records are plain data"))
            };
            self.log.append(&Arc::new(commit)).await?;
        }
        Ok(())
    }
}
