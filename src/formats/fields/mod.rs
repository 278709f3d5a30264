//! What the readers share: text encodings, tables, and single values such as
//! coordinates and times.

pub mod coordinate;
pub(super) mod header;
pub(super) mod json_scanner;
pub(super) mod table;
pub mod text;
pub mod timestamp;

#[cfg(test)]
mod tests;
