//! Delimited text: finding its header, and reading its rows with their line numbers.

use std::borrow::Cow;
use std::io::{self, Chain, Read, Take};

use csv::{ByteRecord, ReaderBuilder, Terminator};

use super::text::{unreadable, utf8_or_western};

/// The longest row.
pub const MAX_ROW_BYTES: u64 = 1 << 20;
const BUFFER_BYTES: usize = 64 << 10;
/// How far down a header is looked for.
const TITLE_LINES: usize = 100;
const SEPARATORS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];

/// A place where a table might begin.
#[derive(Clone, Debug)]
pub struct TableStart {
    pub offset: usize,
    pub line: u64,
    pub separator: u8,
    pub cells: Vec<String>,
}

/// The first lines, each split in every usual way that gives it several cells, the likeliest first.
pub fn starts(text: &[u8]) -> impl Iterator<Item = TableStart> + '_ {
    let offsets = std::iter::once(0).chain(memchr::memchr_iter(b'\n', text).map(|end| end + 1));
    offsets
        .zip(1..)
        .take(TITLE_LINES)
        .flat_map(move |(offset, line)| {
            let rest = &text[offset..];
            let first_line = &rest[..memchr::memchr(b'\n', rest).unwrap_or(rest.len())];
            let split = |separator: u8| {
                let mut rows = Rows::new(rest, separator, line);
                let cells = rows.next_row().ok()??.cells();
                (cells.len() > 1).then_some(TableStart {
                    offset,
                    line,
                    separator,
                    cells,
                })
            };
            let mut found: Vec<_> = SEPARATORS
                .into_iter()
                .filter(|s| first_line.contains(s))
                .filter_map(split)
                .collect();
            found.sort_by_key(|start| {
                (
                    start.separator == b' ',
                    std::cmp::Reverse(start.cells.len()),
                )
            });
            found
        })
}

pub struct Rows<R> {
    reader: csv::Reader<Take<Chain<R, &'static [u8]>>>,
    separator: u8,
    lines_before: u64,
    record: ByteRecord,
}

pub struct Row<'a> {
    pub line: u64,
    record: &'a ByteRecord,
}

impl<R: Read> Rows<R> {
    pub fn new(text: R, separator: u8, first_line: u64) -> Self {
        // With one terminator, and one after the last row too, the reader's line count is exact.
        let reader = ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(separator)
            .terminator(Terminator::Any(b'\n'))
            .buffer_capacity(BUFFER_BYTES)
            .from_reader(text.chain(&b"\n"[..]).take(0));
        Self {
            reader,
            separator,
            lines_before: first_line - 1,
            record: ByteRecord::new(),
        }
    }

    /// The next row that is not blank. The error names the line and the remedy.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, String> {
        loop {
            let before = self.reader.position().line();
            self.reader
                .get_mut()
                .set_limit(MAX_ROW_BYTES + BUFFER_BYTES as u64);
            let read =
                self.reader
                    .read_byte_record(&mut self.record)
                    .map_err(|error| match error.into_kind() {
                        csv::ErrorKind::Io(error) => unreadable(&error),
                        other => unreadable(&io::Error::other(format!("{other:?}"))),
                    })?;
            let after = self.reader.position().line();
            let bytes = self.record.as_slice();
            let one_line = after - before == 1 && !bytes.ends_with(b"\n");
            let breaks = if one_line {
                0
            } else {
                memchr::memchr_iter(b'\n', bytes).count() as u64
            };
            let line = self.lines_before + after.saturating_sub(1 + breaks).max(before);
            if self.reader.get_ref().limit() == 0 {
                return Err(format!(
                    "line {line} is longer than 1 MiB: check its quotes, and that this is a table"
                ));
            }
            if !read {
                return Ok(None);
            }
            // Where every line break is inside a cell, only the end of the file has ended the row.
            if breaks > 0 && (breaks == after - before || self.swallowed_rows()) {
                return Err(format!(
                    "line {line} opens a quote that it does not close: close or remove it"
                ));
            }
            if self.separator == b' ' {
                self.record = self.record.iter().filter(|cell| !cell.is_empty()).collect();
            }
            if self.record.as_slice().iter().any(|byte| *byte > b' ') {
                return Ok(Some(Row {
                    line,
                    record: &self.record,
                }));
            }
        }
    }

    /// A quoted cell may hold line breaks, but not lines that look like rows.
    fn swallowed_rows(&self) -> bool {
        let like_a_row = |line: &[u8]| {
            let cells = line.split(|byte| *byte == self.separator);
            cells
                .filter(|cell| cell.iter().any(u8::is_ascii_digit))
                .count()
                >= 2
                && memchr::memchr_iter(self.separator, line).count() + 1 >= self.record.len().max(3)
        };
        self.record
            .iter()
            .any(|cell| cell.split(|byte| *byte == b'\n').skip(1).any(like_a_row))
    }
}

impl<'a> Row<'a> {
    /// Trimmed, and empty past the end of the row. Owned only where the bytes are not UTF-8.
    #[inline]
    pub fn cell(&self, column: usize) -> Cow<'a, str> {
        match utf8_or_western(self.record.get(column).unwrap_or_default()) {
            Cow::Borrowed(text) => trimmed(text).into(),
            Cow::Owned(text) => trimmed(&text).to_owned().into(),
        }
    }

    pub fn cells(&self) -> Vec<String> {
        (0..self.record.len())
            .map(|column| self.cell(column).into_owned())
            .collect()
    }

    /// Whether a cell past the header's last holds something, so that the others may have shifted.
    #[inline]
    pub fn is_wider_than(&self, columns: usize) -> bool {
        (columns..self.record.len()).any(|column| !self.cell(column).is_empty())
    }

    pub fn is_comment(&self) -> bool {
        self.record.as_slice().starts_with(b"#")
    }
}

/// Without padding, quotes that padding hid from the parser, or the marks that keep text as text in a spreadsheet.
#[inline]
fn trimmed(cell: &str) -> &str {
    if matches!(
        cell.as_bytes(),
        [b'('..=b'<' | b'A'..=b'z', .., b'!'..=b'~']
    ) {
        return cell;
    }
    let cell = cell.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\0' | '\u{feff}' | '\u{200b}' | '\u{1a}')
    });
    let quoted = cell
        .strip_prefix('=')
        .unwrap_or(cell)
        .strip_prefix('"')
        .and_then(|cell| cell.strip_suffix('"'));
    let guarded = || {
        cell.strip_prefix('\'')
            .filter(|rest| rest.starts_with(|c: char| "=+-@".contains(c) || c.is_ascii_digit()))
    };
    quoted
        .filter(|inner| !inner.contains('"'))
        .or_else(guarded)
        .unwrap_or(cell)
}

/// Whether a spreadsheet has rounded a long number to something like `3.67E+08`.
pub fn is_rounded_by_spreadsheet(cell: &str) -> bool {
    cell.contains('+')
        && cell
            .split_once("E+")
            .is_some_and(|(digits, _)| digits.len() < 11)
        && super::coordinate::number(cell).is_some()
}
