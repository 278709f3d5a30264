use fastrand::Rng;

use super::geohash::geohash;
use super::stops::Stop;
use super::*;
use crate::model::{Fix, Metres, Position, Reading, Span, StopRule, Time};

const RULE: StopRule = StopRule {
    radius: Metres(30.0),
    min_stop: Span::from_mins(4),
};
const ORIGIN: Position = Position {
    lat: 47.0,
    lon: 8.0,
};

fn history(fixes: &[(&str, i64, f64)]) -> History {
    let mut builder = HistoryBuilder::default();
    for &(device, seconds, east) in fixes {
        let reading = Reading {
            time: Time::from_secs(seconds),
            position: ORIGIN.moved(east, 0.0),
            accuracy: Metres(0.0),
        };
        builder.add(Fix { device, reading });
    }
    builder.finish()
}

/// Takes one device's fixes as (seconds, metres east), and gives its stops as
/// (start, end, metres east).
fn stops_of(track: &[(i64, f64)]) -> Vec<(i64, i64, f64)> {
    let fixes: Vec<_> = track.iter().map(|fix| ("van", fix.0, fix.1)).collect();
    let seconds = |time: Time| time.micros() / 1_000_000;
    let describe = |stop: &Stop| {
        let (east, _) = stop.position.offset_from(ORIGIN);
        (seconds(stop.start), seconds(stop.end), east.round())
    };
    history(&fixes).stops(RULE).iter().map(describe).collect()
}

fn each_minute(metres_east: &[f64]) -> Vec<(i64, f64)> {
    (0..).step_by(60).zip(metres_east.iter().copied()).collect()
}

#[test]
fn a_stop_is_four_minutes_within_thirty_metres() {
    assert_eq!(stops_of(&[(0, 0.0), (240, 28.0)]), [(0, 240, 14.0)]);
    assert_eq!(stops_of(&[(0, 0.0), (239, 0.0)]), []);
    assert_eq!(stops_of(&[(0, 0.0), (240, 31.0)]), []);
    assert_eq!(stops_of(&[(0, 0.0)]), []);
    let call = each_minute(&[-500.0, 0.0, 20.0, 20.0, 0.0, 0.0, 500.0]);
    assert_eq!(stops_of(&call), [(60, 300, 8.0)]);
}

#[test]
fn a_silence_is_a_stop_where_it_began_if_the_tracker_wakes_nearby() {
    let waking_at = |east| stops_of(&[(0, -50.0), (5, 0.0), (905, east), (910, east + 50.0)]);
    assert_eq!(waking_at(6.0), [(5, 905, 3.0)]);
    assert_eq!(waking_at(140.0), [(5, 905, 0.0)]);
    assert_eq!(waking_at(160.0), []);
}

#[test]
fn a_slow_device_that_reports_seldom_does_not_stop() {
    let drift: Vec<_> = (0..20).map(|at| (at * 300, at as f64 * 100.0)).collect();
    assert_eq!(stops_of(&drift), []);
}

#[test]
fn noise_does_not_break_a_stay() {
    let around = |middle: &[f64]| stops_of(&each_minute(&[&[0.0; 5], middle, &[0.0; 5]].concat()));
    assert_eq!(around(&[9000.0]), [(0, 600, 0.0)]);
    assert_eq!(around(&[200.0, 300.0]), [(0, 660, 0.0)]);
    assert_eq!(around(&[60.0, -60.0].repeat(10)), [(0, 1740, 0.0)]);
    let hourly = [0.0, 0.0, 300.0, 0.0, 0.0];
    let hourly: Vec<_> = (0..).step_by(3600).zip(hourly).collect();
    assert_eq!(stops_of(&hourly), [(0, 14_400, 0.0)]);
}

#[test]
fn a_short_call_is_found_despite_a_wild_fix_or_steady_noise() {
    let wild = each_minute(&[0.0, 0.0, 0.0, 60.0, 0.0, 0.0, 0.0]);
    assert_eq!(stops_of(&wild), [(0, 360, 0.0)]);
    let easts = [0.0, 20.0, -20.0, 35.0, 0.0, -35.0].into_iter().cycle();
    let noisy: Vec<_> = (0..=300).zip(easts).collect();
    let [(start, 300, east)] = stops_of(&noisy)[..] else {
        panic!("{:?}", stops_of(&noisy));
    };
    assert!(start < 20 && east.abs() < 5.0, "{start} s, {east} m");
}

#[test]
fn a_trip_or_a_move_to_the_next_block_makes_two_stops() {
    let trip = [&[0.0; 5][..], &[200.0, 400.0, 300.0, 200.0], &[0.0; 5]].concat();
    assert_eq!(
        stops_of(&each_minute(&trip)),
        [(0, 240, 0.0), (540, 780, 0.0)]
    );
    let hourly: Vec<_> = (0..)
        .step_by(3600)
        .zip([0.0, 0.0, 9000.0, 0.0, 0.0])
        .collect();
    assert_eq!(stops_of(&hourly), [(0, 3600, 0.0), (10_800, 14_400, 0.0)]);
    let next_block = each_minute(&[[0.0; 5], [120.0; 5]].concat());
    assert_eq!(stops_of(&next_block), [(0, 240, 0.0), (300, 540, 120.0)]);
}

#[test]
fn the_order_of_fixes_and_their_repeats_make_no_difference() {
    let mut fixes = Vec::new();
    for (seconds, east) in each_minute(&[0.0, 5.0, 9.0, 2.0, 7.0, 800.0]) {
        fixes.extend([("a", seconds, east), ("b", seconds, east + 900.0)]);
    }
    let expected = history(&fixes).stops(RULE);
    assert_eq!(expected.len(), 2);

    let mut jumbled = fixes.repeat(3);
    Rng::with_seed(1).shuffle(&mut jumbled);
    let jumbled = history(&jumbled);
    assert_eq!(jumbled.stops(RULE), expected);
    assert_eq!((jumbled.fix_count(), jumbled.device_count()), (12, 2));
}

/// Stops of ten minutes, an hour apart and each by a device of its own.
struct Stops {
    origin: Position,
    all: Vec<Stop>,
    rng: Rng,
}

impl Stops {
    fn around(origin: Position) -> Self {
        Self {
            origin,
            all: Vec::new(),
            rng: Rng::with_seed(7),
        }
    }

    /// Spreads stops evenly over a rectangle, given by its centre and size.
    fn scatter(&mut self, count: usize, (east, north): (f64, f64), (width, height): (f64, f64)) {
        for _ in 0..count {
            let east = east + width * (self.rng.f64() - 0.5);
            let north = north + height * (self.rng.f64() - 0.5);
            let start = Time::from_secs(3600 * self.all.len() as i64);
            self.all.push(Stop {
                device: self.all.len() as u64,
                position: self.origin.moved(east, north),
                start,
                end: start + Span::from_mins(10),
            });
        }
    }

    fn places(&self) -> Vec<Place> {
        find_places(self.all.clone(), RULE, 3)
    }

    fn metres_from(&self, place: &Place, (east, north): (f64, f64)) -> f64 {
        place.centre.distance(self.origin.moved(east, north)).0
    }
}

#[test]
fn three_calls_of_one_van_make_a_place_and_two_do_not() {
    let mut stops = Stops::around(ORIGIN);
    for east in [0.0, 45.0, 15.0, 5000.0, 5000.0] {
        stops.scatter(1, (east, 0.0), (0.0, 0.0));
    }
    for (stop, minutes) in stops.all.iter_mut().zip([5, 600, 12]) {
        stop.device = 1;
        stop.end = stop.start + Span::from_mins(minutes);
    }
    let [place] = &stops.places()[..] else {
        panic!("{:?}", stops.places());
    };
    assert_eq!((place.stops, place.devices), (3, 1));
    assert_eq!(place.median_stay, Span::from_mins(12));
    assert!(stops.metres_from(place, (20.0, 0.0)) < 0.01);
}

#[test]
fn a_large_yard_with_busy_corners_is_one_place_anywhere_on_earth() {
    for (lat, lon) in [(47.0, 8.0), (-16.8, 180.0), (0.0, 0.0), (89.9, -45.0)] {
        let mut stops = Stops::around(Position { lat, lon });
        stops.scatter(3000, (0.0, 0.0), (240.0, 140.0));
        stops.scatter(100, (-90.0, -40.0), (30.0, 30.0));
        stops.scatter(100, (90.0, 40.0), (30.0, 30.0));
        let places = stops.places();
        assert_eq!(places.len(), 1, "at {lat}, {lon}");
        assert_eq!(places[0].stops, 3200);
        assert!(stops.metres_from(&places[0], (0.0, 0.0)) < 10.0);
    }
}

#[test]
fn ranks_a_block_apart_stay_apart_among_stray_stops() {
    let mut stops = Stops::around(ORIGIN);
    let ranks = [(400, 0.0), (200, 110.0), (100, 220.0), (50, 330.0)];
    for (count, east) in ranks {
        stops.scatter(count, (east, 0.0), (40.0, 15.0));
    }
    stops.scatter(60, (165.0, 0.0), (400.0, 15.0));
    let places = stops.places();
    assert_eq!(places.len(), 4);
    for (place, (count, east)) in places.iter().zip(ranks) {
        assert!(stops.metres_from(place, (east, 0.0)) < 10.0);
        assert!((count..count + 30).contains(&place.stops));
    }
}

#[test]
fn an_evenly_busy_street_does_not_chain_into_one_place() {
    let mut stops = Stops::around(ORIGIN);
    stops.scatter(6000, (0.0, 0.0), (3000.0, 15.0));
    // That many stops are 750 m of the street.
    assert!(stops.places()[0].stops < 1500);
}

#[test]
fn a_place_keeps_its_id_while_later_stops_move_and_outrank_it() {
    let mut stops = Stops::around(ORIGIN);
    stops.scatter(5, (0.0, 0.0), (10.0, 10.0));
    stops.scatter(4, (900.0, 0.0), (10.0, 10.0));
    let before = stops.places();
    stops.scatter(20, (940.0, 0.0), (10.0, 10.0));
    let after = stops.places();
    assert_eq!((&after[0].id, after[0].stops), (&before[1].id, 24));
    assert_eq!(after[1], before[0]);
}

#[test]
fn geohashes_are_the_usual_ones() {
    let of = |lat, lon| geohash(Position { lat, lon });
    assert_eq!(of(57.64911, 10.40744), "u4pruydq");
    assert_eq!(of(-90.0, -180.0), "00000000");
    assert_eq!(of(90.0, 180.0), "zzzzzzzz");
}
