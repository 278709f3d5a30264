//! A position report, and the reasons to refuse one.

use std::ops::{Range, RangeInclusive};

use serde::{Deserialize, Serialize};

use super::{Metres, Position, Time};

/// A position with its time and accuracy, but without a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub time: Time,
    pub position: Position,
    /// Zero where the tracker gave none. Never negative or NaN.
    pub accuracy: Metres,
}

/// A device's reading. The id is borrowed, so that a known device costs no
/// allocation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fix<'a> {
    pub device: &'a str,
    pub reading: Reading,
}

/// Fixes gathered from several messages. Once it has grown, using it again
/// allocates nothing.
#[derive(Debug, Default)]
pub struct FixBatch {
    /// All the device ids, end to end.
    ids: String,
    /// Each reading, with the place of its device's id in `ids`.
    readings: Vec<(Range<usize>, Reading)>,
    /// The places in `ids` of devices whose messages held no usable position.
    signs_of_life: Vec<Range<usize>>,
    /// The first and the last time of arrival that stands in for a fix's own.
    stamps: Option<RangeInclusive<Time>>,
}

impl FixBatch {
    pub fn push(&mut self, fix: Fix) {
        let start = self.ids.len();
        self.ids.push_str(fix.device);
        self.readings.push((start..self.ids.len(), fix.reading));
    }

    pub fn iter(&self) -> impl Iterator<Item = Fix<'_>> {
        self.readings.iter().map(|(id, reading)| Fix {
            device: &self.ids[id.clone()],
            reading: *reading,
        })
    }

    pub fn push_sign_of_life(&mut self, device: &str) {
        let start = self.ids.len();
        self.ids.push_str(device);
        self.signs_of_life.push(start..self.ids.len());
    }

    pub fn signs_of_life(&self) -> impl Iterator<Item = &str> {
        self.signs_of_life.iter().map(|id| &self.ids[id.clone()])
    }

    /// A fix that came without a time was given this one.
    pub fn note_stamp(&mut self, time: Time) {
        let (first, last) = self
            .stamps
            .take()
            .map_or((time, time), RangeInclusive::into_inner);
        self.stamps = Some(first.min(time)..=last.max(time));
    }

    pub fn stamps(&self) -> Option<RangeInclusive<Time>> {
        self.stamps.clone()
    }

    pub fn clear(&mut self) {
        self.stamps = None;
        self.ids.clear();
        self.readings.clear();
        self.signs_of_life.clear();
    }
}

/// A message, or one of its fixes, that was refused.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rejected<'a> {
    pub cause: Rejection,
    /// The device that it shows to be alive, where it names one.
    pub sign_of_life: Option<&'a str>,
}

impl From<Rejection> for Rejected<'_> {
    fn from(cause: Rejection) -> Self {
        Self {
            cause,
            sign_of_life: None,
        }
    }
}

/// Defines [`Rejection`] from rows of variant, metric label and message.
macro_rules! rejections {
    ($($variant:ident $label:literal $cause:literal,)*) => {
        /// Why a message or a fix was refused. It prints as its cause.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
        pub enum Rejection {
            $(#[error($cause)] $variant,)*
        }

        impl Rejection {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The `reason` label of `geofenced_rejected_total`.
            pub fn label(self) -> &'static str {
                match self {
                    $(Self::$variant => $label,)*
                }
            }
        }
    };
}

rejections! {
    Malformed "malformed" "the body is not in this input's format, has a wrong checksum, or is nested too deeply",
    NotAPosition "not_a_position" "the body holds no latitude and longitude where this input's format expects them",
    Ignored "ignored" "the input's when or unless condition leaves it out, or its format does not use it",
    NoFix "no_fix" "the tracker says that it has no fix",
    NullIsland "null_island" "the position is exactly (0, 0), which trackers send when they have no fix",
    OutOfRange "out_of_range" "a coordinate is out of range: give WGS 84 degrees, with a latitude from -90 to 90",
    BadTime "bad_time" "the time is neither RFC 3339 nor Unix seconds or milliseconds",
    BadId "bad_id" "the device id is empty, is longer than 256 bytes, or is neither text nor a number",
    TooLarge "too_large" "the message is larger than limits.message_bytes",
    TooManyFixes "too_many_fixes" "the message holds more fixes than limits.batch_fixes",
    Retained "retained" "the broker replayed a retained message, which is not news",
    NoInput "no_input" "no [[inputs]] topic matches this message",
    Inaccurate "inaccurate" "the accuracy is worse than filter.max_accuracy_m",
    Future "future" "the time is more than filter.max_future ahead: check the tracker's clock",
    TooOld "too_old" "the time is older than filter.max_age",
    WeekRollover "week_rollover" "the date is 1,024 weeks old: set filter.correct_week_rollover to correct it",
    TooFast "too_fast" "reaching this position would take more than filter.max_speed_kmh",
    DeviceLimit "device_limit" "this is a new device, and limits.devices has been reached",
}
