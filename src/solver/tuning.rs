//! The solver's settings.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::model::{Border, Grid, Terms, Walls};

/// `min_area` as a share of `max_area`, unless it is set.
const MIN_OF_MAX: f64 = 0.8;

/// The solver's part of `[learning]`. Each field is a settings key and a flag of `design`.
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
    /// How far apart two counts may be, as a share of the largest, and still be alike.
    pub sigma: f64,
    /// 4 or 8.
    pub neighbours: u8,
    pub walls: Walls,
    pub border: Border,
    /// The fence must hold the POI's cell.
    pub pin_poi: bool,
    /// The fence is one piece without holes. Otherwise it is the paper's raw result.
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

impl Tuning {
    /// The error names the key and the remedy.
    pub fn validate(&self, grid: &Grid) -> Result<(), String> {
        let (max_area, cells) = (self.max_area, grid.side() * grid.side());
        if !(max_area > 0.0 && max_area <= 1.0) {
            return Err(format!(
                "max_area is {max_area}: use a share of the square above 0 and up to 1, such as 0.15"
            ));
        }
        let most = whole_cells(max_area, grid, f64::floor);
        if most == 0 {
            return Err(format!(
                "max_area is {max_area}, less than one of the {cells} cells: raise it or the resolution"
            ));
        }
        if let Some(min_area) = self.min_area {
            if !(0.0..=max_area).contains(&min_area) {
                return Err(format!(
                    "min_area is {min_area}: use 0 to max_area, which is {max_area}"
                ));
            }
            if whole_cells(min_area, grid, f64::ceil) > most {
                return Err(format!(
                    "no whole number of the {cells} cells lies between min_area {min_area} and max_area {max_area}: lower min_area"
                ));
            }
        }
        if !(0.0..=100_000.0).contains(&self.corridor_m) {
            return Err(format!(
                "corridor_m is {}: use 0 to 100000, such as 30",
                self.corridor_m
            ));
        }
        if self.connected && !self.pin_poi {
            return Err(
                "pin_poi is false, but a connected fence always holds its POI: set connected to false too"
                    .into(),
            );
        }
        let cover = if let Cover::Fixed(cover) = self.cover {
            cover
        } else {
            1.0
        };
        self.terms(cover)
            .validate()
            .map_err(|error| error.replace("the area weight", "area_weight"))
    }

    /// The least and the most cells of a fence. Both are at least 1.
    pub fn cell_limits(&self, grid: &Grid) -> RangeInclusive<usize> {
        let most = whole_cells(self.max_area, grid, f64::floor).max(1);
        whole_cells(
            self.min_area.unwrap_or(MIN_OF_MAX * self.max_area),
            grid,
            f64::ceil,
        )
        .clamp(1, most)..=most
    }

    pub(super) fn terms(&self, cover: f64) -> Terms {
        let Self {
            domain_wall,
            neighbour,
            alpha,
            sigma,
            walls,
            neighbours,
            border,
            ..
        } = *self;
        Terms {
            area: self.area_weight,
            cover,
            domain_wall,
            neighbour,
            alpha,
            sigma,
            walls,
            neighbours,
            border,
        }
    }
}

/// A share that is a whole number of cells but for binary rounding is that number.
fn whole_cells(share: f64, grid: &Grid, round: fn(f64) -> f64) -> usize {
    round((share * (grid.side() * grid.side()) as f64 * 1e6).round() / 1e6) as usize
}

/// The weight of the cover term: `"auto"` or a number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cover {
    /// Scaled to the counts and the resolution.
    Auto,
    Fixed(f64),
}

impl FromStr for Cover {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim() {
            "auto" => Ok(Self::Auto),
            number => number
                .parse()
                .map(Self::Fixed)
                .map_err(|_| format!("cover is {text:?}: use \"auto\" or a number")),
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
