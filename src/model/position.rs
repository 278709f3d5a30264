//! Places and lengths on a spherical Earth.

use std::fmt;
use std::ops::Add;

use geo::{Coord, Distance, Haversine, Point};
use serde::{Deserialize, Serialize};

/// The length of a degree of latitude, on a sphere of the Earth's mean radius.
pub const METRES_A_DEGREE: f64 = 6_371_008.8 * std::f64::consts::PI / 180.0;

/// A length on the ground.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Metres(pub f64);

impl Add for Metres {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl fmt::Display for Metres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 < 10_000.0 {
            write!(f, "{:.0} m", self.0)
        } else {
            write!(f, "{:.0} km", self.0 / 1000.0)
        }
    }
}

/// WGS 84 degrees. Anything from outside comes in through [`Position::new`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Position {
    pub lat: f64,
    pub lon: f64,
}

impl Position {
    /// `None` where a coordinate is out of range or not a number.
    pub fn new(lat: f64, lon: f64) -> Option<Self> {
        (lat.abs() <= 90.0 && lon.abs() <= 180.0).then_some(Self { lat, lon })
    }

    /// The great-circle distance.
    pub fn distance(self, other: Self) -> Metres {
        Metres(Haversine.distance(Point(self.coord()), Point(other.coord())))
    }

    /// Metres east and north of `origin`, on a flat map that is true at
    /// `origin`.
    pub fn offset_from(self, origin: Self) -> (f64, f64) {
        let east = wrap_longitude(self.lon - origin.lon) * origin.metres_a_degree_east();
        (east, (self.lat - origin.lat) * METRES_A_DEGREE)
    }

    /// The inverse of [`Position::offset_from`].
    pub fn moved(self, east: f64, north: f64) -> Self {
        Self {
            lat: (self.lat + north / METRES_A_DEGREE).clamp(-90.0, 90.0),
            lon: wrap_longitude(self.lon + east / self.metres_a_degree_east()),
        }
    }

    pub fn metres_a_degree_east(self) -> f64 {
        METRES_A_DEGREE * self.lat.to_radians().cos()
    }

    pub fn coord(self) -> Coord {
        Coord {
            x: self.lon,
            y: self.lat,
        }
    }
}

/// Brings a longitude, or a difference of two, into -180 to 180.
pub(super) fn wrap_longitude(degrees: f64) -> f64 {
    if degrees.abs() <= 180.0 {
        degrees
    } else {
        (degrees + 180.0).rem_euclid(360.0) - 180.0
    }
}
