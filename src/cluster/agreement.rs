//! The settings that all nodes must have alike.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::Settings;
use crate::model::stable_hash;

/// A hash of each setting that the nodes must agree on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Agreement(BTreeMap<String, u64>);

impl Agreement {
    pub fn of(settings: &Settings) -> Self {
        let mut hashes = BTreeMap::new();
        for (key, value) in settings.behaviour() {
            hashes.insert(key, stable_hash(value.to_string().as_bytes()));
        }
        Self(hashes)
    }

    /// One number for all of it.
    pub fn digest(&self) -> u64 {
        stable_hash(format!("{:?}", self.0).as_bytes())
    }

    /// A key that only one side knows comes from a newer release, and is no disagreement.
    pub fn first_difference(&self, other: &Self) -> Option<&str> {
        self.0
            .iter()
            .find(|(key, hash)| other.0.get(*key).is_some_and(|theirs| theirs != *hash))
            .map(|(key, _)| key.as_str())
    }
}
