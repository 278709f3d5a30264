//! Reads polygons and lists of POIs.
//!
//! Each kind of file becomes a [`Layer`] of records, which have cells and perhaps a
//! geometry. A list of POIs takes its keys from those, and a polygon their union.

mod cells;
mod columns;
#[cfg(feature = "binary-files")]
mod dbf;
mod error;
mod features;
mod file;
mod geojson;
mod geometry;
mod ids;
mod keys;
mod kml;
mod layer;
mod names;
mod polygon;
mod radius;
#[cfg(feature = "binary-files")]
mod shapefile;
mod table;
#[cfg(feature = "binary-files")]
mod zipped;

pub use self::file::read_layer;
pub use self::geometry::is_wkt;
pub use self::ids::find_ids;
pub use self::layer::{Layer, Record, Room};
pub use self::polygon::{DrawnShape, read_shape, shape_from_json};

#[cfg(test)]
mod tests;
