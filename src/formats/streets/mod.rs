//! Street maps: OpenStreetMap extracts and GeoJSON lines, as the ways that a pedestrian
//! may use.

mod access;
mod error;
mod geojson;
mod known_walks;
mod map;
#[cfg(feature = "binary-files")]
mod pbf;
#[cfg(test)]
mod tests;
mod ways;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use self::error::StreetsError;
pub use self::error::WalkError;
pub use self::map::StreetMap;
use super::fields::text::{FileError, TextError};

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
/// Every extract has this after the length of its first header, and two bytes more.
const PBF_MAGIC: &[u8] = b"OSMHeader";

pub fn read_streets(path: &Path) -> Result<StreetMap, FileError> {
    read(path).map_err(|error| FileError::new(path, error))
}

fn read(path: &Path) -> Result<StreetMap, StreetsError> {
    let mut file = BufReader::new(File::open(path).map_err(TextError::Io)?);
    let start = file.fill_buf().map_err(TextError::Io)?;
    let ways = if start
        .get(6..)
        .is_some_and(|rest| rest.starts_with(PBF_MAGIC))
    {
        #[cfg(not(feature = "binary-files"))]
        return Err(StreetsError::NoFeature);
        #[cfg(feature = "binary-files")]
        pbf::read(path)?
    } else if start.starts_with(GZIP_MAGIC) {
        geojson::read(MultiGzDecoder::new(file))?
    } else {
        geojson::read(file)?
    };
    StreetMap::new(ways)
}
