//! Why a street map cannot be read, or is of no use to a POI.

use crate::formats::fields::text::TextError;
use crate::model::FarFromWays;

#[derive(Debug, thiserror::Error)]
pub(super) enum StreetsError {
    #[error(transparent)]
    Text(#[from] TextError),
    #[error("it is no street map: give an OpenStreetMap extract (.osm.pbf), or GeoJSON lines")]
    NoMap,
    #[error("it is XML, which is not read: convert it with osmium cat in.osm -o out.osm.pbf")]
    Xml,
    #[error("it is damaged or cut short ({0}): download or export it again")]
    Damaged(String),
    #[error("it has no way that a pedestrian may use: give streets and paths, as lines")]
    NoWays,
    #[error("its coordinates are not longitudes and latitudes: export it in WGS 84 (EPSG:4326)")]
    NotDegrees,
    #[error("it is too large: cut out your area with osmium extract, and give that .osm.pbf")]
    TooLarge,
    #[cfg(feature = "binary-files")]
    #[error(
        "it {0}: give an ordinary extract, such as osmium extract or osmium time-filter writes"
    )]
    Unusual(String),
    #[cfg(not(feature = "binary-files"))]
    #[error("this build reads no .osm.pbf: give GeoJSON, or build with the feature binary-files")]
    NoFeature,
}

#[derive(Debug, thiserror::Error)]
pub enum WalkError {
    #[error(
        "the street map does not reach it, and has latitudes {south:.3} to {north:.3} and longitudes \
         {west:.3} to {east:.3}: give a map of its area"
    )]
    Outside {
        south: f64,
        north: f64,
        west: f64,
        east: f64,
    },
    #[error("{0}: move it to its entrance")]
    FarFromWays(#[from] FarFromWays),
    #[error("radius_m is {0}, which is no walk: use at most 5000")]
    Radius(f64),
    #[error("walk_m is {0}: use 20 to 20000")]
    Limit(f64),
    #[error("the street map's temporary file cannot be read ({0}): check the disk, and reload")]
    Io(#[from] std::io::Error),
}
