//! Bytes to nouns and back.

pub mod feature;
pub mod output;
pub mod problem;
pub mod qubo;
