//! Which column of a table means what, and the fix in a row.

use std::borrow::Cow;

use super::error::{ROUNDED, Skip, TraceError};
use super::position_columns::PositionColumns;
use super::sample::{Cells, Sample};
use super::time_columns::TimeColumns;
use super::{Options, device_column};
use crate::formats::fields::coordinate;
use crate::formats::fields::header::Header;
use crate::formats::fields::table::is_rounded_by_spreadsheet;
use crate::model::{Fix, MAX_ID_BYTES, Metres, Reading, Rejection};

#[derive(Debug)]
pub(super) struct ColumnMapping {
    device: Option<usize>,
    position: PositionColumns,
    pub time: TimeColumns,
    accuracy: Option<usize>,
    validity: Vec<ValidityColumn>,
    /// What had to be assumed, for the user.
    pub notes: Vec<String>,
}

/// A column that can say that the tracker had no fix.
#[derive(Debug)]
struct ValidityColumn {
    column: usize,
    /// The values that say so, separated by spaces.
    no_fix_marks: &'static str,
}

impl ColumnMapping {
    pub(super) fn find(sample: &Sample, options: &Options) -> Result<Self, TraceError> {
        let mut notes = Vec::new();
        let position = PositionColumns::find(sample, options)?;
        if let Some(note) = position.note_on_order(sample, options) {
            notes.push(note);
        }
        let time = TimeColumns::find(sample, options, &mut notes)?;

        let mut device = sample.chosen("--id-column", options.id_column.as_deref())?;
        if device.is_none() && options.device_id.is_none() {
            device = device_column::find(sample, time.last_column(), &mut notes);
        }
        let accuracy = sample
            .chosen("--accuracy-column", options.accuracy_column.as_deref())?
            .or_else(|| sample.find(Header::is_accuracy));

        let mut validity = Vec::new();
        for (column, header) in sample.headers.iter().enumerate() {
            if let Some(no_fix_marks) = header.no_fix_marks() {
                validity.push(ValidityColumn {
                    column,
                    no_fix_marks,
                });
            }
        }
        Ok(Self {
            device,
            position,
            time,
            accuracy,
            validity,
            notes,
        })
    }

    /// Every column that is read.
    pub(super) fn columns(&self) -> Vec<usize> {
        let time = self.time.columns();
        let validity = self.validity.iter().map(|validity| validity.column);
        time.chain(self.device)
            .chain(self.accuracy)
            .chain(validity)
            .chain(self.position.columns())
            .collect()
    }

    /// The cell that names the row's device, if the table has such a column.
    #[inline]
    pub(super) fn device<'a>(&self, cells: &impl Cells<'a>) -> Option<Cow<'a, str>> {
        self.device.map(cells)
    }

    /// Reads a row as a fix of `device`.
    #[inline]
    pub(super) fn fix<'a, 'd>(
        &self,
        device: &'d str,
        cells: &impl Cells<'a>,
    ) -> Result<Fix<'d>, Skip> {
        for validity in &self.validity {
            if validity.says_no_fix(&cells(validity.column)) {
                return Err(Rejection::NoFix.into());
            }
        }
        let reading = Reading {
            position: self.position.read(cells)?,
            time: self.time.read_row(cells)?,
            accuracy: match self.accuracy {
                Some(column) => coordinate::accuracy(&cells(column)),
                None => Metres(0.0),
            },
        };
        if is_rounded_by_spreadsheet(device) {
            return Err(Skip::bad_value("id", device, ROUNDED));
        }
        if !(1..=MAX_ID_BYTES).contains(&device.len()) {
            return Err(Rejection::BadId.into());
        }
        Ok(Fix { device, reading })
    }
}

impl ValidityColumn {
    /// Case, spaces and punctuation do not matter, so `No Fix` is `nofix`.
    fn says_no_fix(&self, cell: &str) -> bool {
        let cell = cell.strip_suffix(".0").unwrap_or(cell);
        if cell.is_empty() {
            return false;
        }
        let letters = || {
            cell.bytes()
                .filter(|byte| byte.is_ascii_alphanumeric() || *byte == b'/')
                .map(|byte| byte.to_ascii_lowercase())
        };
        let mut marks = self.no_fix_marks.as_bytes().split(|byte| *byte == b' ');
        marks.any(|mark| letters().eq(mark.iter().copied()))
    }
}
