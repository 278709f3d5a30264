//! Bytes to nouns and back.

pub mod feature;
pub mod output;
