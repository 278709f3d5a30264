//! Changes to the engine's state, as bytes for a driver to store.
//!
//! Every record overwrites what it names, so replaying them in order rebuilds the state, and the
//! whole state can be written again bit by bit, among ordinary changes, to make older records needless.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Stored bytes that are not records of this format.
#[derive(Debug, thiserror::Error)]
#[error("a stored record cannot be read")]
pub struct Unreadable;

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
