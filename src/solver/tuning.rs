//! The solver's settings: the weights of Otaki et al. (arXiv:2509.24679), the
//! area limits, and the rules for a fence's shape.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::model::{Border, Grid, Terms, TermsError, Walls};

/// `min_area` as a share of `max_area`, unless it is set.
const MIN_OF_MAX: f64 = 0.8;

/// The solver's part of `[learning]`. Each field is a settings key and a flag
/// of `design`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tuning {
    /// The largest fence, as a share of the grid's square.
    pub max_area: f64,
    /// The smallest fence. Unset, it is 0.8 of `max_area`.
    pub min_area: Option<f64>,
    /// The cost of each cell.
    pub area_weight: f64,
    /// The reward for covering users.
    pub cover: Cover,
    /// The cost of outline.
    pub domain_wall: f64,
    /// The cost of outline between cells with like counts.
    pub neighbour: f64,
    /// How fast a cell's reward falls with its distance from the POI.
    pub alpha: f64,
    /// How far apart two counts may be, as a share of the largest, and still be
    /// alike.
    pub sigma: f64,
    /// How many cells around each cell the `neighbour` term compares: 4 or 8.
    pub neighbours: u8,
    pub walls: Walls,
    pub border: Border,
    /// The fence must hold the POI's cell.
    pub pin_poi: bool,
    /// The fence is one piece without holes. Otherwise it is the paper's raw
    /// result.
    pub connected: bool,
    /// The least width of the corridors that join a fence's parts.
    pub corridor_m: f64,
    pub seed: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            max_area: 0.15,
            min_area: None,
            area_weight: 0.0,
            cover: Cover::Auto,
            domain_wall: 0.25,
            neighbour: 0.5,
            alpha: 0.5,
            sigma: 0.5,
            neighbours: 4,
            walls: Walls::FourWay,
            border: Border::Closed,
            pin_poi: true,
            connected: true,
            corridor_m: 30.0,
            seed: 0,
        }
    }
}

/// A setting that is out of range, with the remedy.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TuningError {
    #[error("max_area is {0}: use a share of the square above 0 and up to 1, such as 0.15")]
    MaxArea(f64),
    #[error(
        "max_area is {max_area}, less than one of the {cells} cells: raise it or the resolution"
    )]
    LessThanOneCell { max_area: f64, cells: usize },
    #[error("min_area is {min_area}: use 0 to max_area, which is {max_area}")]
    MinArea { min_area: f64, max_area: f64 },
    #[error(
        "no whole number of the {cells} cells lies between min_area {min_area} and max_area {max_area}: lower min_area"
    )]
    NoSizeBetween {
        min_area: f64,
        max_area: f64,
        cells: usize,
    },
    #[error("corridor_m is {0}: use 0 to 100000, such as 30")]
    Corridor(f64),
    #[error(
        "pin_poi is false, but a connected fence always holds its POI: set connected to false too"
    )]
    ConnectedWithoutPoi,
    #[error("area_weight is {0:?}: use a number from -1e12 to 1e12")]
    AreaWeight(f64),
    #[error(transparent)]
    Terms(TermsError),
}

impl Tuning {
    /// A site's defaults. Its size follows from its stops, so it has no limits
    /// on area, and a cell's distance from the POI does not matter.
    pub fn for_sites() -> Self {
        Self {
            max_area: 1.0,
            min_area: Some(0.0),
            alpha: 0.0,
            ..Self::default()
        }
    }

    /// Names the first setting that is out of range.
    pub fn validate(&self, grid: &Grid) -> Result<(), TuningError> {
        self.validate_areas(grid)?;
        if !(0.0..=100_000.0).contains(&self.corridor_m) {
            return Err(TuningError::Corridor(self.corridor_m));
        }
        if self.connected && !self.pin_poi {
            return Err(TuningError::ConnectedWithoutPoi);
        }
        let cover = match self.cover {
            Cover::Fixed(cover) => cover,
            // Any valid weight can stand in for one that is not known yet.
            Cover::Auto => 1.0,
        };
        self.terms(cover).validate().map_err(|error| match error {
            // This is the one term whose key in the settings has another name.
            TermsError::AreaWeight(weight) => TuningError::AreaWeight(weight),
            other => TuningError::Terms(other),
        })
    }

    fn validate_areas(&self, grid: &Grid) -> Result<(), TuningError> {
        let max_area = self.max_area;
        let cells = grid.side() * grid.side();
        if !(max_area > 0.0 && max_area <= 1.0) {
            return Err(TuningError::MaxArea(max_area));
        }
        let most = in_cells(max_area, grid).floor();
        if most < 1.0 {
            return Err(TuningError::LessThanOneCell { max_area, cells });
        }
        let Some(min_area) = self.min_area else {
            return Ok(());
        };
        if !(0.0..=max_area).contains(&min_area) {
            return Err(TuningError::MinArea { min_area, max_area });
        }
        if in_cells(min_area, grid).ceil() > most {
            return Err(TuningError::NoSizeBetween {
                min_area,
                max_area,
                cells,
            });
        }
        Ok(())
    }

    /// The least and the most cells of a fence. Both are at least 1.
    pub fn cell_limits(&self, grid: &Grid) -> RangeInclusive<usize> {
        let min_area = self.min_area.unwrap_or(MIN_OF_MAX * self.max_area);
        let most = (in_cells(self.max_area, grid).floor() as usize).max(1);
        let least = (in_cells(min_area, grid).ceil() as usize).clamp(1, most);
        least..=most
    }

    pub(super) fn terms(&self, cover: f64) -> Terms {
        Terms {
            area: self.area_weight,
            cover,
            domain_wall: self.domain_wall,
            neighbour: self.neighbour,
            alpha: self.alpha,
            sigma: self.sigma,
            walls: self.walls,
            neighbours: self.neighbours,
            border: self.border,
        }
    }
}

/// A share of the square as a number of cells. It is rounded to six decimals,
/// so that an error of binary rounding cannot gain or lose a whole cell.
fn in_cells(share: f64, grid: &Grid) -> f64 {
    let cells = share * (grid.side() * grid.side()) as f64;
    (cells * 1e6).round() / 1e6
}

/// The weight of the cover term: `"auto"` or a number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cover {
    /// Scaled to the counts and the resolution.
    Auto,
    Fixed(f64),
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("cover is {0:?}: use \"auto\" or a number")]
pub struct ParseCoverError(String);

impl FromStr for Cover {
    type Err = ParseCoverError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim() {
            "auto" => Ok(Self::Auto),
            number => number
                .parse()
                .map(Self::Fixed)
                .map_err(|_| ParseCoverError(text.to_owned())),
        }
    }
}

impl Serialize for Cover {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Auto => serializer.serialize_str("auto"),
            Self::Fixed(cover) => serializer.serialize_f64(*cover),
        }
    }
}

impl<'de> Deserialize<'de> for Cover {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;

        impl de::Visitor<'_> for Visitor {
            type Value = Cover;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("\"auto\" or a number")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Cover, E> {
                text.parse().map_err(E::custom)
            }

            fn visit_f64<E>(self, cover: f64) -> Result<Cover, E> {
                Ok(Cover::Fixed(cover))
            }

            fn visit_i64<E>(self, cover: i64) -> Result<Cover, E> {
                Ok(Cover::Fixed(cover as f64))
            }

            fn visit_u64<E>(self, cover: u64) -> Result<Cover, E> {
                Ok(Cover::Fixed(cover as f64))
            }
        }

        deserializer.deserialize_any(Visitor)
    }
}
