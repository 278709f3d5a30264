//! An input, compiled: one pass over a message gives its fixes.

use jiff::tz::TimeZone;
use serde_json::Value;

use super::presets::{Rule, preset};
use super::topic::{IdBuffer, TopicNaming};
use super::{Condition, Format, Input};
use crate::formats::fields::coordinate::{self, Axis};
use crate::formats::fields::json_scanner::{self, Found, JsonScanner, RawJson};
use crate::formats::fields::timestamp;
use crate::model::{Fix, MAX_ID_BYTES, Position, Reading, Rejection, Span, Time};

const DEVICE: usize = 0;
const LAT: usize = 1;
const LON: usize = 2;
const LAT_LON: usize = 3;
const TIME: usize = 4;
const ACCURACY: usize = 5;
const FIXES: usize = 6;
/// From here on, a slot for each test: two of the preset's, `when` and `unless`.
const CHECKS: usize = 7;

type Values<'a> = [Found<'a>; CHECKS + 4];
type Each<'a> = &'a mut dyn FnMut(Result<Fix<'_>, Rejection>);

#[derive(Clone, Debug)]
pub struct InputReader {
    scanner: JsonScanner,
    naming: TopicNaming,
    id_prefix: String,
    /// Dividing by 10^7 is exact where multiplying by 10^-7 is not.
    units_a_degree: f64,
    zone: Option<TimeZone>,
    tests: Vec<Check>,
}

#[derive(Clone, Debug)]
struct Check {
    values: Vec<String>,
    must_match: bool,
    otherwise: Rejection,
}

impl Check {
    /// `2`, `2.0` and `"2"` are one value.
    fn passes(&self, value: RawJson) -> bool {
        let text = value.text();
        let same_number = |wanted: &str| {
            value.is_number() && coordinate::number(wanted) == coordinate::number(&text)
        };
        self.must_match
            == self
                .values
                .iter()
                .any(|wanted| *wanted == text || same_number(wanted))
    }
}

impl InputReader {
    pub fn new(input: &Input) -> Result<Self, String> {
        check(input)?;
        let mut preset = preset(input.format);
        if input.device.is_some() || input.device_levels.is_some() {
            preset.device = &[];
            preset.naming = input
                .device_levels
                .clone()
                .map_or(TopicNaming::Never, TopicNaming::Levels);
        }
        if input.lat.is_some() || input.lat_lon.is_some() {
            (preset.lat, preset.lon, preset.lat_lon) = (&[], &[], &[]);
        }
        let units = input.scale.map_or(1.0, f64::recip);
        let mut reader = Self {
            scanner: JsonScanner::default(),
            naming: preset.naming,
            id_prefix: input.id_prefix.clone().unwrap_or_default(),
            units_a_degree: if (units / units.round() - 1.0).abs() < 1e-12 {
                units.round()
            } else {
                units
            },
            zone: (input.time_zone.as_deref().map(timestamp::zone).transpose())
                .map_err(|problem| format!("`time_zone`: {problem}"))?,
            tests: Vec::new(),
        };
        let fields = [
            (LAT, "lat", &input.lat, preset.lat),
            (LON, "lon", &input.lon, preset.lon),
            (TIME, "time", &input.time, preset.time),
            (DEVICE, "device", &input.device, preset.device),
            (ACCURACY, "accuracy", &input.accuracy, preset.accuracy),
            (LAT_LON, "lat_lon", &input.lat_lon, preset.lat_lon),
            (FIXES, "fixes", &input.fixes, preset.fixes),
        ];
        for (slot, key, own, usual) in fields {
            match own {
                Some(pointer) => {
                    reader
                        .scanner
                        .want(checked_pointer(key, pointer)?, false, slot, 0)
                }
                None => (usual.iter().zip((0..=u8::MAX).rev())).for_each(|(pointer, priority)| {
                    reader.scanner.want(pointer, true, slot, priority)
                }),
            }
        }
        for rule in preset.rules {
            let (Rule::Require(pointer, values, otherwise)
            | Rule::Refuse(pointer, values, otherwise)) = *rule;
            let values = values.iter().map(|&value| value.to_owned()).collect();
            reader.add(
                pointer,
                Check {
                    values,
                    must_match: matches!(rule, Rule::Require(..)),
                    otherwise,
                },
            );
        }
        for (key, condition, must_match) in [
            ("when", &input.when, true),
            ("unless", &input.unless, false),
        ] {
            if let Some(Condition { field, is }) = condition {
                let test = Check {
                    values: values(key, is)?,
                    must_match,
                    otherwise: Rejection::Ignored,
                };
                reader.add(checked_pointer(&format!("{key}.field"), field)?, test);
            }
        }
        Ok(reader)
    }

    fn add(&mut self, pointer: &str, test: Check) {
        self.scanner
            .want(pointer, false, CHECKS + self.tests.len(), 0);
        self.tests.push(test);
    }

    /// An error concerns the whole message, and `each` has then not been called.
    pub fn decode(
        &self,
        topic: &str,
        json: &str,
        arrival: Time,
        max_fixes: usize,
        each: Each,
    ) -> Result<(), Rejection> {
        let mut slots = Values::default();
        self.scanner
            .scan(json, &mut slots)
            .map_err(|_| Rejection::Malformed)?;
        let batch = if slots[FIXES].value.is_array() {
            slots[FIXES].value.json()
        } else if json.trim_ascii_start().starts_with('[') && !self.scanner.indexes_the_root() {
            json
        } else {
            return self.emit(topic, &slots, arrival, each);
        };
        match json_scanner::items(batch)
            .take(max_fixes.saturating_add(1))
            .count()
        {
            0 => return Err(Rejection::NotAPosition),
            count if count > max_fixes => return Err(Rejection::TooManyFixes),
            _ => {}
        }
        // What surrounds a batch may name the device and meet the conditions for all of its items.
        slots[LAT..=FIXES].fill(Found::default());
        slots[DEVICE].yield_to_any();
        for (index, item) in json_scanner::items(batch).enumerate() {
            let arrival = arrival + Span::from_micros(index as i64);
            let mut slots = slots;
            let scanned = self
                .scanner
                .scan(item, &mut slots)
                .map_err(|_| Rejection::Malformed);
            if let Err(rejection) = scanned.and_then(|()| self.emit(topic, &slots, arrival, each)) {
                each(Err(rejection));
            }
        }
        Ok(())
    }

    fn emit(
        &self,
        topic: &str,
        slots: &Values,
        arrival: Time,
        each: Each,
    ) -> Result<(), Rejection> {
        let mut tests = self.tests.iter().zip(&slots[CHECKS..]);
        if let Some((failed, _)) = tests.find(|(test, slot)| !test.passes(slot.value)) {
            return Err(failed.otherwise);
        }
        let position = self.position(slots)?;
        let time = match slots[TIME].value {
            time if time.is_absent() => arrival,
            time => {
                timestamp::instant(&time.text(), self.zone.as_ref()).ok_or(Rejection::BadTime)?
            }
        };
        let reading = Reading {
            time,
            position,
            accuracy: coordinate::accuracy(&slots[ACCURACY].value.text()),
        };

        let named = slots[DEVICE].value;
        if !(named.is_string() || named.is_number() || named.is_absent()) {
            return Err(Rejection::BadId);
        }
        let name = named.text();
        if self.id_prefix.is_empty() && (1..=MAX_ID_BYTES).contains(&name.len()) {
            each(Ok(Fix {
                device: &name,
                reading,
            }));
        } else {
            let mut id = IdBuffer::new(&self.id_prefix)?;
            if named.is_absent() {
                self.naming.write(topic, &mut id)?
            } else {
                id.join([Some(&*name)])?
            }
            each(Ok(Fix {
                device: id.as_str(),
                reading,
            }));
        }
        Ok(())
    }

    #[inline]
    fn position(&self, slots: &Values) -> Result<Position, Rejection> {
        let degrees =
            |slot: usize, axis| coordinate::degrees(&slots[slot].value.text(), axis, None);
        let pair = match slots[LAT_LON].value {
            both if both.is_absent() => degrees(LAT, Axis::Lat).zip(degrees(LON, Axis::Lon)),
            both => coordinate::pair(&both.text(), false),
        };
        let (lat, lon) = pair.ok_or(Rejection::NotAPosition)?;
        coordinate::position(lat / self.units_a_degree, lon / self.units_a_degree)
    }
}

fn check(input: &Input) -> Result<(), &'static str> {
    let faults = [
        (
            input.lat.is_some() != input.lon.is_some(),
            "`lat` and `lon` go together: set both",
        ),
        (
            input.lat.is_some() && input.lat_lon.is_some(),
            "`lat_lon` replaces `lat` and `lon`: remove one or the other",
        ),
        (
            input.format == Format::Custom && input.lat.is_none() && input.lat_lon.is_none(),
            "format \"custom\" needs `lat` and `lon`: set them to JSON Pointers, like lat = \"/gps/latitude\"",
        ),
        (
            input
                .scale
                .is_some_and(|scale| !(scale > 0.0 && scale <= 1.0)),
            "`scale` multiplies the coordinates to give degrees: set it above 0 and at most 1, like 1e-7",
        ),
        (
            input
                .device_levels
                .as_ref()
                .is_some_and(|levels| levels.is_empty() || levels.contains(&0)),
            "`device_levels` counts the topic's levels from 1, or back from -1: write it like [2] or [-2, -1]",
        ),
        (
            input
                .id_prefix
                .as_ref()
                .is_some_and(|prefix| prefix.len() >= MAX_ID_BYTES),
            "`id_prefix` leaves no room for an id: shorten it",
        ),
    ];
    faults
        .into_iter()
        .find(|(found, _)| *found)
        .map_or(Ok(()), |(_, problem)| Err(problem))
}

fn checked_pointer<'a>(key: &str, pointer: &'a str) -> Result<&'a str, String> {
    if !pointer.starts_with('/') {
        let meant = pointer.trim_start_matches("$.").replace('.', "/");
        return Err(format!(
            "`{key}` is a JSON Pointer, which begins with a slash: write it like \"/{meant}\""
        ));
    }
    if pointer
        .split('~')
        .skip(1)
        .any(|rest| !rest.starts_with(['0', '1']))
    {
        return Err(format!(
            "`{key}` has a lone ~: in a JSON Pointer, write ~0 for a tilde and ~1 for a slash"
        ));
    }
    if pointer.matches('/').count() > json_scanner::MAX_DEPTH {
        return Err(format!(
            "`{key}` is deeper than the {} levels a message may have: shorten it",
            json_scanner::MAX_DEPTH
        ));
    }
    Ok(pointer)
}

fn values(key: &str, is: &Value) -> Result<Vec<String>, String> {
    let spell = |value: &Value| match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    };
    let listed = is
        .as_array()
        .map_or(std::slice::from_ref(is), Vec::as_slice);
    (listed
        .iter()
        .map(spell)
        .collect::<Option<Vec<_>>>()
        .filter(|values| !values.is_empty()))
    .ok_or_else(|| {
        format!(
            "`{key}.is` cannot be compared: give a text, a number, true, false or a list of them"
        )
    })
}
