//! One vehicle's day: it drives to a POI, stops there, drives away, and rests.

use std::collections::VecDeque;

use fastrand::Rng;
use geo::Coord;

use super::CityMap;
use super::random::{between, gaussian};
use super::rhythm::Period;
use super::streets::Junction;
use crate::model::{DeviceId, Span, Time};

/// The share of trips that go to another POI than the last one.
const ROAMING_SHARE: f64 = 0.06;
/// The city has been running for this long when a trace begins.
const WARM_UP_SECONDS: f64 = 3600.0;
/// The standard deviation of where vehicles stop around a POI.
const FORECOURT_M: f64 = 14.0;

pub(super) struct Vehicle {
    pub id: DeviceId,
    rng: Rng,
    start: Time,
    /// An index into the map's destinations.
    destination: usize,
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
        let second = -between(&mut rng, 0.5, 1.0) * WARM_UP_SECONDS;
        let last = Waypoint {
            second,
            point: map.streets.point(junction),
            reporting: false,
        };
        let kind = ["taxi", "van", "car"][number / map.destinations.len() % 3];
        let id = format!("{kind}-{:03}", number + 1).as_str().into();
        Self {
            id,
            rng,
            start,
            destination,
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
                self.plan_trip(map);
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

    /// Plans a drive to a POI, a stop there, a drive away and a rest.
    fn plan_trip(&mut self, map: &CityMap) {
        if self.rng.f64() < ROAMING_SHARE {
            self.destination = self.rng.usize(..map.destinations.len());
        }
        let destination = &map.destinations[self.destination];
        let period = Period::at(self.end_time());
        let slowness = between(&mut self.rng, 0.85, 1.25) / period.pace();
        for leg in destination.route(self.junction, &mut self.rng) {
            self.drive(leg.seconds * slowness, map.streets.point(leg.to));
        }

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
        let way_in = destination.route(self.junction, &mut self.rng);
        for leg in way_in.iter().rev() {
            self.drive(leg.seconds * slowness, map.streets.point(leg.from));
        }
        self.plan.push_back(Waypoint {
            second: self.end_second() + rest_seconds,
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
