//! A column that holds each row's time zone, or its offset from UTC.

use jiff::tz::{Offset, TimeZone};

use crate::formats::fields::header::Header;
use crate::formats::fields::{coordinate, timestamp};
use crate::formats::traces::error::Skip;
use crate::formats::traces::sample::Sample;

const NAMES: &str = "timezone tz zone zoneid timezoneid tzid tzname timezonename offset utcoffset \
    utcofst gmtoffset tzoffset zoneoffset timezoneoffset timeoffset";
/// No zone is further from UTC than this.
const MOST_HOURS: f64 = 14.0;

#[derive(Debug)]
pub(super) struct ZoneColumn {
    pub column: usize,
    /// Whether its name is sure enough for a bare number to be an offset.
    takes_numbers: bool,
}

impl ZoneColumn {
    pub fn find(sample: &Sample) -> Option<Self> {
        let is_of_time = |header: &Header| {
            let key = header.leaf().key();
            ["utc", "gmt", "tz", "time"]
                .iter()
                .any(|word| key.contains(word))
        };
        let mut columns = sample.headers.iter().enumerate();
        columns.find_map(|(column, header)| {
            let is_named =
                header.leaf().is(NAMES) || (is_of_time(header) && header.has("offset zone"));
            let zones = Self {
                column,
                takes_numbers: is_of_time(header),
            };
            (is_named && sample.mostly(column, |cell| zones.read(cell).is_ok())).then_some(zones)
        })
    }

    pub fn note(&self, sample: &Sample) -> String {
        let name = sample.quoted_name(self.column);
        format!(
            "{name} gives the zone of its times, with east as positive; --time-zone names another"
        )
    }

    pub fn read(&self, cell: &str) -> Result<TimeZone, Skip> {
        let is_hhmm = matches!(
            cell.as_bytes(),
            [b'+' | b'-', b'0' | b'1', b'0'..=b'9', _, _]
        );
        let zone = match coordinate::number(cell).filter(|_| !is_hhmm) {
            Some(number) => offset_of(number)
                .filter(|_| self.takes_numbers)
                .map(TimeZone::fixed),
            None if cell.is_empty() => None,
            None => timestamp::zone(cell).ok(),
        };
        let problem = "is no time zone or offset: name one for all rows with --time-zone";
        zone.ok_or_else(|| Skip::bad_value("zone", cell, problem))
    }
}

/// Offsets are whole quarters of an hour, so their size tells their unit.
fn offset_of(number: f64) -> Option<Offset> {
    let units_an_hour = [1.0, 60.0, 3600.0, 3_600_000.0];
    let as_hours = units_an_hour.map(|units| number / units);
    let is_real = |hours: &f64| hours.abs() <= MOST_HOURS && (hours * 4.0).fract() == 0.0;
    let hours = as_hours.into_iter().find(is_real)?;
    Offset::from_seconds((hours * 3600.0) as i32).ok()
}
