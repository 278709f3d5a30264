//! Reads the messages of one input, in one pass over each.

use jiff::tz::TimeZone;

use super::input::{Condition, Input, InputError, check_pointer};
use super::presets::{Preset, Rule, preset};
use super::topic::{self, IdBuffer, TopicNaming};
use crate::formats::fields::coordinate::{self, Axis, PairOrder};
use crate::formats::fields::json_scanner::{self, Found, JsonScanner, KeyCase, RawJson};
use crate::formats::fields::timestamp;
use crate::model::{Fix, MAX_ID_BYTES, Position, Reading, Rejected, Rejection, Span, Time};

// Where the scanner puts each value in `Values`.
const DEVICE: usize = 0;
const LAT: usize = 1;
const LON: usize = 2;
const LAT_LON: usize = 3;
const TIME: usize = 4;
const ACCURACY: usize = 5;
const FIXES: usize = 6;
/// From here on, there is one value for each check.
const CHECKS: usize = 7;
/// Two rules of a preset, `when` and `unless`.
const MAX_CHECKS: usize = 4;

type Values<'a> = [Found<'a>; CHECKS + MAX_CHECKS];

/// Takes each fix or rejection of a message.
pub(super) type Each<'a> = &'a mut dyn FnMut(Result<Fix<'_>, Rejected<'_>>);

/// An `[[inputs]]` entry, validated and merged with its preset.
#[derive(Clone, Debug)]
pub(super) struct InputReader {
    /// The topic filter, without any `$share/GROUP/`.
    filter: String,
    scanner: JsonScanner,
    naming: TopicNaming,
    id_prefix: String,
    /// The inverse of `scale`.
    units_per_degree: f64,
    zone: Option<TimeZone>,
    checks: Vec<Check>,
}

/// Rejects a message by one of its values.
#[derive(Clone, Debug)]
struct Check {
    listed: Vec<String>,
    /// Whether the value must be one of `listed`, or must be none of them.
    must_be_listed: bool,
    otherwise: Rejection,
}

impl Check {
    /// `2`, `2.0` and `"2"` count as the same value.
    fn passes(&self, value: RawJson) -> bool {
        let text = value.text();
        let is_listed = self.listed.iter().any(|listed| {
            *listed == text
                || (value.is_number() && coordinate::number(listed) == coordinate::number(&text))
        });
        is_listed == self.must_be_listed
    }
}

impl InputReader {
    pub(super) fn new(input: &Input) -> Result<Self, InputError> {
        let filter = topic::checked_filter(&input.topic)?;
        input.validate()?;
        let preset = preset_for(input);
        let zone = input.time_zone.as_deref().map(timestamp::zone);
        let mut reader = Self {
            filter: filter.to_owned(),
            scanner: JsonScanner::default(),
            naming: preset.naming.clone(),
            id_prefix: input.id_prefix.clone().unwrap_or_default(),
            units_per_degree: units_per_degree(input.scale),
            zone: zone.transpose()?,
            checks: Vec::new(),
        };
        reader.add_pointers(input, &preset)?;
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
                continue;
            }
            let falling_priorities = (0..=u8::MAX).rev();
            for (pointer, priority) in preset_pointers.iter().zip(falling_priorities) {
                self.scanner.want(pointer, KeyCase::Any, index, priority);
            }
        }
        Ok(())
    }

    fn add_rule(&mut self, rule: &Rule) {
        let (Rule::Require(pointer, listed, otherwise) | Rule::Refuse(pointer, listed, otherwise)) =
            *rule;
        let check = Check {
            listed: listed.iter().map(|&value| value.to_owned()).collect(),
            must_be_listed: matches!(rule, Rule::Require(..)),
            otherwise,
        };
        self.add_check(pointer, check);
    }

    fn add_condition(
        &mut self,
        key: &'static str,
        condition: &Condition,
        must_be_listed: bool,
    ) -> Result<(), InputError> {
        let check = Check {
            listed: condition.listed().ok_or(InputError::Incomparable(key))?,
            must_be_listed,
            otherwise: Rejection::Ignored,
        };
        check_pointer(&format!("{key}.field"), &condition.field)?;
        self.add_check(&condition.field, check);
        Ok(())
    }

    fn add_check(&mut self, pointer: &str, check: Check) {
        let index = CHECKS + self.checks.len();
        self.scanner.want(pointer, KeyCase::Exact, index, 0);
        self.checks.push(check);
    }

    #[inline]
    pub(super) fn matches(&self, topic: &str) -> bool {
        topic::matches_plain(&self.filter, topic)
    }

    /// An error rejects the whole message, and `each` has then not been called.
    pub(super) fn decode(
        &self,
        topic: &str,
        json: &str,
        arrival: Time,
        max_fixes: usize,
        each: Each,
    ) -> Result<(), Rejection> {
        let mut values = Values::default();
        self.scan(json, &mut values)?;
        let Some(array) = self.array_of_fixes(json, &values) else {
            return self.emit(topic, &values, arrival, each);
        };

        let enough_to_tell = max_fixes.saturating_add(1);
        let count = json_scanner::items(array).take(enough_to_tell).count();
        if count == 0 {
            return Err(Rejection::NotAPosition);
        }
        if count > max_fixes {
            return Err(Rejection::TooManyFixes);
        }

        // The object around the array may name the device and pass the checks
        // for all of its elements. Everything else must come from the element.
        values[LAT..=FIXES].fill(Found::default());
        values[DEVICE].keep_as_fallback();
        for (index, element) in json_scanner::items(array).enumerate() {
            let arrival = arrival + Span::from_micros(index as i64);
            let mut values = values;
            let outcome = self
                .scan(element, &mut values)
                .and_then(|()| self.emit(topic, &values, arrival, each));
            if let Err(rejection) = outcome {
                each(Err(rejection.into()));
            }
        }
        Ok(())
    }

    #[inline]
    fn scan<'a>(&self, json: &'a str, values: &mut Values<'a>) -> Result<(), Rejection> {
        self.scanner
            .scan(json, values)
            .map_err(|_| Rejection::Malformed)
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

    /// Calls `each` with the fix that `values` hold, or with why they hold none.
    /// Where they name no device, it returns the rejection instead.
    fn emit(
        &self,
        topic: &str,
        values: &Values,
        arrival: Time,
        each: Each,
    ) -> Result<(), Rejection> {
        let reading = self.reading(values, arrival);
        let named = self.with_device(topic, values[DEVICE].value, |device| {
            each(match reading {
                Ok(reading) => Ok(Fix { device, reading }),
                Err(cause) => Err(Rejected {
                    cause,
                    sign_of_life: Some(device),
                }),
            });
        });
        // A fault of the position says more than the lack of an id does.
        named.map_err(|bad_id| reading.err().unwrap_or(bad_id))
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
            accuracy: coordinate::accuracy(&values[ACCURACY].value.text()),
        })
    }

    /// Calls `take` with the device's id, which comes from the value or else
    /// from the topic.
    #[inline]
    fn with_device(
        &self,
        topic: &str,
        device: RawJson,
        take: impl FnOnce(&str),
    ) -> Result<(), Rejection> {
        if !(device.is_string() || device.is_number() || device.is_absent()) {
            return Err(Rejection::BadId);
        }
        let name = device.text();
        // Most ids can be borrowed from the message as they are.
        if self.id_prefix.is_empty() && (1..=MAX_ID_BYTES).contains(&name.len()) {
            take(&name);
            return Ok(());
        }
        let mut id = IdBuffer::new(&self.id_prefix)?;
        if device.is_absent() {
            self.naming.write(topic, &mut id)?;
        } else {
            id.join([Some(&*name)])?;
        }
        take(id.as_str());
        Ok(())
    }

    #[inline]
    fn position(&self, values: &Values) -> Result<Position, Rejection> {
        let both = values[LAT_LON].value;
        let pair = if both.is_absent() {
            let lat = coordinate::degrees(&values[LAT].value.text(), Axis::Lat, None);
            let lon = coordinate::degrees(&values[LON].value.text(), Axis::Lon, None);
            lat.zip(lon)
        } else {
            coordinate::pair(&both.text(), PairOrder::LatLon)
        };
        let (lat, lon) = pair.ok_or(Rejection::NotAPosition)?;
        coordinate::position(lat / self.units_per_degree, lon / self.units_per_degree)
    }

    #[inline]
    fn time(&self, value: RawJson, arrival: Time) -> Result<Time, Rejection> {
        if value.is_absent() {
            return Ok(arrival);
        }
        timestamp::instant(&value.text(), self.zone.as_ref()).ok_or(Rejection::BadTime)
    }
}

/// The input's preset, without the parts that the input's own keys replace.
fn preset_for(input: &Input) -> Preset {
    let mut preset = preset(input.format);
    if input.device.is_some() || input.device_levels.is_some() {
        preset.device = &[];
        preset.naming = match &input.device_levels {
            Some(levels) => TopicNaming::Levels(levels.clone()),
            None => TopicNaming::Never,
        };
    }
    if input.lat.is_some() || input.lat_lon.is_some() {
        preset.lat = &[];
        preset.lon = &[];
        preset.lat_lon = &[];
    }
    preset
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
