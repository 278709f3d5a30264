//! The parts of the week, and how traffic differs between them.

use crate::model::Time;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Period {
    Morning,
    Midday,
    Evening,
    Weekend,
    Night,
}

impl Period {
    pub(super) const ALL: [Self; 5] = [
        Self::Morning,
        Self::Midday,
        Self::Evening,
        Self::Weekend,
        Self::Night,
    ];

    pub(super) fn at(time: Time) -> Self {
        let hours = time.micros().div_euclid(3_600_000_000);
        // 1 January 1970 was a Thursday.
        let days_since_monday = (hours.div_euclid(24) + 3).rem_euclid(7);
        match hours.rem_euclid(24) {
            ..6 | 20.. => Self::Night,
            _ if days_since_monday >= 5 => Self::Weekend,
            6..10 => Self::Morning,
            10..16 => Self::Midday,
            16..20 => Self::Evening,
        }
    }

    /// Where a POI's visitors come from, as a share of a full turn from the
    /// bearing of its morning visitors.
    pub(super) fn turn(self) -> f64 {
        match self {
            Self::Morning => 0.0,
            Self::Midday => 0.2,
            Self::Evening => 0.4,
            Self::Weekend => 0.6,
            Self::Night => 0.8,
        }
    }

    /// The mean time for which a vehicle is parked between trips.
    pub(super) fn rest_seconds(self) -> f64 {
        match self {
            Self::Morning | Self::Evening => 420.0,
            Self::Midday | Self::Weekend => 1200.0,
            Self::Night => 3000.0,
        }
    }

    /// Speed as a share of that on an empty street.
    pub(super) fn pace(self) -> f64 {
        match self {
            Self::Morning | Self::Evening => 0.75,
            Self::Midday | Self::Weekend => 0.9,
            Self::Night => 1.0,
        }
    }
}
