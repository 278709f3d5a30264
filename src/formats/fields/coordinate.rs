//! Numbers and coordinates as people and loggers write them.

use smallvec::SmallVec;

use crate::model::{Metres, Position, Rejection};

/// What may stand between degrees, minutes and seconds.
const SEXAGESIMAL_MARKS: &str = "°º˚'′’\"″”: ";
/// How far the full-width forms of ASCII lie above ASCII itself.
const FULL_WIDTH_OFFSET: u32 = 0xfee0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Axis {
    Lat,
    Lon,
}

impl Axis {
    /// Reads a hemisphere of this axis as a sign: 1 for north or east, and -1
    /// for south or west.
    pub fn hemisphere(self, text: &str) -> Option<f64> {
        let signs = match self {
            Self::Lat => [("n", 1.0), ("s", -1.0), ("north", 1.0), ("south", -1.0)],
            Self::Lon => [("e", 1.0), ("w", -1.0), ("east", 1.0), ("west", -1.0)],
        };
        signs
            .into_iter()
            .find(|(name, _)| text.eq_ignore_ascii_case(name))
            .map(|(_, sign)| sign)
    }
}

/// Which coordinate comes first in a text that holds both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PairOrder {
    LatLon,
    LonLat,
}

/// Reads a finite number, with a decimal point or a decimal comma.
#[inline]
pub fn number(text: &str) -> Option<f64> {
    let number: f64 = match fast_float2::parse(text) {
        Ok(number) => number,
        Err(_) => localised_number(text)?,
    };
    number.is_finite().then_some(number)
}

#[cold]
fn localised_number(text: &str) -> Option<f64> {
    let to_ascii = |character| match character {
        ',' => b'.',
        // The minus sign and the en dash.
        '\u{2212}' | '\u{2013}' => b'-',
        // Japanese and Chinese keyboards type these in full width.
        '＋'..='９' => (u32::from(character) - FULL_WIDTH_OFFSET) as u8,
        other => u8::try_from(other).unwrap_or(b'?'),
    };
    let ascii: SmallVec<[u8; 32]> = text.trim().chars().map(to_ascii).collect();
    fast_float2::parse(&ascii).ok()
}

/// How many digits the text begins with.
#[inline]
pub fn leading_digits(text: &[u8]) -> usize {
    text.iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// Reads decimal degrees, degrees with minutes and seconds, or NMEA's
/// `ddmm.mmm` beside a hemisphere. `hemisphere` is the sign that another column
/// gave, if any.
#[inline]
pub fn degrees(text: &str, axis: Axis, hemisphere: Option<f64>) -> Option<f64> {
    if hemisphere.is_none()
        && let Some(degrees) = number(text)
    {
        return Some(degrees);
    }
    free_form_degrees(text, axis, hemisphere)
}

fn free_form_degrees(text: &str, axis: Axis, mut hemisphere: Option<f64>) -> Option<f64> {
    let (body, letters) = split_off_letters(text.trim());
    if !letters.is_empty() {
        hemisphere = Some(axis.hemisphere(letters)?);
    }

    let mut parts = body
        .split(|c| SEXAGESIMAL_MARKS.contains(c))
        .filter(|part| !part.is_empty());
    let first = number(parts.next()?)?;
    let mut value = first.abs();
    for (index, part) in parts.enumerate() {
        let units_per_degree = [60.0, 3600.0].get(index).copied()?;
        let units = number(part)?;
        if !(0.0..60.0).contains(&units) || first.fract() != 0.0 {
            return None;
        }
        value += units / units_per_degree;
    }

    // NMEA runs the degrees and minutes together: 4722.614 is 47° 22.614'.
    let whole_digits = leading_digits(body.as_bytes());
    let looks_like_nmea = (4..=5).contains(&whole_digits) || (axis == Axis::Lat && value > 100.0);
    let minutes = value % 100.0;
    if hemisphere.is_some() && looks_like_nmea && minutes < 60.0 {
        value = (value / 100.0).trunc() + minutes / 60.0;
    }

    // A minus sign wins over any hemisphere.
    if first.is_sign_negative() {
        return Some(-value);
    }
    Some(value * hemisphere.unwrap_or(1.0))
}

/// Splits `N 47.3` or `47.3N` into `47.3` and `N`.
fn split_off_letters(text: &str) -> (&str, &str) {
    let is_letter = |character: char| character.is_ascii_alphabetic();
    let body = text.trim_start_matches(is_letter);
    if body.len() < text.len() {
        return (body.trim(), &text[..text.len() - body.len()]);
    }
    let body = text.trim_end_matches(is_letter);
    (body.trim(), &text[body.len()..])
}

/// Reads `(latitude, longitude)` from one text, such as `47.3,8.6`. Where no
/// `order` is known, the latitude comes first, except in WKT's `POINT (8.6 47.3)`.
pub fn pair(text: &str, order: Option<PairOrder>) -> Option<(f64, f64)> {
    let wkt = text
        .split_once("POINT")
        .or_else(|| text.split_once("Point"));
    let (body, order) = match wkt {
        Some((_, body)) => (body, order.unwrap_or(PairOrder::LonLat)),
        None => (text, order.unwrap_or(PairOrder::LatLon)),
    };
    let body = body.trim_matches(|c| " Z()[]".contains(c));
    let separator = [";", ", ", ",", " "]
        .into_iter()
        .find(|separator| body.contains(separator))?;
    let mut parts = body.split(separator).filter(|part| !part.is_empty());
    let first = parts.next()?;
    let second = parts.next()?;
    // A third part is a height. A fourth means decimal commas, which cannot be
    // told from the separator.
    if parts.count() > 1 {
        return None;
    }
    let (lat, lon) = match order {
        PairOrder::LatLon => (first, second),
        PairOrder::LonLat => (second, first),
    };
    degrees(lat, Axis::Lat, None).zip(degrees(lon, Axis::Lon, None))
}

/// Reads KML's `(longitude, latitude)`, which a height may follow.
pub fn kml_tuple(text: &str, separator: char) -> Option<(f64, f64)> {
    let mut parts = text.split(separator).filter(|part| !part.trim().is_empty());
    let lon = number(parts.next()?)?;
    let lat = number(parts.next()?)?;
    // A fourth number means decimal commas, or vertices that have run together.
    (parts.count() <= 1).then_some((lon, lat))
}

/// Checks the range, and rejects (0, 0), which trackers send without a fix.
#[inline]
pub fn position(lat: f64, lon: f64) -> Result<Position, Rejection> {
    if lat == 0.0 && lon == 0.0 {
        return Err(Rejection::NullIsland);
    }
    // That is how AIS says "not available".
    if lat == 91.0 || lon == 181.0 {
        return Err(Rejection::NoFix);
    }
    Position::new(lat, lon).ok_or(Rejection::OutOfRange)
}

/// Reads an accuracy. Anything but a positive length gives zero, for unknown.
#[inline]
pub fn accuracy(text: &str) -> Metres {
    // Most fixes have none, and failing to parse a number is slow.
    if text.is_empty() {
        return Metres(0.0);
    }
    match number(text.trim_end_matches('m')) {
        Some(metres) if metres > 0.0 => Metres(metres),
        _ => Metres(0.0),
    }
}
