//! A platform's own names for a POI, which its fence and its events repeat.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

// Every event carries the tags, and is kept in the log with them.
const MAX_TAGS: usize = 32;
const MAX_BYTES: usize = 1024;

/// A table of text. Most POIs have none, and those take one word.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tags(Option<Arc<BTreeMap<String, String>>>);

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TagsError {
    #[error("there are {0} tags: keep at most {MAX_TAGS}")]
    TooMany(usize),
    #[error("the tags' names and values have {0} bytes: shorten them to {MAX_BYTES} in all")]
    TooLong(usize),
    #[error("a tag has no name: give it one")]
    Unnamed,
}

impl Tags {
    pub fn new(tags: BTreeMap<String, String>) -> Result<Self, TagsError> {
        let lengths = tags.iter().map(|(name, value)| name.len() + value.len());
        let bytes = lengths.sum();
        if tags.len() > MAX_TAGS {
            return Err(TagsError::TooMany(tags.len()));
        }
        if bytes > MAX_BYTES {
            return Err(TagsError::TooLong(bytes));
        }
        if tags.contains_key("") {
            return Err(TagsError::Unnamed);
        }
        Ok(Self((!tags.is_empty()).then(|| Arc::new(tags))))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }
}

impl Serialize for Tags {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let none = BTreeMap::new();
        self.0.as_deref().unwrap_or(&none).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Tags {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(BTreeMap::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
