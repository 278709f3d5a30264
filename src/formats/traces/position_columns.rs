//! Finds and reads the columns that hold a row's position.

use super::Options;
use super::error::{Skip, TraceError};
use super::sample::{Cells, Sample};
use crate::formats::fields::coordinate::{self, Axis, PairOrder};
use crate::model::Position;

#[derive(Debug)]
pub(super) enum PositionColumns {
    Separate {
        lat: CoordinateColumn,
        lon: CoordinateColumn,
    },
    Combined {
        column: usize,
        order: PairOrder,
    },
}

#[derive(Debug)]
pub(super) struct CoordinateColumn {
    axis: Axis,
    column: usize,
    /// Another column, which holds N or S, or E or W.
    hemisphere: Option<usize>,
    units_per_degree: f64,
}

impl PositionColumns {
    pub(super) fn find(sample: &Sample, options: &Options) -> Result<Self, TraceError> {
        let lat_choice = options.lat_column.as_deref();
        let lon_choice = options.lon_column.as_deref();
        let lat = CoordinateColumn::find(sample, Axis::Lat, "--lat-column", lat_choice)?;
        let lon = CoordinateColumn::find(sample, Axis::Lon, "--lon-column", lon_choice)?;
        match (lat, lon) {
            (Some(lat), Some(lon)) if lat.column == lon.column => Ok(Self::Combined {
                column: lat.column,
                order: PairOrder::LatLon,
            }),
            (Some(lat), Some(lon)) => Ok(Self::Separate { lat, lon }),
            _ => Self::find_combined(sample),
        }
    }

    fn find_combined(sample: &Sample) -> Result<Self, TraceError> {
        for (column, header) in sample.headers.iter().enumerate() {
            let Some(order) = header.pair_order() else {
                continue;
            };
            let is_pair = |cell: &str| coordinate::pair(cell, order).is_some();
            if sample.rows.is_empty() || sample.mostly(column, is_pair) {
                return Ok(Self::Combined { column, order });
            }
        }
        Err(sample.flag_error(
            "no columns are named as latitude and longitude: name them, or give their numbers, \
             with --lat-column and --lon-column",
        ))
    }

    /// A note for the user if the order within a combined column is a guess.
    pub(super) fn note_on_order(&self, sample: &Sample) -> Option<String> {
        let Self::Combined { column, order } = *self else {
            return None;
        };
        let is_certain = order == PairOrder::LonLat
            || sample.headers[column].has("lat latitude latlon latlng latlong")
            || sample.values(column).any(|cell| cell.contains("POINT"));
        if is_certain {
            return None;
        }
        let name = sample.quoted_name(column);
        Some(format!(
            "{name} is read as latitude, then longitude; if it is not, name it lon_lat"
        ))
    }

    /// Every column that is read.
    pub(super) fn columns(&self) -> Vec<usize> {
        match self {
            Self::Separate { lat, lon } => {
                let columns = [
                    lat.hemisphere,
                    Some(lat.column),
                    lon.hemisphere,
                    Some(lon.column),
                ];
                columns.into_iter().flatten().collect()
            }
            Self::Combined { column, .. } => vec![*column],
        }
    }

    #[inline]
    pub(super) fn read<'a>(&self, cells: &impl Cells<'a>) -> Result<Position, Skip> {
        let (lat, lon) = match self {
            Self::Separate { lat, lon } => (lat.read(cells)?, lon.read(cells)?),
            Self::Combined { column, order } => {
                let text = cells(*column);
                coordinate::pair(&text, *order)
                    .ok_or_else(|| Skip::not_degrees("position", &text))?
            }
        };
        Ok(coordinate::position(lat, lon)?)
    }
}

impl CoordinateColumn {
    /// `choice` is the value that the user gave to `flag`, if any.
    fn find(
        sample: &Sample,
        axis: Axis,
        flag: &str,
        choice: Option<&str>,
    ) -> Result<Option<Self>, TraceError> {
        let column = match sample.chosen(flag, choice)? {
            Some(column) => Some(column),
            None => likeliest_column(sample, axis, flag)?,
        };
        Ok(column.map(|column| Self {
            axis,
            column,
            hemisphere: hemisphere_column(sample, axis, column),
            units_per_degree: sample.headers[column].units_per_degree(),
        }))
    }

    #[inline]
    fn read<'a>(&self, cells: &impl Cells<'a>) -> Result<f64, Skip> {
        let hemisphere = self.read_hemisphere(cells)?;
        let text = cells(self.column);
        let Some(degrees) = coordinate::degrees(&text, self.axis, hemisphere) else {
            let what = match self.axis {
                Axis::Lat => "latitude",
                Axis::Lon => "longitude",
            };
            return Err(Skip::not_degrees(what, &text));
        };
        Ok(degrees / self.units_per_degree)
    }

    #[inline]
    fn read_hemisphere<'a>(&self, cells: &impl Cells<'a>) -> Result<Option<f64>, Skip> {
        let Some(column) = self.hemisphere else {
            return Ok(None);
        };
        let text = cells(column);
        let sign = self.axis.hemisphere(&text);
        if sign.is_none() && !text.is_empty() {
            let problem = "is not N or S for a latitude, or E or W for a longitude";
            return Err(Skip::bad_value("hemisphere", &text, problem));
        }
        Ok(sign)
    }
}

/// The column whose name most surely means this coordinate. A tie between two
/// columns that differ is left to the user.
fn likeliest_column(sample: &Sample, axis: Axis, flag: &str) -> Result<Option<usize>, TraceError> {
    let mut candidates = sample.candidates(|header| header.coordinate_rank(axis));
    candidates.retain(|candidate| !holds_hemispheres(sample, axis, candidate.column));
    if let [best, next, ..] = candidates[..]
        && best.rank == next.rank
        && !sample.values(best.column).eq(sample.values(next.column))
    {
        let one = sample.quoted_name(best.column);
        let other = sample.quoted_name(next.column);
        return Err(TraceError::Flag(format!(
            "the columns {one} and {other} are equally likely: choose with {flag}"
        )));
    }
    Ok(candidates.first().map(|best| best.column))
}

/// The column that gives the hemisphere of the coordinate in
/// `coordinate_column`.
fn hemisphere_column(sample: &Sample, axis: Axis, coordinate_column: usize) -> Option<usize> {
    let names = match axis {
        Axis::Lat => "ns nors northsouth",
        Axis::Lon => "ew eorw eastwest",
    };
    for (column, header) in sample.headers.iter().enumerate() {
        let name_fits = header.is(names)
            || header.has(names)
            || header.has("hemisphere hem ref dir lat latitude lon longitude");
        if name_fits && holds_hemispheres(sample, axis, column) {
            return Some(column);
        }
    }
    // The next column may have any name, unless its letters are a direction.
    let next = coordinate_column + 1;
    if let Some(header) = sample.headers.get(next)
        && !header.has("heading course direction wind bearing")
        && holds_hemispheres(sample, axis, next)
    {
        return Some(next);
    }
    // A column named `N/S` counts even if the sample shows no hemisphere in it.
    sample.find(|header| header.is(names))
}

fn holds_hemispheres(sample: &Sample, axis: Axis, column: usize) -> bool {
    sample.mostly(column, |cell| axis.hemisphere(cell).is_some())
}
