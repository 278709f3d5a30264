//! Reads polygons and lists of POIs.

pub mod geojson;
pub mod poi_list;

#[cfg(test)]
mod tests;
