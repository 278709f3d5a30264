//! Learning: steadiness, proof and the time of day.

use super::*;

const EAST: (f64, f64) = (1.0, 0.0);
const NORTH: (f64, f64) = (0.0, 1.0);
const MINUTE: Span = Span::from_mins(1);

fn random() -> fastrand::Rng {
    fastrand::Rng::with_seed(7)
}

/// Whether the fence reaches far east, and far north.
fn reaches(rig: &Rig) -> (bool, bool) {
    let shape = &rig.fence("site").shape;
    (
        shape.contains(place(420.0, 0.0)),
        shape.contains(place(0.0, 420.0)),
    )
}

fn narrow(learning: Learning, slots: &[Slot]) -> Poi {
    let tuning = Tuning {
        max_area: 0.07,
        ..Tuning::default()
    };
    let learner = Learner::new(
        ORIGIN,
        learning,
        tuning,
        Borders::default(),
        &Schedule::new(slots).unwrap(),
    );
    Poi {
        kind: PoiKind::Learned(Arc::new(learner.unwrap())),
        ..learned("site", ORIGIN, coarse())
    }
}

#[test]
fn the_default_circle_stands_until_there_are_enough_users() {
    let mut rig = Rig::new(&[learned("site", ORIGIN, coarse())]);
    let mut random = random();
    rig.drive(0..4, ORIGIN, EAST, &mut random);
    rig.wait(MINUTE);
    let fence = rig.fence("site");
    assert!(
        fence.source == Source::Default && (149_000.0..=150_000.0).contains(&fence.shape.area_m2())
    );
    rig.drive(4..5, ORIGIN, EAST, &mut random);
    rig.wait(MINUTE);
    let fence = rig.fence("site");
    assert_eq!(
        (fence.version, fence.source.learned().unwrap().users),
        (FenceVersion(2), 5)
    );
    assert!(
        (120_000.0..=150_000.0).contains(&fence.shape.area_m2()) && fence.shape.contains(ORIGIN)
    );
}

#[test]
fn cells_under_the_floor_teach_nothing() {
    let mut rig = Rig::new(&[learned(
        "site",
        ORIGIN,
        Learning {
            min_cell_users: 2,
            ..coarse()
        },
    )]);
    for user in 0..6 {
        rig.send(&user.to_string(), START, place(70.0 * f64::from(user), 0.0));
    }
    rig.wait(MINUTE);
    assert_eq!(rig.fence("site").source, Source::Default);
}

#[test]
fn noise_changes_nothing_a_shift_is_followed_and_a_fence_outlasts_its_traffic() {
    let learning = Learning {
        window: Span::from_mins(10),
        ..coarse()
    };
    let mut rig = Rig::new(&[narrow(learning, &[])]);
    let mut random = random();
    rig.drive(0..300, ORIGIN, EAST, &mut random);
    let settled = rig.fence("site").version;
    rig.drive(300..1200, ORIGIN, EAST, &mut random);
    assert_eq!(
        (rig.fence("site").version, reaches(&rig)),
        (settled, (true, false))
    );
    rig.drive(1200..1800, ORIGIN, NORTH, &mut random);
    assert_eq!(reaches(&rig), (false, true));
    let last = rig.fence("site").version;
    rig.wait(Span::from_days(2));
    rig.restart(rig.clock.now());
    assert_eq!(
        (rig.fence("site").version, rig.fence("site").source.name()),
        (last, "learned")
    );
    rig.assert_well_ordered();
}

#[test]
fn a_poi_whose_counts_do_not_change_is_not_solved_again() {
    let mut rig = Rig::new(&[
        learned("site", ORIGIN, coarse()),
        learned("idle", place(5000.0, 0.0), coarse()),
    ]);
    for user in 0..9 {
        rig.send(&user.to_string(), START, ORIGIN);
    }
    rig.advance(at(61));
    let mut solves = |device: &str, minute: i64| {
        let (engine, time) = (rig.engine(), at(60 * minute));
        engine
            .handle_fix(
                Fix {
                    device,
                    reading: Reading {
                        time,
                        position: ORIGIN,
                        accuracy: Metres(0.0),
                    },
                },
                time,
            )
            .unwrap();
        engine.handle_tick(time);
        let outcomes: Vec<Outcome> = std::iter::from_fn(|| engine.poll_job(time))
            .map(Job::run)
            .collect();
        let solves: Vec<usize> = outcomes.iter().map(|outcome| outcome.gaps.len()).collect();
        engine.handle_outcomes(outcomes, time);
        solves
    };
    assert_eq!((solves("0", 2), solves("new", 3)), (vec![0], vec![1]));
}

#[test]
fn a_fence_is_scored_only_on_fixes_that_came_after_it() {
    let learning = Learning {
        every: Span::from_hours(1),
        ..coarse()
    };
    let mut rig = Rig::new(&[narrow(learning, &[])]);
    let mut random = random();
    rig.drive(0..100, ORIGIN, EAST, &mut random);
    rig.advance(at(3600));
    let before = rig.fence("site");
    assert_eq!(
        before.source.learned().unwrap().coverage,
        Coverage::default()
    );
    for (device, east, north) in [
        ("a", 30.0, 10.0),
        ("b", 420.0, 10.0),
        ("c", 400.0, -10.0),
        ("d", -400.0, 0.0),
        ("far", 900.0, 0.0),
    ] {
        rig.send(device, at(3700), place(east, north));
    }
    rig.advance(at(7200));
    let after = rig.fence("site");
    assert_eq!(after.version, before.version);
    let coverage = after.source.learned().unwrap().coverage;
    assert_eq!(
        (
            coverage.fixes,
            coverage.in_fence,
            coverage.in_circle.round()
        ),
        (4, 3.0, 1.0)
    );
}

fn rush_hours() -> [Slot; 2] {
    let days = ["mon", "tue", "wed"].map(str::to_owned).to_vec();
    [("morning", "07:00", "09:00"), ("evening", "17:00", "19:00")].map(|(name, from, to)| Slot {
        name: name.into(),
        days: days.clone(),
        from: from.into(),
        to: to.into(),
    })
}

/// Two days of traffic in both rush hours of Zurich, which is two hours ahead of UTC.
fn commute(morning: (f64, f64), evening: (f64, f64)) -> Rig {
    let learning = Learning {
        time_zone: "Europe/Zurich".to_owned(),
        ..coarse()
    };
    let mut rig = Rig::new(&[narrow(learning, &rush_hours())]);
    let mut random = random();
    for (hour, direction) in [(5, morning), (15, evening), (29, morning), (39, evening)] {
        rig.advance(at(hour * 3600));
        rig.drive(0..200, ORIGIN, direction, &mut random);
    }
    rig
}

#[test]
fn a_slot_that_wins_takes_over_on_the_minute_and_is_announced_ahead() {
    let mut rig = commute(EAST, NORTH);
    rig.restart(at(52 * 3600));
    let mut timetables = rig.outputs.iter().filter_map(|output| match output {
        Output::Notice(Notice::Timetable(timetable)) => Some(timetable.clone()),
        _ => None,
    });
    let announced = timetables.next_back().unwrap();
    for (hour, layer, reach) in [(53, 1, (true, false)), (63, 2, (false, true))] {
        rig.advance(at(hour * 3600 - 1));
        assert_eq!(
            rig.fence("site").source.learned().unwrap().slot,
            SlotName::all_day()
        );
        rig.advance(at(hour * 3600));
        let fence = rig.fence("site");
        assert_eq!(
            (fence.time, &fence.shape, reaches(&rig)),
            (at(hour * 3600), &announced.fences[layer].shape, reach)
        );
    }
    rig.assert_well_ordered();
}

#[test]
fn a_slot_with_the_same_traffic_as_the_day_keeps_the_all_day_fence() {
    let rig = commute(EAST, EAST);
    let slots: Vec<_> = rig
        .fences()
        .filter_map(|fence| fence.source.learned())
        .map(|learned| learned.slot.as_str())
        .collect();
    assert!(!slots.is_empty() && slots.iter().all(|slot| *slot == "all_day"));
}

#[test]
fn a_learned_poi_that_moves_keeps_its_open_visits_also_with_borders_or_neighbours() {
    let district = Arc::new(rectangle(place(-900.0, -900.0), place(900.0, 900.0)));
    for (within, exclusive) in [(None, false), (Some(district), false), (None, true)] {
        let pois = |centre: Position, resolution: u8| {
            let learning = Learning {
                exclusive,
                ..coarse()
            };
            let borders = Borders {
                keep_out: None,
                within: within.clone(),
            };
            let other = learned("other", place(-600.0, 0.0), learning.clone());
            [
                learned_with(
                    "site",
                    centre,
                    Learning {
                        resolution,
                        ..learning
                    },
                    borders,
                    &[],
                ),
                other,
            ]
        };
        let mut rig = Rig::new(&pois(ORIGIN, 4));
        rig.drive(0..50, ORIGIN, EAST, &mut random());
        rig.wait(MINUTE);
        rig.send("parked", rig.clock.now(), place(400.0, 0.0));
        rig.set_pois(&pois(place(40.0, 0.0), 5));
        let fence = rig.fence("site");
        assert!((120_000.0..=150_000.0).contains(&fence.shape.area_m2()));
        assert_eq!(fence.source.learned().unwrap().users, 51);
        assert_eq!(
            rig.events()
                .filter(|event| event.device.as_str() == "parked")
                .count(),
            1
        );
    }
}
