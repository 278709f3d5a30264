//! Messages that are plain text: `LAT,LON`, and NMEA sentences.

use super::message::{Each, Message, Origins};
use super::naming::Naming;
use crate::formats::fields::coordinate;
use crate::formats::fields::nmea::{self, Sentence};
use crate::model::{Metres, Position, Reading, Rejection};

/// `None` unless the text is two numbers. `21,5` is more likely one, with a decimal comma.
pub(super) fn lat_lon(text: &str) -> Option<Result<Position, Rejection>> {
    let (lat, lon) = text.trim().split_once(',')?;
    let number = |text: &str| text.trim().parse::<f64>().ok().filter(|it| it.is_finite());
    let is_pair = text.contains('.') || lon.starts_with(' ');
    is_pair.then_some(coordinate::position(number(lat)?, number(lon)?))
}

/// An error rejects the whole message, and `each` has then not been called.
pub(super) fn decode_nmea(
    message: &Message,
    text: &str,
    naming: &Naming,
    origins: &mut Origins,
    each: Each,
) -> Result<(), Rejection> {
    let mut readings = Vec::new();
    let mut known = message.arrival;
    let mut last = None;
    let lines = text
        .split(['\n', '\r'])
        .filter(|line| !line.trim().is_empty());
    for line in lines {
        match nmea::parse(line) {
            Ok(Sentence::Position { position, time }) => {
                known = time.near(known);
                // A receiver tells each fix in several sentences.
                if last.replace(known) != Some(known) {
                    readings.push(Ok(Reading {
                        time: known,
                        position,
                        accuracy: Metres(0.0),
                    }));
                }
            }
            Ok(Sentence::Date(time)) => known = time,
            Ok(Sentence::Other) => {}
            Err(rejection) => readings.push(Err(rejection)),
        }
        if readings.len() > message.max_fixes {
            return Err(Rejection::TooManyFixes);
        }
    }
    if readings.is_empty() {
        readings.push(Err(Rejection::Ignored));
    }
    for reading in readings {
        message.emit(naming, None, reading, origins, each)?;
    }
    Ok(())
}
