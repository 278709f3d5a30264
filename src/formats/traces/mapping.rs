//! Which column means what, and the fix in a row.

use std::borrow::Cow;

use super::sample::Sample;
use super::time_columns::TimeColumns;
use super::{Collector, Options, Skip, TraceError};
use crate::formats::fields::coordinate::{self, Axis};
use crate::formats::fields::header::{Header, SURE_DEVICE_RANK, among};
use crate::formats::fields::table::is_rounded_by_spreadsheet;
use crate::model::{Fix, MAX_ID_BYTES, Metres, Position, Reading, Rejection};

#[derive(Debug)]
pub struct ColumnMapping {
    device: Option<usize>,
    place: PositionColumns,
    pub times: TimeColumns,
    accuracy: Option<usize>,
    /// Columns that can say "no fix", and the words they say it in.
    validity: Vec<(usize, &'static str)>,
    pub notes: Vec<String>,
}

#[derive(Debug)]
pub enum PositionColumns {
    Apart([CoordinateColumn; 2]),
    Together { column: usize, lon_first: bool },
}

#[derive(Debug)]
pub struct CoordinateColumn {
    axis: Axis,
    column: usize,
    hemisphere: Option<usize>,
    units_a_degree: f64,
}

impl ColumnMapping {
    pub fn find(table: &Sample, options: &Options) -> Result<Self, TraceError> {
        let mut notes = Vec::new();
        let place = PositionColumns::find(table, options)?;
        if let PositionColumns::Together {
            column,
            lon_first: false,
        } = place
            && !table.headers[column].has("lat latitude latlon latlng latlong")
            && !table.values(column).any(|cell| cell.contains("POINT"))
        {
            notes.push(format!(
                "{} is read as latitude, then longitude; if it is not, name it lon_lat",
                table.name(column)
            ));
        }
        let times = TimeColumns::find(table, options, &mut notes)?;
        let device = match table.chosen("--id-column", options.id_column.as_ref())? {
            None if options.device_id.is_none() => {
                device_column(table, times.columns[times.columns.len() - 1], &mut notes)
            }
            chosen => chosen,
        };
        let accuracy = table.chosen("--accuracy-column", options.accuracy_column.as_ref())?;
        let validity = table
            .headers
            .iter()
            .zip(0..)
            .filter_map(|(header, column)| Some((column, header.no_fix_marks()?)));
        let accuracy = accuracy.or_else(|| table.find(Header::is_accuracy));
        Ok(Self {
            device,
            place,
            times,
            accuracy,
            validity: validity.collect(),
            notes,
        })
    }

    /// The columns that are read.
    pub fn columns(&self) -> Vec<usize> {
        let mut columns = self.times.columns.clone();
        columns.extend(
            self.device
                .into_iter()
                .chain(self.accuracy)
                .chain(self.validity.iter().map(|(column, _)| *column)),
        );
        match &self.place {
            PositionColumns::Apart(both) => columns.extend(
                both.iter()
                    .flat_map(|one| one.hemisphere.into_iter().chain([one.column])),
            ),
            PositionColumns::Together { column, .. } => columns.push(*column),
        }
        columns
    }

    /// Hands a row's fix to the sink. The inner error says why it has none.
    #[inline]
    pub fn read<'a>(
        &self,
        cell: impl Fn(usize) -> Cow<'a, str>,
        collector: &mut Collector,
    ) -> Result<Result<(), Skip>, TraceError> {
        let named = self.device.map(&cell);
        let device = named.as_deref().unwrap_or(collector.device);
        match self.reading(&cell).and_then(|reading| {
            Ok(Fix {
                device: checked_id(device)?,
                reading,
            })
        }) {
            Ok(fix) => collector.arrive(fix.reading.time, Some(fix)).map(Ok),
            Err(skip) => Ok(Err(skip)),
        }
    }

    pub fn device(&self) -> Option<usize> {
        self.device
    }

    #[inline]
    fn reading<'a>(&self, cell: &impl Fn(usize) -> Cow<'a, str>) -> Result<Reading, Skip> {
        if self
            .validity
            .iter()
            .any(|(column, marks)| is_marked(&cell(*column), marks))
        {
            return Err(Rejection::NoFix.into());
        }
        Ok(Reading {
            position: self.place.read(cell)?,
            time: self.times.read(&self.times.text(cell))?,
            accuracy: self
                .accuracy
                .map_or(Metres(0.0), |column| coordinate::accuracy(&cell(column))),
        })
    }
}

fn is_marked(cell: &str, marks: &str) -> bool {
    let cell = cell.strip_suffix(".0").unwrap_or(cell);
    let letters = || {
        cell.bytes()
            .filter(|byte| byte.is_ascii_alphanumeric() || *byte == b'/')
            .map(|byte| byte.to_ascii_lowercase())
    };
    !cell.is_empty()
        && marks
            .as_bytes()
            .split(|byte| *byte == b' ')
            .any(|mark| letters().eq(mark.iter().copied()))
}

#[inline]
fn checked_id(id: &str) -> Result<&str, Skip> {
    if is_rounded_by_spreadsheet(id) {
        let problem = "was rounded by a spreadsheet: export it with all its digits";
        return Err(Skip::Value {
            what: "id",
            text: id.to_owned(),
            problem,
        });
    }
    if (1..=MAX_ID_BYTES).contains(&id.len()) {
        Ok(id)
    } else {
        Err(Rejection::BadId.into())
    }
}

fn device_column(table: &Sample, time: usize, notes: &mut Vec<String>) -> Option<usize> {
    let mut ranked = table.ranked(Header::device_rank);
    // A column that is mostly empty names nothing, nor does one of units or of a logger's kinds of point.
    let is_unit = |cell: &str| among("m km km/h mph m/s kn deg", cell);
    let names_things = |column: usize| {
        let is_kind = |cell: &str| table.headers[column].is("tag") && among("T C V G", cell);
        table
            .values(column)
            .filter(|cell| !is_unit(cell) && !is_kind(cell))
            .count()
            * 2
            >= table.rows.len()
    };
    ranked.retain(|&(rank, column)| {
        names_things(column) || (rank <= SURE_DEVICE_RANK && table.values(column).next().is_some())
    });
    let own_format = table
        .headers
        .iter()
        .all(|header| header.is("id time lat lon accuracy"));
    let repeating = ranked
        .iter()
        .any(|&(_, column)| !table.never_repeats(column));
    let counts_up = |column: usize| {
        let numbers: Option<Vec<u64>> =
            table.values(column).map(|cell| cell.parse().ok()).collect();
        numbers.is_some_and(|numbers| numbers.len() >= 10 && numbers.is_sorted())
            && table.mostly_distinct(time)
    };
    let numbers_rows = |column: usize| {
        let header = table.headers[column].leaf();
        let is_vague = header.is("id objectid uid name identifier") && table.rows.len() > 1;
        is_vague
            && table.never_repeats(column)
            && (repeating || counts_up(column) || header.is("name"))
    };
    let found = ranked
        .iter()
        .map(|&(_, column)| column)
        .find(|&column| own_format || !numbers_rows(column));
    match (found, ranked.first()) {
        (None, None) => notes.push(
            "no column names a device, so the file is the device; --id-column names one".to_owned(),
        ),
        (None, Some(&(_, column))) => notes.push(format!(
            "{} differs in every row, so the file is the device; --id-column says otherwise",
            table.name(column)
        )),
        (Some(column), _) if ranked.len() > 1 => {
            notes.push(format!(
                "{} is taken as the device; --id-column names another column",
                table.name(column)
            ));
        }
        (Some(column), _) if numbers_rows(column) => {
            notes.push(format!("{} is taken as the device, though it may number the rows; --device-id makes the file one device", table.name(column)));
        }
        (Some(_), _) => {}
    }
    found
}

impl PositionColumns {
    pub fn find(table: &Sample, options: &Options) -> Result<Self, TraceError> {
        let lat = CoordinateColumn::find(
            table,
            Axis::Lat,
            "--lat-column",
            options.lat_column.as_ref(),
        )?;
        let lon = CoordinateColumn::find(
            table,
            Axis::Lon,
            "--lon-column",
            options.lon_column.as_ref(),
        )?;
        match (lat, lon) {
            (Some(lat), Some(lon)) if lat.column == lon.column => Ok(Self::Together {
                column: lat.column,
                lon_first: false,
            }),
            (Some(lat), Some(lon)) => Ok(Self::Apart([lat, lon])),
            _ => {
                let together = table.headers.iter().zip(0..).find_map(|(header, column)| {
                    let lon_first = header.pair_order()?;
                    let holds_pairs = table.rows.is_empty()
                        || table.mostly(column, |cell| coordinate::pair(cell, lon_first).is_some());
                    holds_pairs.then_some(Self::Together { column, lon_first })
                });
                together.ok_or_else(|| {
                    TraceError::Flag(format!(
                        "no columns are named as latitude and longitude: name them, or give their numbers, \
                         with --lat-column and --lon-column{}",
                        table.listed()
                    ))
                })
            }
        }
    }

    #[inline]
    pub fn read<'a>(&self, cell: &impl Fn(usize) -> Cow<'a, str>) -> Result<Position, Skip> {
        let (lat, lon) = match self {
            Self::Apart([lat, lon]) => (lat.read(cell)?, lon.read(cell)?),
            Self::Together { column, lon_first } => {
                let text = cell(*column);
                coordinate::pair(&text, *lon_first).ok_or_else(|| not_degrees("position", &text))?
            }
        };
        Ok(coordinate::position(lat, lon)?)
    }
}

pub fn not_degrees(what: &'static str, text: &str) -> Skip {
    if text.is_empty() {
        return Skip::Because("it has no position");
    }
    Skip::Value {
        what,
        text: text.to_owned(),
        problem: "is not a number of degrees, like 47.3769",
    }
}

impl CoordinateColumn {
    fn find(
        table: &Sample,
        axis: Axis,
        flag: &str,
        wanted: Option<&String>,
    ) -> Result<Option<Self>, TraceError> {
        let is_hemisphere =
            |column: usize| table.mostly(column, |cell| axis.hemisphere(cell).is_some());
        let mut ranked = table.ranked(|header| header.coordinate_rank(axis));
        ranked.retain(|&(_, column)| !is_hemisphere(column));
        let column = match (table.chosen(flag, wanted)?, &ranked[..]) {
            (Some(column), _) => column,
            (None, []) => return Ok(None),
            (None, &[(best, one), (next, other), ..])
                if best == next && !table.values(one).eq(table.values(other)) =>
            {
                let (one, other) = (table.name(one), table.name(other));
                return Err(TraceError::Flag(format!(
                    "the columns {one} and {other} are equally likely: choose with {flag}"
                )));
            }
            (None, &[(_, column), ..]) => column,
        };
        let names = if axis == Axis::Lat {
            "ns nors northsouth"
        } else {
            "ew eorw eastwest"
        };
        let belongs = |other: usize| {
            let header = &table.headers[other];
            header.is(names)
                || header.has(names)
                || header.has("hemisphere hem ref dir lat latitude lon longitude")
        };
        let beside = [column + 1].into_iter().filter(|&next| {
            next < table.headers.len()
                && !table.headers[next].has("heading course direction wind bearing")
        });
        let hemisphere = (0..table.headers.len())
            .filter(|&other| belongs(other))
            .chain(beside)
            .find(|&other| is_hemisphere(other));
        let hemisphere = hemisphere.or_else(|| table.find(|header| header.is(names)));
        Ok(Some(Self {
            axis,
            column,
            hemisphere,
            units_a_degree: table.headers[column].units_a_degree(),
        }))
    }

    #[inline]
    fn read<'a>(&self, cell: &impl Fn(usize) -> Cow<'a, str>) -> Result<f64, Skip> {
        let text = cell(self.column);
        let what = if self.axis == Axis::Lat {
            "latitude"
        } else {
            "longitude"
        };
        let hemisphere = match self
            .hemisphere
            .map(cell)
            .filter(|letter| !letter.is_empty())
        {
            None => None,
            Some(letter) => Some(self.axis.hemisphere(&letter).ok_or_else(|| Skip::Value {
                what: "hemisphere",
                text: letter.into_owned(),
                problem: "is not N or S for a latitude, or E or W for a longitude",
            })?),
        };
        let degrees = coordinate::degrees(&text, self.axis, hemisphere)
            .ok_or_else(|| not_degrees(what, &text))?;
        Ok(degrees / self.units_a_degree)
    }
}
