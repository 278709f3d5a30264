//! Reads the messages of one input, in the way that its format asks for.

use super::halves::{Half, Halves};
use super::input::{Format, Input, InputError};
use super::json::{JsonReader, WatchedPointer};
use super::message::{Each, Message, Origins};
use super::naming::{Naming, TopicNaming};
use super::presets::{Preset, preset};
use super::{gtfs_realtime, text, topic};
use crate::formats::fields::coordinate::Axis;
use crate::formats::fields::text::quoted;
use crate::model::{Metres, Reading, Rejection};

/// An `[[inputs]]` entry, validated and merged with its preset.
#[derive(Clone, Debug)]
pub(super) struct InputReader {
    /// The topic filter, without any `$share/GROUP/`.
    pub filter: String,
    format: Format,
    naming: Naming,
    json: JsonReader,
    split: Option<Split>,
}

/// The endings of the topics that hold a position or a half of one, each with its slash.
#[derive(Clone, Debug)]
struct Split {
    lat: String,
    lon: String,
    whole: Option<String>,
    /// The device is named by what comes before the ending.
    cuts_topic: bool,
    leads: Option<Axis>,
}

impl Split {
    fn of(input: &Input, preset: &Preset) -> Option<Self> {
        let own = input.lat_topic.as_deref().zip(input.lon_topic.as_deref());
        let (lat, lon) = own.or(preset.split.map(Into::into))?;
        Some(Self {
            lat: format!("/{lat}"),
            lon: format!("/{lon}"),
            whole: preset.whole.map(|whole| format!("/{whole}")),
            cuts_topic: preset.naming.is_guess(),
            // TeslaMate and OVMS go through their values in the order of the names.
            leads: own.is_none().then_some(Axis::Lat),
        })
    }

    /// The topic or the filter without its ending, which has as many levels as a latitude's.
    fn stem<'a>(&self, topic: &'a str) -> &'a str {
        let endings = [Some(&self.lat), Some(&self.lon), self.whole.as_ref()];
        let cut = endings
            .into_iter()
            .find_map(|ending| topic.strip_suffix(ending?));
        let by_levels = || topic.rsplitn(self.lat.matches('/').count() + 1, '/').last();
        cut.or_else(by_levels).unwrap_or(topic)
    }

    /// The coordinate that a topic holds, and the part of it that names the device.
    fn half<'a>(&self, topic: &'a str) -> Option<(Axis, &'a str)> {
        let halves = [(Axis::Lat, &self.lat), (Axis::Lon, &self.lon)];
        halves.into_iter().find_map(|(axis, ending)| {
            let stem = topic.strip_suffix(ending)?;
            Some((axis, if self.cuts_topic { stem } else { topic }))
        })
    }
}

impl InputReader {
    pub fn new(input: &Input) -> Result<Self, InputError> {
        Self::with_preset(input, preset_for(input))
    }

    /// For messages that have a device's id in the place of a topic.
    pub fn of_device(input: &Input) -> Result<Self, InputError> {
        let preset = Preset {
            naming: TopicNaming::WholeTopic,
            split: None,
            ..preset_for(input)
        };
        Self::with_preset(input, preset)
    }

    fn with_preset(input: &Input, preset: Preset) -> Result<Self, InputError> {
        let filter = topic::checked_filter(&input.topic)?;
        input.validate()?;
        let naming = Naming {
            by_topic: preset.naming.clone(),
            prefix: input.id_prefix.clone().unwrap_or_default(),
        };
        Ok(Self {
            filter: filter.to_owned(),
            format: input.format,
            json: JsonReader::new(input, &preset, naming.clone())?,
            split: Split::of(input, &preset),
            naming,
        })
    }

    #[inline]
    pub fn matches(&self, topic: &str) -> bool {
        topic::matches_plain(&self.filter, topic)
    }

    pub fn joins_topics(&self) -> bool {
        self.split.is_some()
    }

    /// The part of a topic that stays the same for one device.
    pub fn device_topic<'a>(&self, topic: &'a str) -> &'a str {
        self.split.as_ref().map_or(topic, |split| split.stem(topic))
    }

    pub fn watched(&self) -> &[WatchedPointer] {
        &self.json.watched
    }

    pub fn warning(&self) -> Option<String> {
        let filter = match &self.split {
            Some(split) if !self.filter.ends_with('#') => split.stem(&self.filter),
            _ => &self.filter,
        };
        let name = self.naming.by_topic.shared_name(filter)?;
        let levels = (1..).zip(filter.split('/'));
        let wild: Vec<i16> = levels.filter(|it| it.1 == "+").map(|it| it.0).collect();
        Some(format!(
            "the input {} takes every message that names no device for the one device {}: \
             if the topic names it, set device_levels = {wild:?}",
            quoted(&self.filter),
            quoted(&name)
        ))
    }

    pub fn note_retained(&self, topic: &str, payload: &[u8], halves: &mut Halves) {
        if let Some((axis, stem)) = self.split.as_ref().and_then(|split| split.half(topic))
            && let Some(degrees) = text_of(payload)
                .ok()
                .and_then(|it| self.json.coordinate(it, axis))
        {
            // A retained message is counted as such, whatever its id.
            let _ = self
                .naming
                .with_id(stem, None, |id| halves.add_retained(id, axis, degrees));
        }
    }

    /// An error rejects the whole message, and `each` has then not been called.
    #[inline]
    pub fn decode(
        &self,
        message: &Message,
        payload: &[u8],
        halves: &mut Halves,
        origins: &mut Origins,
        each: Each,
    ) -> Result<(), Rejection> {
        if self.format == Format::GtfsRealtime {
            return gtfs_realtime::decode(message, payload, &self.naming, origins, each);
        }
        if let Some(split) = &self.split {
            return self.decode_split(split, message, payload, halves, origins, each);
        }
        let body = text_of(payload)?;
        if self.format == Format::Nmea {
            return text::decode_nmea(message, body, &self.naming, origins, each);
        }
        match self.json.decode(message, body, origins, each) {
            Err(Rejection::Malformed) if self.format == Format::Generic => {
                let position = text::lat_lon(body).ok_or(Rejection::Malformed)?;
                let reading = position.map(|position| Reading {
                    time: message.arrival,
                    position,
                    accuracy: Metres(0.0),
                });
                message.emit(&self.naming, None, reading, origins, each)
            }
            outcome => outcome,
        }
    }

    fn decode_split(
        &self,
        split: &Split,
        message: &Message,
        payload: &[u8],
        halves: &mut Halves,
        origins: &mut Origins,
        each: Each,
    ) -> Result<(), Rejection> {
        let topic = message.topic;
        if let Some((axis, stem)) = split.half(topic) {
            let degrees = self.json.coordinate(text_of(payload)?, axis);
            let degrees = degrees.ok_or(Rejection::NotAPosition)?;
            let came = message.arrival;
            let add = |device: &str| {
                origins.guessed_id = self.naming.by_topic.may_merge().then(|| device.into());
                halves.add(
                    device,
                    Half {
                        axis,
                        degrees,
                        came,
                    },
                    split.leads,
                    each,
                );
            };
            return self.naming.with_id(stem, None, add);
        }
        if split
            .whole
            .as_ref()
            .is_some_and(|whole| topic.ends_with(whole))
        {
            self.naming
                .with_id(topic, None, |device| halves.note_whole(device))?;
            return self.json.decode(message, text_of(payload)?, origins, each);
        }
        if split.cuts_topic {
            // Which of this topic's levels name the device is not known.
            return Err(Rejection::Ignored);
        }
        message.emit(&self.naming, None, Err(Rejection::Ignored), origins, each)
    }
}

/// .NET clients send a byte-order mark, and C firmware its string's terminator.
#[inline]
fn text_of(payload: &[u8]) -> Result<&str, Rejection> {
    let payload = payload.strip_prefix(b"\xef\xbb\xbf").unwrap_or(payload);
    let payload = payload.strip_suffix(b"\0").unwrap_or(payload);
    str::from_utf8(payload).map_err(|_| Rejection::Malformed)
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
