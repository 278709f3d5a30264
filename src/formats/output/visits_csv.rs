//! Visits as CSV for a spreadsheet.

use std::borrow::Cow;
use std::io;

use csv::{Terminator, WriterBuilder};

use crate::model::VisitReport;

/// Without the byte-order mark, Excel takes the file for one in its own code page.
pub const HEADER: &str = "\u{feff}visit,poi,device,enter,exit,duration_s,reason\r\n";

/// A spreadsheet shows a whole number of more digits with an exponent.
const PLAIN_DIGITS: usize = 11;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// The rows that go below [`HEADER`].
pub fn rows<'a>(visits: impl IntoIterator<Item = &'a VisitReport>) -> io::Result<Vec<u8>> {
    let mut csv = WriterBuilder::new()
        .terminator(Terminator::CRLF)
        .from_writer(Vec::new());
    for visit in visits {
        let exit = visit.end.map(|end| end.time.to_string());
        let duration = visit.duration().map(|span| span.seconds().to_string());
        csv.write_record([
            &*as_text(&visit.start.id.to_string()),
            &*as_text(visit.poi.as_str()),
            &*as_text(visit.device.as_str()),
            &visit.start.time.to_string(),
            &exit.unwrap_or_default(),
            &duration.unwrap_or_default(),
            visit.end.map_or("", |end| end.reason.name()),
        ])?;
    }
    csv.into_inner().map_err(csv::IntoInnerError::into_error)
}

/// Puts an apostrophe before an id that a spreadsheet would run or change, and before
/// one that begins with an apostrophe. So a program can always take one off.
fn as_text(id: &str) -> Cow<'_, str> {
    let is_formula = id.starts_with(['=', '+', '-', '@', '\'']);
    let is_padded = id.starts_with(|first: char| first.is_whitespace() || first.is_control());
    match is_formula || is_padded || is_value(id) {
        true => format!("'{id}").into(),
        false => id.into(),
    }
}

/// Whether it would be taken for a number, a date, a time or a truth value, and
/// then be shown in another way.
fn is_value(id: &str) -> bool {
    if id.bytes().all(|byte| byte.is_ascii_digit()) {
        return id.len() > PLAIN_DIGITS || (id.len() > 1 && id.starts_with('0'));
    }
    let id = id.to_lowercase();
    let is_part_of_a_value = |word: &str| {
        let is_month = word.len() >= 3 && MONTHS.iter().any(|month| month.starts_with(word));
        is_month || ["", "e", "t", "z", "a", "p", "am", "pm"].contains(&word)
    };
    let mut words = id.split(|letter: char| !letter.is_alphabetic());
    let has_digit = id.contains(|letter: char| letter.is_ascii_digit());
    let is_code = id.starts_with(char::is_alphabetic) && words.clone().all(|word| word.len() < 3);
    id == "true" || id == "false" || (has_digit && !is_code && words.all(is_part_of_a_value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_spreadsheet_would_change_gets_an_apostrophe() {
        let changed = [
            "=1+1",
            "+41 79",
            "-x",
            "@SUM(A1)",
            "\t=1",
            " 7",
            "'a",
            "007",
            "352094081234567",
            "1e5",
            "1.10",
            "3-4",
            "1/2",
            "12:30",
            "5 PM",
            "MARCH1",
            "1-sep",
            "TRUE",
            "50%",
            "$5",
        ];
        for id in changed {
            assert_eq!(as_text(id), format!("'{id}"));
        }
        for id in [
            "van7",
            "7",
            "0",
            "12345678901",
            "A1",
            "E-17",
            "may",
            "3 High Street",
            "Zoë",
        ] {
            assert_eq!(as_text(id), id);
        }
    }
}
