//! Reads KML's tracks, and its points that have a time.

use std::collections::VecDeque;

use quick_xml::events::BytesStart;

use super::Options;
use super::collector::Collector;
use super::error::{Skip, TraceError, checked_position};
use super::peekable_text::PeekableText;
use super::time_columns::TimeColumns;
use crate::formats::fields::coordinate;
use crate::formats::fields::text::MAX_TEXT_BYTES;
use crate::formats::fields::xml::{self, Element, Visitor};
use crate::model::{Fix, MAX_ID_BYTES, Metres, Position, Reading, Time};

/// A track lists all its times before its first position, so those must be held.
const MAX_HELD: usize = 1_000_000;

pub(super) fn read(
    text: PeekableText,
    options: &Options,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    options.check_names_tracks("KML")?;
    let mut kml = KmlReader {
        collector,
        time: TimeColumns::without_columns(options),
        names_tracks: options.id_column.is_some(),
        name: None,
        track: Halves::default(),
        point: Halves::default(),
        has_lines: false,
        guesses_device: options.id_column.is_none() && options.device_id.is_none(),
        has_tracks: false,
    };
    if !xml::walk(&mut text.into_reader(0), MAX_TEXT_BYTES, &mut kml)? {
        kml.collector.note_cut_short();
    }
    if kml.has_lines && !kml.collector.has_fixes() {
        return Err(TraceError::unreadable(
            "its lines have no times: export it as a track (gx:Track), or as GPX",
        ));
    }
    Ok(())
}

/// Times and positions that wait for each other. Each position has its line.
#[derive(Default)]
struct Halves {
    times: VecDeque<Result<Time, Skip>>,
    positions: VecDeque<(u64, Result<Position, Skip>)>,
}

struct KmlReader<'a, 'c> {
    collector: &'a mut Collector<'c>,
    time: TimeColumns,
    names_tracks: bool,
    /// The open Placemark's, where it names the device.
    name: Option<String>,
    track: Halves,
    point: Halves,
    has_lines: bool,
    /// Whether the user has left it to us what the device is.
    guesses_device: bool,
    has_tracks: bool,
}

impl Visitor for KmlReader<'_, '_> {
    type Error = TraceError;

    fn open(&mut self, element: Element, _: &BytesStart) -> Result<(), TraceError> {
        if element.name == "Placemark" {
            self.name = None;
            self.point = Halves::default();
        }
        self.has_lines |= element.name == "LineString";
        Ok(())
    }

    fn close(&mut self, element: Element, text: &str) -> Result<(), TraceError> {
        let line = element.line;
        match (element.parent(), element.name) {
            ("Placemark", "name") if self.names_tracks => {
                self.name = (1..=MAX_ID_BYTES)
                    .contains(&text.len())
                    .then(|| text.to_owned());
            }
            ("Track", "when") => self.track.times.push_back(self.time.read(text)),
            ("Track", "coord") => self.track.positions.push_back((line, position(text, ' '))),
            ("TimeStamp", "when") => self.point.times = [self.time.read(text)].into(),
            ("Point", "coordinates") => self.point.positions = [(line, position(text, ','))].into(),
            (parent, "Track") => {
                let is_another =
                    parent == "Placemark" && std::mem::replace(&mut self.has_tracks, true);
                if is_another && self.guesses_device {
                    self.collector.note(
                        "its tracks are taken for one device; --id-column name makes each its own",
                    );
                }
                let track = std::mem::take(&mut self.track);
                self.deliver(track)?;
            }
            // A point without a time is a marker.
            (_, "Placemark") if !self.point.times.is_empty() => {
                let point = std::mem::take(&mut self.point);
                self.deliver(point)?;
            }
            _ => {}
        }
        if self.track.times.len().max(self.track.positions.len()) > MAX_HELD {
            return Err(TraceError::Unreadable(format!(
                "line {line}: a track has more than {MAX_HELD} points: split it, or export it as GPX"
            )));
        }
        Ok(())
    }
}

impl KmlReader<'_, '_> {
    fn deliver(&mut self, mut halves: Halves) -> Result<(), TraceError> {
        let device = self
            .name
            .as_deref()
            .unwrap_or(self.collector.default_device);
        // Which time belongs to which position would be a guess.
        let is_paired = halves.times.len() == halves.positions.len();
        for (line, position) in halves.positions {
            let time = halves.times.pop_front().filter(|_| is_paired);
            let fix = position.and_then(|position| {
                let reading = Reading {
                    position,
                    time: time.unwrap_or(Err(Skip::NoTime))?,
                    accuracy: Metres(0.0),
                };
                Ok(Fix { device, reading })
            });
            self.collector.add_row(line, fix)?;
        }
        Ok(())
    }
}

fn position(text: &str, separator: char) -> Result<Position, Skip> {
    let tuple = coordinate::kml_tuple(text, separator);
    let (lon, lat) = tuple.ok_or_else(|| Skip::not_degrees("position", text))?;
    checked_position(lat, lon)
}
