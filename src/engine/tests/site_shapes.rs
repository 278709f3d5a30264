//! The shapes that sites learn.

use super::site_traffic::*;
use super::*;

const POI: Spot = (0.0, 0.0);
const RANK: Spot = (10.0, 5.0);

#[test]
fn a_weekly_van_gives_a_first_shape_with_its_third_call() {
    let mut rig = Rig::new(&[site("shop", POI)]);
    let mut traffic = Traffic::new(1);
    for week in 0..3 {
        let report = rig.report("shop");
        assert_eq!((report.learned, report.stops), (None, week as u32));
        traffic.call(
            "van",
            week * 7 * DAY + HOUR,
            (85.0 + 5.0 * week as f64, 30.0),
            20 * MINUTE,
        );
        traffic.play(&mut rig);
    }
    let report = rig.report("shop");
    assert_eq!((report.stops, report.learned.unwrap().users), (3, 1));
    assert_eq!(
        rig.holds("shop", [(90.0, 30.0), (120.0, 30.0), POI]),
        [true, true, false]
    );
    assert!((0.4..1.2).contains(&rig.hectares("shop")));
    // The circle caught each of the three.
    assert_eq!(rig.events().count(), 6);
}

#[test]
fn a_night_of_drifting_gps_is_one_stop() {
    let mut rig = Rig::new(&[site("shop", POI)]);
    let mut traffic = Traffic::new(1);
    for minute in 0..600 {
        traffic.fix(
            "van",
            minute * MINUTE,
            (50.0 * (minute / 20 % 2) as f64, 0.0),
        );
    }
    traffic.play(&mut rig);
    assert_eq!(rig.report("shop").stops, 1);
}

#[test]
fn a_yard_gets_its_outline_and_its_size_and_then_keeps_them() {
    let mut rig = Rig::new(&[site("yard", (-40.0, 60.0))]);
    let mut traffic = Traffic::new(2);
    traffic.calls(0..DAY, 2 * MINUTE, POI, (90.0, 30.0));
    traffic.passes(0..DAY, 5 * MINUTE, 70.0, 0);
    traffic.play(&mut rig);
    let corners = [(-85.0, -25.0), (-85.0, 25.0), (85.0, -25.0), (85.0, 25.0)];
    assert_eq!(rig.holds("yard", corners), [true; 4]);
    assert_eq!(
        rig.holds("yard", [(0.0, 65.0), (0.0, -65.0), (125.0, 0.0)]),
        [false; 3]
    );
    // The yard itself has 1.08.
    assert!((1.3..2.2).contains(&rig.hectares("yard")));
    let fence = rig.fence("yard");
    assert!(fence.source.learned().unwrap().gap < 0.04);

    traffic.calls(DAY + HOUR..3 * DAY, 2 * MINUTE, POI, (90.0, 30.0));
    traffic.play(&mut rig);
    assert_eq!(rig.fence("yard").version, fence.version);
    // It has had 2,130, of which it keeps a sample.
    assert!((1850..2400).contains(&rig.report("yard").stops));
    assert!(rig.engine().tracker.stats().pairs < 1700);
}

#[test]
fn a_busier_rank_across_the_street_is_left_out() {
    let mut rig = Rig::new(&[site("hotel", (0.0, -25.0))]);
    let mut traffic = Traffic::new(3);
    traffic.calls(0..2 * DAY, HOUR, POI, RANK);
    traffic.calls(0..2 * DAY, 20 * MINUTE, (0.0, 60.0), RANK);
    traffic.passes(0..2 * DAY, 5 * MINUTE, 30.0, 0);
    traffic.play(&mut rig);
    assert_eq!(rig.holds("hotel", [POI, (0.0, 60.0)]), [true, false]);
    assert_eq!(rig.report("hotel").stops, 48);
}

#[test]
fn two_docks_with_no_street_between_them_are_one_site() {
    let mut rig = Rig::new(&[site("works", (0.0, -25.0))]);
    let mut traffic = Traffic::new(3);
    traffic.calls(0..2 * DAY, HOUR, POI, RANK);
    traffic.calls(0..2 * DAY, HOUR, (0.0, 55.0), RANK);
    traffic.play(&mut rig);
    assert_eq!(rig.holds("works", [POI, (0.0, 55.0)]), [true, true]);
}

#[test]
fn a_large_yard_next_door_neither_draws_a_quiet_site_nor_crowds_it_out() {
    let mut rig = Rig::new(&[site("quiet", POI), site("empty", (380.0, 0.0))]);
    let mut traffic = Traffic::new(4);
    traffic.calls(0..3 * DAY, 2 * MINUTE, (190.0, 0.0), (20.0, 40.0));
    traffic.calls(0..3 * DAY, DAY, (-20.0, 0.0), RANK);
    traffic.play(&mut rig);
    assert_eq!(
        rig.holds("quiet", [(-20.0, 0.0), (170.0, 0.0)]),
        [true, false]
    );
    assert_eq!(rig.report("quiet").stops, 3);
    assert_eq!(rig.fence("empty").source.name(), "default");
}

#[test]
fn a_site_where_nobody_stops_keeps_its_circle_and_says_so() {
    let mut rig = Rig::new(&[site("field", POI)]);
    let mut traffic = Traffic::new(5);
    traffic.passes(0..DAY, MINUTE, 20.0, 80);
    traffic.play(&mut rig);
    let report = rig.report("field");
    assert!(
        report
            .note()
            .unwrap()
            .starts_with("Nobody has stopped here")
    );
    assert_eq!((report.stops, report.enter_stop), (0, Span::from_secs(130)));
    assert!((rig.hectares("field") - 3.46).abs() < 0.01);
    assert_eq!((rig.events().count(), rig.fences().count()), (0, 1));
    // Of 12,000 fixes on a street through eight blocks.
    assert!(rig.engine().tracker.stats().pairs <= 8 * 16);
}

#[test]
fn a_site_that_grows_is_followed_within_a_day() {
    let mut rig = Rig::new(&[site("yard", POI)]);
    let mut traffic = Traffic::new(6);
    traffic.calls(0..7 * DAY, 20 * MINUTE, POI, (30.0, 20.0));
    traffic.play(&mut rig);
    assert_eq!(rig.holds("yard", [(80.0, 0.0)]), [false]);
    traffic.calls(
        7 * DAY + HOUR..8 * DAY,
        10 * MINUTE,
        (30.0, 0.0),
        (60.0, 20.0),
    );
    traffic.play(&mut rig);
    assert_eq!(rig.holds("yard", [(-25.0, 0.0), (80.0, 0.0)]), [true, true]);
}

#[test]
fn a_site_that_moves_is_followed_within_a_week_or_six_calls() {
    for (interval, patience) in [(30 * MINUTE, 7 * DAY), (7 * DAY, 42 * DAY)] {
        let (old, new) = ((-55.0, 0.0), (65.0, 0.0));
        let mut rig = Rig::new(&[site("depot", POI)]);
        let mut traffic = Traffic::new(7);
        traffic.calls(0..2 * patience, interval, old, RANK);
        traffic.play(&mut rig);
        assert_eq!(rig.holds("depot", [old, new]), [true, false]);
        traffic.calls(2 * patience + HOUR..3 * patience, interval, new, RANK);
        traffic.play(&mut rig);
        assert_eq!(rig.holds("depot", [old, new]), [false, true], "{interval}");
    }
}

#[test]
fn a_neighbour_that_works_at_weekends_does_not_take_the_fence() {
    let (own, market) = ((-40.0, 0.0), (70.0, 0.0));
    let mut rig = Rig::new(&[site("depot", POI)]);
    let mut traffic = Traffic::new(8);
    for week in [0, 7 * DAY] {
        traffic.calls(week..week + 5 * DAY, HOUR, own, RANK);
        traffic.calls(week + 5 * DAY..week + 7 * DAY, 30 * MINUTE, market, RANK);
    }
    traffic.play(&mut rig);
    let mut learned = rig
        .fences()
        .filter(|fence| fence.source.learned().is_some());
    assert!(learned.all(|fence| fence.shape.contains(place(own.0, own.1))));
    assert_eq!(rig.holds("depot", [market]), [false]);
}

#[test]
fn a_tracker_that_sleeps_and_wakes_down_the_road_has_stopped() {
    let mut rig = Rig::new(&[site("terminus", POI)]);
    let mut traffic = Traffic::new(9);
    for hour in 1..=3 {
        for (second, east) in [(0, -300.0), (30, -120.0), (60, 60.0), (30 * MINUTE, 400.0)] {
            traffic.fix("bus", hour * HOUR + second, (east, 0.0));
        }
        // This one lost its signal for five minutes while it drove on.
        for (second, east) in [(0, -300.0), (30, -60.0), (5 * MINUTE, 2000.0)] {
            traffic.fix("car", hour * HOUR + second, (east, 0.0));
        }
    }
    traffic.play(&mut rig);
    assert_eq!(rig.report("terminus").stops, 3);
    assert_eq!(
        rig.holds("terminus", [(60.0, 0.0), (-60.0, 0.0)]),
        [true, false]
    );
}

#[test]
fn a_site_with_another_lot_at_night_gets_a_fence_for_that_slot() {
    let night = Slot {
        name: "night".into(),
        days: ["mon", "tue", "wed", "thu", "fri"]
            .map(str::to_owned)
            .into(),
        from: "20:00".to_owned(),
        to: "24:00".to_owned(),
    };
    let (by_day, by_night) = ((-35.0, 0.0), (75.0, 0.0));
    let poi = site_with("depot", POI, site_learning(), Borders::default(), &[night]);
    let mut rig = Rig::new(&[poi]);
    let mut traffic = Traffic::new(10);
    for day in (0..3 * DAY).step_by(DAY as usize) {
        traffic.calls(day..day + 19 * HOUR, 20 * MINUTE, by_day, RANK);
        traffic.calls(
            day + 20 * HOUR..day + 23 * HOUR,
            10 * MINUTE,
            by_night,
            RANK,
        );
    }
    traffic.play(&mut rig);
    rig.advance(at(3 * DAY + 12 * HOUR));
    assert_eq!(rig.holds("depot", [by_day, by_night]), [true, false]);
    rig.advance(at(3 * DAY + 21 * HOUR));
    assert_eq!(rig.holds("depot", [by_day, by_night]), [false, true]);
    assert_eq!(rig.report("depot").stops, 54);
}

#[test]
fn min_users_and_min_cell_users_hold_back_a_shape_from_one_van() {
    let with = |id, min_users, min_cell_users| {
        let learning = Learning {
            min_users,
            min_cell_users,
            ..site_learning()
        };
        site_with(id, POI, learning, Borders::default(), &[])
    };
    let mut rig = Rig::new(&[with("any", 1, 1), with("users", 2, 1), with("cells", 1, 2)]);
    let mut traffic = Traffic::new(11);
    for hour in 1..=5 {
        traffic.call("van", hour * HOUR, POI, 10 * MINUTE);
    }
    traffic.play(&mut rig);
    let sources = ["any", "users", "cells"].map(|id| rig.fence(id).source.name());
    assert_eq!(sources, ["learned", "default", "default"]);
    assert!(rig.report("users").note().unwrap().contains("min_users"));
}

#[test]
fn a_weekly_van_keeps_its_door_beside_a_busy_yard_within_reach() {
    let yard = (100.0, 0.0);
    let mut rig = Rig::new(&[site("shop", POI)]);
    let mut traffic = Traffic::new(12);
    traffic.calls(0..35 * DAY, 7 * DAY, POI, RANK);
    traffic.calls(0..35 * DAY, 6 * HOUR, yard, RANK);
    traffic.play(&mut rig);
    assert_eq!(rig.holds("shop", [POI, yard]), [true, false]);
    assert_eq!(rig.report("shop").stops, 5);
}

#[test]
fn an_address_halfway_between_two_docks_gets_both_unless_a_street_parts_them() {
    let docks = [(0.0, -55.0), (0.0, 55.0)];
    for (has_street, expected) in [(false, 2), (true, 1)] {
        let mut rig = Rig::new(&[site("works", POI)]);
        let mut traffic = Traffic::new(13);
        for dock in docks {
            traffic.calls(0..DAY, HOUR, dock, RANK);
        }
        if has_street {
            traffic.passes(0..DAY, 5 * MINUTE, 0.0, 0);
        }
        traffic.play(&mut rig);
        let held = rig.holds("works", docks).into_iter().filter(|held| *held);
        assert_eq!(held.count(), expected);
    }
}

#[test]
fn a_fast_tracker_with_wild_fixes_stops_where_it_stands_and_not_on_its_way_in() {
    let mut rig = Rig::new(&[site("shop", POI)]);
    let mut traffic = Traffic::new(14);
    for hour in 1..=20 {
        for second in -60..360 {
            let north = 4.0 * (second - second.clamp(0, 300)) as f64;
            let east = if second % 50 == 25 { 60.0 } else { 0.0 };
            traffic.fix("van", hour * HOUR + second, (east, -north.abs()));
        }
    }
    traffic.play(&mut rig);
    assert_eq!((rig.report("shop").stops, rig.events().count()), (20, 40));
    assert_eq!(rig.holds("shop", [POI, (0.0, -55.0)]), [true, false]);
}

#[test]
fn the_fringe_of_a_busy_yard_does_not_cost_a_weekly_van_its_door() {
    let yard = (90.0, 0.0);
    let mut rig = Rig::new(&[site("shop", POI)]);
    let mut traffic = Traffic::new(15);
    traffic.calls(0..28 * DAY, 7 * DAY, POI, (2.0, 2.0));
    traffic.calls(0..28 * DAY, 3 * HOUR, yard, RANK);
    traffic.calls(0..28 * DAY, 7 * DAY, (63.0, 0.0), (2.0, 2.0));
    traffic.play(&mut rig);
    assert_eq!(rig.holds("shop", [POI, yard]), [true, false]);
}

#[test]
fn a_yard_whose_middle_is_out_of_reach_is_not_taken() {
    let mut rig = Rig::new(&[site("field", POI)]);
    let mut traffic = Traffic::new(16);
    traffic.calls(0..2 * DAY, HOUR, (137.0, 0.0), (6.0, 6.0));
    traffic.play(&mut rig);
    assert_eq!(rig.fence("field").source.name(), "default");
}

#[test]
fn a_twin_dock_stays_when_its_stops_shift_a_little_further_off() {
    let mut rig = Rig::new(&[site("works", POI)]);
    let mut traffic = Traffic::new(17);
    for (days, north) in [(0..DAY, 55.0), (DAY..6 * DAY, 80.0)] {
        traffic.calls(days.clone(), HOUR, (0.0, -55.0), RANK);
        traffic.calls(days, HOUR, (0.0, north), RANK);
    }
    traffic.play(&mut rig);
    assert_eq!(
        rig.holds("works", [(0.0, -55.0), (0.0, 80.0)]),
        [true, true]
    );
}

#[test]
fn a_poi_on_its_own_small_hill_does_not_follow_a_trail_of_stops_to_a_busy_yard() {
    let yard = (150.0, 0.0);
    let mut rig = Rig::new(&[site("gate", POI)]);
    let mut traffic = Traffic::new(18);
    traffic.calls(0..2 * DAY, HOUR, POI, RANK);
    traffic.calls(0..2 * DAY, HOUR, (75.0, 0.0), (70.0, 5.0));
    traffic.calls(0..2 * DAY, 8 * MINUTE, yard, RANK);
    traffic.play(&mut rig);
    assert_eq!(rig.holds("gate", [POI, yard]), [true, false]);
}
