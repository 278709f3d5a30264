//! The places where vehicles call: a yard, a cab rank and a customer. Each lies
//! by a street that other vehicles only drive along.

use fastrand::Rng;
use geo::{Coord, Distance, Euclidean, Line, Vector2DOps};

use super::destination::Destination;
use super::random::between;
use super::streets::{Junction, Streets, middle_of};
use crate::model::Span;

/// A site is laid out by a street within this distance of where it is wanted.
const SEARCH_M: f64 = 250.0;
/// A halt at a red light lasts from the first to the second share of `min_stop`.
const RED_LIGHT: (f64, f64) = (0.05, 0.25);

/// Places are in metres from the middle of the site's street: `x` along it, and
/// `y` to its left.
pub(super) struct Layout {
    pub id: &'static str,
    /// In metres east and north of the city's centre.
    near: Coord,
    address: Coord,
    own: Bays,
    neighbour: Option<Bays>,
    /// How many vehicles only ever drive through,
    passers: usize,
    /// and the share of their trips that halt in the street.
    red_lights: f64,
}

/// A rectangle in which vehicles park.
pub(super) struct Bays {
    middle: Coord,
    size: Coord,
    /// What the vehicles that call here are named, and how many there are.
    callers: (&'static str, usize),
}

const fn at(x: f64, y: f64) -> Coord {
    Coord { x, y }
}

/// They keep clear of where the catchments' visitors park.
pub(super) const LAYOUTS: [Layout; 3] = [
    // A yard off the street, whose address is its gate.
    Layout {
        id: "depot",
        near: at(1350.0, -1650.0),
        address: at(0.0, 15.0),
        own: Bays {
            middle: at(0.0, 70.0),
            size: at(50.0, 20.0),
            callers: ("truck", 5),
        },
        neighbour: None,
        passers: 10,
        red_lights: 0.0,
    },
    // A kerb 50 m from its address, with another hotel's rank down the road.
    Layout {
        id: "hotel-rank",
        near: at(0.0, 1550.0),
        address: at(15.0, 56.0),
        own: Bays {
            middle: at(0.0, 8.0),
            size: at(55.0, 4.0),
            callers: ("cab", 5),
        },
        neighbour: Some(Bays {
            middle: at(125.0, -8.0),
            size: at(35.0, 4.0),
            callers: ("cab", 3),
        }),
        passers: 16,
        red_lights: 0.4,
    },
    // A loading bay at which one van calls.
    Layout {
        id: "bakery",
        near: at(-1550.0, -1600.0),
        address: at(-25.0, 40.0),
        own: Bays {
            middle: at(10.0, 20.0),
            size: at(10.0, 10.0),
            callers: ("van", 1),
        },
        neighbour: None,
        passers: 8,
        red_lights: 0.0,
    },
];

pub(super) struct Site {
    pub layout: &'static Layout,
    street: Line,
    /// The ways to the two ends of the street.
    ends: [Destination; 2],
    min_stop: Span,
    /// The time between a vehicle's fixes.
    interval: Span,
}

/// Where a vehicle stands on its way along the street, and for how long.
pub(super) struct Halt {
    /// Where it turns off the street, and comes back.
    pub turn: Coord,
    pub bay: Coord,
    pub seconds: f64,
}

impl Site {
    pub(super) fn new(
        layout: &'static Layout,
        streets: &Streets,
        min_stop: Span,
        interval: Span,
        rng: &mut Rng,
    ) -> Self {
        let ends = street_with_most_room(layout, streets);
        Self {
            layout,
            street: streets.line(ends),
            ends: ends.map(|end| Destination::at(streets, end, rng)),
            min_stop,
            interval,
        }
    }

    pub(super) fn address(&self) -> Coord {
        beside(self.street, self.layout.address)
    }

    /// The end of the street that is nearer to a point, and then the other.
    pub(super) fn ends_from(&self, point: Coord) -> [&Destination; 2] {
        let [start, end] = &self.ends;
        if (point - middle_of(self.street)).dot_product(self.street.delta()) < 0.0 {
            [start, end]
        } else {
            [end, start]
        }
    }

    /// For each of its vehicles, its kind and the bays that it calls at, if any.
    pub(super) fn fleet(&self) -> Vec<(&'static str, Option<&'static Bays>)> {
        let layout = self.layout;
        let mut fleet = vec![("car", None); layout.passers];
        for bays in [&layout.own].into_iter().chain(&layout.neighbour) {
            let (kind, count) = bays.callers;
            fleet.extend(vec![(kind, Some(bays)); count]);
        }
        fleet
    }

    pub(super) fn call(&self, bays: &Bays, rng: &mut Rng) -> Halt {
        // The fixes must span `min_stop`, however they fall.
        let least = 1.25 * self.min_stop.seconds() + 2.0 * self.interval.seconds();
        Halt {
            turn: beside(self.street, at(bays.middle.x, 0.0)),
            bay: beside(self.street, bays.any(rng)),
            seconds: least * between(rng, 1.0, 2.5),
        }
    }

    /// `None` if the vehicle can drive straight through.
    pub(super) fn red_light(&self, rng: &mut Rng) -> Option<Halt> {
        let queue = beside(self.street, at(between(rng, -25.0, 25.0), 0.0));
        let seconds = self.min_stop.seconds() * between(rng, RED_LIGHT.0, RED_LIGHT.1);
        (rng.f64() < self.layout.red_lights).then_some(Halt {
            turn: queue,
            bay: queue,
            seconds,
        })
    }
}

impl Bays {
    fn any(&self, rng: &mut Rng) -> Coord {
        let x = self.size.x * between(rng, -0.5, 0.5);
        let y = self.size.y * between(rng, -0.5, 0.5);
        self.middle + at(x, y)
    }
}

/// The point of the map for a place of a [`Layout`].
fn beside(street: Line, place: Coord) -> Coord {
    let along = street.delta() / street.delta().magnitude();
    middle_of(street) + along * place.x + along.left() * place.y
}

/// The street by which the bays are furthest from any other street.
fn street_with_most_room(layout: &Layout, streets: &Streets) -> [Junction; 2] {
    let around = streets.within(2.0 * SEARCH_M, layout.near);
    let room = |ends: &[Junction; 2]| {
        let bays = beside(streets.line(*ends), layout.own.middle);
        let others = around.iter().filter(|other| *other != ends);
        let distances = others.map(|other| Euclidean.distance(bays, &streets.line(*other)));
        distances.fold(f64::INFINITY, f64::min)
    };
    let candidates = streets.within(SEARCH_M, layout.near).into_iter();
    let best = candidates.max_by(|a, b| room(a).total_cmp(&room(b)));
    best.unwrap_or_default()
}
