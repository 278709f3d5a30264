//! Changes to the engine's state, as bytes for a driver to store.
//!
//! Every record overwrites what it names, so replaying the records in order
//! rebuilds the state. That also allows compaction without a pause: the whole
//! state is written again bit by bit, among ordinary changes, and older records
//! are then needless.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Stored bytes that are not records of this format.
#[derive(Debug, thiserror::Error)]
#[error("a stored record cannot be read")]
pub struct Unreadable;

/// State that a driver can store as a list of changes.
pub trait Journaled {
    /// Replays stored changes.
    fn restore(&mut self, changes: &[u8]) -> Result<(), Unreadable>;

    /// Ends the replay. From now on, changes are kept until they are taken.
    fn start_journal(&mut self);

    /// About the size of what [`Journaled::take_changes`] would return.
    fn changed_bytes(&self) -> usize;

    fn take_changes(&mut self) -> Vec<u8>;

    /// At least the changes that must be stored with the events so far.
    fn take_eventful_changes(&mut self) -> Vec<u8> {
        self.take_changes()
    }

    /// Starts to write the whole state among the changes. Call it right after
    /// taking them.
    fn begin_compaction(&mut self);

    /// Writes about `bytes` more of the whole state, and says whether that was
    /// the last.
    fn continue_compaction(&mut self, bytes: usize) -> bool;
}

/// Off until [`Journal::start`], so that a backtest pays nothing.
#[derive(Default)]
pub(super) struct Journal(Option<Vec<u8>>);

impl Journal {
    pub fn start(&mut self) {
        self.0.get_or_insert_default();
    }

    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, Vec::len)
    }

    pub fn write(&mut self, record: &impl Serialize) {
        if let Some(bytes) = &mut self.0 {
            postcard::to_io(record, bytes)
                .expect("records are plain data, and a Vec takes any length");
        }
    }

    pub fn take(&mut self) -> Vec<u8> {
        self.0.as_mut().map(std::mem::take).unwrap_or_default()
    }
}

pub(super) fn read<R: DeserializeOwned>(
    mut bytes: &[u8],
) -> impl Iterator<Item = Result<R, Unreadable>> {
    std::iter::from_fn(move || {
        (!bytes.is_empty()).then(|| {
            let (record, rest) =
                postcard::take_from_bytes(std::mem::take(&mut bytes)).map_err(|_| Unreadable)?;
            bytes = rest;
            Ok(record)
        })
    })
}
