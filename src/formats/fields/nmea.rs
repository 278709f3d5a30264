//! The sentences of NMEA 0183 that hold a position or a date, from any kind of
//! satellite.

use super::coordinate::{self, Axis};
use super::timestamp::{DateOrder, TimestampParts};
use crate::model::{Position, Rejection, Span, Time};

pub enum Sentence {
    Position { position: Position, time: Stamp },
    Date(Time),
    Other,
}

pub enum Stamp {
    Whole(Time),
    /// Since midnight UTC.
    TimeOfDay(Span),
}

impl Stamp {
    /// A time of day is taken on the day that brings it nearest to `near`.
    pub fn near(&self, near: Time) -> Time {
        let day = Span::from_days(1);
        match *self {
            Self::Whole(time) => time,
            Self::TimeOfDay(since_midnight) => {
                (near - since_midnight + Span::from_hours(12)).floor(day) + since_midnight
            }
        }
    }
}

/// Whether a line begins like `$GPRMC,`.
pub fn is_sentence(line: &[u8]) -> bool {
    match line.split_first_chunk::<7>() {
        Some(([b'$' | b'!', name @ .., b','], _)) => name.iter().all(u8::is_ascii_uppercase),
        _ => false,
    }
}

/// Anything before the `$` or after the checksum is passed over.
pub fn parse(line: &str) -> Result<Sentence, Rejection> {
    let (_, sentence) = line.split_once(['$', '!']).ok_or(Rejection::Malformed)?;
    let body = checked(sentence.trim_end()).ok_or(Rejection::Malformed)?;
    let mut fields = [""; 13];
    for (field, text) in fields.iter_mut().zip(body.split(',')) {
        *field = text;
    }
    // A name that begins with P is a maker's own.
    let kind = fields[0].get(2..).filter(|_| !fields[0].starts_with('P'));
    let (has_fix, coordinates, time, date) = match kind.unwrap_or_default() {
        "RMC" => (
            fields[2] == "A" && fields[12] != "N",
            &fields[3..7],
            fields[1],
            fields[9],
        ),
        "GGA" => (!matches!(fields[6], "" | "0"), &fields[2..6], fields[1], ""),
        "GLL" => (fields[6] == "A", &fields[1..5], fields[5], ""),
        "ZDA" => {
            let date = format!("{}.{}.{}", fields[2], fields[3], fields[4]);
            return Ok(instant(&date, fields[1]).map_or(Sentence::Other, Sentence::Date));
        }
        _ => return Ok(Sentence::Other),
    };
    if !has_fix {
        return Err(Rejection::NoFix);
    }
    let lat = degrees(coordinates[0], coordinates[1], Axis::Lat);
    let lon = degrees(coordinates[2], coordinates[3], Axis::Lon);
    let (lat, lon) = lat.zip(lon).ok_or(Rejection::NotAPosition)?;
    let time = match date {
        "" => instant("01.01.1970", time).map(|time| Stamp::TimeOfDay(time - Time::from_secs(0))),
        _ => instant(date, time).map(Stamp::Whole),
    };
    Ok(Sentence::Position {
        position: coordinate::position(lat, lon)?,
        time: time.ok_or(Rejection::BadTime)?,
    })
}

/// The sentence without its checksum, unless that is wrong.
fn checked(sentence: &str) -> Option<&str> {
    let Some((body, rest)) = sentence.split_once('*') else {
        return Some(sentence);
    };
    let stated = u8::from_str_radix(rest.get(..2)?, 16).ok()?;
    (body.bytes().fold(0, |sum, byte| sum ^ byte) == stated).then_some(body)
}

/// The degrees and the minutes are run together: 4722.614 is 47° 22.614'.
fn degrees(text: &str, hemisphere: &str, axis: Axis) -> Option<f64> {
    let number = coordinate::number(text).filter(|number| *number >= 0.0)?;
    let minutes = Some(number % 100.0).filter(|minutes| *minutes < 60.0)?;
    let degrees = (number / 100.0).trunc() + minutes / 60.0;
    Some((degrees * 1e9).round() / 1e9 * axis.hemisphere(hemisphere)?)
}

fn instant(date: &str, time: &str) -> Option<Time> {
    let parts = TimestampParts::parse(&format!("{date} {time}"));
    let parts = parts.filter(|parts| parts.time_of_day.is_some())?;
    parts.to_time(Some(DateOrder::Dmy), None)
}
