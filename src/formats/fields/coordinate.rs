//! Numbers and coordinates as people and loggers write them.

use crate::model::{Metres, Position, Rejection};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Axis {
    Lat,
    Lon,
}

impl Axis {
    /// 1 for north or east, -1 for south or west.
    pub fn hemisphere(self, text: &str) -> Option<f64> {
        let names = match self {
            Self::Lat => [("n", 1.0), ("s", -1.0), ("north", 1.0), ("south", -1.0)],
            Self::Lon => [("e", 1.0), ("w", -1.0), ("east", 1.0), ("west", -1.0)],
        };
        names
            .into_iter()
            .find(|(name, _)| text.eq_ignore_ascii_case(name))
            .map(|(_, sign)| sign)
    }
}

/// A finite number, with a decimal point or comma.
#[inline]
pub fn number(text: &str) -> Option<f64> {
    let plain = fast_float2::parse::<f64, _>(text).ok();
    plain
        .or_else(|| localised_number(text))
        .filter(|number| number.is_finite())
}

#[cold]
fn localised_number(text: &str) -> Option<f64> {
    let respelt: smallvec::SmallVec<[u8; 32]> = (text.trim().chars())
        .map(|character| match character {
            ',' => b'.',
            '\u{2212}' | '\u{2013}' => b'-',
            // Japanese and Chinese keyboards type these in full width.
            '＋'..='９' => (u32::from(character) - 0xfee0) as u8,
            other => u8::try_from(other).unwrap_or(b'?'),
        })
        .collect();
    fast_float2::parse(&respelt).ok()
}

/// Decimal degrees, degrees with minutes and seconds, or NMEA's `ddmm.mmm` beside a hemisphere.
/// `hemisphere` is the sign that another column gave.
#[inline]
pub fn degrees(text: &str, axis: Axis, hemisphere: Option<f64>) -> Option<f64> {
    hemisphere
        .is_none()
        .then(|| number(text))
        .flatten()
        .or_else(|| free_form_degrees(text, axis, hemisphere))
}

fn free_form_degrees(text: &str, axis: Axis, hemisphere: Option<f64>) -> Option<f64> {
    let is_letter = |character: char| character.is_ascii_alphabetic();
    let text = text.trim();
    let (after, before) = (
        text.trim_start_matches(is_letter),
        text.trim_end_matches(is_letter),
    );
    let (body, letters) = if after.len() < text.len() {
        (after.trim(), &text[..text.len() - after.len()])
    } else {
        (before.trim(), &text[before.len()..])
    };
    let hemisphere = if letters.is_empty() {
        hemisphere
    } else {
        Some(axis.hemisphere(letters)?)
    };

    let mut parts = body
        .split(|c| "°º˚'′’\"″”: ".contains(c))
        .filter(|part| !part.is_empty());
    let first = number(parts.next()?)?;
    let mut value = first.abs();
    for (place, part) in parts.enumerate() {
        let sixtieths =
            number(part).filter(|part| (0.0..60.0).contains(part) && first.fract() == 0.0)?;
        value += sixtieths / [60.0, 3600.0].get(place)?;
    }
    let whole_digits = body.bytes().take_while(u8::is_ascii_digit).count();
    let nmea = (4..=5).contains(&whole_digits) || (axis == Axis::Lat && value > 100.0);
    if hemisphere.is_some() && nmea && value % 100.0 < 60.0 {
        value = (value / 100.0).trunc() + value % 100.0 / 60.0;
    }
    Some(if first.is_sign_negative() {
        -value
    } else {
        value * hemisphere.unwrap_or(1.0)
    })
}

/// Latitude and longitude from one text: `47.3,8.6`, or WKT's `POINT (8.6 47.3)`.
pub fn pair(text: &str, lon_first: bool) -> Option<(f64, f64)> {
    let point = text
        .split_once("POINT")
        .or_else(|| text.split_once("Point"))
        .map(|(_, rest)| rest);
    let body = point.unwrap_or(text).trim_matches(|c| " Z()[]".contains(c));
    let separator = [";", ", ", ",", " "]
        .into_iter()
        .find(|separator| body.contains(separator))?;
    let mut parts = body.split(separator).filter(|part| !part.is_empty());
    let (first, second) = (parts.next()?, parts.next()?);
    // A third part is a height; a fourth means decimal commas, which cannot be told from the separator.
    if parts.count() > 1 {
        return None;
    }
    let (lat, lon) = if lon_first || point.is_some() {
        (second, first)
    } else {
        (first, second)
    };
    degrees(lat, Axis::Lat, None).zip(degrees(lon, Axis::Lon, None))
}

#[inline]
pub fn position(lat: f64, lon: f64) -> Result<Position, Rejection> {
    if lat == 0.0 && lon == 0.0 {
        return Err(Rejection::NullIsland);
    }
    Position::new(lat, lon).ok_or(Rejection::OutOfRange)
}

/// Zero, for unknown, unless the text is a positive length.
#[inline]
pub fn accuracy(text: &str) -> Metres {
    let metres = if text.is_empty() {
        None
    } else {
        number(text.trim_end_matches('m'))
    };
    Metres(metres.filter(|metres| *metres > 0.0).unwrap_or(0.0))
}
