//! GPX: track points, or the timed waypoints and route points of a file that has none.

use std::io::{self, BufRead, Read};

use quick_xml::events::{BytesStart, Event};

use super::files::Text;
use super::mapping::not_degrees;
use super::time_columns::{TimeColumns, ZONE_NOTE};
use super::{Collector, Skip, TraceError};
use crate::formats::fields::coordinate;
use crate::formats::fields::table::MAX_ROW_BYTES;
use crate::formats::fields::text::quoted;
use crate::formats::fields::timestamp::TimestampParts;
use crate::model::{Fix, MAX_ID_BYTES, Metres, Position, Reading, Rejection};

/// Waypoints and route points wait for the end of the file, and no more than this many.
const MAX_WAITING: usize = 1_000_000;
const MAX_DEPTH: usize = 64;

/// As against a table whose first cell is `<id>`.
pub fn is_xml(start: &[u8]) -> bool {
    start.starts_with(b"<?")
        || start.starts_with(b"<!")
        || memchr::memmem::find(start, b"</").is_some()
        || start.starts_with(b"<gpx")
}

struct Point {
    line: u64,
    depth: usize,
    on_track: bool,
    position: Result<Position, Skip>,
    time: String,
    no_fix: bool,
}

struct GpxReader<'a, 'b, 'r> {
    collector: &'a mut Collector<'b, 'r>,
    times: TimeColumns,
    /// The names of the open elements.
    path: Vec<String>,
    text: String,
    point: Option<Point>,
    /// Set where `--id-column name` asks for each track to be a device.
    track_name: Option<String>,
    has_track_points: bool,
    waiting: Vec<(u64, Result<Reading, Skip>)>,
}

pub fn read(text: Text, collector: &mut Collector) -> Result<(), TraceError> {
    if collector
        .options
        .id_column
        .as_ref()
        .is_some_and(|column| column != "name")
    {
        return Err(TraceError::Flag(
            "in GPX, --id-column can only be `name`, for each track's name".to_owned(),
        ));
    }
    let mut reader = quick_xml::Reader::from_reader(Counted {
        text: text.into_reader(0).take(0),
        line: 1,
    });
    reader.config_mut().allow_dangling_amp = true;
    let times = TimeColumns::new(Vec::new(), collector.options);
    let (path, text, waiting) = Default::default();
    let mut walk = GpxReader {
        collector,
        times,
        path,
        text,
        point: None,
        track_name: None,
        has_track_points: false,
        waiting,
    };
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        reader.get_mut().text.set_limit(MAX_ROW_BYTES);
        let event = reader.read_event_into(&mut buffer);
        let line = reader.get_ref().line;
        let broken = |problem: &str| TraceError::Unreadable(format!("line {line}: {problem}"));
        if reader.get_ref().text.limit() == 0 {
            return Err(broken(
                "an element is longer than 1 MiB: check that this is GPX",
            ));
        }
        match event.map_err(|error| {
            broken(&format!(
                "it is not XML in its declared encoding ({error}): export it again"
            ))
        })? {
            Event::Start(element) => walk
                .open(&element, line)
                .map_err(|problem| broken(&problem))?,
            Event::Empty(element) => {
                walk.open(&element, line)
                    .map_err(|problem| broken(&problem))?;
                walk.close()?;
            }
            Event::End(_) => walk.close()?,
            Event::Text(text) => walk.add_text(&text),
            Event::CData(text) => walk.add_text(&text),
            Event::GeneralRef(name) => {
                let reference = format!("&{};", &*name);
                walk.add_text(&quick_xml::escape::unescape(&reference).unwrap_or_default());
            }
            Event::Eof => return walk.finish(),
            _ => {}
        }
    }
}

impl GpxReader<'_, '_, '_> {
    fn open(&mut self, element: &BytesStart, line: u64) -> Result<(), String> {
        let name = element.local_name().into_inner();
        if self.path.is_empty() && name != "gpx" {
            return Err(format!(
                "this XML is {} and not GPX: export it as GPX or CSV",
                quoted(name)
            ));
        }
        if self.path.len() == MAX_DEPTH {
            return Err(format!(
                "elements are nested more than {MAX_DEPTH} deep: check that this is GPX"
            ));
        }
        if matches!(name, "trkpt" | "rtept" | "wpt") && self.point.is_none() {
            let degrees = |key, what| {
                let attribute = element.try_get_attribute(key).ok().flatten();
                let text = attribute
                    .map(|attribute| attribute.value)
                    .unwrap_or_default();
                coordinate::number(&text).ok_or_else(|| not_degrees(what, &text))
            };
            let position = || {
                Ok(coordinate::position(
                    degrees("lat", "latitude")?,
                    degrees("lon", "longitude")?,
                )?)
            };
            let (depth, on_track) = (self.path.len(), name == "trkpt");
            self.point = Some(Point {
                line,
                depth,
                on_track,
                position: position(),
                time: String::new(),
                no_fix: false,
            });
        }
        self.path.push(name.to_owned());
        self.text.clear();
        Ok(())
    }

    fn add_text(&mut self, text: &str) {
        if self.text.len() <= MAX_ID_BYTES {
            self.text.push_str(
                text.trim_start_matches(|c: char| self.text.is_empty() && c.is_whitespace()),
            );
        }
    }

    fn close(&mut self) -> Result<(), TraceError> {
        let name = self.path.pop().unwrap_or_default();
        let (depth, text) = (self.path.len(), self.text.trim());
        if let Some(point) = self.point.take_if(|point| point.depth == depth) {
            return self.complete(point);
        }
        match (&mut self.point, name.as_str()) {
            (Some(point), "time") if depth == point.depth + 1 => text.clone_into(&mut point.time),
            (Some(point), "fix") if depth == point.depth + 1 => point.no_fix = text == "none",
            (None, "name") if self.path.last().is_some_and(|parent| parent == "trk") => {
                let wanted = self.collector.options.id_column.is_some()
                    && (1..=MAX_ID_BYTES).contains(&text.len());
                self.track_name = wanted.then(|| text.to_owned());
            }
            (None, "trk") => self.track_name = None,
            _ => {}
        }
        Ok(())
    }

    fn complete(&mut self, point: Point) -> Result<(), TraceError> {
        let lacks_zone =
            || TimestampParts::parse(&point.time).is_some_and(|stamp| stamp.offset.is_none());
        if self.collector.report.fixes == 0
            && self.collector.options.time_zone.is_none()
            && lacks_zone()
        {
            self.collector.note(ZONE_NOTE);
        }
        let position = if point.no_fix {
            Err(Rejection::NoFix.into())
        } else {
            point.position
        };
        let reading = position.and_then(|position| {
            Ok(Reading {
                time: self.times.read(&point.time)?,
                position,
                accuracy: Metres(0.0),
            })
        });
        if point.on_track {
            self.has_track_points = true;
            return self.deliver(point.line, reading);
        }
        if self.waiting.len() < MAX_WAITING {
            self.waiting.push((point.line, reading));
            return Ok(());
        }
        self.deliver(
            point.line,
            Err(Skip::Because(
                "the file has more than a million waypoints and route points",
            )),
        )
    }

    fn deliver(&mut self, line: u64, reading: Result<Reading, Skip>) -> Result<(), TraceError> {
        let device = self.track_name.as_deref().unwrap_or(self.collector.device);
        match reading {
            Ok(reading) => self
                .collector
                .arrive(reading.time, Some(Fix { device, reading }))?,
            Err(skip) => self.collector.skip(line, &skip),
        }
        Ok(())
    }

    fn finish(mut self) -> Result<(), TraceError> {
        if !self.path.is_empty() {
            self.collector
                .note("it ends before its closing tags, so it may have been cut short");
        }
        let waiting = std::mem::take(&mut self.waiting);
        if !self.has_track_points {
            return waiting
                .into_iter()
                .try_for_each(|(line, reading)| self.deliver(line, reading));
        }
        if !waiting.is_empty() {
            self.collector
                .note("its waypoints and routes are left out, since it has a track");
        }
        Ok(())
    }
}

/// Counts the lines that the parser has consumed.
struct Counted<R> {
    text: io::Take<R>,
    line: u64,
}

impl<R: BufRead> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl<R: BufRead> BufRead for Counted<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.text.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        if amount > 0 {
            let consumed = self
                .text
                .fill_buf()
                .ok()
                .and_then(|buffered| buffered.get(..amount))
                .unwrap_or_default();
            self.line += memchr::memchr_iter(b'\n', consumed).count() as u64;
            self.text.consume(amount);
        }
    }
}
