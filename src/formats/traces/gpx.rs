//! Reads GPX: its track points, or the waypoints and route points of a file
//! that has no track points.

use quick_xml::events::BytesStart;

use super::Options;
use super::collector::Collector;
use super::error::{Skip, TraceError, checked_position};
use super::peekable_text::PeekableText;
use super::time_columns::{TimeColumns, ZONE_NOTE};
use crate::formats::fields::coordinate;
use crate::formats::fields::table::MAX_ROW_BYTES;
use crate::formats::fields::timestamp::TimestampParts;
use crate::formats::fields::xml::{self, Element, Visitor};
use crate::model::{Fix, MAX_ID_BYTES, Metres, Position, Reading, Rejection};

/// The most waypoints and route points that are held back.
const MAX_HELD_POINTS: usize = 1_000_000;

pub(super) fn read(
    text: PeekableText,
    options: &Options,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    options.check_names_tracks("GPX")?;
    let mut gpx = GpxReader::new(options, collector);
    if !xml::walk(&mut text.into_reader(0), MAX_ROW_BYTES, &mut gpx)? {
        gpx.collector.note_cut_short();
    }
    gpx.finish()
}

/// A `trkpt`, `rtept` or `wpt` whose closing tag is still to come.
struct OpenPoint {
    line: u64,
    /// How many elements enclose it.
    depth: usize,
    on_track: bool,
    position: Result<Position, Skip>,
    time: String,
    no_fix: bool,
}

struct ClosedPoint {
    line: u64,
    reading: Result<Reading, Skip>,
}

struct GpxReader<'a, 'c> {
    options: &'a Options,
    collector: &'a mut Collector<'c>,
    time: TimeColumns,
    point: Option<OpenPoint>,
    /// Set only where `--id-column name` asks for each track to be a device.
    track_name: Option<String>,
    has_track_points: bool,
    /// Waypoints and route points. Only the end of the file shows whether they
    /// count.
    held_points: Vec<ClosedPoint>,
}

impl<'a, 'c> GpxReader<'a, 'c> {
    fn new(options: &'a Options, collector: &'a mut Collector<'c>) -> Self {
        Self {
            options,
            collector,
            time: TimeColumns::without_columns(options),
            point: None,
            track_name: None,
            has_track_points: false,
            held_points: Vec::new(),
        }
    }

    fn close_point(&mut self, point: OpenPoint) -> Result<(), TraceError> {
        // Only the first points are checked, since this parses the time twice.
        if !self.collector.has_fixes()
            && self.options.time_zone.is_none()
            && TimestampParts::parse(&point.time).is_some_and(|parts| parts.offset.is_none())
        {
            self.collector.note(ZONE_NOTE);
        }
        let on_track = point.on_track;
        let closed = ClosedPoint {
            line: point.line,
            reading: self.reading(point),
        };
        if on_track {
            self.has_track_points = true;
            self.deliver(closed)?;
        } else if self.held_points.len() < MAX_HELD_POINTS {
            self.held_points.push(closed);
        } else {
            self.collector.skip(closed.line, &Skip::TooManyWaypoints);
        }
        Ok(())
    }

    fn reading(&self, point: OpenPoint) -> Result<Reading, Skip> {
        if point.no_fix {
            return Err(Rejection::NoFix.into());
        }
        Ok(Reading {
            position: point.position?,
            time: self.time.read(&point.time)?,
            accuracy: Metres(0.0),
        })
    }

    fn deliver(&mut self, point: ClosedPoint) -> Result<(), TraceError> {
        let default_device = self.collector.default_device;
        let device = self.track_name.as_deref().unwrap_or(default_device);
        let fix = point.reading.map(|reading| Fix { device, reading });
        self.collector.add_row(point.line, fix)
    }

    fn finish(mut self) -> Result<(), TraceError> {
        if !self.has_track_points {
            for point in std::mem::take(&mut self.held_points) {
                self.deliver(point)?;
            }
        } else if !self.held_points.is_empty() {
            let note = "its waypoints and routes are left out, since it has a track";
            self.collector.note(note);
        }
        Ok(())
    }
}

impl Visitor for GpxReader<'_, '_> {
    type Error = TraceError;

    fn open(&mut self, element: Element, tag: &BytesStart) -> Result<(), TraceError> {
        if matches!(element.name, "trkpt" | "rtept" | "wpt") && self.point.is_none() {
            self.point = Some(OpenPoint {
                line: element.line,
                depth: element.parents.len(),
                on_track: element.name == "trkpt",
                position: position(tag),
                time: String::new(),
                no_fix: false,
            });
        }
        Ok(())
    }

    fn close(&mut self, element: Element, text: &str) -> Result<(), TraceError> {
        let depth = element.parents.len();
        if let Some(point) = self.point.take_if(|point| point.depth == depth) {
            return self.close_point(point);
        }
        match (&mut self.point, element.name) {
            // Deeper down, these names belong to some extension.
            (Some(point), "time") if depth == point.depth + 1 => text.clone_into(&mut point.time),
            (Some(point), "fix") if depth == point.depth + 1 => point.no_fix = text == "none",
            (None, "name") if element.parent() == "trk" => {
                let is_device =
                    self.options.id_column.is_some() && (1..=MAX_ID_BYTES).contains(&text.len());
                self.track_name = is_device.then(|| text.to_owned());
            }
            (None, "trk") => self.track_name = None,
            _ => {}
        }
        Ok(())
    }
}

fn position(point: &BytesStart) -> Result<Position, Skip> {
    let degrees = |key, what| {
        let text = xml::attribute(point, key);
        coordinate::number(&text).ok_or_else(|| Skip::not_degrees(what, &text))
    };
    checked_position(degrees("lat", "latitude")?, degrees("lon", "longitude")?)
}
