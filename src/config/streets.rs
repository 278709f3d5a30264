//! The keys `streets` and `walk_m`.

use std::sync::Arc;

use super::error::SettingError;
use super::shapes::ShapeReader;
use super::table::{Table, parse};
use crate::engine::Learner;
use crate::formats::streets::{StreetMap, WalkError};
use crate::model::{Metres, Walk};

pub(super) const WALK_WITHOUT_STREETS: &str =
    "walk_m needs streets: set streets to an OpenStreetMap extract (.osm.pbf), or remove walk_m";

#[derive(Clone, Debug, Default)]
pub(super) struct Walking {
    pub map: Option<Arc<StreetMap>>,
    pub limit: Option<Metres>,
}

impl Walking {
    /// With the `streets` and `walk_m` of `keys` in place of its own. Either may be `off`.
    pub fn overridden(&self, keys: &Table, files: &mut ShapeReader) -> Result<Self, SettingError> {
        let mut walking = self.clone();
        match keys.get("streets") {
            Some(value) if value == "off" => walking = Self::default(),
            Some(value) => {
                let name: String = parse("streets", value.clone())?;
                walking.map = Some(files.street_map(&name)?);
            }
            None => {}
        }
        match keys.get("walk_m") {
            Some(value) if value == "off" => walking.limit = None,
            Some(value) => {
                let limit = parse("walk_m", value.clone())?;
                StreetMap::check_limit(limit)
                    .map_err(|error| SettingError::invalid("walk_m", error))?;
                walking.limit = Some(limit);
            }
            None => {}
        }
        Ok(walking)
    }

    pub fn walk_for(&self, learner: &Learner) -> Result<Option<Walk>, SettingError> {
        let walk = match (&self.map, self.limit) {
            (None, Some(_)) => return Err(SettingError::invalid("walk_m", WALK_WITHOUT_STREETS)),
            (None, None) => return Ok(None),
            // A site's rewards do not fall with distance.
            (Some(_), None) if learner.is_site() => return Ok(None),
            (Some(map), limit) => map.walk(&learner.grid, limit),
        };
        let refusal = |error: WalkError| {
            SettingError::invalid(
                "streets",
                format!("{error}, or set streets = \"off\" for it"),
            )
        };
        walk.map(Some).map_err(refusal)
    }
}
