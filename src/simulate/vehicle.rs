//! One vehicle's day: it drives to a POI, stops there, drives away, and rests.
//! A site's vehicles drive along its street instead, and only some stop.

use std::collections::VecDeque;

use fastrand::Rng;
use geo::{Coord, Vector2DOps};

use super::CityMap;
use super::destination::Destination;
use super::random::{between, gaussian};
use super::rhythm::Period;
use super::site::{Bays, Site};
use super::streets::{Junction, STREET_M_PER_SECOND};
use crate::model::{DeviceId, Span, Time};

/// The share of trips that go to another POI than the last one.
const ROAMING_SHARE: f64 = 0.06;
/// The city has been running for this long when a trace begins.
const WARM_UP_SECONDS: f64 = 3600.0;
/// The standard deviation of where vehicles stop around a POI.
const FORECOURT_M: f64 = 14.0;
/// The GPS error of a site's vehicles takes about this long to change, as a real
/// receiver's does. Were it drawn afresh, a parked one would seem to move.
const DRIFT_SECONDS: f64 = 600.0;

#[derive(Clone, Copy)]
enum Duty {
    /// An index into the map's destinations.
    Destination(usize),
    /// An index into the map's sites, and the bays that it calls at, if any.
    Site(usize, Option<&'static Bays>),
}

pub(super) struct Vehicle {
    pub id: DeviceId,
    rng: Rng,
    start: Time,
    duty: Duty,
    /// Its last GPS error, in standard deviations.
    error: Option<Coord>,
    /// Where the plan ends.
    junction: Junction,
    /// The waypoint that it passed last.
    last: Waypoint,
    /// The waypoints ahead.
    plan: VecDeque<Waypoint>,
}

#[derive(Clone, Copy)]
struct Waypoint {
    /// When the vehicle is here, counted from the start of the trace.
    second: f64,
    point: Coord,
    /// Whether the tracker is on, on the way to here.
    reporting: bool,
}

impl Vehicle {
    pub(super) fn new(number: usize, map: &CityMap, start: Time, mut rng: Rng) -> Self {
        let destination = number % map.destinations.len();
        let junction = map.destinations[destination].origin(Period::at(start), &mut rng);
        let kind = ["taxi", "van", "car"][number / map.destinations.len() % 3];
        let duty = Duty::Destination(destination);
        Self::parked(name(kind, number), duty, junction, map, start, rng)
    }

    /// The vehicles of all sites, numbered from `first_number`.
    pub(super) fn of_sites(
        first_number: usize,
        map: &CityMap,
        start: Time,
        rng: &mut Rng,
    ) -> Vec<Self> {
        let mut fleet = Vec::new();
        for (index, site) in map.sites.iter().enumerate() {
            let [end, _] = site.ends_from(site.address());
            for (kind, bays) in site.fleet() {
                let id = name(kind, first_number + fleet.len());
                let junction = end.any_origin(rng);
                let duty = Duty::Site(index, bays);
                fleet.push(Self::parked(id, duty, junction, map, start, rng.fork()));
            }
        }
        fleet
    }

    fn parked(
        id: DeviceId,
        duty: Duty,
        junction: Junction,
        map: &CityMap,
        start: Time,
        mut rng: Rng,
    ) -> Self {
        let second = -between(&mut rng, 0.5, 1.0) * WARM_UP_SECONDS;
        let last = Waypoint {
            second,
            point: map.streets.point(junction),
            reporting: false,
        };
        Self {
            id,
            rng,
            start,
            duty,
            error: None,
            junction,
            last,
            plan: VecDeque::new(),
        }
    }

    /// Where it is, `second` seconds after the start. `None` while it rests.
    /// Time must not run backwards between calls.
    pub(super) fn point_at(&mut self, second: f64, map: &CityMap) -> Option<Coord> {
        loop {
            let Some(&next) = self.plan.front() else {
                match self.duty {
                    Duty::Destination(last) => self.plan_trip(last, map),
                    Duty::Site(index, bays) => self.plan_trip_past(&map.sites[index], bays, map),
                }
                continue;
            };
            if next.second <= second {
                self.last = next;
                self.plan.pop_front();
                continue;
            }
            if !next.reporting {
                return None;
            }
            let share = (second - self.last.second) / (next.second - self.last.second);
            return Some(self.last.point + (next.point - self.last.point) * share);
        }
    }

    /// The GPS error of its next fix, in standard deviations.
    pub(super) fn next_error(&mut self, interval: Span, rng: &mut Rng) -> Coord {
        let mut error = gaussian(rng);
        if let (Duty::Site(..), Some(last)) = (self.duty, self.error) {
            let kept = (-interval.seconds() / DRIFT_SECONDS).exp();
            error = last * kept + error * (1.0 - kept * kept).sqrt();
        }
        *self.error.insert(error)
    }

    /// Plans a drive to a POI, a stop there, a drive away and a rest. The POI is
    /// mostly that of the last trip, which has this index.
    fn plan_trip(&mut self, mut index: usize, map: &CityMap) {
        if self.rng.f64() < ROAMING_SHARE {
            index = self.rng.usize(..map.destinations.len());
            self.duty = Duty::Destination(index);
        }
        let destination = &map.destinations[index];
        let period = Period::at(self.end_time());
        let slowness = between(&mut self.rng, 0.85, 1.25) / period.pace();
        self.drive_in(destination, slowness, map);

        let gate = map.streets.point(destination.junction);
        let bay = gate + gaussian(&mut self.rng) * FORECOURT_M;
        let stop_seconds = between(&mut self.rng, 20.0, 80.0);
        self.drive(5.0, bay);
        self.drive(stop_seconds, bay);
        self.drive(5.0, gate);

        // It leaves for where the visitors will come from after its rest.
        let rest_seconds = period.rest_seconds() * between(&mut self.rng, 0.2, 1.8);
        let next_period = Period::at(self.end_time() + Span::from_secs(rest_seconds as i64));
        self.junction = destination.origin(next_period, &mut self.rng);
        self.drive_out(destination, slowness, map);
        self.rest(rest_seconds, map);
    }

    /// Plans a drive along a site's street, perhaps with a halt, and a rest.
    /// Sites are as busy by night as by day.
    fn plan_trip_past(&mut self, site: &Site, bays: Option<&Bays>, map: &CityMap) {
        let slowness = between(&mut self.rng, 0.85, 1.25);
        let [near_end, far_end] = site.ends_from(map.streets.point(self.junction));
        self.drive_in(near_end, slowness, map);
        let halt = match bays {
            Some(bays) => Some(site.call(bays, &mut self.rng)),
            None => site.red_light(&mut self.rng),
        };
        if let Some(halt) = halt {
            self.drive_straight(halt.turn);
            self.drive_straight(halt.bay);
            self.drive(halt.seconds, halt.bay);
            self.drive_straight(halt.turn);
        }
        self.drive_straight(map.streets.point(far_end.junction));

        self.junction = far_end.any_origin(&mut self.rng);
        self.drive_out(far_end, slowness, map);
        let rest_seconds = between(&mut self.rng, 60.0, 300.0);
        self.rest(rest_seconds, map);
    }

    /// Adds the way from its junction to a destination.
    fn drive_in(&mut self, destination: &Destination, slowness: f64, map: &CityMap) {
        for leg in destination.route(self.junction, &mut self.rng) {
            self.drive(leg.seconds * slowness, map.streets.point(leg.to));
        }
    }

    /// Adds the way from a destination to its junction.
    fn drive_out(&mut self, destination: &Destination, slowness: f64, map: &CityMap) {
        let way_in = destination.route(self.junction, &mut self.rng);
        for leg in way_in.iter().rev() {
            self.drive(leg.seconds * slowness, map.streets.point(leg.from));
        }
    }

    fn drive_straight(&mut self, to: Coord) {
        let from = self.plan.back().unwrap_or(&self.last).point;
        self.drive((to - from).magnitude() / STREET_M_PER_SECOND, to);
    }

    /// Adds a rest at its junction, with the tracker off.
    fn rest(&mut self, seconds: f64, map: &CityMap) {
        self.plan.push_back(Waypoint {
            second: self.end_second() + seconds,
            point: map.streets.point(self.junction),
            reporting: false,
        });
    }

    /// Adds a stretch to the plan, with the tracker on.
    fn drive(&mut self, seconds: f64, to: Coord) {
        self.plan.push_back(Waypoint {
            second: self.end_second() + seconds,
            point: to,
            reporting: true,
        });
    }

    /// When the plan ends, in seconds since the start.
    fn end_second(&self) -> f64 {
        self.plan.back().unwrap_or(&self.last).second
    }

    fn end_time(&self) -> Time {
        self.start + Span::from_secs(self.end_second() as i64)
    }
}

fn name(kind: &str, number: usize) -> DeviceId {
    format!("{kind}-{:03}", number + 1).as_str().into()
}
