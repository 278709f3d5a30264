//! Stops, sleeping trackers, delayed exits and signs of life.

use super::events::{deliver, reading, seconds, walk, yard};
use super::*;

fn after(count: i64) -> SpanOrOff {
    SpanOrOff(Some(seconds(count)))
}

fn stopping() -> EventRules {
    EventRules {
        enter_stop: EnterStop::After(seconds(60)),
        ..EventRules::default()
    }
}

fn parking() -> EventRules {
    EventRules {
        assume_parked: true,
        dwell: after(480),
        ..stopping()
    }
}

fn slow_to_exit() -> EventRules {
    EventRules {
        exit_delay: seconds(30),
        ..EventRules::default()
    }
}

#[test]
fn crawling_through_is_no_stop() {
    let mut rig = yard(stopping());
    walk(&mut rig, &[(0, -90.0), (40, -45.0), (80, 0.0), (120, 45.0)]);
    walk(&mut rig, &[(160, 90.0), (200, 135.0)]);
    assert!(rig.told().is_empty());
}

#[test]
fn an_enter_waits_for_the_stop_and_bears_the_first_fix_inside() {
    let mut rig = yard(stopping());
    walk(&mut rig, &[(0, -90.0), (20, 0.0), (79, 5.0)]);
    assert!(rig.told().is_empty());
    walk(&mut rig, &[(80, 3.0)]);
    assert_eq!(rig.told(), ["enter a yard @0"]);
    assert_eq!(rig.events().next().unwrap().position, place(-90.0, 0.0));
}

#[test]
fn standing_just_outside_is_no_stop_but_jitter_over_the_edge_is() {
    let mut outside = yard(parking());
    walk(&mut outside, &[(0, 0.0), (10, 110.0), (600, 111.0)]);
    outside.wait(seconds(600));
    assert!(outside.told().is_empty());

    let mut jittering = yard(stopping());
    walk(&mut jittering, &[(0, 95.0), (30, 105.0), (60, 96.0)]);
    assert_eq!(jittering.told(), ["enter a yard @0"]);
}

#[test]
fn the_clock_confirms_the_enter_and_the_dwell_of_a_sleeping_tracker() {
    let mut rig = yard(parking());
    walk(&mut rig, &[(0, -90.0), (20, 0.0)]);
    rig.advance(at(79));
    assert!(rig.told().is_empty());
    rig.advance(at(80));
    assert_eq!(rig.told(), ["enter a yard @0"]);
    rig.advance(at(480));
    assert_eq!(rig.told()[1..], ["dwell a yard @480 stayed"]);
}

#[test]
fn a_backlog_raises_what_it_would_have_live() {
    let rules = EventRules {
        exit_delay: seconds(30),
        ..parking()
    };
    let steps = [(0, 0.0), (900, 500.0), (1000, 0.0), (1100, 500.0)];
    let mut live = yard(rules);
    walk(&mut live, &steps);
    let mut late = yard(rules);
    deliver(&mut late, &steps.map(|(time, east)| (5000, time, east)));
    for rig in [&mut live, &mut late] {
        rig.wait(seconds(30));
        let expected = [
            "enter a yard @0",
            "dwell a yard @480 stayed",
            "exit a yard @900",
            "enter a yard @1000",
            "exit a yard @1100",
        ];
        assert_eq!(rig.told(), expected);
    }
}

#[test]
fn a_drive_by_that_is_reported_late_is_still_no_stop() {
    let mut rig = yard(parking());
    deliver(&mut rig, &[(600, 0, 0.0), (610, 10, 300.0)]);
    rig.wait(seconds(600));
    assert!(rig.told().is_empty());
}

#[test]
fn a_wild_fix_ends_no_visit_and_a_real_exit_bears_its_first_fix() {
    let mut rig = yard(slow_to_exit());
    walk(&mut rig, &[(0, 0.0), (12, 200.0), (24, 0.0)]);
    walk(&mut rig, &[(80, 200.0), (100, 400.0)]);
    rig.advance(at(109));
    assert_eq!(rig.told(), ["enter a yard @0"]);
    rig.advance(at(110));
    assert_eq!(rig.told()[1..], ["exit a yard @80"]);
    let exit = rig.events().last().unwrap();
    assert_eq!(exit.position, place(200.0, 0.0));
    assert_eq!(exit.duration, Some(seconds(80)));
}

#[test]
fn a_vague_fix_outside_does_not_call_an_exit_off() {
    let mut rig = yard(slow_to_exit());
    walk(&mut rig, &[(0, 0.0), (10, 200.0)]);
    rig.try_send("a", at(20), reading(20, 200.0, 95.0)).unwrap();
    rig.advance(at(40));
    assert_eq!(rig.told(), ["enter a yard @0", "exit a yard @10"]);
}

#[test]
fn pending_enters_and_exits_survive_a_restart_and_wait_out_the_downtime() {
    let mut rig = yard(EventRules {
        exit_delay: seconds(30),
        ..parking()
    });
    walk(&mut rig, &[(0, 0.0)]);
    rig.advance(at(50));
    rig.restart(at(200));
    rig.advance(at(209));
    assert!(rig.told().is_empty());
    rig.advance(at(210));
    assert_eq!(rig.told(), ["enter a yard @0"]);

    walk(&mut rig, &[(300, 500.0)]);
    rig.restart(at(1000));
    rig.advance(at(1029));
    assert_eq!(rig.told().len(), 1);
    rig.advance(at(1030));
    assert_eq!(rig.told()[1..], ["exit a yard @300"]);
}

#[test]
fn changed_rules_reach_the_visits_that_are_under_way() {
    let with = |rules| [circle("yard", ORIGIN, 100.0, rules)];
    let mut rig = yard(EventRules::default());
    walk(&mut rig, &[(0, 0.0)]);
    rig.set_pois(&with(parking()));
    rig.advance(at(500));
    assert_eq!(rig.told()[1..], ["dwell a yard @480 stayed"]);

    rig.set_pois(&with(slow_to_exit()));
    walk(&mut rig, &[(600, 500.0)]);
    rig.set_pois(&with(EventRules::default()));
    assert_eq!(rig.told()[2..], ["exit a yard @600"]);
}

#[test]
fn a_device_that_had_left_exits_where_it_did_when_the_poi_is_removed() {
    let mut rig = yard(slow_to_exit());
    walk(&mut rig, &[(0, 0.0), (10, 200.0)]);
    rig.advance(at(20));
    rig.set_pois(&[]);
    assert_eq!(rig.told(), ["enter a yard @0", "exit a yard @10"]);
}

#[test]
fn a_vague_fix_begins_no_visit_but_keeps_one_going() {
    let mut rig = yard(EventRules {
        enter_accuracy_m: Some(Metres(30.0)),
        ..EventRules::default()
    });
    for (time, accuracy) in [(0, 95.0), (10, 30.0), (20, 95.0)] {
        let reading = reading(time, 0.0, accuracy);
        rig.try_send("a", at(time), reading).unwrap();
    }
    assert_eq!(rig.told(), ["enter a yard @10"]);
}

#[test]
fn signs_of_life_put_off_a_timeout_but_not_an_enter() {
    let mut rig = yard(EventRules {
        timeout: after(100),
        dwell: SpanOrOff(None),
        ..parking()
    });
    walk(&mut rig, &[(0, 0.0)]);
    rig.advance(at(50));
    rig.engine().tracker.handle_sign_of_life("a", at(50));
    rig.engine().tracker.handle_sign_of_life("stranger", at(50));
    rig.advance(at(60));
    assert_eq!(rig.told(), ["enter a yard @0"]);

    let vague = rig.try_send("a", at(140), reading(140, 0.0, 165.0));
    assert_eq!(vague, Err(Rejection::Inaccurate));
    rig.advance(at(999));
    assert_eq!(rig.told()[1..], ["exit a yard @240 timeout"]);
    assert_eq!(rig.engine().tracker.stats().devices, 1);
}

#[test]
fn an_alarm_outlives_thousands_of_visits_that_ended_early() {
    let mut rig = yard(EventRules {
        dwell: after(100_000),
        timeout: SpanOrOff(None),
        assume_parked: true,
        ..EventRules::default()
    });
    rig.send("parked", at(0), ORIGIN);
    for lap in 0..3000 {
        walk(&mut rig, &[(2 * lap, 0.0), (2 * lap + 1, 500.0)]);
    }
    rig.advance(at(200_000));
    assert_eq!(rig.told()[6001..], ["dwell parked yard @100000 stayed"]);
}
