//! What the readers share: text encodings, archives, tables, XML, and single values
//! such as coordinates and times.

#[cfg(feature = "binary-files")]
pub(super) mod archive;
pub mod coordinate;
pub(super) mod header;
pub(super) mod json_scanner;
pub(super) mod nmea;
pub(super) mod table;
pub mod text;
pub mod timestamp;
#[cfg(feature = "binary-files")]
pub(super) mod workbook;
pub(super) mod xml;

#[cfg(test)]
mod tests;
