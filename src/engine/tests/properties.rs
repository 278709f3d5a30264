//! The promises, under random input.

use geo::Intersects;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::site_traffic::site_with;
use super::*;
use crate::formats::output::Topics;

/// The fence as a consumer gets it: through its JSON text, with no code of the daemon's.
fn as_published(fence: &Fence) -> geo::MultiPolygon {
    let feature: serde_json::Value =
        serde_json::from_str(&Topics::new("t").fence(fence).payload).unwrap();
    let (geometry, mut parts) = (
        &feature["geometry"],
        feature["geometry"]["coordinates"].clone(),
    );
    if geometry["type"] == "Polygon" {
        parts = vec![parts].into();
    }
    let polygon = |mut rings: Vec<Vec<(f64, f64)>>| {
        geo::Polygon::new(
            rings.remove(0).into(),
            rings.into_iter().map(Into::into).collect(),
        )
    };
    serde_json::from_value::<Vec<_>>(parts)
        .unwrap()
        .into_iter()
        .map(polygon)
        .collect()
}

fn random_rules(random: &mut fastrand::Rng) -> EventRules {
    let mut span = |most: i64| Span::from_secs(if random.bool() { most } else { 0 });
    let (enter_delay, reorder, dwell, timeout) = (
        span(20),
        span(15),
        span(40),
        span(200) + Span::from_secs(100),
    );
    let (dwell, timeout) = (SpanOrOff(Some(dwell)), SpanOrOff(Some(timeout)));
    EventRules {
        enter_delay,
        reorder,
        dwell,
        timeout,
        cross: random.bool(),
        enter_stop: match random.bool() {
            true => EnterStop::After(Span::from_secs(random.i64(0..20))),
            false => EnterStop::Off,
        },
        stop_radius_m: Metres(150.0),
        enter_accuracy_m: random.bool().then_some(Metres(25.0)),
        exit_delay: Span::from_secs(random.i64(-30..60).max(0)),
        assume_parked: random.bool(),
        ..EventRules::default()
    }
}

/// Its stops are so short and wide that random fixes make some.
fn random_site(random: &mut fastrand::Rng) -> Poi {
    let learning = Learning {
        min_stop: SpanOrOff(Some(Span::from_secs(random.i64(20..60)))),
        stop_radius_m: Metres(150.0),
        window: Span::from_days(1),
        resolution: 3,
        ..Learning::for_sites()
    };
    let at = (f64::from(random.i8(-1..=1)) * 50.0, 0.0);
    let mut rules = random_rules(random);
    if random.bool() {
        rules.enter_stop = EnterStop::Auto;
    }
    Poi {
        rules,
        ..site_with("site", at, learning, Borders::default(), &[])
    }
}

fn random_pois(random: &mut fastrand::Rng) -> Vec<Poi> {
    let mut pois = vec![Poi {
        rules: random_rules(random),
        ..learned(
            "learned",
            ORIGIN,
            Learning {
                min_gain: 0.0,
                resolution: 3,
                ..coarse()
            },
        )
    }];
    if random.bool() {
        pois.push(random_site(random));
    }
    for id in ["a", "b", "c"] {
        let centre = place(random.f64() * 400.0 - 200.0, random.f64() * 400.0 - 200.0);
        pois.extend(
            random
                .bool()
                .then(|| circle(id, centre, 150.0, random_rules(random))),
        );
    }
    pois
}

fn random_fix(rig: &mut Rig, random: &mut fastrand::Rng) {
    let now = rig.clock.now() + Span::from_secs(random.i64(0..12));
    let time = now - Span::from_secs(if random.bool() { random.i64(0..40) } else { 0 });
    let position = place(random.f64() * 700.0 - 350.0, random.f64() * 700.0 - 350.0);
    rig.try_send(
        &random.u8(..8).to_string(),
        now,
        Reading {
            time,
            position,
            accuracy: Metres(random.f64() * 30.0),
        },
    )
    .unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 0, ..Default::default() })]

    #[test]
    fn membership_agrees_with_geo_on_the_published_geojson(seed: u64, spot in 0..4_usize) {
        let (lat, lon) = [(47.3, 8.6), (-16.8, 179.9997), (78.2, -179.995), (0.001, 0.001)][spot];
        let (centre, mut random) = (Position { lat, lon }, fastrand::Rng::with_seed(seed));
        let rules = EventRules { exit_margin_m: Metres(0.0), ..EventRules::default() };
        let ring = |metres: f64| [(-1.0, -1.0), (1.0, -0.8), (0.7, 1.0), (-0.9, 0.6)].map(|(east, north)| centre.moved(east * metres, north * metres).coord());
        let holed = geo::Polygon::new(ring(300.0).to_vec().into(), vec![ring(100.0).to_vec().into()]);
        let mut rig = Rig::new(&[
            Poi { rules, ..learned("learned", centre, Learning { min_gain: 0.0, ..coarse() }) },
            Poi { rules, ..learned("default", centre, Learning { min_users: 99, ..coarse() }) },
            circle("circle", centre.moved(50.0, 0.0), 200.0, rules),
            fixed("holed", Shape::drawn(&holed.into()).unwrap(), rules),
        ]);
        let mut last = BTreeMap::new();
        for step in 0..300 {
            let (device, position) = (random.u8(..30).to_string(), centre.moved(random.f64() * 800.0 - 400.0, random.f64() * 800.0 - 400.0));
            rig.send(&device, at(step), position);
            last.insert(DeviceId::from(device.as_str()), position);
            if step % 30 == 0 {
                let open = rig.assert_well_ordered();
                for poi in ["learned", "default", "circle", "holed"] {
                    let polygon = as_published(&rig.fence(poi));
                    for (device, position) in &last {
                        prop_assert_eq!(open.contains_key(&(poi.into(), device.clone())), polygon.intersects(&position.coord()));
                    }
                }
            }
        }
        prop_assert_eq!(rig.fence("learned").source.name(), "learned");
    }

    #[test]
    fn enter_and_exit_alternate_whatever_happens_and_every_visit_ends(seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let capacity = Capacity { forget_after: Span::from_secs(90), ..Capacity::default() };
        let mut rig = Rig::with_limits(&random_pois(&mut random), Filter::default(), capacity);
        for _ in 0..600 {
            match random.u8(..100) {
                0..3 => drop(rig.set_pois(&random_pois(&mut random))),
                3..5 => rig.restart(rig.clock.now() + Span::from_secs(random.i64(1..500))),
                5 => rig.wait(Span::from_secs(150)),
                _ => random_fix(&mut rig, &mut random),
            }
        }
        let occupants: u32 = rig.engine().tracker.occupancy().map(|(_, occupants)| occupants).sum();
        prop_assert_eq!(rig.assert_well_ordered().len(), occupants as usize);
        rig.wait(Span::from_days(8));
        prop_assert!(rig.events().count() > 20 && rig.assert_well_ordered().is_empty());
        let stats = TrackerStats { late_fixes: 0, ..rig.engine().tracker.stats() };
        prop_assert_eq!(stats, TrackerStats::default());
    }

    #[test]
    fn they_still_alternate_after_a_crash_that_kept_only_the_devices_with_events(seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let capacity = Capacity { forget_after: Span::from_secs(90), ..Capacity::default() };
        let mut rig = Rig::with_limits(&random_pois(&mut random), Filter::default(), capacity);
        for _ in 0..300 {
            match random.u8(..50) {
                0 => drop(rig.set_pois(&random_pois(&mut random))),
                1..3 => rig.restore(rig.clock.now()),
                _ => random_fix(&mut rig, &mut random),
            }
            rig.store(Tracker::take_eventful_changes);
        }
        rig.wait(Span::from_days(8));
        prop_assert!(rig.assert_well_ordered().is_empty());
    }

    #[test]
    fn fixes_in_a_batch_do_what_they_do_one_by_one(seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let (pois, mut batch) = (random_pois(&mut random), FixBatch::default());
        let [mut together, mut apart] = [(); 2].map(|()| Rig::new(&pois));
        let mut expected = Vec::new();
        for step in 0..500 {
            let position = place(random.f64() * 700.0 - 350.0, random.f64() * 700.0 - 350.0);
            let reading = Reading { time: at(step - 500 - random.i64(0..9)), position, accuracy: Metres(random.f64() * 110.0) };
            let fix = Fix { device: &random.u8(..).to_string(), reading };
            let verdict = apart.engine().handle_fix(fix, START);
            // A batch holds only what the input has admitted.
            match Filter::default().admit(reading, START) {
                Ok(_) => {
                    batch.push(fix);
                    expected.push(verdict);
                }
                Err(rejection) => prop_assert_eq!(verdict, Err(rejection)),
            }
        }
        let mut verdicts = Vec::new();
        together.engine().tracker.handle_fixes(batch.iter(), None, START, |verdict| verdicts.push(verdict));
        prop_assert_eq!(verdicts, expected);
        [&mut together, &mut apart].into_iter().for_each(|rig| rig.wait(Span::from_mins(2)));
        prop_assert_eq!(together.told(), apart.told());
    }

    #[test]
    fn a_state_rewritten_among_changes_carries_on_exactly_like_one_never_stored(seed: u64) {
        let run = |interrupted: bool| {
            let mut random = fastrand::Rng::with_seed(seed);
            let capacity = Capacity { forget_after: Span::from_secs(165), ..Capacity::default() };
            let pois = [0.0, 100.0].map(|east| circle(&east.to_string(), place(east, 0.0), 200.0, random_rules(&mut random)));
            let mut rig = Rig::with_limits(&pois, Filter::default(), capacity);
            for _ in 0..10 {
                rig.commit();
                let first = rig.stored.len();
                rig.engine().tracker.begin_compaction();
                rig.engine().planner.begin_compaction();
                let mut done = false;
                for _ in 0..40 {
                    random_fix(&mut rig, &mut random);
                    done = done || (rig.engine().tracker.continue_compaction(1) && rig.engine().planner.continue_compaction(1));
                    rig.commit();
                }
                assert!(done);
                if interrupted {
                    rig.stored.drain(..first);
                    rig.restart(rig.clock.now());
                }
            }
            // Devices that are due at one moment may take their turns in either order.
            let mut told = rig.told();
            told.sort();
            told
        };
        prop_assert_eq!(run(true), run(false));
    }
}
