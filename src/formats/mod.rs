//! Bytes to nouns and back.

pub mod capture;
pub mod coordinate;
pub mod feature;
pub mod gbfs;
pub mod geojson;
mod header;
pub mod output;
pub mod payload;
mod pick;
pub mod plot;
pub mod poi_list;
pub mod problem;
pub mod qubo;
pub mod recording;
pub mod stamp;
mod table;
pub mod text;
pub mod trace;
pub mod trace_csv;

#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
