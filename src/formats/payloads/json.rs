//! Reads the JSON messages of one input, in one pass over each.

use jiff::tz::TimeZone;

use super::input::{Condition, Input, InputError, check_pointer};
use super::message::{Each, Message, Origins};
use super::naming::Naming;
use super::presets::{Preset, Rule, Vagueness};
use crate::formats::fields::coordinate::{self, Axis, PairOrder};
use crate::formats::fields::json_scanner::{self, Found, JsonScanner, KeyCase, RawJson};
use crate::formats::fields::timestamp;
use crate::model::{METRES_A_DEGREE, Metres, Position, Reading, Rejection, Span, Time};

// Where the scanner puts each value in `Values`.
const DEVICE: usize = 0;
const TIME: usize = 1;
const LAT: usize = 2;
const LON: usize = 3;
const LAT_LON: usize = 4;
const ACCURACY: usize = 5;
/// This and the next are what a preset's [`Vagueness`] points at.
const VAGUENESS: usize = 6;
const FIXES: usize = 8;
/// From here on, there is one value for each check.
const CHECKS: usize = 9;
/// Three rules of a preset, `when` and `unless`.
const MAX_CHECKS: usize = 5;

type Values<'a> = [Found<'a>; CHECKS + MAX_CHECKS];

#[derive(Clone, Debug)]
pub(super) struct JsonReader {
    scanner: JsonScanner,
    naming: Naming,
    /// The inverse of `scale`.
    units_per_degree: f64,
    /// That of `lat_lon`, if it points at GeoJSON's coordinates.
    pair_order: Option<PairOrder>,
    vagueness: Vagueness,
    zone: Option<TimeZone>,
    checks: Vec<Check>,
    /// The input's own pointers, which a slip would leave without effect.
    pub watched: Vec<WatchedPointer>,
}

#[derive(Clone, Debug)]
pub(super) struct WatchedPointer {
    pub key: &'static str,
    pub pointer: String,
    index: usize,
}

/// Rejects a message by one of its values.
#[derive(Clone, Debug)]
struct Check {
    /// `None` for any value.
    listed: Option<Vec<String>>,
    /// Whether the value must be one of `listed`, or must be none of them.
    must_be_listed: bool,
    otherwise: Rejection,
    ignores_case: bool,
}

impl Check {
    /// `2`, `2.0` and `"2"` count as the same value.
    fn passes(&self, value: RawJson) -> bool {
        let Some(listed) = self.listed.as_ref().filter(|_| !value.is_absent()) else {
            return value.is_absent() != self.must_be_listed;
        };
        let text = value.text();
        let is_listed = listed.iter().any(|listed| {
            *listed == text
                || (self.ignores_case && listed.eq_ignore_ascii_case(&text))
                || (value.is_number() && coordinate::number(listed) == coordinate::number(&text))
        });
        is_listed == self.must_be_listed
    }
}

impl JsonReader {
    pub fn new(input: &Input, preset: &Preset, naming: Naming) -> Result<Self, InputError> {
        let zone = input.time_zone.as_deref().map(timestamp::zone);
        let is_geojson = |pointer: &String| pointer.ends_with("/coordinates");
        let mut reader = Self {
            scanner: JsonScanner::default(),
            naming,
            units_per_degree: units_per_degree(input.scale.or(preset.scale)),
            pair_order: input
                .lat_lon
                .as_ref()
                .is_some_and(is_geojson)
                .then_some(PairOrder::LonLat),
            vagueness: preset.vagueness,
            zone: zone.transpose()?,
            checks: Vec::new(),
            watched: Vec::new(),
        };
        reader.add_pointers(input, preset)?;
        for rule in preset.rules {
            reader.add_rule(rule);
        }
        if let Some(when) = &input.when {
            reader.add_condition("when", when, true)?;
        }
        if let Some(unless) = &input.unless {
            reader.add_condition("unless", unless, false)?;
        }
        Ok(reader)
    }

    /// Asks the scanner for each value of a fix, at the input's own pointer or
    /// else at those of the preset.
    fn add_pointers(&mut self, input: &Input, preset: &Preset) -> Result<(), InputError> {
        let fields = [
            (LAT, "lat", &input.lat, preset.lat),
            (LON, "lon", &input.lon, preset.lon),
            (TIME, "time", &input.time, preset.time),
            (DEVICE, "device", &input.device, preset.device),
            (ACCURACY, "accuracy", &input.accuracy, preset.accuracy),
            (LAT_LON, "lat_lon", &input.lat_lon, preset.lat_lon),
            (FIXES, "fixes", &input.fixes, preset.fixes),
        ];
        for (index, key, own_pointer, preset_pointers) in fields {
            if let Some(pointer) = own_pointer {
                check_pointer(key, pointer)?;
                self.scanner.want(pointer, KeyCase::Exact, index, 0);
                self.watch(key, pointer, index);
                continue;
            }
            let falling_priorities = (0..=u8::MAX).rev();
            for (pointer, priority) in preset_pointers.iter().zip(falling_priorities) {
                self.scanner.want(pointer, KeyCase::Any, index, priority);
            }
        }
        let others = match preset.vagueness {
            Vagueness::Unknown => Vec::new(),
            Vagueness::ByAxis(east, north) => vec![east, north],
            Vagueness::Bits(bits) => vec![bits],
        };
        for (index, pointer) in (VAGUENESS..).zip(others) {
            self.scanner.want(pointer, KeyCase::Exact, index, 0);
        }
        Ok(())
    }

    fn watch(&mut self, key: &'static str, pointer: &str, index: usize) {
        let pointer = pointer.to_owned();
        self.watched.push(WatchedPointer {
            key,
            pointer,
            index,
        });
    }

    fn add_rule(&mut self, rule: &Rule) {
        let (pointer, listed, otherwise) = match *rule {
            Rule::Require(pointer, listed, otherwise)
            | Rule::Refuse(pointer, listed, otherwise) => (pointer, Some(listed), otherwise),
            Rule::RefuseAny(pointer, otherwise) => (pointer, None, otherwise),
        };
        let check = Check {
            listed: listed.map(|listed| listed.iter().map(|&value| value.to_owned()).collect()),
            must_be_listed: matches!(rule, Rule::Require(..)),
            otherwise,
            ignores_case: otherwise == Rejection::NoFix,
        };
        self.add_check(pointer, KeyCase::Any, check);
    }

    fn add_condition(
        &mut self,
        key: &'static str,
        condition: &Condition,
        must_be_listed: bool,
    ) -> Result<(), InputError> {
        let check = Check {
            listed: Some(condition.listed().ok_or(InputError::Incomparable(key))?),
            must_be_listed,
            otherwise: Rejection::Ignored,
            ignores_case: false,
        };
        check_pointer(&format!("{key}.field"), &condition.field)?;
        self.watch(key, &condition.field, CHECKS + self.checks.len());
        self.add_check(&condition.field, KeyCase::Exact, check);
        Ok(())
    }

    fn add_check(&mut self, pointer: &str, case: KeyCase, check: Check) {
        let index = CHECKS + self.checks.len();
        self.scanner.want(pointer, case, index, 0);
        self.checks.push(check);
    }

    /// An error rejects the whole message, and `each` has then not been called.
    pub fn decode(
        &self,
        message: &Message,
        json: &str,
        origins: &mut Origins,
        each: Each,
    ) -> Result<(), Rejection> {
        let mut values = Values::default();
        self.scan(json, &mut values, origins)?;
        let Some(array) = self.array_of_fixes(json, &values) else {
            let reading = self.reading(&values, message.arrival);
            return self.emit(message, &values, reading, origins, each);
        };

        let max_fixes = message.max_fixes;
        let enough_to_tell = max_fixes.saturating_add(1);
        let count = json_scanner::items(array).take(enough_to_tell).count();
        if count == 0 {
            return Err(Rejection::NotAPosition);
        }
        if count > max_fixes {
            return Err(Rejection::TooManyFixes);
        }

        // The object around the array may give the device and the time, and pass
        // the checks, for all of its elements. The rest must come from the element.
        let shared_time = std::mem::take(&mut values[TIME]).value;
        values[LAT..=FIXES].fill(Found::default());
        values[DEVICE].keep_as_fallback();
        let shared = values;
        for (index, element) in json_scanner::items(array).enumerate() {
            let later = Span::from_micros(index as i64);
            let mut values = shared;
            let outcome = self.scan(element, &mut values, origins).and_then(|()| {
                let mut usual = Ok(message.arrival + later);
                if values[TIME].value.is_absent() && !shared_time.is_absent() {
                    // One device's fixes must not share a time, or all but one would be late.
                    let is_one_device = values[DEVICE].value == shared[DEVICE].value;
                    let later = if is_one_device { later } else { Span::ZERO };
                    usual = self
                        .time(shared_time, message.arrival)
                        .map(|time| time + later);
                }
                let reading = usual.and_then(|usual| self.reading(&values, usual));
                self.emit(message, &values, reading, origins, each)
            });
            if let Err(rejection) = outcome {
                each(Err(rejection.into()));
            }
        }
        Ok(())
    }

    /// Reads a message that holds one coordinate, at its pointer or else as a bare number.
    pub fn coordinate(&self, text: &str, axis: Axis) -> Option<f64> {
        let mut values = Values::default();
        let index = if axis == Axis::Lat { LAT } else { LON };
        let is_found =
            self.scanner.scan(text, &mut values).is_ok() && !values[index].value.is_absent();
        let text = match is_found {
            true => values[index].value.text(),
            false => text.trim().trim_matches('"').into(),
        };
        Some(coordinate::degrees(&text, axis, None)? / self.units_per_degree)
    }

    #[inline]
    fn scan<'a>(
        &self,
        json: &'a str,
        values: &mut Values<'a>,
        origins: &mut Origins,
    ) -> Result<(), Rejection> {
        self.scanner
            .scan(json, values)
            .map_err(|_| Rejection::Malformed)?;
        for (bit, watched) in self.watched.iter().enumerate() {
            origins.matched_pointers |= u16::from(!values[watched.index].value.is_absent()) << bit;
        }
        origins.is_json = true;
        Ok(())
    }

    /// `None` where the message is a single fix.
    #[inline]
    fn array_of_fixes<'a>(&self, json: &'a str, values: &Values<'a>) -> Option<&'a str> {
        let fixes = values[FIXES].value;
        if fixes.is_array() {
            return Some(fixes.json());
        }
        // With pointers like `/0` and `/1`, an array is one fix.
        let is_array = json.trim_ascii_start().starts_with('[');
        (is_array && !self.scanner.indexes_the_root()).then_some(json)
    }

    fn emit(
        &self,
        message: &Message,
        values: &Values,
        reading: Result<Reading, Rejection>,
        origins: &mut Origins,
        each: Each,
    ) -> Result<(), Rejection> {
        let device = values[DEVICE].value;
        if !(device.is_string() || device.is_number() || device.is_absent()) {
            return Err(reading.err().unwrap_or(Rejection::BadId));
        }
        let name = device.text();
        let name = (!device.is_absent()).then_some(&*name);
        message.emit(&self.naming, name, reading, origins, each)
    }

    #[inline]
    fn reading(&self, values: &Values, arrival: Time) -> Result<Reading, Rejection> {
        for (check, found) in self.checks.iter().zip(&values[CHECKS..]) {
            if !check.passes(found.value) {
                return Err(check.otherwise);
            }
        }
        Ok(Reading {
            position: self.position(values)?,
            time: self.time(values[TIME].value, arrival)?,
            accuracy: self.accuracy(values),
        })
    }

    #[inline]
    fn accuracy(&self, values: &Values) -> Metres {
        let stated = |index: usize| coordinate::accuracy(&values[index].value.text());
        match self.vagueness {
            _ if !values[ACCURACY].value.is_absent() => stated(ACCURACY),
            Vagueness::Unknown => Metres(0.0),
            Vagueness::ByAxis(..) => Metres(stated(VAGUENESS).0.hypot(stated(VAGUENESS + 1).0)),
            Vagueness::Bits(_) => match stated(VAGUENESS).0 {
                // The position is then the middle of a square, whose side doubles with each bit.
                bits @ 1.0..32.0 => {
                    let degrees = (31.0 - bits).exp2() / self.units_per_degree;
                    Metres((degrees * METRES_A_DEGREE).round())
                }
                _ => Metres(0.0),
            },
        }
    }

    /// GeoJSON has the longitude first, and any other pair the latitude.
    fn pair(&self, value: RawJson) -> Option<(f64, f64)> {
        if !value.json().starts_with('{') {
            return coordinate::pair(&value.text(), self.pair_order.filter(|_| value.is_array()));
        }
        let point: serde_json::Value = serde_json::from_str(value.json()).ok()?;
        let coordinates = &point.get("geometry").unwrap_or(&point)["coordinates"];
        coordinates[1].as_f64().zip(coordinates[0].as_f64())
    }

    #[inline]
    fn position(&self, values: &Values) -> Result<Position, Rejection> {
        let both = values[LAT_LON].value;
        let pair = if both.is_absent() {
            let lat = coordinate::degrees(&values[LAT].value.text(), Axis::Lat, None);
            let lon = coordinate::degrees(&values[LON].value.text(), Axis::Lon, None);
            lat.zip(lon)
        } else {
            self.pair(both)
        };
        let (lat, lon) = pair.ok_or(Rejection::NotAPosition)?;
        coordinate::position(lat / self.units_per_degree, lon / self.units_per_degree)
    }

    #[inline]
    fn time(&self, value: RawJson, arrival: Time) -> Result<Time, Rejection> {
        if value.is_absent() {
            return Ok(arrival);
        }
        let time = timestamp::instant(&value.text(), self.zone.as_ref());
        match time.ok_or(Rejection::BadTime)? {
            // A tracker whose clock is not set sends zero.
            time if time == Time::from_secs(0) => Ok(arrival),
            time => Ok(time),
        }
    }
}

/// Inverts `scale`, to a whole number where that was meant. Dividing by 10^7
/// gives the nearest float, which multiplying by 10^-7 does not always do.
fn units_per_degree(scale: Option<f64>) -> f64 {
    let units = scale.map_or(1.0, f64::recip);
    let is_nearly_whole = (units / units.round() - 1.0).abs() < 1e-12;
    if is_nearly_whole {
        units.round()
    } else {
        units
    }
}
