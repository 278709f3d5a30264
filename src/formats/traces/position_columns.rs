//! Finds and reads the columns that hold a row's position.

use super::Options;
use super::error::{Skip, TraceError, checked_position};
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
        /// `None` where neither a flag nor its name says.
        order: Option<PairOrder>,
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
        let column = match (lat, lon) {
            (Some(lat), Some(lon)) if lat.column == lon.column => lat.column,
            (Some(lat), Some(lon)) => return Ok(Self::Separate { lat, lon }),
            _ => combined_column(sample)?,
        };
        refuse_lists(sample, column)?;
        let order = options
            .pair_order
            .or(sample.headers[column].stated_pair_order());
        Ok(Self::Combined { column, order })
    }

    /// A note for the user if the order within a combined column is a guess.
    pub(super) fn note_on_order(&self, sample: &Sample, options: &Options) -> Option<String> {
        let Self::Combined { column, order } = *self else {
            return None;
        };
        // WKT has the longitude first, but well-known data sets do not.
        let is_wkt = sample.values(column).any(|cell| cell.contains("POINT"));
        let (read_as, other) = match (order, is_wkt) {
            _ if options.pair_order.is_some() => return None,
            (Some(PairOrder::LonLat), _) | (Some(PairOrder::LatLon), false) => return None,
            (None, true) => ("longitude, then latitude", "lat-lon"),
            (None, false) | (Some(PairOrder::LatLon), true) => {
                ("latitude, then longitude", "lon-lat")
            }
        };
        let name = sample.quoted_name(column);
        Some(format!(
            "{name} is read as {read_as}; --pair-order {other} says otherwise"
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
        checked_position(lat, lon)
    }
}

fn combined_column(sample: &Sample) -> Result<usize, TraceError> {
    let is_pair = |cell: &str| coordinate::pair(cell, None).is_some();
    for (column, header) in sample.headers.iter().enumerate() {
        if header.pair_order().is_some()
            && (sample.rows.is_empty() || sample.mostly(column, is_pair))
        {
            return Ok(column);
        }
    }
    for column in 0..sample.headers.len() {
        refuse_lists(sample, column)?;
    }
    Err(sample.flag_error(
        "no columns are named as latitude and longitude: name them, or give their numbers, \
         with --lat-column and --lon-column",
    ))
}

/// A row has one time, so it cannot give a fix for each position of a whole trip.
fn refuse_lists(sample: &Sample, column: usize) -> Result<(), TraceError> {
    let is_list = |cell: &str| {
        let starts = ["[[", "[(", "[ [", "LINESTRING", "MULTI"];
        starts.iter().any(|start| cell.starts_with(start))
    };
    if !sample.values(column).any(is_list) {
        return Ok(());
    }
    Err(TraceError::Unreadable(format!(
        "{} holds a list of positions in each cell: \
         write a row for each position, with its own time",
        sample.quoted_name(column)
    )))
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
