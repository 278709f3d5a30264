//! Reads JSON Lines, captures, and whole JSON documents that list fixes.
//!
//! A record is one JSON object: a row of a trace, or a message of a capture.

mod columns;
mod lines;

use std::borrow::Cow;
use std::io::Read;

use serde_json::Value;
use serde_json::value::RawValue;

use self::columns::JsonColumns;
use self::lines::LineReader;
use super::Options;
use super::capture::CaptureReader;
use super::collector::Collector;
use super::error::TraceError;
use super::peekable_text::PeekableText;
use super::sample::SAMPLE_ROWS;
use crate::formats::fields::json_scanner::{self, Found, JsonScanner, KeyCase};
use crate::formats::fields::text::{MAX_TEXT_BYTES, utf8_or_western};
use crate::formats::payloads::Decoder;

/// Members of an object that may hold its list of records.
const LIST_MEMBERS: [&str; 6] = [
    "/features",
    "/locations",
    "/positions",
    "/points",
    "/fixes",
    "/data",
];

const TIMELINE: &str = "this is a Google Timeline export, which is not read: take the points out \
    of an Android phone's with jq -c '.semanticSegments[].timelinePath[]?' Timeline.json > \
    points.jsonl, and convert any other to GPX";

#[derive(Clone, Copy)]
struct Record<'a> {
    /// The line of the file on which it begins.
    line: u64,
    json: &'a str,
}

/// Whether a file that begins with `start` holds JSON objects.
pub(super) fn is_json(start: &[u8]) -> bool {
    let first_item = start
        .strip_prefix(b"[")
        .map_or(start, <[u8]>::trim_ascii_start);
    if let Some(members) = first_item.strip_prefix(b"{")
        && members.trim_ascii_start().starts_with(b"\"")
    {
        return true;
    }
    // A capture that was cut by size begins in the middle of a line.
    let mut first_lines = start.split(|byte| *byte == b'\n').take(5);
    first_lines.any(|line| line.starts_with(b"{") && is_whole_value(line))
}

fn is_whole_value(line: &[u8]) -> bool {
    json_scanner::is_valid(&utf8_or_western(line))
}

pub(super) fn read(
    text: PeekableText,
    options: &Options,
    decoder: &Decoder,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    if is_timeline(text.head()) {
        return Err(TraceError::unreadable(TIMELINE));
    }
    if is_json_lines(text.head()) {
        read_lines(text, options, decoder, collector)
    } else {
        read_document(text, options, decoder, collector)
    }
}

fn is_timeline(head: &[u8]) -> bool {
    let members = [
        "semanticSegments",
        "timelineObjects",
        "timelinePath",
        "topCandidate",
    ];
    let has = |name: &&str| memchr::memmem::find(head, format!("\"{name}\"").as_bytes()).is_some();
    members.iter().any(has)
}

/// Whether one of the first lines is a whole value that stands alone.
fn is_json_lines(head: &[u8]) -> bool {
    let lines = head
        .split(|byte| *byte == b'\n')
        .map(<[u8]>::trim_ascii)
        .filter(|line| !line.is_empty());
    // A line of a document can be a whole value too, but then the line before
    // it leads up to it.
    let mut is_continuation = false;
    for line in lines.take(20) {
        if !is_continuation && matches!(line[0], b'{' | b'[') && is_whole_value(line) {
            return true;
        }
        is_continuation = matches!(line.last(), Some(b',' | b'[' | b':'));
    }
    false
}

/// Streams a file that has one value on each line.
fn read_lines(
    mut text: PeekableText,
    options: &Options,
    decoder: &Decoder,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    let lists = ListFinder::new();
    let mut reader = text.analyse(|head| {
        let head = utf8_or_western(head);
        let records = || {
            let lines = head.lines().zip(1..);
            lines
                .flat_map(|(json, line)| lists.records(json).map(move |json| Record { line, json }))
        };
        RecordReader::new(records, options)
    })?;
    reader.add_notes(collector);

    text.for_each_line(|line, bytes| {
        let decoded = decode(bytes, collector);
        let value = decoded.trim_matches(is_padding);
        if value.is_empty() {
            return Ok(());
        }
        for json in lists.records(value) {
            reader.read(Record { line, json }, decoder, collector)?;
        }
        Ok(())
    })?;
    reader.finish(decoder, collector)
}

/// White space, a byte-order mark, DOS's end of file, or the separator of a
/// JSON text sequence.
fn is_padding(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{1a}' | '\u{1e}')
}

/// Reads a file whole, since its values are spread over lines.
fn read_document(
    text: PeekableText,
    options: &Options,
    decoder: &Decoder,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    let mut bytes = Vec::new();
    let mut limited = text.into_reader(0).take(MAX_TEXT_BYTES + 1);
    limited.read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        let limit = MAX_TEXT_BYTES >> 20;
        return Err(TraceError::Unreadable(format!(
            "the JSON document is longer than {limit} MiB: write one object a line"
        )));
    }
    let document = decode(&bytes, collector);
    let values: Vec<&RawValue> = serde_json::Deserializer::from_str(&document)
        .into_iter()
        .collect::<Result<_, _>>()
        .map_err(|error| {
            TraceError::Unreadable(format!(
                "it is not JSON ({error}): mend it, or write one object a line"
            ))
        })?;

    let lists = ListFinder::new();
    let records = || {
        let records = values.iter().flat_map(|value| lists.records(value.get()));
        with_lines(&document, records)
    };
    let mut reader = RecordReader::new(records, options)?;
    reader.add_notes(collector);
    for record in records() {
        reader.read(record, decoder, collector)?;
    }
    reader.finish(decoder, collector)
}

/// Finds the line of each record. They must be slices of `document`, in order.
fn with_lines<'a>(
    document: &'a str,
    records: impl Iterator<Item = &'a str>,
) -> impl Iterator<Item = Record<'a>> {
    let mut line = 1;
    let mut counted_to = 0;
    records.map(move |json| {
        let offset = json.as_ptr().addr() - document.as_ptr().addr();
        let passed = &document.as_bytes()[counted_to..offset];
        line += memchr::memchr_iter(b'\n', passed).count() as u64;
        counted_to = offset;
        Record { line, json }
    })
}

fn decode<'a>(bytes: &'a [u8], collector: &mut Collector) -> Cow<'a, str> {
    let text = utf8_or_western(bytes);
    if matches!(text, Cow::Owned(_)) {
        collector.note_windows_1252();
    }
    text
}

/// Finds the list of records in a value, if it has one.
struct ListFinder(JsonScanner);

impl ListFinder {
    fn new() -> Self {
        let mut scanner = JsonScanner::default();
        for pointer in LIST_MEMBERS {
            scanner.want(pointer, KeyCase::Exact, 0, 0);
        }
        Self(scanner)
    }

    /// The items of the value's list, or else the value itself.
    fn records<'a>(&self, json: &'a str) -> impl Iterator<Item = &'a str> + use<'a> {
        let list = self.find(json);
        let single = if list.is_none() { Some(json) } else { None };
        list.into_iter().flat_map(json_scanner::items).chain(single)
    }

    fn find<'a>(&self, json: &'a str) -> Option<&'a str> {
        // Most lines have no array at all, and are spared the scan.
        memchr::memchr(b'[', json.as_bytes())?;
        let mut member = [Found::default()];
        self.0.scan(json, &mut member).ok()?;
        [json, member[0].value.json()]
            .into_iter()
            .find(|value| is_array_of_objects(value))
    }
}

fn is_array_of_objects(json: &str) -> bool {
    json.strip_prefix('[')
        .is_some_and(|items| items.trim_ascii_start().starts_with('{'))
}

enum RecordReader {
    Capture(Box<CaptureReader>),
    Lines(LineReader),
    Trace(Box<JsonColumns>),
}

impl RecordReader {
    /// Decides by the first records whether the file is a capture or a trace.
    /// Each call of `records` starts from the first again.
    fn new<'a, I>(records: impl Fn() -> I, options: &Options) -> Result<Self, TraceError>
    where
        I: Iterator<Item = Record<'a>>,
    {
        let first_values: Vec<Value> = records()
            .filter_map(|record| serde_json::from_str(record.json).ok())
            .take(SAMPLE_ROWS)
            .collect();
        let is_message = |value: &Value| {
            let payload = value.get("payload").or(value.get("payload_hex"));
            value["topic"].is_string() && payload.is_some()
        };
        if first_values.iter().any(is_message) {
            return Ok(Self::Capture(Box::new(CaptureReader::new())));
        }
        if first_values.iter().any(lines::is_timed_line) {
            return Ok(Self::Lines(LineReader::new(options)));
        }
        let columns = JsonColumns::find(&first_values, records(), options)?;
        Ok(Self::Trace(Box::new(columns)))
    }

    fn add_notes(&self, collector: &mut Collector) {
        if let Self::Trace(columns) = self {
            for note in columns.notes() {
                collector.note(note);
            }
        }
    }

    fn read(
        &mut self,
        record: Record,
        decoder: &Decoder,
        collector: &mut Collector,
    ) -> Result<(), TraceError> {
        match self {
            Self::Capture(capture) => capture.read(record.line, record.json, decoder, collector),
            Self::Lines(lines) => lines.read(record, collector),
            Self::Trace(columns) => columns.read(record, collector),
        }
    }

    fn finish(self, decoder: &Decoder, collector: &mut Collector) -> Result<(), TraceError> {
        match self {
            Self::Capture(capture) => capture.finish(decoder, collector),
            Self::Lines(_) | Self::Trace(_) => Ok(()),
        }
    }
}
