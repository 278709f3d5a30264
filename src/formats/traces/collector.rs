//! Passes on what a file's reader finds, and keeps the report about the file.

use std::io;

use super::error::{Skip, TraceError};
use crate::model::{Fix, Rejection, Time};

/// Takes all that a file holds, each with its arrival.
pub type Receiver<'a> = &'a mut dyn FnMut(Time, Arrived<'_>) -> io::Result<()>;

#[derive(Clone, Copy, Debug)]
pub enum Arrived<'a> {
    Fix(Fix<'a>),
    /// A captured message of this device held no usable position.
    SignOfLife(&'a str),
    /// Any captured message. Even a rejected one shows that time has passed.
    Message,
}

impl<'a> Arrived<'a> {
    pub fn fix(self) -> Option<Fix<'a>> {
        match self {
            Self::Fix(fix) => Some(fix),
            Self::SignOfLife(_) | Self::Message => None,
        }
    }
}

/// What became of a file's rows.
#[derive(Debug, Default, PartialEq)]
pub struct Report {
    pub fixes: u64,
    pub skipped: u64,
    pub first_skipped: Option<SkippedRow>,
    /// What was assumed, each with the flag that says otherwise.
    pub notes: Vec<String>,
}

#[derive(Debug, PartialEq)]
pub struct SkippedRow {
    pub line: u64,
    pub cause: String,
}

pub(super) struct Collector<'a> {
    receiver: Receiver<'a>,
    /// The device of rows that name none.
    pub(super) default_device: &'a str,
    report: Report,
    /// Whether any row has shown that the file is being read in the right way.
    understood: bool,
}

impl<'a> Collector<'a> {
    pub(super) fn new(receiver: Receiver<'a>, default_device: &'a str) -> Self {
        Self {
            receiver,
            default_device,
            report: Report::default(),
            understood: false,
        }
    }

    pub(super) fn arrive(&mut self, arrival: Time, arrived: Arrived) -> Result<(), TraceError> {
        self.understood = true;
        self.report.fixes += u64::from(arrived.fix().is_some());
        (self.receiver)(arrival, arrived).map_err(TraceError::Output)
    }

    /// Takes the outcome of a trace's row. Its fix arrives at its own time.
    #[inline]
    pub(super) fn add_row(&mut self, line: u64, row: Result<Fix, Skip>) -> Result<(), TraceError> {
        match row {
            Ok(fix) => self.arrive(fix.reading.time, Arrived::Fix(fix))?,
            Err(cause) => self.skip(line, &cause),
        }
        Ok(())
    }

    pub(super) fn skip(&mut self, line: u64, cause: &Skip) {
        // A logger that never had a fix still wrote a good file.
        if matches!(cause, Skip::Rejected(Rejection::NoFix)) {
            self.understood = true;
        }
        self.report.skipped += 1;
        if self.report.first_skipped.is_none() {
            let cause = cause.to_string();
            self.report.first_skipped = Some(SkippedRow { line, cause });
        }
    }

    pub(super) fn has_fixes(&self) -> bool {
        self.report.fixes > 0
    }

    /// Records an assumption, once.
    pub(super) fn note(&mut self, note: &str) {
        if !self.report.notes.iter().any(|known| known == note) {
            self.report.notes.push(note.to_owned());
        }
    }

    pub(super) fn note_windows_1252(&mut self) {
        self.note(
            "its encoding is not UTF-8, so it is read as Windows-1252; --encoding names another",
        );
    }

    pub(super) fn note_cut_short(&mut self) {
        self.note("it ends before its closing tags, so it may have been cut short");
    }

    /// Fails if the file has rows and none of them made sense.
    pub(super) fn finish(self) -> Result<Report, TraceError> {
        if !self.understood
            && let Some(SkippedRow { line, cause }) = &self.report.first_skipped
        {
            let rows = self.report.skipped;
            return Err(TraceError::Unreadable(format!(
                "none of its {rows} rows is a usable fix; line {line}: {cause}"
            )));
        }
        Ok(self.report)
    }
}
