//! A POI as the traffic knows it: the ways to it, and where its visitors come
//! from in each period of the week.

use std::f64::consts::TAU;
use std::ops::Range;

use fastrand::Rng;
use geo::Vector2DOps;

use super::rhythm::Period;
use super::streets::{Junction, Leg, Streets};

/// How many opinions there are about the quickest way.
const DRIVERS: usize = 20;
/// Trips begin this far from the POI.
const ORIGIN_M: Range<f64> = 450.0..900.0;
/// The width of the district that a period's visitors come from, as a share of
/// a full turn around the POI.
const DISTRICT_TURNS: f64 = 0.2;

pub(super) struct Destination {
    pub junction: Junction,
    /// By driver and then by junction, the first leg of the way here.
    first_legs: Vec<Vec<Leg>>,
    /// By period, the junctions that visitors come from.
    districts: [Vec<Junction>; Period::ALL.len()],
}

impl Destination {
    pub(super) fn at(streets: &Streets, junction: Junction, rng: &mut Rng) -> Self {
        // Bearings are in turns, anticlockwise from the east.
        let morning_bearing = rng.f64();
        let district = |period: Period| {
            let is_inside = |other: &Junction| {
                let away = streets.point(*other) - streets.point(junction);
                let bearing = away.y.atan2(away.x) / TAU;
                let past_edge = (bearing - morning_bearing - period.turn()).rem_euclid(1.0);
                ORIGIN_M.contains(&away.magnitude()) && past_edge < DISTRICT_TURNS
            };
            streets.junctions().filter(is_inside).collect()
        };
        let first_legs = (0..DRIVERS)
            .map(|_| streets.first_legs_to(junction, rng))
            .collect();
        Self {
            junction,
            first_legs,
            districts: Period::ALL.map(district),
        }
    }

    /// A random junction in the district that visits during `period`.
    pub(super) fn origin(&self, period: Period, rng: &mut Rng) -> Junction {
        let district = &self.districts[period as usize];
        rng.choice(district).copied().unwrap_or(self.junction)
    }

    /// A random junction in any district.
    pub(super) fn any_origin(&self, rng: &mut Rng) -> Junction {
        let period = Period::ALL[rng.usize(..Period::ALL.len())];
        self.origin(period, rng)
    }

    /// The way that a random driver takes from `start` to here.
    pub(super) fn route(&self, start: Junction, rng: &mut Rng) -> Vec<Leg> {
        let first_legs = &self.first_legs[rng.usize(..DRIVERS)];
        let mut route = Vec::new();
        let mut junction = start;
        while junction != self.junction {
            let leg = first_legs[junction.index()];
            route.push(leg);
            junction = leg.to;
        }
        route
    }
}
