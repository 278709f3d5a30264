//! Free-form dates: numbers, a month's name, a time of day and a zone, in any
//! order, as in `Monday, March 2nd, 2026 at 2:05:09 p.m.`

use jiff::civil;
use jiff::tz::Offset;
use smallvec::SmallVec;

use super::{Day, TimestampParts, date, nanoseconds};

const MONTHS: &str =
    "january february march april may june july august september october november december";
/// Words that add nothing to a date.
const FILLERS: &str =
    "monday tuesday wednesday thursday friday saturday sunday t at of st nd rd th uhr";
/// Abbreviations of zones, and their hours east of UTC.
const ZONES: [(&str, i8); 12] = [
    ("z utc gmt ut wet", 0),
    ("cet west", 1),
    ("cest eet", 2),
    ("eest msk", 3),
    ("jst kst", 9),
    ("aest", 10),
    ("aedt", 11),
    ("edt", -4),
    ("est cdt", -5),
    ("mdt", -6),
    ("mst pdt", -7),
    ("pst", -8),
];
/// Abbreviations that several zones share.
const AMBIGUOUS_ZONES: &str = "cst ist bst ast";
const SEPARATORS: &str = "-/.,:_年月日分秒";

pub(super) fn parse(text: &str) -> Option<TimestampParts> {
    let mut parser = Parser {
        rest: text,
        ..Parser::default()
    };
    while let Some(next) = parser.rest.chars().next() {
        match next {
            '0'..='9' => parser.number()?,
            'a'..='z' | 'A'..='Z' => parser.word()?,
            '+' | '-' | '\u{2212}' if parser.after_time_of_day => parser.offset(next)?,
            // A zone's name after its offset adds nothing.
            '[' | '(' if parser.parts.offset.is_some() => break,
            _ if next.is_whitespace() || SEPARATORS.contains(next) => parser.separator(next),
            _ => return None,
        }
    }
    parser.finish()
}

/// Each method consumes one token, and returns `None` if it cannot be part of a
/// date.
#[derive(Default)]
struct Parser<'a> {
    rest: &'a str,
    parts: TimestampParts,
    /// The date's numbers, as written.
    numbers: SmallVec<[&'a str; 4]>,
    /// The month, from 1, if it was given by name.
    month: Option<i16>,
    /// Whether a dot follows the date's first number.
    dotted: bool,
    /// Here a sign begins an offset, and does not separate the parts of a date.
    after_time_of_day: bool,
}

impl<'a> Parser<'a> {
    fn take_while(&mut self, wanted: fn(&u8) -> bool) -> &'a str {
        let length = self.rest.bytes().take_while(wanted).count();
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    /// Takes one of `separators` and the digits after it, or else nothing.
    fn digits_after(&mut self, separators: &[char]) -> Option<&'a str> {
        let rest = self.rest.strip_prefix(separators)?;
        if !rest.starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        self.rest = rest;
        Some(self.take_while(u8::is_ascii_digit))
    }

    fn separator(&mut self, separator: char) {
        if separator == '.' && self.numbers.len() == 1 {
            self.dotted = true;
        }
        self.rest = &self.rest[separator.len_utf8()..];
    }

    fn number(&mut self) -> Option<()> {
        let digits = self.take_while(u8::is_ascii_digit);
        self.after_time_of_day = false;
        let date_parts = self.numbers.len() + usize::from(self.month.is_some());
        if date_parts >= 3 {
            // Once the date is complete, any mark may follow the hour.
            return self.time_of_day(digits, &[':', '.', '-', ' ', '_', '時', '时']);
        }
        let year_leads = self.numbers.first().is_some_and(|first| first.len() == 4);
        match digits.len() {
            // A colon follows an hour, except in a camera's date, 2026:09:21.
            1 | 2 if self.rest.starts_with(':') && !year_leads => {
                return self.time_of_day(digits, &[':']);
            }
            1 | 2 | 4 => self.numbers.push(digits),
            // ddmmyy, or another order of the same.
            6 if date_parts == 0 => {
                let numbers = [&digits[..2], &digits[2..4], &digits[4..]];
                self.numbers.extend(numbers);
            }
            // yyyymmdd, and perhaps hhmm or hhmmss.
            8 | 12 | 14 if date_parts == 0 && matches!(&digits[..2], "19" | "20") => {
                let numbers = [&digits[..4], &digits[4..6], &digits[6..8]];
                self.numbers.extend(numbers);
                if digits.len() > 8 {
                    return self.time_of_day(&digits[8..], &[]);
                }
            }
            _ => return None,
        }
        Some(())
    }

    /// `first` has been taken already. It is hhmm, hhmmss, or an hour that one
    /// of `separators` must follow.
    fn time_of_day(&mut self, first: &'a str, separators: &[char]) -> Option<()> {
        let (hour, minute, second) = match first.len() {
            1 | 2 => {
                // The seconds follow the same mark as the minutes: in 14:13-05,
                // the hyphen begins the offset.
                let mark = self.rest.chars().next()?;
                let minute = self.digits_after(separators)?;
                let second = self.digits_after(&[mark, '分']);
                (first, minute, second)
            }
            4 => (&first[..2], &first[2..], None),
            6 => (&first[..2], &first[2..4], Some(&first[4..])),
            _ => return None,
        };
        let mut nanos = 0;
        if second.is_some()
            && let Some(fraction) = self.digits_after(&['.', ','])
        {
            nanos = nanoseconds(fraction.as_bytes());
        }
        let second = match second.unwrap_or("0").parse().ok()? {
            // A leap second.
            60 => 59,
            second => second,
        };
        if self.parts.time_of_day.is_some() {
            return None;
        }
        let time = civil::Time::new(hour.parse().ok()?, minute.parse().ok()?, second, nanos);
        self.parts.time_of_day = Some(time.ok()?);
        self.after_time_of_day = true;
        Some(())
    }

    fn offset(&mut self, sign: char) -> Option<()> {
        let digits = self.digits_after(&[sign])?;
        let (hours, minutes) = match digits.len() {
            1 | 2 => (digits, self.digits_after(&[':']).unwrap_or("0")),
            4 => digits.split_at(2),
            _ => return None,
        };
        let hours: i32 = hours.parse().ok()?;
        let minutes: i32 = minutes.parse().ok()?;
        if hours >= 24 || minutes >= 60 {
            return None;
        }
        let seconds = hours * 3600 + minutes * 60;
        let seconds = if sign == '+' { seconds } else { -seconds };
        // This replaces a `Z` before it: Mosquitto writes local time as
        // `…Z+0100`.
        self.parts.offset = Some(Offset::from_seconds(seconds).ok()?);
        self.after_time_of_day = false;
        Some(())
    }

    fn word(&mut self) -> Option<()> {
        let word = self.take_while(u8::is_ascii_alphabetic);
        // The commonest word by far is spared the searches below.
        if word == "T" {
            return Some(());
        }
        let is_among = |names: &str| names.split(' ').any(|name| name.eq_ignore_ascii_case(word));
        let is_short_for = |name: &str| abbreviates(word, name);
        if let Some((_, hours)) = ZONES.iter().find(|(names, _)| is_among(names)) {
            let offset = Offset::from_seconds(i32::from(*hours) * 3600).ok()?;
            self.parts.offset.get_or_insert(offset);
        } else if is_among("am pm a p") {
            self.half_of_day(is_among("pm p"))?;
        } else if let Some(index) = MONTHS.split(' ').position(is_short_for) {
            if self.month.is_some() {
                return None;
            }
            self.month = Some(index as i16 + 1);
            self.after_time_of_day = false;
        } else if is_among(AMBIGUOUS_ZONES) {
            self.parts.needs_zone = true;
        } else if !FILLERS.split(' ').any(is_short_for) {
            return None;
        }
        Some(())
    }

    /// Applies AM or PM to the time of day before it.
    fn half_of_day(&mut self, is_pm: bool) -> Option<()> {
        // The rest of "p.m."
        self.rest = self.rest.trim_start_matches(['.', 'm', 'M']);
        let time = self.parts.time_of_day?;
        let hour = match time.hour() {
            hour if is_pm => hour % 12 + 12,
            hour @ ..=12 => hour % 12,
            _ => return None,
        };
        self.parts.time_of_day = time.with().hour(hour).build().ok();
        Some(())
    }

    fn finish(mut self) -> Option<TimestampParts> {
        let value = |digits: &str| digits.parse::<i16>().ok();
        let known = |year, month, day| date(value(year)?, month, value(day)?).map(Day::Known);
        let day = match (self.month, self.numbers.as_slice()) {
            (None, []) if self.parts.time_of_day.is_some() => return Some(self.parts),
            (Some(month), [year, day]) if year.len() == 4 => known(year, month, day)?,
            (Some(month), [day, year]) => known(year, month, day)?,
            (None, [year, month, day]) if year.len() == 4 => known(year, value(month)?, day)?,
            (None, [first, second, third]) => Day::Unordered {
                numbers: [value(first)?, value(second)?, value(third)?],
                dotted: self.dotted,
            },
            _ => return None,
        };
        self.parts.day = Some(day);
        Some(self.parts)
    }
}

/// Whether `word` is `name`, or at least its first three letters, in any case.
fn abbreviates(word: &str, name: &str) -> bool {
    let is_long_enough = word.len() >= 3 || word.len() == name.len();
    let start = name.get(..word.len());
    is_long_enough && start.is_some_and(|start| start.eq_ignore_ascii_case(word))
}
