//! A synthetic city with a daily rhythm: a thinned street grid, trips along
//! shortest paths, and Gaussian noise, after Otaki et al., arXiv:2509.24679.
//!
//! The same plan gives the same fixes, so the order in which random numbers are
//! drawn is part of the output.

mod destination;
mod random;
mod rhythm;
mod streets;
mod vehicle;

use std::sync::Arc;

use fastrand::Rng;
use geo::Coord;

use self::destination::Destination;
use self::random::gaussian;
use self::streets::Streets;
use self::vehicle::Vehicle;
use crate::model::{DeviceId, Metres, PoiId, Position, Reading, Span, Time};

/// The POIs, in metres east and north of the centre.
const POIS: [(&str, f64, f64); 6] = [
    ("central-station", -50.0, 250.0),
    ("stadium", 1450.0, 1150.0),
    ("university", -1400.0, 1250.0),
    ("hospital", -1500.0, -350.0),
    ("market", 1350.0, -400.0),
    ("ferry-terminal", -100.0, -1250.0),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CityPlan {
    pub seed: u64,
    pub centre: Position,
    pub vehicles: u32,
    /// The time between one vehicle's fixes. A vehicle that is parked away from
    /// the POIs sends none.
    pub interval: Span,
    /// The standard deviation of the GPS error, east and north alike.
    pub noise: Metres,
}

impl Default for CityPlan {
    fn default() -> Self {
        let centre = Position {
            lat: 40.0,
            lon: -100.0,
        };
        Self {
            seed: 1,
            centre,
            vehicles: 300,
            interval: Span::from_secs(15),
            noise: Metres(12.0),
        }
    }
}

pub struct City {
    plan: CityPlan,
    pois: Vec<(PoiId, Position)>,
    map: Arc<CityMap>,
}

struct CityMap {
    streets: Streets,
    destinations: Vec<Destination>,
}

impl City {
    pub fn new(plan: &CityPlan) -> Self {
        let mut rng = Rng::with_seed(plan.seed);
        let streets = Streets::new(&mut rng);
        let mut destinations = Vec::new();
        let mut pois = Vec::new();
        for (id, x, y) in POIS {
            let destination = Destination::new(&streets, Coord { x, y }, &mut rng);
            let position = on_earth(plan.centre, streets.point(destination.junction));
            pois.push((id.into(), position));
            destinations.push(destination);
        }
        Self {
            plan: *plan,
            pois,
            map: Arc::new(CityMap {
                streets,
                destinations,
            }),
        }
    }

    pub fn pois(&self) -> &[(PoiId, Position)] {
        &self.pois
    }

    /// The fixes from `start` on, without end and in time order. The traffic
    /// follows the hour and the weekday in UTC.
    pub fn fixes(&self, start: Time) -> impl Iterator<Item = (DeviceId, Reading)> + Send + use<> {
        let plan = self.plan;
        let map = Arc::clone(&self.map);
        // Another seed than the map's, so that the two do not draw alike.
        let mut rng = Rng::with_seed(!plan.seed);
        let count = plan.vehicles.max(1) as usize;
        let mut fleet: Vec<_> = (0..count)
            .map(|number| Vehicle::new(number, &map, start, rng.fork()))
            .collect();
        let interval = plan.interval.max(Span::from_micros(1000));

        // The vehicles report in turn, each once in a round.
        (0..).filter_map(move |turn: usize| {
            let round = (turn / count) as i64;
            let number = turn % count;
            let round_start = start + Span::from_micros(interval.micros().saturating_mul(round));
            let time = round_start + phase(interval, number, count);

            let vehicle = &mut fleet[number];
            let point = vehicle.point_at((time - start).seconds(), &map)?;
            let error = gaussian(&mut rng) * plan.noise.0;
            let reading = Reading {
                time,
                position: on_earth(plan.centre, point + error),
                accuracy: Metres(0.0),
            };
            Some((vehicle.id.clone(), reading))
        })
    }
}

/// When in each interval a vehicle reports. The fleet is spread evenly, in
/// whole seconds if the interval is whole seconds, and else in milliseconds.
fn phase(interval: Span, number: usize, count: usize) -> Span {
    let is_whole_seconds = interval.micros() % 1_000_000 == 0;
    let step = if is_whole_seconds { 1_000_000 } else { 1000 };
    let exact = interval.times(number as f64 / count as f64);
    Span::from_micros(exact.micros() / step * step)
}

/// The position of a point of the map, to six decimals, as trackers report it.
fn on_earth(centre: Position, point: Coord) -> Position {
    let Position { lat, lon } = centre.moved(point.x, point.y);
    Position {
        lat: (lat * 1e6).round() / 1e6,
        lon: (lon * 1e6).round() / 1e6,
    }
}

#[cfg(test)]
mod tests;
