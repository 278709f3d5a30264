//! The columns of a table, with the first rows to judge them by.

use std::collections::HashSet;

use super::TraceError;
use crate::formats::fields::header::{Header, Rank};
use crate::formats::fields::text::quoted;

/// How many rows columns are judged by.
pub const SAMPLE_ROWS: usize = 2000;
/// Columns past this many are never looked at.
pub const MAX_COLUMNS: usize = 1000;

pub struct Sample {
    pub headers: Vec<Header>,
    pub rows: Vec<Vec<String>>,
}

impl Sample {
    pub fn named(names: &[String]) -> Self {
        Self {
            headers: names
                .iter()
                .take(MAX_COLUMNS)
                .map(|name| Header::new(name))
                .collect(),
            rows: Vec::new(),
        }
    }

    /// The column's cells that are not empty.
    pub fn values(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows
            .iter()
            .filter_map(move |row| row.get(column))
            .map(String::as_str)
            .filter(|cell| !cell.is_empty())
    }

    /// Whether the column has values, and at least half of them pass.
    pub fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let passed = self.values(column).filter(|cell| test(cell)).count();
        passed > 0 && passed * 2 >= self.values(column).count()
    }

    pub fn never_repeats(&self, column: usize) -> bool {
        let mut seen = HashSet::new();
        self.values(column).all(|cell| seen.insert(cell))
    }

    pub fn mostly_distinct(&self, column: usize) -> bool {
        self.values(column).collect::<HashSet<_>>().len() * 2 > self.values(column).count()
    }

    pub fn find(&self, test: impl Fn(&Header) -> bool) -> Option<usize> {
        self.headers.iter().position(test)
    }

    /// The columns that have a rank, the surest first.
    pub fn ranked(&self, rank: impl Fn(&Header) -> Option<Rank>) -> Vec<(Rank, usize)> {
        let mut ranked: Vec<_> = self
            .headers
            .iter()
            .zip(0..)
            .filter_map(|(header, at)| Some((rank(header)?, at)))
            .collect();
        ranked.sort_unstable();
        ranked
    }

    /// The column that a flag names, if it was given.
    pub fn chosen(&self, flag: &str, wanted: Option<&String>) -> Result<Option<usize>, TraceError> {
        let Some(wanted) = wanted else {
            return Ok(None);
        };
        let key = Header::new(wanted).key();
        let numbered = || {
            wanted
                .parse::<usize>()
                .ok()?
                .checked_sub(1)
                .filter(|column| *column < self.headers.len())
        };
        let found = (self.find(|header| header.name == *wanted).or_else(numbered))
            .or_else(|| self.find(|header| !key.is_empty() && header.key() == key));
        let missing = || {
            TraceError::Flag(format!(
                "{flag} {} is none of its columns{}",
                quoted(wanted),
                self.listed()
            ))
        };
        found.map(Some).ok_or_else(missing)
    }

    pub fn name(&self, column: usize) -> String {
        quoted(&self.headers[column].name)
    }

    /// For the end of a message.
    pub fn listed(&self) -> String {
        if self.headers.iter().all(|header| header.name.is_empty()) {
            return format!(" (it has {}, and no header)", self.headers.len());
        }
        let names: Vec<_> = (0..self.headers.len().min(30))
            .map(|column| self.name(column))
            .collect();
        format!(
            " (it has {}{})",
            names.join(", "),
            if self.headers.len() > names.len() {
                ", …"
            } else {
                ""
            }
        )
    }
}
