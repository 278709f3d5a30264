//! Finds the column that names the device.
//!
//! A name is not enough to go by: an `id` often only numbers the rows, and
//! taking it would make each fix a device of its own.

use super::sample::{Candidate, Sample};
use crate::formats::fields::header::{Header, SURE_DEVICE_RANK, among};

/// With fewer rising numbers than this, they may well be the ids of devices.
const MIN_ROW_NUMBERS: usize = 10;

/// `None` if the whole file is one device. Any doubt is added to `notes`.
pub(super) fn find(sample: &Sample, time_column: usize, notes: &mut Vec<String>) -> Option<usize> {
    let candidates: Vec<usize> = sample
        .candidates(Header::device_rank)
        .into_iter()
        .filter(|candidate| holds_names(sample, *candidate))
        .map(|candidate| candidate.column)
        .collect();
    let Some(&surest) = candidates.first() else {
        let note = "no column names a device, so the file is the device; --id-column names one";
        notes.push(note.to_owned());
        return None;
    };

    let any_repeats = candidates
        .iter()
        .any(|&column| !sample.never_repeats(column));
    // A column with a vague name and no repeats needs one more sign against it.
    let numbers_rows = |column: usize| {
        let header = sample.headers[column].leaf();
        header.is("id objectid uid name identifier")
            && sample.rows.len() > 1
            && sample.never_repeats(column)
            && (any_repeats || counts_up(sample, column, time_column) || header.is("name"))
    };
    // What `geofenced convert` writes is always read back as it was written.
    let is_own_format = sample
        .headers
        .iter()
        .all(|header| header.is("id time lat lon accuracy"));
    let found = candidates
        .iter()
        .find(|&&column| is_own_format || !numbers_rows(column));

    let Some(&column) = found else {
        let name = sample.quoted_name(surest);
        notes.push(format!(
            "{name} differs in every row, so the file is the device; --id-column says otherwise"
        ));
        return None;
    };
    let name = sample.quoted_name(column);
    if candidates.len() > 1 {
        notes.push(format!(
            "{name} is taken as the device; --id-column names another column"
        ));
    } else if numbers_rows(column) {
        notes.push(format!(
            "{name} is taken as the device, though it may number the rows; \
             --device-id makes the file one device"
        ));
    }
    Some(column)
}

/// Whether the column's values could be names. A column that is mostly empty
/// holds none, unless its header is sure. Nor does a `unit` of measurement, or
/// the `TAG` in which some loggers write the kind of point.
fn holds_names(sample: &Sample, Candidate { rank, column }: Candidate) -> bool {
    if rank <= SURE_DEVICE_RANK && sample.values(column).next().is_some() {
        return true;
    }
    let is_tag = sample.headers[column].is("tag");
    let is_name = |cell: &&str| {
        let is_unit = among("m km km/h mph m/s kn deg", cell);
        let is_kind_of_point = is_tag && among("T C V G", cell);
        !is_unit && !is_kind_of_point
    };
    sample.values(column).filter(is_name).count() * 2 >= sample.rows.len()
}

/// Whether the column holds rising numbers while time passes. In a snapshot of
/// a fleet the ids may rise too, but the rows share their time.
fn counts_up(sample: &Sample, column: usize, time_column: usize) -> bool {
    let numbers: Result<Vec<u64>, _> = sample.values(column).map(str::parse).collect();
    let Ok(numbers) = numbers else {
        return false;
    };
    numbers.len() >= MIN_ROW_NUMBERS && numbers.is_sorted() && sample.mostly_distinct(time_column)
}
