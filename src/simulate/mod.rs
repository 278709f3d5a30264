//! A synthetic city with a daily rhythm: a thinned street grid, trips along shortest paths, and
//! Gaussian noise, after Otaki et al., arXiv:2509.24679.

mod destination;
mod rhythm;
mod streets;
mod vehicle;

use std::f64::consts::TAU;
use std::sync::Arc;

use fastrand::Rng;

use self::destination::Destination;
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
    /// Between one vehicle's fixes. A vehicle that is parked away from the POIs sends none.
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
        let destinations: Vec<_> = POIS
            .iter()
            .map(|&(_, x, y)| Destination::new(&streets, geo::Coord { x, y }, &mut rng))
            .collect();
        let poi = |((name, ..), destination): (&(&str, f64, f64), &Destination)| {
            (
                (*name).into(),
                on_earth(plan.centre, streets.point(destination.junction)),
            )
        };
        let pois = POIS.iter().zip(&destinations).map(poi).collect();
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

    /// Endless, and in time order. The rhythm follows the hour and weekday in UTC.
    pub fn fixes(&self, from: Time) -> impl Iterator<Item = (DeviceId, Reading)> + Send + use<> {
        let (plan, map) = (self.plan, Arc::clone(&self.map));
        let mut rng = Rng::with_seed(!plan.seed);
        let count = plan.vehicles.max(1) as usize;
        let mut fleet: Vec<_> = (0..count)
            .map(|number| Vehicle::new(number, &map, from, rng.fork()))
            .collect();
        let interval = plan.interval.max(Span::from_micros(1000));
        let tick = if interval.micros() % 1_000_000 == 0 {
            1_000_000
        } else {
            1000
        };
        (0..).filter_map(move |turn: usize| {
            let (round, number) = (turn / count, turn % count);
            // The vehicles report in turn, spread evenly over the interval.
            let phase = interval.times(number as f64 / count as f64).micros() / tick * tick;
            let time = from
                + Span::from_micros(interval.micros().saturating_mul(round as i64))
                + Span::from_micros(phase);
            let vehicle = &mut fleet[number];
            let point = vehicle.point_at((time - from).seconds(), &map)?
                + gaussian(&mut rng) * plan.noise.0;
            Some((
                vehicle.id.clone(),
                Reading {
                    time,
                    position: on_earth(plan.centre, point),
                    accuracy: Metres(0.0),
                },
            ))
        })
    }
}

/// To six decimals, as trackers report.
fn on_earth(centre: Position, point: geo::Coord) -> Position {
    let Position { lat, lon } = centre.moved(point.x, point.y);
    Position {
        lat: (lat * 1e6).round() / 1e6,
        lon: (lon * 1e6).round() / 1e6,
    }
}

/// Two independent standard normal numbers, by Box and Muller's method.
fn gaussian(rng: &mut Rng) -> geo::Coord {
    let (radius, angle) = ((-2.0 * (1.0 - rng.f64()).ln()).sqrt(), rng.f64() * TAU);
    geo::Coord {
        x: radius * angle.cos(),
        y: radius * angle.sin(),
    }
}

fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + rng.f64() * (high - low)
}

#[cfg(test)]
mod tests;
