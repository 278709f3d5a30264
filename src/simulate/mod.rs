//! A synthetic city with a daily rhythm: a thinned street grid, trips along
//! shortest paths, and Gaussian noise, after Otaki et al., arXiv:2509.24679.
//!
//! The same plan gives the same fixes, so the order in which random numbers are
//! drawn is part of the output.

mod destination;
mod random;
mod rhythm;
mod site;
mod streets;
mod vehicle;

use std::sync::Arc;

use fastrand::Rng;
use geo::Coord;

use self::destination::Destination;
use self::site::{LAYOUTS, Site};
use self::streets::Streets;
use self::vehicle::Vehicle;
use crate::model::{DeviceId, Metres, PoiId, Position, Reading, Span, Time};

/// The catchments, in metres east and north of the centre.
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
    /// With this, the city also has sites, with vehicles of their own. Those that
    /// call there stand for longer than this.
    pub min_stop: Option<Span>,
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
            min_stop: None,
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
    sites: Vec<Site>,
}

impl City {
    pub fn new(plan: &CityPlan) -> Self {
        let mut rng = Rng::with_seed(plan.seed);
        let streets = Streets::new(&mut rng);
        let mut destinations = Vec::new();
        let mut pois = Vec::new();
        for (id, x, y) in POIS {
            let junction = streets.crossroads_near(Coord { x, y });
            let destination = Destination::at(&streets, junction, &mut rng);
            let position = on_earth(plan.centre, streets.point(destination.junction));
            pois.push((id.into(), position));
            destinations.push(destination);
        }
        let mut sites = Vec::new();
        if let Some(min_stop) = plan.min_stop {
            let site = |layout| Site::new(layout, &streets, min_stop, plan.interval, &mut rng);
            sites.extend(LAYOUTS.iter().map(site));
        }
        Self {
            plan: *plan,
            pois,
            map: Arc::new(CityMap {
                streets,
                destinations,
                sites,
            }),
        }
    }

    /// The catchments.
    pub fn pois(&self) -> &[(PoiId, Position)] {
        &self.pois
    }

    /// The sites' addresses, which are not quite where vehicles stop.
    pub fn sites(&self) -> impl Iterator<Item = (PoiId, Position)> {
        let address = |site: &Site| on_earth(self.plan.centre, site.address());
        let sites = self.map.sites.iter();
        sites.map(move |site| (site.layout.id.into(), address(site)))
    }

    /// The two ends of each street.
    pub fn streets(&self) -> impl Iterator<Item = [Position; 2]> {
        let streets = &self.map.streets;
        let end = |junction| on_earth(self.plan.centre, streets.point(junction));
        let all = streets.within(f64::INFINITY, Coord::zero());
        all.into_iter().map(move |ends| ends.map(end))
    }

    /// The fixes from `start` on, without end and in time order. The traffic
    /// follows the hour and the weekday in UTC.
    pub fn fixes(&self, start: Time) -> impl Iterator<Item = (DeviceId, Reading)> + Send + use<> {
        let plan = self.plan;
        let map = Arc::clone(&self.map);
        // Another seed than the map's, so that the two do not draw alike.
        let mut rng = Rng::with_seed(!plan.seed);
        let mut fleet: Vec<_> = (0..plan.vehicles.max(1) as usize)
            .map(|number| Vehicle::new(number, &map, start, rng.fork()))
            .collect();
        fleet.extend(Vehicle::of_sites(fleet.len(), &map, start, &mut rng));
        let count = fleet.len();
        let interval = plan.interval.max(Span::from_micros(1000));

        // The vehicles report in turn, each once in a round.
        (0..).filter_map(move |turn: usize| {
            let round = (turn / count) as i64;
            let number = turn % count;
            let round_start = start + Span::from_micros(interval.micros().saturating_mul(round));
            let time = round_start + phase(interval, number, count);

            let vehicle = &mut fleet[number];
            let point = vehicle.point_at((time - start).seconds(), &map)?;
            let error = vehicle.next_error(interval, &mut rng) * plan.noise.0;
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
