//! The flags `--streets` and `--walk`.

use std::path::PathBuf;

use crate::cli::Usage;
use crate::formats::output::DrawnStreets;
use crate::formats::streets::{StreetMap, read_streets};
use crate::model::{Grid, Metres, Walk};

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct StreetFlags {
    /// An OpenStreetMap extract (.osm.pbf) or GeoJSON lines. Distance is then the
    /// walk along them
    #[arg(long, value_name = "FILE")]
    pub streets: Option<PathBuf>,
    /// The fence reaches no further than this on foot
    #[arg(long = "walk", alias = "walk-m", value_name = "M")]
    pub walk_m: Option<f64>,
}

pub(super) struct Streets {
    map: StreetMap,
    pub limit: Option<Metres>,
}

impl StreetFlags {
    pub fn read(&self) -> Result<Option<Streets>, Usage> {
        match (&self.streets, self.walk_m) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(Usage::new(
                "--walk needs --streets: give an OpenStreetMap extract (.osm.pbf), or remove --walk",
            )),
            (Some(path), limit) => Ok(Some(Streets {
                map: read_streets(path).map_err(Usage::new)?,
                limit: limit.map(Metres),
            })),
        }
    }
}

impl Streets {
    pub fn walk(&self, grid: &Grid) -> Result<Walk, Usage> {
        let walk = self.map.walk(grid, self.limit);
        walk.map_err(|error| Usage(format!("the POI cannot use --streets: {error}")))
    }

    pub fn drawn(&self, grid: &Grid) -> Result<DrawnStreets, Usage> {
        let segments = self.map.segments_near(grid.bounds(), Metres(0.0));
        Ok(DrawnStreets {
            segments: segments.map_err(Usage::new)?,
            credit: self.map.credit.clone(),
        })
    }
}
