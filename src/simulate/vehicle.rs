//! One vehicle's day: it drives to a POI, stops there, drives away, and rests.

use std::collections::VecDeque;

use fastrand::Rng;
use geo::Coord;

use super::rhythm::Period;
use super::streets::Junction;
use super::{CityMap, between, gaussian};
use crate::model::{DeviceId, Span, Time};

/// The share of trips that go to another POI than the last one.
const ROAMING_SHARE: f64 = 0.06;
/// The city has been running for this long when a trace begins.
const WARM_UP_SECONDS: f64 = 3600.0;
/// The standard deviation of where vehicles stop around a POI.
const FORECOURT_M: f64 = 14.0;

pub struct Vehicle {
    pub id: DeviceId,
    rng: Rng,
    start: Time,
    destination: usize,
    /// Where the plan ends.
    junction: Junction,
    last: Waypoint,
    plan: VecDeque<Waypoint>,
}

#[derive(Clone, Copy)]
struct Waypoint {
    /// Since the start of the trace.
    second: f64,
    point: Coord,
    /// Whether the tracker is on, on the way to here.
    reporting: bool,
}

impl Vehicle {
    pub fn new(number: usize, map: &CityMap, start: Time, mut rng: Rng) -> Self {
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

    /// `None` while the vehicle rests. Time must not run backwards between calls.
    pub fn point_at(&mut self, second: f64, map: &CityMap) -> Option<Coord> {
        loop {
            match self.plan.front() {
                None => self.plan_trip(map),
                Some(next) if next.second <= second => self.last = self.plan.pop_front()?,
                Some(next) => {
                    let share = (second - self.last.second) / (next.second - self.last.second);
                    return next
                        .reporting
                        .then(|| self.last.point + (next.point - self.last.point) * share);
                }
            }
        }
    }

    fn plan_trip(&mut self, map: &CityMap) {
        if self.rng.f64() < ROAMING_SHARE {
            self.destination = self.rng.usize(..map.destinations.len());
        }
        let destination = &map.destinations[self.destination];
        let period = self.period();
        let slowness = between(&mut self.rng, 0.85, 1.25) / period.pace();
        for (_, to, seconds) in destination.route(self.junction, &mut self.rng) {
            self.add(seconds * slowness, map.streets.point(to), true);
        }

        let gate = map.streets.point(destination.junction);
        let (bay, stop) = (
            gate + gaussian(&mut self.rng) * FORECOURT_M,
            between(&mut self.rng, 20.0, 80.0),
        );
        for (seconds, point) in [(5.0, bay), (stop, bay), (5.0, gate)] {
            self.add(seconds, point, true);
        }

        // It leaves for where the next visitors will come from.
        let rest = period.rest_seconds() * between(&mut self.rng, 0.2, 1.8);
        let next_period = Period::at(self.time() + Span::from_secs(rest as i64));
        self.junction = destination.origin(next_period, &mut self.rng);
        for (to, _, seconds) in destination
            .route(self.junction, &mut self.rng)
            .into_iter()
            .rev()
        {
            self.add(seconds * slowness, map.streets.point(to), true);
        }
        self.add(rest, map.streets.point(self.junction), false);
    }

    fn add(&mut self, seconds: f64, point: Coord, reporting: bool) {
        let second = self.plan.back().unwrap_or(&self.last).second + seconds;
        self.plan.push_back(Waypoint {
            second,
            point,
            reporting,
        });
    }

    /// When the plan ends.
    fn time(&self) -> Time {
        self.start + Span::from_secs(self.plan.back().unwrap_or(&self.last).second as i64)
    }

    fn period(&self) -> Period {
        Period::at(self.time())
    }
}
