//! The slow way to a [`TimestampParts`]: any order of numbers, month names, a time of day and a zone.

use jiff::civil;
use jiff::tz::Offset;
use smallvec::SmallVec;

use super::{Day, TimestampParts, date, nanoseconds};

const MONTHS: &str =
    "january february march april may june july august september october november december";
const FILLERS: &str =
    "monday tuesday wednesday thursday friday saturday sunday t at of st nd rd th uhr";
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
const SHARED_ABBREVIATIONS: &str = "cst ist bst ast";

pub fn parse(text: &str) -> Option<TimestampParts> {
    let mut parser = Parser {
        rest: text,
        ..Parser::default()
    };
    while let Some(next) = parser.rest.chars().next() {
        match next {
            '0'..='9' => parser.number()?,
            'a'..='z' | 'A'..='Z' => parser.word()?,
            '+' | '-' | '\u{2212}' if parser.after_clock => parser.offset(next)?,
            // A zone's name after its offset adds nothing.
            '[' | '(' if parser.stamp.offset.is_some() => break,
            _ if next.is_whitespace() || "-/.,:_年月日分秒".contains(next) => {
                parser.dotted |= next == '.' && parser.numbers.len() == 1;
                parser.rest = &parser.rest[next.len_utf8()..];
            }
            _ => return None,
        }
    }
    parser.finish()
}

#[derive(Default)]
struct Parser<'a> {
    rest: &'a str,
    stamp: TimestampParts,
    /// The date's numbers, as written.
    numbers: SmallVec<[&'a str; 4]>,
    month: Option<i16>,
    dotted: bool,
    /// Here a sign begins an offset, and does not separate the parts of a date.
    after_clock: bool,
}

impl<'a> Parser<'a> {
    fn take(&mut self, wanted: fn(&u8) -> bool) -> &'a str {
        let (taken, rest) = self
            .rest
            .split_at(self.rest.bytes().take_while(wanted).count());
        self.rest = rest;
        taken
    }

    /// The digits that directly follow one of `separators`.
    fn digits_after(&mut self, separators: &[char]) -> Option<&'a str> {
        let rest = self.rest.strip_prefix(separators)?;
        self.rest = rest
            .starts_with(|c: char| c.is_ascii_digit())
            .then_some(rest)?;
        Some(self.take(u8::is_ascii_digit))
    }

    fn number(&mut self) -> Option<()> {
        let digits = self.take(u8::is_ascii_digit);
        let parts = self.numbers.len() + usize::from(self.month.is_some());
        let year_leads = self.numbers.first().is_some_and(|first| first.len() == 4);
        self.after_clock = false;
        if parts >= 3 {
            return self.clock(digits, &[':', '.', '-', ' ', '_', '時', '时']);
        }
        match digits.len() {
            // Cameras write the date as 2026:09:21.
            1 | 2 if self.rest.starts_with(':') && !year_leads => {
                return self.clock(digits, &[':']);
            }
            1 | 2 | 4 => self.numbers.push(digits),
            6 if parts == 0 => self
                .numbers
                .extend([&digits[..2], &digits[2..4], &digits[4..]]),
            8 | 12 | 14 if parts == 0 && matches!(&digits[..2], "19" | "20") => {
                self.numbers
                    .extend([&digits[..4], &digits[4..6], &digits[6..8]]);
                if digits.len() > 8 {
                    return self.clock(&digits[8..], &[]);
                }
            }
            _ => return None,
        }
        Some(())
    }

    fn clock(&mut self, first: &'a str, separators: &[char]) -> Option<()> {
        let (hour, minute, second) = match first.len() {
            1 | 2 => {
                // The seconds follow the same mark as the minutes: in 14:13-05 a hyphen begins the offset.
                let mark = self.rest.chars().next()?;
                (
                    first,
                    self.digits_after(separators)?,
                    self.digits_after(&[mark, '分']),
                )
            }
            4 => (&first[..2], &first[2..], None),
            6 => (&first[..2], &first[2..4], Some(&first[4..])),
            _ => return None,
        };
        let fraction = second
            .and_then(|_| self.digits_after(&['.', ',']))
            .unwrap_or_default();
        let second = match second.map_or(Ok(0), str::parse).ok()? {
            60 => 59,
            second => second,
        };
        let nanos = nanoseconds(fraction.as_bytes());
        let clock =
            civil::Time::new(hour.parse().ok()?, minute.parse().ok()?, second, nanos).ok()?;
        self.after_clock = true;
        self.stamp.clock.replace(clock).is_none().then_some(())
    }

    fn offset(&mut self, sign: char) -> Option<()> {
        let digits = self.digits_after(&[sign])?;
        let (hours, minutes) = match digits.len() {
            1 | 2 => (digits, self.digits_after(&[':']).unwrap_or("0")),
            4 => digits.split_at(2),
            _ => return None,
        };
        let (hours, minutes) = (hours.parse::<i32>().ok()?, minutes.parse::<i32>().ok()?);
        let seconds = (hours < 24 && minutes < 60).then(|| hours * 3600 + minutes * 60)?;
        // This replaces a `Z` before it: Mosquitto writes local time as `…Z+0100`.
        self.stamp.offset =
            Some(Offset::from_seconds(if sign == '+' { seconds } else { -seconds }).ok()?);
        self.after_clock = false;
        Some(())
    }

    fn word(&mut self) -> Option<()> {
        let word = self.take(u8::is_ascii_alphabetic);
        let is_among = |names: &str| names.split(' ').any(|name| name.eq_ignore_ascii_case(word));
        let begins = |name: &str| {
            (word.len() >= 3 || word.len() == name.len())
                && name
                    .get(..word.len())
                    .is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        if word == "T" {
            return Some(());
        }
        if let Some((_, hours)) = ZONES.iter().find(|(names, _)| is_among(names)) {
            self.stamp
                .offset
                .get_or_insert(Offset::from_seconds(i32::from(*hours) * 3600).ok()?);
        } else if is_among("am pm a p") {
            self.rest = self.rest.trim_start_matches(['.', 'm', 'M']);
            let clock = self.stamp.clock?;
            let hour = match (clock.hour(), is_among("pm p")) {
                (hour, true) => hour % 12 + 12,
                (hour @ ..=12, false) => hour % 12,
                _ => return None,
            };
            self.stamp.clock = civil::Time::new(
                hour,
                clock.minute(),
                clock.second(),
                clock.subsec_nanosecond(),
            )
            .ok();
        } else if let Some(month) = MONTHS.split(' ').position(begins) {
            self.after_clock = false;
            return self.month.replace(month as i16 + 1).is_none().then_some(());
        } else if is_among(SHARED_ABBREVIATIONS) {
            self.stamp.needs_zone = true;
        } else if !FILLERS.split(' ').any(begins) {
            return None;
        }
        Some(())
    }

    fn finish(self) -> Option<TimestampParts> {
        let value = |digits: &str| digits.parse::<i16>().ok();
        let known = |year, month, day| Some(Day::Known(date(value(year)?, month, value(day)?)?));
        let day = match (self.month, self.numbers.as_slice()) {
            (None, []) => return self.stamp.clock.map(|_| self.stamp),
            (Some(month), [year, day]) if year.len() == 4 => known(year, month, day)?,
            (Some(month), [day, year]) => known(year, month, day)?,
            (None, [year, month, day]) if year.len() == 4 => known(year, value(month)?, day)?,
            (None, [a, b, c]) => Day::Unordered {
                parts: [value(a)?, value(b)?, value(c)?],
                dotted: self.dotted,
            },
            _ => return None,
        };
        Some(TimestampParts {
            day: Some(day),
            ..self.stamp
        })
    }
}
