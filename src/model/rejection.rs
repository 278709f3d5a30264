//! The reasons to refuse a message or a fix.

/// Defines [`Rejection`] from rows of variant, metric label, cause and remedy.
macro_rules! rejections {
    ($($variant:ident $label:literal $cause:literal $remedy:literal,)*) => {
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

            pub fn remedy(self) -> &'static str {
                match self {
                    $(Self::$variant => $remedy,)*
                }
            }
        }
    };
}

rejections! {
    Malformed "malformed"
        "the body is not in this input's format, has a wrong checksum, or is nested too deeply"
        "Set the input's format to the one that the tracker sends.",
    NotAPosition "not_a_position"
        "the body holds no latitude and longitude where this input's format expects them"
        "Set the input's format, or point its lat and lon at the coordinates. A message that is no position needs nothing.",
    Ignored "ignored"
        "the input's when or unless condition leaves it out, or its format does not use it"
        "If these are positions, change the input's when, unless or format.",
    NoFix "no_fix"
        "the tracker says that it has no fix"
        "Give the tracker a view of the sky. These messages still keep its visits open.",
    NullIsland "null_island"
        "the position is exactly (0, 0), which trackers send when they have no fix"
        "Give the tracker a view of the sky. These messages still keep its visits open.",
    OutOfRange "out_of_range"
        "a coordinate is out of range: give WGS 84 degrees, with a latitude from -90 to 90"
        "Check whether lat and lon are swapped, or set the input's scale.",
    BadTime "bad_time"
        "the time is neither RFC 3339 nor Unix seconds or milliseconds"
        "Point the input's time at another member, or have the tracker send one of those forms.",
    BadId "bad_id"
        "the device id is empty, is longer than 256 bytes, or is neither text nor a number"
        "Put an id into the message, or set the input's device or device_levels. By HTTP, add ?device=ID.",
    TooLarge "too_large"
        "the message is larger than limits.message_bytes"
        "Send smaller messages, or raise limits.message_bytes.",
    TooManyFixes "too_many_fixes"
        "the message holds more fixes than limits.batch_fixes"
        "Send smaller batches, or raise limits.batch_fixes.",
    Retained "retained"
        "the broker replayed a retained message, which is not news"
        "Nothing is lost. To be rid of these, publish fixes without the retain flag.",
    NoInput "no_input"
        "no [[inputs]] topic matches this message"
        "Add an [[inputs]] entry for this topic, or publish on one that has an entry.",
    Inaccurate "inaccurate"
        "the accuracy is worse than filter.max_accuracy_m"
        "Raise filter.max_accuracy_m if such fixes are good enough for your fences.",
    Future "future"
        "the time is more than filter.max_future ahead: check the tracker's clock"
        "Set the tracker's clock, or the input's time_zone if its times have no offset.",
    TooOld "too_old"
        "the time is older than filter.max_age"
        "Raise filter.max_age, or load history with geofenced import.",
    WeekRollover "week_rollover"
        "the date is 1,024 weeks old: set filter.correct_week_rollover to correct it"
        "Set filter.correct_week_rollover = true, or update the tracker's firmware.",
    TooFast "too_fast"
        "reaching this position would take more than filter.max_speed_kmh"
        "Raise filter.max_speed_kmh, or check whether two trackers share this id.",
    DeviceLimit "device_limit"
        "this is a new device, and limits.devices has been reached"
        "Raise limits.devices, or shorten limits.forget_after.",
}
