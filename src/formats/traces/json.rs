//! JSON Lines, captures, and whole JSON documents that list fixes.

use std::borrow::Cow;
use std::io::{BufRead, Read};

use serde_json::Value;
use serde_json::value::RawValue;

use super::columns::{Columns, MAX_COLUMNS, SAMPLE_ROWS};
use super::layout::Layout;
use super::source::Text;
use super::{Options, Sink, Skip, TraceError};
use crate::formats::fields::json_scanner::{self, Picker, Slot};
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

pub fn read(mut text: Text, decoder: &Decoder, sink: &mut Sink) -> Result<(), TraceError> {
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
                sink.options,
            )
        })?;
        reader.announce(sink);
        return each_line(text.into_reader(0), sink, |line, json, sink| {
            lists
                .records(json)
                .try_for_each(|json| reader.read(line, json, decoder, sink))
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
        sink.note_western();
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
    let reader = Reader::new(records, sink.options)?;
    reader.announce(sink);
    records().try_for_each(|(line, json)| reader.read(line, json, decoder, sink))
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
    sink: &mut Sink,
    mut each: impl FnMut(u64, &str, &mut Sink) -> Result<(), TraceError>,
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
            sink.note_western();
        }
        let json = json.trim_matches(|c: char| {
            c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}' | '\u{1e}')
        });
        if !json.is_empty() {
            each(line, json, sink)?;
        }
    }
    Ok(())
}

/// Unwraps lists of records.
struct Lists(Picker);

impl Lists {
    fn new() -> Self {
        let mut picker = Picker::default();
        LISTS
            .iter()
            .for_each(|pointer| picker.want(pointer, false, 0, 0));
        Self(picker)
    }

    fn records<'a>(&self, json: &'a str) -> impl Iterator<Item = &'a str> + use<'a> {
        let mut member = [Slot::default()];
        let may_list = memchr::memchr(b'[', json.as_bytes()).is_some()
            && self.0.pick(json, &mut member).is_ok();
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
        layout: Box<Layout>,
        picker: Picker,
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
        let mut layout = Layout::find(&table, options)?;
        let mut picker = Picker::default();
        for column in layout.columns() {
            picker.want(&pointers[column], false, column, 1);
            let synonyms = generic_synonyms(&pointers[column]).iter();
            for synonym in
                synonyms.filter(|synonym| pointers.iter().all(|pointer| pointer != *synonym))
            {
                picker.want(synonym, false, column, 0);
            }
        }
        if layout.times.needs_order(&table) {
            let date = |(line, json)| {
                let mut slots = vec![Slot::default(); pointers.len()];
                picker.pick(json, &mut slots).ok()?;
                Some((
                    line,
                    layout
                        .times
                        .text(&|column| slots[column].value.text())
                        .into_owned(),
                ))
            };
            let dates: Vec<_> = records().filter_map(date).collect();
            layout.times.settle_order(dates.into_iter())?;
        }
        Ok(Self::Trace {
            layout: Box::new(layout),
            picker,
            columns: pointers.len(),
        })
    }

    fn announce(&self, sink: &mut Sink) {
        if let Self::Trace { layout, .. } = self {
            layout.notes.iter().for_each(|note| sink.note(note));
        }
    }

    fn read(
        &self,
        line: u64,
        json: &str,
        decoder: &Decoder,
        sink: &mut Sink,
    ) -> Result<(), TraceError> {
        let outcome = match self {
            Self::Capture(reader) => match reader.read(json) {
                Err(cause) => Err(Skip::Because(cause)),
                Ok(message) => {
                    let arrival = sink.arrivals.begin_message(message.arrival);
                    let payload = message.payload.as_bytes();
                    let mut delivered = sink.arrive(arrival, None);
                    decoder.decode(&message.topic, payload, message.retained, arrival, |fix| {
                        let arrival = sink.arrivals.next_element();
                        match fix {
                            Ok(fix) if delivered.is_ok() => {
                                delivered = sink.arrive(arrival, Some(fix))
                            }
                            Ok(_) => {}
                            Err(rejection) => sink.skip(line, &rejection.into()),
                        }
                    });
                    return delivered;
                }
            },
            Self::Trace {
                layout,
                picker,
                columns,
            } => {
                let mut slots =
                    smallvec::SmallVec::<[Slot; 16]>::from_elem(Slot::default(), *columns);
                match picker.pick(json, &mut slots) {
                    Ok(()) => layout.read(|column| slots[column].value.text(), sink)?,
                    Err(_) => Err(NOT_JSON),
                }
            }
        };
        if let Err(skip) = outcome {
            sink.skip(line, &skip);
        }
        Ok(())
    }
}

/// The records as a table, and the pointer to each column.
fn tabulate(records: &[Value]) -> (Columns, Vec<String>) {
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
        Columns {
            rows,
            ..Columns::named(&names)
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
