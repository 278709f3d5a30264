//! Lists of POIs, and polygons.

pub mod geojson;
pub mod poi_list;
