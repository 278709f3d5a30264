//! Delimited text: where its table may start, and its rows with their line
//! numbers.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::io::{self, Chain, Read, Take};

use csv::{ByteRecord, ReaderBuilder, Terminator};

use super::coordinate;
use super::text::{TextError, utf8_or_western};

/// The longest row.
pub const MAX_ROW_BYTES: u64 = 1 << 20;
const BUFFER_BYTES: usize = 64 << 10;
/// A header is looked for in this many lines.
const HEADER_SEARCH_LINES: usize = 100;
const SEPARATORS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];

#[derive(Debug, thiserror::Error)]
pub enum TableError {
    #[error(transparent)]
    Text(#[from] TextError),
    #[error("line {line} is longer than 1 MiB: check its quotes, and that this is a table")]
    RowTooLong { line: u64 },
    #[error("line {line} opens a quote that it does not close: close or remove it")]
    UnclosedQuote { line: u64 },
}

impl From<csv::Error> for TableError {
    fn from(error: csv::Error) -> Self {
        let cause = match error.into_kind() {
            csv::ErrorKind::Io(cause) => cause,
            other => io::Error::other(format!("{other:?}")),
        };
        Self::Text(TextError::Io(cause))
    }
}

/// A line at which a table might start, split by one separator.
#[derive(Clone, Debug)]
pub struct TableStart {
    /// In bytes from the start of the text.
    pub offset: usize,
    pub line: u64,
    pub separator: u8,
    pub cells: Vec<String>,
}

impl TableStart {
    /// The rows of `text` from this line on.
    pub fn rows<'a>(&self, text: &'a [u8]) -> Rows<&'a [u8]> {
        Rows::new(&text[self.offset..], self.separator, self.line)
    }
}

/// The first lines of `text`, each split by every usual separator that gives it
/// several cells. A line's likeliest split comes first.
pub fn starts(text: &[u8]) -> impl Iterator<Item = TableStart> + '_ {
    let later_offsets = memchr::memchr_iter(b'\n', text).map(|end| end + 1);
    std::iter::once(0)
        .chain(later_offsets)
        .zip(1..)
        .take(HEADER_SEARCH_LINES)
        .flat_map(move |(offset, line)| starts_at(text, offset, line))
}

fn starts_at(text: &[u8], offset: usize, line: u64) -> Vec<TableStart> {
    let rest = &text[offset..];
    let line_length = memchr::memchr(b'\n', rest).unwrap_or(rest.len());
    let mut starts = Vec::new();
    for separator in SEPARATORS {
        if !rest[..line_length].contains(&separator) {
            continue;
        }
        let mut rows = Rows::new(rest, separator, line);
        let Ok(Some(row)) = rows.next_row() else {
            continue;
        };
        let cells = row.cells();
        if cells.len() > 1 {
            starts.push(TableStart {
                offset,
                line,
                separator,
                cells,
            });
        }
    }
    // More cells are likelier, but spaces also occur inside names.
    starts.sort_by_key(|start| (start.separator == b' ', Reverse(start.cells.len())));
    starts
}

/// Reads a table row by row.
pub struct Rows<R> {
    /// Its `Take` bounds the memory of a row, and is renewed for each.
    reader: csv::Reader<Take<Chain<R, &'static [u8]>>>,
    separator: u8,
    /// How many lines of the file come before the reader's first.
    lines_before: u64,
    record: ByteRecord,
}

pub struct Row<'a> {
    /// The line of the file on which the row begins.
    pub line: u64,
    record: &'a ByteRecord,
}

impl<R: Read> Rows<R> {
    pub fn new(text: R, separator: u8, first_line: u64) -> Self {
        // The reader's count of lines is exact only with a single terminator,
        // and with one after the last row too.
        let terminated = text.chain(&b"\n"[..]);
        let reader = ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(separator)
            .terminator(Terminator::Any(b'\n'))
            .buffer_capacity(BUFFER_BYTES)
            .from_reader(terminated.take(0));
        Self {
            reader,
            separator,
            lines_before: first_line - 1,
            record: ByteRecord::new(),
        }
    }

    /// The next row that is not blank.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, TableError> {
        while let Some(line) = self.read_record()? {
            // A run of spaces is one separator.
            if self.separator == b' ' {
                self.record = self.record.iter().filter(|cell| !cell.is_empty()).collect();
            }
            if self.record.as_slice().iter().any(|byte| *byte > b' ') {
                let record = &self.record;
                return Ok(Some(Row { line, record }));
            }
        }
        Ok(None)
    }

    /// Fills `self.record`, and returns the line on which it begins.
    #[inline]
    fn read_record(&mut self) -> Result<Option<u64>, TableError> {
        let limit = MAX_ROW_BYTES + BUFFER_BYTES as u64;
        self.reader.get_mut().set_limit(limit);
        let line_before = self.reader.position().line();
        let has_record = self.reader.read_byte_record(&mut self.record)?;
        let line_after = self.reader.position().line();
        let lines_read = line_after - line_before;

        // The reader skips empty lines, so the record's first line is counted
        // back from its end, over the line breaks in its cells.
        let bytes = self.record.as_slice();
        let breaks_in_cells = if lines_read == 1 && !bytes.ends_with(b"\n") {
            0
        } else {
            memchr::memchr_iter(b'\n', bytes).count() as u64
        };
        let first_line = line_after.saturating_sub(1 + breaks_in_cells);
        let line = self.lines_before + first_line.max(line_before);

        if self.reader.get_ref().limit() == 0 {
            return Err(TableError::RowTooLong { line });
        }
        if !has_record {
            return Ok(None);
        }
        // If every line break was inside a cell, then only the end of the file
        // has ended the record.
        if breaks_in_cells > 0 && (breaks_in_cells == lines_read || self.has_rows_in_a_cell()) {
            return Err(TableError::UnclosedQuote { line });
        }
        Ok(Some(line))
    }

    /// Whether a stray quote has swallowed the rows up to the next quote. A
    /// cell may hold line breaks, but not lines that look like rows.
    fn has_rows_in_a_cell(&self) -> bool {
        let looks_like_row = |line: &[u8]| {
            let cells = || line.split(|byte| *byte == self.separator);
            let with_digits = cells().filter(|cell| cell.iter().any(u8::is_ascii_digit));
            with_digits.count() >= 2 && cells().count() >= self.record.len().max(3)
        };
        self.record.iter().any(|cell| {
            let mut later_lines = cell.split(|byte| *byte == b'\n').skip(1);
            later_lines.any(looks_like_row)
        })
    }
}

impl<'a> Row<'a> {
    /// A cell's trimmed text, which is empty past the end of the row. It is
    /// owned exactly where the bytes are not UTF-8.
    #[inline]
    pub fn cell(&self, column: usize) -> Cow<'a, str> {
        match utf8_or_western(self.record.get(column).unwrap_or_default()) {
            Cow::Borrowed(text) => Cow::Borrowed(trimmed(text)),
            Cow::Owned(text) => Cow::Owned(trimmed(&text).to_owned()),
        }
    }

    pub fn width(&self) -> usize {
        self.record.len()
    }

    pub fn cells(&self) -> Vec<String> {
        (0..self.record.len())
            .map(|column| self.cell(column).into_owned())
            .collect()
    }

    /// Whether a cell past the first `columns` holds something, in which case
    /// the others may have shifted.
    #[inline]
    pub fn is_wider_than(&self, columns: usize) -> bool {
        (columns..self.record.len()).any(|column| !self.cell(column).is_empty())
    }

    pub fn is_comment(&self) -> bool {
        self.record.as_slice().starts_with(b"#")
    }
}

/// Removes padding, quotes that the padding hid from the parser, and the marks
/// that keep text as text in a spreadsheet: `="007"` and `'007`.
#[inline]
fn trimmed(cell: &str) -> &str {
    // Nearly every cell shows by its first and last byte that it has none.
    if let [b'('..=b'<' | b'A'..=b'z', .., b'!'..=b'~'] = cell.as_bytes() {
        return cell;
    }
    let is_padding =
        |c: char| c.is_whitespace() || matches!(c, '\0' | '\u{feff}' | '\u{200b}' | '\u{1a}');
    let cell = cell.trim_matches(is_padding);

    let without_equals = cell.strip_prefix('=').unwrap_or(cell);
    if let Some(opened) = without_equals.strip_prefix('"')
        && let Some(inner) = opened.strip_suffix('"')
        && !inner.contains('"')
    {
        return inner;
    }
    if let Some(rest) = cell.strip_prefix('\'')
        && rest.starts_with(|c: char| "=+-@".contains(c) || c.is_ascii_digit())
    {
        return rest;
    }
    cell
}

/// Whether a spreadsheet has rounded a long number to the likes of `3.67E+08`.
pub fn is_rounded_by_spreadsheet(cell: &str) -> bool {
    // Looking for one character is much quicker, and rules out nearly all.
    if !cell.contains('+') {
        return false;
    }
    let Some((mantissa, _)) = cell.split_once("E+") else {
        return false;
    };
    mantissa.len() < 11 && coordinate::number(cell).is_some()
}

/// How many of the cells are numbers.
pub fn count_numbers(cells: &[String]) -> usize {
    let is_number = |cell: &&String| coordinate::number(cell).is_some();
    cells.iter().filter(is_number).count()
}
