//! Infers from a file's dates whether the day or the month comes first.

use super::error::TraceError;
use crate::formats::fields::text::quoted;
use crate::formats::fields::timestamp::{DateOrder, Day, TimestampParts};

const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// The text of a row's time.
pub(super) struct DatedLine {
    pub line: u64,
    pub text: String,
}

/// A date like `03/04/26`, and where it was seen.
struct Unordered<'a> {
    source: &'a DatedLine,
    day: Day,
    dotted: bool,
}

/// The one order in which all the dates are real. `None` if the order makes no
/// difference to any of them, and an error if it does and is not settled.
pub(super) fn infer(lines: &[DatedLine]) -> Result<Option<DateOrder>, TraceError> {
    let dates = unordered_dates(lines);
    if dates.is_empty() {
        return Ok(None);
    }
    let mut possible = ORDERS.to_vec();
    for date in &dates {
        possible.retain(|order| date.day.date(Some(*order)).is_some());
        if possible.is_empty() {
            return Err(TraceError::Flag(format!(
                "line {}: the date {} has its day and month in another order than earlier ones: \
                 make them agree, or choose with --date-order",
                date.source.line,
                quoted(&date.source.text)
            )));
        }
    }
    // By convention, dates with dots have the day first.
    if possible.contains(&DateOrder::Dmy) && dates.iter().all(|date| date.dotted) {
        return Ok(Some(DateOrder::Dmy));
    }
    if let [order] = possible[..] {
        return Ok(Some(order));
    }
    for date in &dates {
        check_unambiguous(date, &possible)?;
    }
    Ok(None)
}

/// The dates that need an order, without those that repeat the last or that are
/// real in no order.
fn unordered_dates(lines: &[DatedLine]) -> Vec<Unordered<'_>> {
    let mut dates: Vec<Unordered> = Vec::new();
    for source in lines {
        let day = TimestampParts::parse(&source.text).and_then(|parts| parts.day);
        let Some(day @ Day::Unordered { dotted, .. }) = day else {
            continue;
        };
        let is_repeat = dates.last().is_some_and(|last| last.day == day);
        let can_be_real = ORDERS.iter().any(|order| day.date(Some(*order)).is_some());
        if !is_repeat && can_be_real {
            dates.push(Unordered {
                source,
                day,
                dotted,
            });
        }
    }
    dates
}

fn check_unambiguous(date: &Unordered, orders: &[DateOrder]) -> Result<(), TraceError> {
    let mut meanings: Vec<String> = Vec::new();
    for meaning in orders
        .iter()
        .filter_map(|order| date.day.date(Some(*order)))
    {
        let meaning = meaning.to_string();
        if !meanings.contains(&meaning) {
            meanings.push(meaning);
        }
    }
    if meanings.len() > 1 {
        let meanings = meanings.join(" or ");
        return Err(TraceError::DateOrder(format!(
            "line {}: the date {} is ambiguous, {meanings}: \
             say which comes first with --date-order dmy, mdy or ymd",
            date.source.line,
            quoted(&date.source.text)
        )));
    }
    Ok(())
}
