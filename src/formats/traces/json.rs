//! JSON Lines, captures, and whole JSON documents that list fixes.

use std::borrow::Cow;
use std::io::{BufRead, Read};

use serde_json::Value;
use serde_json::value::RawValue;

use super::files::Text;
use super::mapping::ColumnMapping;
use super::sample::{MAX_COLUMNS, SAMPLE_ROWS, Sample};
use super::{Collector, Options, Skip, TraceError};
use crate::formats::fields::json_scanner::{self, Found, JsonScanner};
use crate::formats::fields::text::{MAX_TEXT_BYTES, utf8_or_western};
use crate::formats::payloads::{Decoder, generic_synonyms};
use crate::formats::traces::capture::LineReader;

/// Members that hold a document's list of fixes.
const LISTS: [&str; 6] = [
    "/features",
    "/locations",
    "/positions",
    "/points",
    "/fixes",
    "/data",
];
const NOT_JSON: Skip = Skip::Because("the line is not JSON, or is nested too deeply");

pub fn is_json(start: &[u8]) -> bool {
    // A capture cut by size begins in the middle of a line.
    let is_object =
        |line: &[u8]| line.starts_with(b"{") && json_scanner::check(&utf8_or_western(line)).is_ok();
    let opens = |bytes: &[u8]| {
        bytes
            .strip_prefix(b"{")
            .is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\""))
    };
    let first_item = start
        .strip_prefix(b"[")
        .map_or(start, <[u8]>::trim_ascii_start);
    opens(first_item) || start.split(|byte| *byte == b'\n').take(5).any(is_object)
}

pub fn read(
    mut text: Text,
    decoder: &Decoder,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    let lists = Lists::new();
    if has_a_record_a_line(text.head()) {
        let reader = text.study(|head| {
            let head = utf8_or_western(head);
            Reader::new(
                || {
                    head.lines()
                        .zip(1..)
                        .flat_map(|(json, line)| lists.records(json).map(move |json| (line, json)))
                },
                collector.options,
            )
        })?;
        reader.announce(collector);
        return each_line(text.into_reader(0), collector, |line, json, collector| {
            lists
                .records(json)
                .try_for_each(|json| reader.read(line, json, decoder, collector))
        });
    }

    let mut bytes = Vec::new();
    if text
        .into_reader(0)
        .take(MAX_TEXT_BYTES + 1)
        .read_to_end(&mut bytes)? as u64
        > MAX_TEXT_BYTES
    {
        return Err(too_long("the JSON document"));
    }
    let document = utf8_or_western(&bytes);
    if matches!(document, Cow::Owned(_)) {
        collector.note_western();
    }
    let values = serde_json::Deserializer::from_str(&document).into_iter::<&RawValue>();
    let values = values.collect::<Result<Vec<_>, _>>().map_err(|error| {
        TraceError::Unreadable(format!(
            "it is not JSON ({error}): mend it, or write one object a line"
        ))
    })?;
    let records = || {
        let (mut line, mut counted) = (1, 0);
        let document = document.as_bytes();
        values
            .iter()
            .flat_map(|value| lists.records(value.get()))
            .map(move |json| {
                let offset = json.as_ptr().addr() - document.as_ptr().addr();
                line += memchr::memchr_iter(b'\n', &document[counted..offset]).count() as u64;
                counted = offset;
                (line, json)
            })
    };
    let reader = Reader::new(records, collector.options)?;
    reader.announce(collector);
    records().try_for_each(|(line, json)| reader.read(line, json, decoder, collector))
}

/// A line can also hold a whole item of a document's list, but then the line before leads up to it.
fn has_a_record_a_line(head: &[u8]) -> bool {
    let lines = || {
        head.split(|byte| *byte == b'\n')
            .map(<[u8]>::trim_ascii)
            .filter(|line| !line.is_empty())
    };
    let before = std::iter::once(&b""[..]).chain(lines());
    lines().zip(before).take(20).any(|(line, before)| {
        matches!(line[0], b'{' | b'[')
            && !matches!(before.last(), Some(b',' | b'[' | b':'))
            && json_scanner::check(&utf8_or_western(line)).is_ok()
    })
}

fn too_long(what: &str) -> TraceError {
    TraceError::Unreadable(format!(
        "{what} is longer than {} MiB: write one object a line",
        MAX_TEXT_BYTES >> 20
    ))
}

fn each_line(
    mut text: impl BufRead,
    collector: &mut Collector,
    mut each: impl FnMut(u64, &str, &mut Collector) -> Result<(), TraceError>,
) -> Result<(), TraceError> {
    let mut bytes = Vec::new();
    for line in 1.. {
        bytes.clear();
        match text
            .by_ref()
            .take(MAX_TEXT_BYTES + 1)
            .read_until(b'\n', &mut bytes)? as u64
        {
            0 => break,
            length if length > MAX_TEXT_BYTES => return Err(too_long(&format!("line {line}"))),
            _ => {}
        }
        let json = utf8_or_western(&bytes);
        if matches!(json, Cow::Owned(_)) {
            collector.note_western();
        }
        let json = json.trim_matches(|c: char| {
            c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}' | '\u{1e}')
        });
        if !json.is_empty() {
            each(line, json, collector)?;
        }
    }
    Ok(())
}

/// Unwraps lists of records.
struct Lists(JsonScanner);

impl Lists {
    fn new() -> Self {
        let mut scanner = JsonScanner::default();
        LISTS
            .iter()
            .for_each(|pointer| scanner.want(pointer, false, 0, 0));
        Self(scanner)
    }

    fn records<'a>(&self, json: &'a str) -> impl Iterator<Item = &'a str> + use<'a> {
        let mut member = [Found::default()];
        let may_list = memchr::memchr(b'[', json.as_bytes()).is_some()
            && self.0.scan(json, &mut member).is_ok();
        let list = [json, member[0].value.json()].into_iter().find(|list| {
            may_list
                && list
                    .strip_prefix('[')
                    .is_some_and(|items| items.trim_ascii_start().starts_with('{'))
        });
        list.into_iter()
            .flat_map(json_scanner::items)
            .chain(list.is_none().then_some(json))
    }
}

enum Reader {
    Capture(LineReader),
    /// Every value of a record is a column, named by its path.
    Trace {
        mapping: Box<ColumnMapping>,
        scanner: JsonScanner,
        columns: usize,
    },
}

impl Reader {
    fn new<'a, I: Iterator<Item = (u64, &'a str)>>(
        records: impl Fn() -> I,
        options: &Options,
    ) -> Result<Self, TraceError> {
        let parsed = records().filter_map(|(_, json)| serde_json::from_str::<Value>(json).ok());
        let sample: Vec<_> = parsed.take(SAMPLE_ROWS).collect();
        if sample
            .iter()
            .any(|record| record["topic"].is_string() && record.get("payload").is_some())
        {
            return Ok(Self::Capture(LineReader::default()));
        }
        let (table, pointers) = tabulate(&sample);
        let mut mapping = ColumnMapping::find(&table, options)?;
        let mut scanner = JsonScanner::default();
        for column in mapping.columns() {
            scanner.want(&pointers[column], false, column, 1);
            let synonyms = generic_synonyms(&pointers[column]).iter();
            for synonym in
                synonyms.filter(|synonym| pointers.iter().all(|pointer| pointer != *synonym))
            {
                scanner.want(synonym, false, column, 0);
            }
        }
        if mapping.times.needs_order(&table) {
            let date = |(line, json)| {
                let mut slots = vec![Found::default(); pointers.len()];
                scanner.scan(json, &mut slots).ok()?;
                Some((
                    line,
                    mapping
                        .times
                        .text(&|column| slots[column].value.text())
                        .into_owned(),
                ))
            };
            let dates: Vec<_> = records().filter_map(date).collect();
            mapping.times.settle_order(dates.into_iter())?;
        }
        Ok(Self::Trace {
            mapping: Box::new(mapping),
            scanner,
            columns: pointers.len(),
        })
    }

    fn announce(&self, collector: &mut Collector) {
        if let Self::Trace { mapping, .. } = self {
            mapping.notes.iter().for_each(|note| collector.note(note));
        }
    }

    fn read(
        &self,
        line: u64,
        json: &str,
        decoder: &Decoder,
        collector: &mut Collector,
    ) -> Result<(), TraceError> {
        let outcome = match self {
            Self::Capture(reader) => match reader.read(json) {
                Err(cause) => Err(Skip::Because(cause)),
                Ok(message) => {
                    let arrival = collector.arrivals.begin_message(message.arrival);
                    let payload = message.payload.as_bytes();
                    let mut delivered = collector.arrive(arrival, None);
                    decoder.decode(&message.topic, payload, message.retained, arrival, |fix| {
                        let arrival = collector.arrivals.next_element();
                        match fix {
                            Ok(fix) if delivered.is_ok() => {
                                delivered = collector.arrive(arrival, Some(fix))
                            }
                            Ok(_) => {}
                            Err(rejection) => collector.skip(line, &rejection.into()),
                        }
                    });
                    return delivered;
                }
            },
            Self::Trace {
                mapping,
                scanner,
                columns,
            } => {
                let mut slots =
                    smallvec::SmallVec::<[Found; 16]>::from_elem(Found::default(), *columns);
                match scanner.scan(json, &mut slots) {
                    Ok(()) => mapping.read(|column| slots[column].value.text(), collector)?,
                    Err(_) => Err(NOT_JSON),
                }
            }
        };
        if let Err(skip) = outcome {
            collector.skip(line, &skip);
        }
        Ok(())
    }
}

/// The records as a table, and the pointer to each column.
fn tabulate(records: &[Value]) -> (Sample, Vec<String>) {
    let (mut pointers, mut rows) = (Vec::<String>::new(), Vec::new());
    for record in records {
        let mut row = Vec::new();
        flatten(record, "", &mut |pointer, text| {
            // Records that say `lat` and records that say `latitude` fill one column.
            let stands_in_for = |known: &String| {
                generic_synonyms(pointer).contains(&known.as_str())
                    && record.pointer(known).is_none()
            };
            let column = pointers
                .iter()
                .position(|known| known == pointer)
                .or_else(|| pointers.iter().position(stands_in_for));
            let column = column.unwrap_or(pointers.len());
            if column < MAX_COLUMNS {
                if column == pointers.len() {
                    pointers.push(pointer.to_owned());
                }
                row.resize(row.len().max(column + 1), String::new());
                row[column] = text;
            }
        });
        rows.push(row);
    }
    let name = |pointer: &String| {
        let path = pointer
            .strip_prefix("/properties")
            .filter(|rest| rest.starts_with('/'))
            .unwrap_or(pointer);
        let path = path
            .trim_start_matches('/')
            .replace('/', ".")
            .replace("~1", "/")
            .replace("~0", "~");
        path.replace("coordinates.0", "lon")
            .replace("coordinates.1", "lat")
    };
    let names: Vec<_> = pointers.iter().map(name).collect();
    (
        Sample {
            rows,
            ..Sample::named(&names)
        },
        pointers,
    )
}

fn flatten(value: &Value, pointer: &str, each: &mut dyn FnMut(&str, String)) {
    match value {
        Value::Null => {}
        Value::Object(members) => members.iter().for_each(|(key, member)| {
            flatten(
                member,
                &format!("{pointer}/{}", key.replace('~', "~0").replace('/', "~1")),
                each,
            );
        }),
        // GeoJSON's pair.
        Value::Array(pair)
            if pointer.ends_with("/coordinates") && pair.iter().all(Value::is_number) =>
        {
            pair.iter()
                .take(2)
                .zip(0..)
                .for_each(|(number, at)| each(&format!("{pointer}/{at}"), number.to_string()));
        }
        Value::String(text) => each(pointer, text.clone()),
        other => each(pointer, other.to_string()),
    }
}
