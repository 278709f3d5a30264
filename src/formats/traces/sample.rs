//! A table's header and first rows, by which its columns are judged.

use std::borrow::Cow;
use std::collections::HashSet;

use super::error::TraceError;
use crate::formats::fields::header::{Header, Rank};
use crate::formats::fields::text::quoted;

/// How many rows a sample holds at most.
pub(super) const SAMPLE_ROWS: usize = 2000;
/// Columns past this many are never looked at.
pub(super) const MAX_COLUMNS: usize = 1000;
/// How many columns a message lists.
const LISTED_COLUMNS: usize = 30;

pub(super) struct Sample {
    pub headers: Vec<Header>,
    pub rows: Vec<Vec<String>>,
}

/// A column whose name suggests some meaning. The surest sorts first, and among
/// equals the leftmost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate {
    pub rank: Rank,
    pub column: usize,
}

/// Gives a row's cell by its column, and an empty one past the row's end.
pub(super) trait Cells<'a>: Fn(usize) -> Cow<'a, str> {}

impl<'a, F: Fn(usize) -> Cow<'a, str>> Cells<'a> for F {}

/// The cells of one of a sample's rows.
pub(super) fn cells_of(row: &[String]) -> impl Cells<'_> {
    |column: usize| Cow::Borrowed(row.get(column).map_or("", String::as_str))
}

impl Sample {
    pub(super) fn new(names: &[String], rows: Vec<Vec<String>>) -> Self {
        let names = names.iter().take(MAX_COLUMNS);
        let headers = names.map(|name| Header::new(name)).collect();
        Self { headers, rows }
    }

    /// The column's cells that are not empty.
    pub(super) fn values(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows
            .iter()
            .filter_map(move |row| row.get(column))
            .map(String::as_str)
            .filter(|cell| !cell.is_empty())
    }

    /// Whether the column has values, and at least half of them pass `test`.
    pub(super) fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let passed = self.values(column).filter(|cell| test(cell)).count();
        passed > 0 && passed * 2 >= self.values(column).count()
    }

    pub(super) fn never_repeats(&self, column: usize) -> bool {
        // R writes NA where it has no value.
        let mut seen = HashSet::new();
        self.values(column)
            .all(|cell| cell == "NA" || seen.insert(cell))
    }

    pub(super) fn mostly_distinct(&self, column: usize) -> bool {
        self.distinct_values(column) * 2 > self.values(column).count()
    }

    fn distinct_values(&self, column: usize) -> usize {
        self.values(column).collect::<HashSet<_>>().len()
    }

    /// The first column whose header passes `test`.
    pub(super) fn find(&self, test: impl Fn(&Header) -> bool) -> Option<usize> {
        self.headers.iter().position(test)
    }

    /// The columns to which `rank_of` gives a rank, the surest first.
    pub(super) fn candidates(&self, rank_of: impl Fn(&Header) -> Option<Rank>) -> Vec<Candidate> {
        let mut candidates = Vec::new();
        for (column, header) in self.headers.iter().enumerate() {
            if let Some(rank) = rank_of(header) {
                candidates.push(Candidate { rank, column });
            }
        }
        candidates.sort_unstable();
        candidates
    }

    /// The column that the user chose with `flag`, if the flag was given. Its
    /// value is tried as an exact name, as a number from 1, and then as a name
    /// in any case and punctuation.
    pub(super) fn chosen(
        &self,
        flag: &str,
        value: Option<&str>,
    ) -> Result<Option<usize>, TraceError> {
        let Some(value) = value else {
            return Ok(None);
        };
        if let Some(column) = self.find(|header| header.name == value) {
            return Ok(Some(column));
        }
        if let Ok(number) = value.parse::<usize>()
            && (1..=self.headers.len()).contains(&number)
        {
            return Ok(Some(number - 1));
        }
        let key = Header::new(value).key();
        match self.find(|header| header.key() == key) {
            Some(column) if !key.is_empty() => Ok(Some(column)),
            _ => Err(self.flag_error(&format!("{flag} {} is none of its columns", quoted(value)))),
        }
    }

    pub(super) fn quoted_name(&self, column: usize) -> String {
        match self.headers[column].name.as_str() {
            "" => format!("column {}", column + 1),
            name => quoted(name),
        }
    }

    /// An error that lists the columns from which the user can choose.
    pub(super) fn flag_error(&self, problem: &str) -> TraceError {
        let count = self.headers.len();
        if self.headers.iter().all(|header| header.name.is_empty()) {
            return TraceError::Flag(format!("{problem} (it has {count}, and no header)"));
        }
        let mut names: Vec<String> = (0..count.min(LISTED_COLUMNS))
            .map(|column| self.quoted_name(column))
            .collect();
        if count > LISTED_COLUMNS {
            names.push("…".to_owned());
        }
        TraceError::Flag(format!("{problem} (it has {})", names.join(", ")))
    }
}
