//! Sites across restarts, imports, partitions and changes of their settings.

use super::site_traffic::*;
use super::*;
use crate::engine::site::CountedStop;

const POI: Spot = (0.0, 0.0);
const YARD: Spot = (60.0, 20.0);
const SIZE: Spot = (25.0, 15.0);

fn a_busy_day(seed: u64) -> Traffic {
    let mut traffic = Traffic::new(seed);
    traffic.calls(0..DAY, 3 * MINUTE, YARD, SIZE);
    traffic.passes(0..DAY, 10 * MINUTE, 20.0, 30);
    traffic
}

fn stops_of(tracker: &mut Tracker) -> Vec<CountedStop> {
    let counts = tracker.counts(&"yard".into(), at(DAY)).unwrap();
    counts.site.unwrap().stops
}

fn learned_yard() -> Rig {
    let mut rig = Rig::new(&[site("yard", POI)]);
    let mut traffic = Traffic::new(1);
    traffic.calls(0..DAY, HOUR, YARD, SIZE);
    traffic.play(&mut rig);
    rig
}

#[test]
fn restarts_and_compactions_change_nothing() {
    let run = |is_interrupted: bool| {
        let mut rig = Rig::new(&[site("yard", POI)]);
        for (count, (device, reading)) in a_busy_day(2).take().into_iter().enumerate() {
            rig.try_send(&device, reading.time, reading).unwrap();
            // Just after a round, since trials that wait for one are not stored.
            if is_interrupted && (reading.time - START).micros() % (3 * HOUR * 1_000_000) == 0 {
                if count % 2 == 0 {
                    rig.stored.clear();
                    let engine = rig.engine();
                    engine.tracker.take_changes();
                    engine.planner.take_changes();
                    engine.tracker.begin_compaction();
                    engine.planner.begin_compaction();
                    while !engine.tracker.continue_compaction(1) {}
                    while !engine.planner.continue_compaction(1) {}
                }
                rig.restart(rig.clock.now());
            }
        }
        rig.wait(Span::from_hours(1));
        let counts = rig.engine().tracker.counts(&"yard".into(), at(DAY));
        (counts, rig.report("yard").enter_stop, rig.events().count())
    };
    assert_eq!(run(true), run(false));
}

#[test]
fn a_stop_and_its_trial_go_on_through_a_restart() {
    let mut rig = learned_yard();
    let before = rig.report("yard");
    let (start, spot) = (rig.clock.now(), place(YARD.0, YARD.1));
    rig.send("late van", start, spot);
    rig.send("late van", start + Span::from_mins(3), spot);
    rig.restart(start + Span::from_mins(3));
    assert_eq!(rig.report("yard").enter_stop, before.enter_stop);
    rig.send("late van", start + Span::from_mins(5), spot);
    rig.send("late van", start + Span::from_mins(6), place(900.0, 0.0));
    rig.wait(Span::from_hours(1));
    let after = rig.report("yard");
    assert_eq!(after.stops, before.stops + 1);
    assert_eq!(
        after.arrivals.calls.round(),
        before.arrivals.calls.round() + 1.0
    );
    assert_eq!(after.arrivals.recall(), Some(1.0));
}

#[test]
fn an_import_gives_the_stops_of_live_traffic_however_often_it_is_run() {
    let fixes = a_busy_day(3).take();
    let mut live = Rig::new(&[site("yard", POI)]);
    a_busy_day(3).play(&mut live);
    let mut rig = Rig::new(&[site("yard", POI)]);
    rig.advance(live.clock.now());
    let mut counts = Vec::new();
    for _ in 0..2 {
        let mut importer = Importer::default();
        for (device, reading) in &fixes {
            let fix = Fix {
                device,
                reading: *reading,
            };
            importer.import(&mut rig.engine().tracker, &fix, live.clock.now());
        }
        rig.restart(rig.clock.now());
        counts.push(rig.engine().tracker.counts(&"yard".into(), at(DAY)));
    }
    assert_eq!(counts[0], counts[1]);
    assert_eq!(
        stops_of(&mut rig.engine().tracker),
        stops_of(&mut live.engine().tracker)
    );
    assert_eq!(rig.holds("yard", [YARD, POI]), [true, false]);
    // History proves nothing about the fence that was learned from it.
    assert_eq!(rig.report("yard").arrivals, Arrivals::default());
    assert_eq!(rig.events().count(), 0);
}

#[test]
fn fixes_that_come_out_of_order_still_make_stops_with_reorder() {
    let mut poi = site("yard", POI);
    poi.rules.reorder = Span::from_secs(10);
    let mut rig = Rig::new(&[poi]);
    let mut traffic = Traffic::new(4);
    for hour in 1..=4 {
        traffic.call("van", hour * HOUR, YARD, 10 * MINUTE);
        for (device, reading) in traffic.take().into_iter().rev() {
            rig.try_send(&device, at(hour * HOUR + 20 * MINUTE), reading)
                .unwrap();
        }
    }
    rig.wait(Span::from_hours(1));
    let report = rig.report("yard");
    assert_eq!((report.stops, report.arrivals.recall()), (4, Some(1.0)));
}

#[test]
fn partitions_share_out_the_stops() {
    let mut rig = learned_yard();
    rig.commit();
    let whole = stops_of(&mut rig.engine().tracker);
    let mut trackers: Vec<Engine> = (0..3)
        .map(|_| Engine::new(rig.filter, rig.capacity, START))
        .collect();
    for (changes, _) in &rig.stored {
        for (engine, share) in trackers.iter_mut().zip(split_changes(changes, 3).unwrap()) {
            engine.tracker.restore(&share).unwrap();
        }
    }
    let snapshots = trackers.iter_mut().map(|engine| {
        engine.set_pois(&rig.pois, at(DAY));
        assert!(stops_of(&mut engine.tracker).len() < whole.len());
        engine.tracker.counts(&"yard".into(), at(DAY))
    });
    let summed = CountsSnapshot::sum(snapshots.collect())
        .unwrap()
        .site
        .unwrap()
        .stops;
    assert_eq!(summed.len(), 24);
    assert!(whole.iter().all(|stop| summed.contains(stop)));
}

#[test]
fn a_corrected_address_or_a_finer_grid_keeps_the_stops_and_the_wait() {
    let mut rig = learned_yard();
    let finer = Learning {
        resolution: 7,
        window: Span::from_days(30),
        ..site_learning()
    };
    let area = rig.hectares("yard");
    rig.outputs.clear();
    rig.set_pois(&[site_with(
        "yard",
        (90.0, -40.0),
        finer,
        Borders::default(),
        &[],
    )]);
    assert!(
        rig.fences()
            .all(|fence| fence.shape.contains(place(YARD.0, YARD.1)))
    );
    let report = rig.report("yard");
    assert_eq!((report.stops, report.enter_stop), (24, Span::ZERO));
    assert!((rig.hectares("yard") / area - 1.0).abs() < 0.2);

    rig.set_pois(&[site("yard", (5000.0, 0.0))]);
    let report = rig.report("yard");
    assert_eq!(
        (report.learned, report.stops, report.arrivals),
        (None, 0, Arrivals::default())
    );
    assert_eq!(report.enter_stop, Span::from_secs(130));
    assert_eq!(rig.engine().tracker.stats().pairs, 0);
}

#[test]
fn a_change_of_purpose_starts_afresh_even_on_the_same_grid() {
    let mut rig = learned_yard();
    let same_grid = Learning {
        radius_m: Metres(250.0),
        ..Learning::default()
    };
    rig.set_pois(&[learned("yard", ORIGIN, same_grid)]);
    assert_eq!(rig.fence("yard").source, Source::Default);
    assert_eq!(rig.engine().tracker.stats().pairs, 0);
    rig.drive(0..20, ORIGIN, (0.5, 0.0), &mut fastrand::Rng::with_seed(1));
    rig.wait(Span::from_mins(2));
    assert!(matches!(rig.fence("yard").source, Source::Learned(_)));

    rig.set_pois(&[site("yard", POI)]);
    rig.restart(rig.clock.now());
    assert_eq!(rig.report("yard").learned, None);
    assert_eq!(rig.engine().tracker.stats().pairs, 0);
}

#[test]
fn the_shape_outlives_its_stops_and_their_memory_is_given_back() {
    let mut rig = learned_yard();
    let fence = rig.fence("yard");
    rig.wait(Span::from_days(95));
    assert_eq!(rig.engine().tracker.stats(), TrackerStats::default());
    assert_eq!(rig.holds("yard", [YARD, POI]), [true, false]);
    assert_eq!(rig.fence("yard").source.name(), fence.source.name());
}

#[test]
fn stops_beyond_the_limit_on_pairs_are_refused_and_counted() {
    let capacity = Capacity {
        pairs: 10,
        ..Capacity::default()
    };
    let mut rig = Rig::with_limits(&[site("yard", POI)], Filter::default(), capacity);
    let mut traffic = Traffic::new(5);
    traffic.calls(0..DAY, HOUR, YARD, SIZE);
    traffic.play(&mut rig);
    let stats = rig.engine().tracker.stats();
    assert!(stats.pairs == 10 && stats.refused_pairs >= 14, "{stats:?}");
}
