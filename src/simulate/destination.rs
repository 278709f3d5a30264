//! A POI as the traffic knows it: the ways to it, and where its visitors come from at each time.

use std::f64::consts::TAU;

use fastrand::Rng;
use geo::{Coord, Vector2DOps};

use super::rhythm::Period;
use super::streets::{Junction, Streets};

/// How many opinions there are about the quickest way.
const DRIVERS: usize = 20;
/// Trips begin this far from the POI.
const ORIGIN_M: std::ops::Range<f64> = 450.0..900.0;
/// The width of the district that a period's visitors come from, in turns around the POI.
const DISTRICT_TURNS: f64 = 0.2;

pub struct Destination {
    pub junction: Junction,
    ways: Vec<Vec<(Junction, f64)>>,
    districts: [Vec<Junction>; Period::ALL.len()],
}

impl Destination {
    pub fn new(streets: &Streets, near: Coord, rng: &mut Rng) -> Self {
        let junction = streets.crossroads_near(near);
        let morning = rng.f64();
        let district = |period: Period| {
            let is_inside = |other: &Junction| {
                let away = streets.point(*other) - streets.point(junction);
                let turns = (away.y.atan2(away.x) / TAU - morning - period.turn()).rem_euclid(1.0);
                ORIGIN_M.contains(&away.magnitude()) && turns < DISTRICT_TURNS
            };
            streets.junctions().filter(is_inside).collect()
        };
        let ways = (0..DRIVERS)
            .map(|_| streets.ways_to(junction, rng))
            .collect();
        Self {
            junction,
            ways,
            districts: Period::ALL.map(district),
        }
    }

    /// Somewhere in the district that visits at this time.
    pub fn origin(&self, period: Period, rng: &mut Rng) -> Junction {
        rng.choice(&self.districts[period as usize])
            .copied()
            .unwrap_or(self.junction)
    }

    /// The streets from `start` to here, each as its two ends and the seconds between them.
    pub fn route(&self, start: Junction, rng: &mut Rng) -> Vec<(Junction, Junction, f64)> {
        let way = &self.ways[rng.usize(..DRIVERS)];
        let from = std::iter::successors(Some(start), |junction| Some(way[junction.index()].0));
        let street = |from: Junction| (from, way[from.index()].0, way[from.index()].1);
        from.take_while(|junction| *junction != self.junction)
            .map(street)
            .collect()
    }
}
