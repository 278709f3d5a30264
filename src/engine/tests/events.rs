//! When events fire.

use super::*;

pub(super) fn yard(rules: EventRules) -> Rig {
    Rig::new(&[circle("yard", ORIGIN, 100.0, rules)])
}

pub(super) fn seconds(count: i64) -> Span {
    Span::from_secs(count)
}

/// Device `a`, at so many seconds and so many metres east.
pub(super) fn walk(rig: &mut Rig, steps: &[(i64, f64)]) {
    steps
        .iter()
        .for_each(|&(time, east)| rig.send("a", at(time), place(east, 0.0)));
}

pub(super) fn reading(time: i64, east: f64, accuracy: f64) -> Reading {
    Reading {
        time: at(time),
        position: place(east, 0.0),
        accuracy: Metres(accuracy),
    }
}

/// Device `a`: arrival, the fix's own time, and metres east.
pub(super) fn deliver(rig: &mut Rig, steps: &[(i64, i64, f64)]) {
    steps.iter().for_each(|&(arrival, time, east)| {
        rig.try_send("a", at(arrival), reading(time, east, 0.0))
            .unwrap()
    });
}

#[test]
fn noise_at_the_edge_is_one_visit_with_its_id_and_duration() {
    let mut rig = yard(EventRules::default());
    walk(
        &mut rig,
        &[
            (0, 300.0),
            (10, 95.0),
            (11, 115.0),
            (12, 95.0),
            (13, 119.0),
            (52, 121.0),
        ],
    );
    assert_eq!(rig.told(), ["enter a yard @10", "exit a yard @52"]);
    let events: Vec<_> = rig
        .events()
        .map(|event| (event.visit, event.duration))
        .collect();
    let visit = rig.events().next().map(|enter| enter.id);
    assert_eq!(events, [(visit, None), (visit, Some(seconds(42)))]);
}

#[test]
fn accuracy_widens_the_margin_unless_it_is_switched_off() {
    for (use_accuracy, exit) in [(true, "exit a yard @20"), (false, "exit a yard @10")] {
        let mut rig = yard(EventRules {
            use_accuracy,
            ..EventRules::default()
        });
        for (time, east, accuracy) in [(0, 0.0, 5.0), (10, 175.0, 60.0), (20, 175.0, 50.0)] {
            rig.try_send("a", at(time), reading(time, east, accuracy))
                .unwrap();
        }
        assert_eq!(rig.told(), ["enter a yard @0", exit]);
    }
}

#[test]
fn the_filter_names_its_reason_and_a_refused_fix_changes_nothing() {
    let mut rig = yard(EventRules::default());
    let refused = [
        (reading(0, 0.0, 101.0), Rejection::Inaccurate),
        (reading(301, 0.0, 0.0), Rejection::Future),
        (reading(-8 * 86_400, 0.0, 0.0), Rejection::TooOld),
        (
            reading(-1024 * 7 * 86_400, 0.0, 0.0),
            Rejection::WeekRollover,
        ),
    ];
    for (reading, reason) in refused {
        assert_eq!(rig.try_send("a", START, reading), Err(reason));
    }
    assert_eq!(rig.engine().tracker.stats().devices, 0);
    walk(&mut rig, &[(1, 0.0)]);
    assert_eq!(rig.told(), ["enter a yard @1"]);
}

#[test]
fn a_week_rollover_is_corrected_on_request() {
    let filter = Filter {
        correct_week_rollover: true,
        ..Filter::default()
    };
    let mut rig = Rig::with_limits(
        &[circle("yard", ORIGIN, 100.0, EventRules::default())],
        filter,
        Capacity::default(),
    );
    deliver(&mut rig, &[(9, 7 - 1024 * 7 * 86_400, 0.0)]);
    assert_eq!(rig.told(), ["enter a yard @7"]);
}

#[test]
fn the_speed_filter_drops_teleports_and_recovers_from_a_wrong_first_fix() {
    let filter = Filter {
        max_speed_kmh: Some(200.0),
        ..Filter::default()
    };
    let mut rig = Rig::with_limits(
        &[circle("yard", ORIGIN, 100.0, EventRules::default())],
        filter,
        Capacity::default(),
    );
    let steps = [
        (0, 90_000.0),
        (10, 0.0),
        (10, 0.0),
        (20, 5.0),
        (30, 9.0),
        (40, 70_000.0),
        (50, 70_000.0),
        (60, 0.0),
    ];
    let accepted = steps.map(|(time, east)| {
        rig.try_send("a", at(time), reading(time, east, 0.0))
            .is_ok()
    });
    assert_eq!(
        accepted,
        [true, false, false, false, true, false, false, true]
    );
    assert_eq!(rig.told(), ["enter a yard @30"]);
}

#[test]
fn late_and_repeated_fixes_raise_nothing() {
    let mut rig = yard(EventRules::default());
    deliver(
        &mut rig,
        &[
            (0, 0, 0.0),
            (1, 0, 500.0),
            (90, 90, 500.0),
            (91, 40, 0.0),
            (92, 90, 0.0),
        ],
    );
    assert_eq!(rig.told(), ["enter a yard @0", "exit a yard @90"]);
}

#[test]
fn reordering_is_for_the_pois_that_ask_for_it_and_outlasts_downtime() {
    let patient = circle(
        "patient",
        ORIGIN,
        100.0,
        EventRules {
            reorder: seconds(5),
            ..EventRules::default()
        },
    );
    let mut rig = Rig::new(&[
        patient,
        circle("prompt", place(500.0, 0.0), 100.0, EventRules::default()),
    ]);
    deliver(&mut rig, &[(300, 300, 500.0), (301, 200, 0.0)]);
    assert_eq!(rig.told(), ["enter a prompt @300"]);
    rig.restart(at(902));
    deliver(&mut rig, &[(902, 100, 0.0), (906, 250, 0.0)]);
    rig.advance(at(1000));
    assert_eq!(
        rig.told(),
        [
            "enter a prompt @300",
            "enter a patient @100",
            "exit a patient @300"
        ]
    );
}

#[test]
fn a_new_poi_does_not_cut_reordering_short() {
    let rules = EventRules {
        reorder: seconds(5),
        ..EventRules::default()
    };
    let mut rig = yard(rules);
    deliver(&mut rig, &[(10, 10, 500.0)]);
    rig.set_pois(&[
        circle("yard", ORIGIN, 100.0, rules),
        circle("far", place(9000.0, 0.0), 100.0, rules),
    ]);
    deliver(&mut rig, &[(11, 5, 0.0)]);
    rig.advance(at(20));
    assert_eq!(rig.told(), ["enter a yard @5", "exit a yard @10"]);
}

#[test]
fn a_poi_that_became_fixed_while_the_daemon_was_down_follows_its_new_rules() {
    let rules = EventRules {
        reorder: seconds(5),
        ..EventRules::default()
    };
    let mut rig = Rig::new(&[Poi {
        rules,
        ..learned("yard", ORIGIN, coarse())
    }]);
    rig.pois = set_of(&[circle("yard", ORIGIN, 100.0, EventRules::default())]).unwrap();
    rig.restart(START);
    walk(&mut rig, &[(0, 0.0)]);
    rig.advance(at(90_000));
    assert_eq!(
        rig.told(),
        ["enter a yard @0", "exit a yard @86400 timeout"]
    );
}

#[test]
fn held_fixes_are_not_lost_when_reordering_is_switched_off() {
    let mut rig = yard(EventRules {
        reorder: seconds(60),
        ..EventRules::default()
    });
    walk(&mut rig, &[(0, 0.0), (10, 500.0)]);
    rig.set_pois(&[circle("yard", ORIGIN, 100.0, EventRules::default())]);
    walk(&mut rig, &[(20, 0.0)]);
    assert_eq!(
        rig.told(),
        ["enter a yard @0", "exit a yard @10", "enter a yard @20"]
    );
}

#[test]
fn a_drive_by_is_no_visit_and_a_stay_dates_from_its_first_fix() {
    let mut rig = yard(EventRules {
        enter_delay: seconds(30),
        dwell: SpanOrOff(Some(seconds(60))),
        ..EventRules::default()
    });
    walk(
        &mut rig,
        &[
            (0, 0.0),
            (20, 50.0),
            (40, 500.0),
            (100, 10.0),
            (110, 110.0),
            (130, 20.0),
        ],
    );
    walk(
        &mut rig,
        &[(159, 0.0), (160, 0.0), (300, 0.0), (310, 500.0)],
    );
    assert_eq!(
        rig.told(),
        ["enter a yard @100", "dwell a yard @160", "exit a yard @310"]
    );
    assert_eq!(rig.events().next().unwrap().position, place(10.0, 0.0));
}

#[test]
fn a_cross_needs_two_fixes_outside_within_two_minutes() {
    let mut rig = yard(EventRules {
        cross: true,
        ..EventRules::default()
    });
    walk(
        &mut rig,
        &[
            (0, -200.0),
            (120, 200.0),
            (241, -200.0),
            (250, -300.0),
            (260, 0.0),
            (270, 110.0),
            (280, -200.0),
        ],
    );
    assert_eq!(
        rig.told(),
        ["cross a yard @120", "enter a yard @260", "exit a yard @280"]
    );
}

#[test]
fn exits_come_before_enters_whatever_the_order_of_the_pois() {
    let pois = [("z", 0.0), ("b", 400.0), ("a", 420.0)]
        .map(|(id, east)| circle(id, place(east, 0.0), 100.0, EventRules::default()));
    let mut rig = Rig::new(&pois);
    walk(&mut rig, &[(0, 0.0), (10, 410.0)]);
    assert_eq!(
        rig.told(),
        [
            "enter a z @0",
            "exit a z @10",
            "enter a a @10",
            "enter a b @10"
        ]
    );
}

#[test]
fn each_poi_times_out_by_its_own_rule_and_the_last_fix_then_stays_out() {
    let rules = |minutes| EventRules {
        timeout: SpanOrOff(Some(Span::from_mins(minutes))),
        ..EventRules::default()
    };
    let pois = |radius| {
        [
            circle("long", ORIGIN, 900.0, rules(60)),
            circle("short", ORIGIN, radius, rules(10)),
        ]
    };
    let mut rig = Rig::new(&pois(100.0));
    walk(&mut rig, &[(0, 500.0), (900, 0.0)]);
    deliver(&mut rig, &[(1000, 800, 0.0), (1700, 850, 0.0)]);
    rig.set_pois(&pois(120.0));
    rig.advance(at(9000));
    assert_eq!(
        rig.told(),
        [
            "enter a long @0",
            "enter a short @900",
            "exit a short @1600 timeout",
            "exit a long @5300 timeout"
        ]
    );
}

#[test]
fn time_spent_down_or_disconnected_is_not_silence() {
    let mut rig = yard(EventRules {
        timeout: SpanOrOff(Some(seconds(600))),
        ..EventRules::default()
    });
    walk(&mut rig, &[(0, 0.0)]);
    rig.advance(at(100));
    rig.restart(at(5000));
    rig.engine().tracker.set_listening(false, at(5200));
    rig.advance(at(9000));
    rig.engine().tracker.set_listening(true, at(9000));
    rig.advance(at(20_000));
    assert_eq!(rig.told(), ["enter a yard @0", "exit a yard @9300 timeout"]);
}

#[test]
fn a_fence_that_moves_or_goes_judges_the_last_fixes_again() {
    let mut rig = yard(EventRules::default());
    for (device, east) in [("left", -90.0), ("margin", -10.0), ("right", 150.0)] {
        rig.send(device, START, place(east, 0.0));
    }
    rig.advance(at(60));
    rig.set_pois(&[circle(
        "yard",
        place(100.0, 0.0),
        100.0,
        EventRules::default(),
    )]);
    rig.pois = PoiSet::default();
    rig.restart(at(90));
    let expected = [
        "exit left yard @60 fence_changed",
        "enter right yard @60 fence_changed",
        "exit margin yard @90 fence_removed",
        "exit right yard @90 fence_removed",
    ];
    assert_eq!(rig.told()[2..], expected);
    assert!(
        rig.events()
            .skip(2)
            .all(|event| event.fence_version == FenceVersion(2))
    );
    rig.set_pois(&[circle("yard", ORIGIN, 5.0, EventRules::default())]);
    assert_eq!(rig.fence("yard").version, FenceVersion(3));
}

#[test]
fn idle_devices_make_room_for_new_ones_but_occupants_are_never_forgotten() {
    let capacity = Capacity {
        devices: 2,
        forget_after: Span::from_hours(1),
        ..Capacity::default()
    };
    let rules = EventRules {
        timeout: SpanOrOff(None),
        ..EventRules::default()
    };
    let mut rig = Rig::with_limits(
        &[circle("yard", ORIGIN, 100.0, rules)],
        Filter::default(),
        capacity,
    );
    rig.send("idle", START, place(900.0, 0.0));
    walk(&mut rig, &[(1, 0.0)]);
    assert_eq!(
        rig.try_send("new", at(2), reading(2, 0.0, 0.0)),
        Err(Rejection::DeviceLimit)
    );
    rig.send("new", at(7200), ORIGIN);
    walk(&mut rig, &[(7201, 500.0)]);
    assert_eq!(
        rig.told(),
        [
            "enter a yard @1",
            "enter new yard @7200",
            "exit a yard @7201"
        ]
    );
}
