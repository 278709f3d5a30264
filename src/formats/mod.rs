//! Bytes to nouns and back.

pub mod fields;
pub mod output;
pub mod payloads;
pub mod places;
pub mod problems;
pub mod traces;

#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
