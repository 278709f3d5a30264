//! Columns that give a circle's radius, and their units.

use crate::formats::fields::header::Header;

/// A unit may follow these. The column `radius_m` is not among them, since that is
/// the key of the learning radius.
const NAMES: &str = "circle circleradius radius geofenceradius fenceradius";
const METRES_A_UNIT: [(&str, f64); 5] = [
    ("m meter meters metre metres", 1.0),
    ("km kilometer kilometers kilometre kilometres", 1000.0),
    ("ft foot feet", 0.3048),
    ("yd yard yards", 0.9144),
    ("mi mile miles", 1609.344),
];
const NO_VALUE: [&str; 6] = ["", "-", "n/a", "na", "null", "none"];

#[derive(Clone, Copy, Debug)]
pub(super) enum Unit {
    Metres(f64),
    Unknown,
}

/// The metres in a unit of this length, such as 1000 for `km`.
pub(super) fn metres_in(unit: &str) -> Option<f64> {
    let unit = Header::new(unit);
    let known = METRES_A_UNIT.iter().find(|(names, _)| unit.is(names));
    known.map(|(_, metres)| *metres)
}

/// `None` unless the column is a radius.
pub(super) fn unit_of(header: &Header) -> Option<Unit> {
    let key = header.key();
    if key == "radius_m" || key == "circle_m" {
        return None;
    }
    if header.is(NAMES) {
        let known = METRES_A_UNIT.iter().find(|(names, _)| header.has(names));
        return Some(match known {
            Some((_, metres)) if !header.has("nautical") => Unit::Metres(*metres),
            None if !header.name.contains(['(', '[']) => Unit::Metres(1.0),
            _ => Unit::Unknown,
        });
    }
    let (stem, unit) = key.rsplit_once('_')?;
    let stem = stem.strip_suffix("_in").unwrap_or(stem);
    metres_in(unit)
        .filter(|_| Header::new(stem).is(NAMES))
        .map(Unit::Metres)
}

pub(super) fn is_blank(cell: &str) -> bool {
    NO_VALUE
        .iter()
        .any(|blank| blank.eq_ignore_ascii_case(cell))
}

pub(super) fn is_length(cell: &str) -> bool {
    cell.trim_start_matches(['-', '.'])
        .starts_with(|first: char| first.is_ascii_digit())
}
