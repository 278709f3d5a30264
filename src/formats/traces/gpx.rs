//! Reads GPX: its track points, or the waypoints and route points of a file
//! that has no track points.

use std::io::{self, BufRead, Read};

use quick_xml::events::{BytesStart, Event};

use super::Options;
use super::collector::Collector;
use super::error::{Skip, TraceError};
use super::peekable_text::PeekableText;
use super::time_columns::{TimeColumns, ZONE_NOTE};
use crate::formats::fields::coordinate;
use crate::formats::fields::table::MAX_ROW_BYTES;
use crate::formats::fields::text::quoted;
use crate::formats::fields::timestamp::TimestampParts;
use crate::model::{Fix, MAX_ID_BYTES, Metres, Position, Reading, Rejection};

/// The most waypoints and route points that are held back.
const MAX_HELD_POINTS: usize = 1_000_000;
const MAX_DEPTH: usize = 64;

/// Tells XML from other files, even from a table whose first cell is `<id>`.
pub(super) fn is_xml(start: &[u8]) -> bool {
    match start {
        [b'<', b'?' | b'!', ..] => true,
        [b'<', ..] => start.starts_with(b"<gpx") || memchr::memmem::find(start, b"</").is_some(),
        _ => false,
    }
}

pub(super) fn read(
    text: PeekableText,
    options: &Options,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    if !matches!(options.id_column.as_deref(), None | Some("name")) {
        let problem = "in GPX, --id-column can only be `name`, for each track's name";
        return Err(TraceError::Flag(problem.to_owned()));
    }
    let mut xml = quick_xml::Reader::from_reader(LineCounter {
        text: text.into_reader(0).take(0),
        line: 1,
    });
    xml.config_mut().allow_dangling_amp = true;

    let mut gpx = GpxReader::new(options, collector);
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        // Renewing the limit for each event bounds the buffer.
        xml.get_mut().text.set_limit(MAX_ROW_BYTES);
        let event = xml.read_event_into(&mut buffer);
        let line = xml.get_ref().line;
        if xml.get_ref().text.limit() == 0 {
            let problem = "an element is longer than 1 MiB: check that this is GPX";
            return Err(error_at(line, problem));
        }
        match event {
            Ok(Event::Eof) => return gpx.finish(),
            Ok(event) => gpx.handle(event, line)?,
            Err(error) => {
                let problem =
                    format!("it is not XML in its declared encoding ({error}): export it again");
                return Err(error_at(line, &problem));
            }
        }
    }
}

fn error_at(line: u64, problem: &str) -> TraceError {
    TraceError::Unreadable(format!("line {line}: {problem}"))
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
    /// The names of the open elements, the outermost first.
    path: Vec<String>,
    /// The text since the last opening tag.
    text: String,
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
            path: Vec::new(),
            text: String::new(),
            point: None,
            track_name: None,
            has_track_points: false,
            held_points: Vec::new(),
        }
    }

    fn handle(&mut self, event: Event, line: u64) -> Result<(), TraceError> {
        match event {
            Event::Start(element) => self.open(&element, line)?,
            Event::Empty(element) => {
                self.open(&element, line)?;
                self.close()?;
            }
            Event::End(_) => self.close()?,
            Event::Text(text) => self.add_text(&text),
            Event::CData(text) => self.add_text(&text),
            Event::GeneralRef(name) => {
                let reference = format!("&{};", &*name);
                self.add_text(&quick_xml::escape::unescape(&reference).unwrap_or_default());
            }
            _ => {}
        }
        Ok(())
    }

    fn open(&mut self, element: &BytesStart, line: u64) -> Result<(), TraceError> {
        let name = element.local_name().into_inner();
        if self.path.is_empty() && name != "gpx" {
            let root = quoted(name);
            let problem = format!("this XML is {root} and not GPX: export it as GPX or CSV");
            return Err(error_at(line, &problem));
        }
        if self.path.len() == MAX_DEPTH {
            let problem =
                format!("elements are nested more than {MAX_DEPTH} deep: check that this is GPX");
            return Err(error_at(line, &problem));
        }
        if matches!(name, "trkpt" | "rtept" | "wpt") && self.point.is_none() {
            self.point = Some(OpenPoint {
                line,
                depth: self.path.len(),
                on_track: name == "trkpt",
                position: position(element),
                time: String::new(),
                no_fix: false,
            });
        }
        self.path.push(name.to_owned());
        self.text.clear();
        Ok(())
    }

    fn add_text(&mut self, text: &str) {
        // No text that is used is longer than an id, so the rest is dropped.
        if self.text.is_empty() {
            self.text.push_str(text.trim_start());
        } else if self.text.len() <= MAX_ID_BYTES {
            self.text.push_str(text);
        }
    }

    fn close(&mut self) -> Result<(), TraceError> {
        let name = self.path.pop().unwrap_or_default();
        let depth = self.path.len();
        if let Some(point) = self.point.take_if(|point| point.depth == depth) {
            return self.close_point(point);
        }
        let text = self.text.trim();
        match (&mut self.point, name.as_str()) {
            // Deeper down, these names belong to some extension.
            (Some(point), "time") if depth == point.depth + 1 => text.clone_into(&mut point.time),
            (Some(point), "fix") if depth == point.depth + 1 => point.no_fix = text == "none",
            (None, "name") if self.path.last().is_some_and(|parent| parent == "trk") => {
                let is_device =
                    self.options.id_column.is_some() && (1..=MAX_ID_BYTES).contains(&text.len());
                self.track_name = is_device.then(|| text.to_owned());
            }
            (None, "trk") => self.track_name = None,
            _ => {}
        }
        Ok(())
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
        if !self.path.is_empty() {
            let note = "it ends before its closing tags, so it may have been cut short";
            self.collector.note(note);
        }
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

fn position(point: &BytesStart) -> Result<Position, Skip> {
    let degrees = |key, what| {
        let text = match point.try_get_attribute(key) {
            Ok(Some(attribute)) => attribute.value,
            Ok(None) | Err(_) => "".into(),
        };
        coordinate::number(&text).ok_or_else(|| Skip::not_degrees(what, &text))
    };
    let lat = degrees("lat", "latitude")?;
    let lon = degrees("lon", "longitude")?;
    Ok(coordinate::position(lat, lon)?)
}

/// Counts the lines that the XML parser has consumed.
struct LineCounter<R> {
    text: io::Take<R>,
    line: u64,
}

impl<R: BufRead> Read for LineCounter<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl<R: BufRead> BufRead for LineCounter<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.text.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        if amount == 0 {
            return;
        }
        // The bytes are still in the buffer, so this reads nothing new.
        let buffered = self.text.fill_buf().unwrap_or_default();
        let consumed = buffered.get(..amount).unwrap_or_default();
        self.line += memchr::memchr_iter(b'\n', consumed).count() as u64;
        self.text.consume(amount);
    }
}
