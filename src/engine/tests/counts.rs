//! The rolling counts.

use std::collections::BTreeSet;

use ndarray::Array2;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// Counts without ever solving.
fn counting(learning: Learning) -> Learning {
    Learning {
        min_users: 1_000_000,
        ..learning
    }
}

impl Rig {
    fn counts(&mut self, layer: usize) -> (u32, Array2<f32>) {
        let now = self.clock.now();
        let snapshot = self.engine().tracker.counts(&"site".into(), now).unwrap();
        (
            snapshot.layers[layer].users,
            snapshot.layers[layer].matrix(&snapshot.grid, 1),
        )
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn counts_equal_a_naive_recount_through_late_fixes_and_restarts(
        steps in prop::collection::vec((0..8_u8, 0..90_i64, 0..700_i64, -600.0..600.0, -600.0..600.0, 0..20_u8), 1..150),
    ) {
        let window = Span::from_secs(600);
        let slots = [Slot { name: "first".into(), days: vec!["mon".into()], from: "00:00".into(), to: "00:30".into() }];
        let poi = learned_with("site", ORIGIN, counting(Learning { window, resolution: 2, ..coarse() }), Borders::default(), &slots);
        let grid = poi.learner().unwrap().grid;
        let (mut rig, mut sent) = (Rig::new(&[poi]), Vec::new());
        for (user, pause, lateness, east, north, luck) in steps {
            let now = rig.clock.now() + Span::from_secs(pause);
            let time = now - Span::from_secs(if luck < 5 { lateness } else { 0 });
            rig.try_send(&user.to_string(), now, Reading { time, position: place(east, north), accuracy: Metres(0.0) }).unwrap();
            sent.extend(grid.counting_cell(place(east, north)).map(|cell| (time, cell, user)));
            if luck == 19 {
                rig.restart(now);
            }
            let mut live_pairs = 0;
            for (layer, hours) in [Time::MIN..Time::MAX, START..at(1800)].into_iter().enumerate() {
                let live = sent.iter().filter(|(time, ..)| now - *time < window && hours.contains(time));
                let pairs: BTreeSet<(Cell, u8)> = live.map(|(_, cell, user)| (*cell, *user)).collect();
                let mut matrix = Array2::zeros((4, 4));
                pairs.iter().for_each(|(cell, _)| matrix[(cell.row, cell.column)] += 1.0);
                let users = pairs.iter().map(|pair| pair.1).collect::<BTreeSet<_>>().len();
                prop_assert_eq!(rig.counts(layer), (users as u32, matrix));
                live_pairs += pairs.len();
            }
            prop_assert_eq!(rig.engine().tracker.stats().pairs, live_pairs);
        }
    }
}

#[test]
fn past_the_limit_new_pairs_are_refused_and_counted_while_old_ones_stay_fresh() {
    let poi = learned(
        "site",
        ORIGIN,
        counting(Learning {
            window: Span::from_secs(100),
            ..coarse()
        }),
    );
    let mut rig = Rig::with_limits(
        &[poi],
        Filter::default(),
        Capacity {
            pairs: 2,
            ..Capacity::default()
        },
    );
    for (device, time) in [("a", 0), ("b", 1), ("c", 2), ("a", 90)] {
        rig.send(device, at(time), ORIGIN);
    }
    assert_eq!(
        (rig.counts(0).0, rig.engine().tracker.stats().refused_pairs),
        (2, 1)
    );
    rig.send("c", at(150), ORIGIN);
    assert_eq!(
        (rig.counts(0).0, rig.engine().tracker.stats().refused_pairs),
        (2, 1)
    );
    (0..50).for_each(|user| rig.send(&user.to_string(), at(151), ORIGIN));
    rig.restart(at(152));
    assert_eq!(rig.counts(0).0, 2);
}

#[test]
fn with_min_stop_only_devices_that_linger_count() {
    let min_stop = SpanOrOff(Some(Span::from_mins(2)));
    let mut rig = Rig::new(&[learned(
        "site",
        ORIGIN,
        counting(Learning {
            min_stop,
            ..coarse()
        }),
    )]);
    for minute in 0..5 {
        rig.send(
            "passing",
            at(60 * minute),
            place(100.0 * minute as f64, 0.0),
        );
        rig.send(
            "waiting",
            at(60 * minute),
            place(-200.0 + minute as f64, 10.0),
        );
        assert_eq!(rig.counts(0).0, u32::from(minute >= 2));
        rig.restart(at(60 * minute));
    }
    assert_eq!(rig.counts(0).1.sum(), 1.0);
}

#[test]
fn a_moved_poi_keeps_the_counts_that_still_apply_and_says_what_it_lost() {
    let mut rig = Rig::new(&[learned("site", ORIGIN, counting(coarse()))]);
    rig.send("kept", START, place(30.0, 30.0));
    rig.send("lost", START, place(-450.0, 30.0));
    let regridded = rig.set_pois(&[learned("site", place(125.0, 0.0), counting(coarse()))]);
    assert_eq!(
        regridded,
        [Regridded {
            poi: "site".into(),
            kept: 1,
            lost: 1
        }]
    );
    rig.restart(at(1));
    let (users, matrix) = rig.counts(0);
    assert_eq!((users, matrix[(7, 6)], matrix.sum()), (1, 1.0, 1.0));
    assert_eq!(rig.told(), ["enter kept site @0"]);
}

#[test]
fn the_counts_of_partitions_add_up_to_those_of_one_tracker() {
    let mut rig = Rig::new(&[learned("site", ORIGIN, counting(coarse()))]);
    rig.drive(0..40, ORIGIN, (1.0, 0.0), &mut fastrand::Rng::with_seed(1));
    rig.commit();
    let (now, changes) = (
        rig.clock.now(),
        rig.stored
            .iter()
            .flat_map(|commit| commit.0.clone())
            .collect::<Vec<u8>>(),
    );
    let site = [PoiChange::Set(Arc::new(FencedPoi::new(
        rig.pois.iter().next().unwrap(),
        &rig.fence("site"),
        Default::default(),
    )))];
    let snapshot = |share: Vec<u8>| {
        let mut tracker = Tracker::new(Filter::default(), Capacity::default(), 0, now);
        tracker.restore(&share).unwrap();
        tracker.start_journal();
        tracker.apply(&site, now);
        assert!((1..40).contains(&tracker.stats().devices) && tracker.poll_event().is_none());
        tracker.counts(&"site".into(), now)
    };
    let sum = CountsSnapshot::sum(
        split_changes(&changes, 3)
            .unwrap()
            .into_iter()
            .map(snapshot)
            .collect(),
    )
    .unwrap();
    assert_eq!(
        (sum.layers[0].users, sum.layers[0].matrix(&sum.grid, 1)),
        rig.counts(0)
    );
}

#[test]
fn the_hash_behind_stored_counts_never_changes() {
    assert_eq!(stable_hash(b"van7"), 7_720_273_711_749_570_144);
}

#[test]
fn fixes_that_are_sent_again_or_were_imported_do_not_score_the_fence() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = |seconds: std::ops::Range<i64>| -> Vec<(String, Reading)> {
        let fix = |second: i64| {
            let position = place(random.f64() * 600.0 - 300.0, random.f64() * 600.0 - 300.0);
            (
                format!("u{}", second % 20),
                Reading {
                    time: at(second),
                    position,
                    accuracy: Metres(0.0),
                },
            )
        };
        seconds.map(fix).collect()
    };
    let imported = noise(-600..-300);
    let live = noise(-300..0);
    let mut rig = Rig::new(&[learned("rank", ORIGIN, coarse())]);
    let mut importer = Importer::default();
    for (device, reading) in &imported {
        importer.import(
            &mut rig.engine().tracker,
            &Fix {
                device,
                reading: *reading,
            },
            START,
        );
    }
    let scored_after = |rig: &mut Rig, fixes: &[(String, Reading)]| -> u64 {
        rig.wait(Span::from_mins(2));
        rig.outputs.clear();
        for (device, reading) in fixes {
            rig.try_send(device, rig.clock.now(), *reading).unwrap();
        }
        rig.wait(Span::from_mins(2));
        let scored = |output: &Output| match output {
            Output::Notice(Notice::Scored { coverage, .. }) => coverage.fixes,
            _ => 0,
        };
        rig.outputs.iter().map(scored).sum()
    };
    assert_eq!(scored_after(&mut rig, &imported), 0);
    assert_eq!(scored_after(&mut rig, &live), 300);
    assert_eq!(rig.engine().tracker.stats().late_fixes, 0);
    assert_eq!(scored_after(&mut rig, &live), 0);
    assert_eq!(rig.engine().tracker.stats().late_fixes, 300);
}
