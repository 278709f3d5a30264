//! Everything that is read or written, in a folder for each kind of content.

pub mod fields;
pub mod output;
pub mod payloads;
pub mod places;
pub mod problems;
pub mod streets;
pub mod traces;

#[cfg(test)]
mod testing;
