//! The waits that sites learn, and how they measure themselves.

use super::site_traffic::*;
use super::*;

const POI: Spot = (0.0, 0.0);
const RANK: Spot = (10.0, 5.0);

/// The seconds from a device's arrival until its enter is raised.
fn lag(rig: &mut Rig) -> Option<i64> {
    let arrival = rig.clock.now();
    rig.send("probe", arrival, ORIGIN);
    (0..300).find(|second| {
        rig.advance(arrival + Span::from_secs(*second));
        rig.events().any(|event| event.device.as_str() == "probe")
    })
}

fn figures(rig: &Rig, poi: &str) -> (f64, f64) {
    let arrivals = rig.report(poi).arrivals;
    (arrivals.precision().unwrap(), arrivals.recall().unwrap())
}

#[test]
fn a_yard_off_the_street_learns_not_to_wait() {
    let mut rig = Rig::new(&[site("yard", (0.0, 40.0))]);
    let mut traffic = Traffic::new(1);
    traffic.calls(0..DAY, HOUR, POI, RANK);
    traffic.passes(0..DAY, 5 * MINUTE, 80.0, 60);
    traffic.play(&mut rig);
    assert_eq!(rig.report("yard").enter_stop, Span::ZERO);
    assert_eq!(figures(&rig, "yard"), (1.0, 1.0));
    assert_eq!(lag(&mut rig), Some(0));
}

#[test]
fn a_kerb_learns_to_outwait_its_traffic_light() {
    let mut rig = Rig::new(&[site("kerb", (0.0, 40.0))]);
    let mut traffic = Traffic::new(2);
    traffic.calls(0..DAY, 20 * MINUTE, POI, RANK);
    traffic.passes(0..DAY, 3 * MINUTE, 0.0, 69);
    traffic.play(&mut rig);
    // The longest halt is 60 s, and the next fix comes 10 s later.
    assert_eq!(rig.report("kerb").enter_stop, Span::from_secs(80));
    assert_eq!(figures(&rig, "kerb"), (1.0, 1.0));
    assert!(
        rig.events()
            .all(|event| event.device.as_str().starts_with("van"))
    );
    assert_eq!(lag(&mut rig), Some(80));
}

#[test]
fn the_wait_comes_back_when_traffic_starts_to_drive_through() {
    let mut rig = Rig::new(&[site("yard", POI)]);
    let mut traffic = Traffic::new(3);
    traffic.calls(0..DAY, HOUR, POI, RANK);
    traffic.play(&mut rig);
    let before = rig.fence("yard");
    traffic.passes(DAY + HOUR..DAY + 2 * HOUR, 3 * MINUTE, 0.0, 0);
    traffic.play(&mut rig);
    assert_eq!(before.source.site().unwrap().enter_stop, Span::ZERO);
    assert_eq!(rig.report("yard").enter_stop, Span::from_secs(20));
    assert_eq!(rig.fence("yard").version, before.version);
    assert_eq!(lag(&mut rig), Some(20));
}

#[test]
fn precision_and_recall_are_those_of_the_visits_that_were_raised() {
    let mut poi = site("kerb", POI);
    poi.rules.enter_stop = EnterStop::After(Span::from_secs(400));
    let hasty = Poi {
        id: "hasty".into(),
        rules: EventRules {
            enter_stop: EnterStop::Off,
            ..poi.rules
        },
        ..poi.clone()
    };
    let pois = [poi, hasty];
    let mut rig = Rig::new(&pois);
    let mut traffic = Traffic::new(4);
    traffic.calls(0..5 * HOUR, 10 * MINUTE, POI, RANK);
    traffic.play(&mut rig);
    rig.outputs.clear();

    for hour in 6..18 {
        // One call in four is over before the long wait is.
        let stay = if hour % 4 == 0 {
            5 * MINUTE
        } else {
            10 * MINUTE
        };
        traffic.call("van", hour * HOUR, POI, stay);
        traffic.pass("car", hour * HOUR, 0.0, 0);
        traffic.pass("halting", hour * HOUR, 0.0, 120);
    }
    traffic.play(&mut rig);
    let mut scorecard = Scorecard::new(&rig.pois);
    let mut totals: BTreeMap<&str, Arrivals> = BTreeMap::new();
    for output in &rig.outputs {
        if let Output::Notice(Notice::Judged { poi, arrivals, .. }) = output {
            totals.entry(poi.as_str()).or_default().add(*arrivals);
        }
    }
    let arrivals = |found, false_visits, unjudged| Arrivals {
        calls: 12.0,
        found,
        false_visits,
        unjudged,
    };
    assert_eq!(totals["kerb"], arrivals(9.0, 0.0, 0.0));
    assert_eq!(totals["hasty"], arrivals(12.0, 12.0, 12.0));
    assert_eq!(rig.report("kerb").enter_stop, Span::from_secs(400));

    for id in ["kerb", "hasty"] {
        scorecard.add(&Output::Notice(Notice::Fence(rig.fence(id))));
    }
    for output in &rig.outputs {
        scorecard.add(output);
    }
    // Sleeps can count as parts of a call, but the table has whole ones.
    scorecard.add(&Output::Notice(Notice::Judged {
        poi: "kerb".into(),
        during: crate::model::SlotName::all_day(),
        arrivals: Arrivals {
            calls: 0.004,
            found: 0.003,
            ..Arrivals::default()
        },
    }));
    let table = scorecard.to_string();
    let last_columns = |line: &str| {
        line.split_whitespace()
            .rev()
            .take(4)
            .collect::<Vec<_>>()
            .join(" ")
    };
    let lines: Vec<String> = table.lines().map(last_columns).collect();
    assert_eq!(
        lines,
        [
            "wait recall precision calls",
            "0s 1.000 0.500 12",
            "400s 0.750 1.000 12"
        ]
    );
}

#[test]
fn a_vague_fix_at_a_site_is_neither_an_arrival_nor_a_stop() {
    let mut rig = Rig::new(&[site("shop", POI)]);
    for minute in 0..20 {
        let reading = Reading {
            time: at(minute * MINUTE),
            position: ORIGIN,
            accuracy: Metres(90.0),
        };
        rig.try_send("phone", reading.time, reading).unwrap();
    }
    rig.wait(Span::from_hours(1));
    assert_eq!((rig.events().count(), rig.report("shop").stops), (0, 0));
}

#[test]
fn a_kerb_outwaits_trackers_that_always_report_seldom() {
    let mut rig = Rig::new(&[site("kerb", POI)]);
    let mut traffic = Traffic::new(5);
    traffic.calls(0..DAY, HOUR, POI, RANK);
    for time in (HOUR..DAY).step_by(1200) {
        for step in -1..=1 {
            traffic.fix("car", time + 180 * step, (1500.0 * step as f64, 0.0));
        }
    }
    traffic.play(&mut rig);
    assert_eq!(rig.report("kerb").enter_stop, Span::from_secs(200));
}

#[test]
fn a_kerb_outwaits_the_silence_between_two_uploads() {
    let mut rig = Rig::new(&[site("kerb", POI)]);
    let mut traffic = Traffic::new(6);
    traffic.calls(0..DAY, 20 * MINUTE, POI, RANK);
    traffic.passes(0..DAY, 190, 0.0, 0);
    let upload = Span::from_secs(55);
    for (device, reading) in traffic.take() {
        let arrival = reading.time.next_multiple(upload);
        rig.try_send(&device, arrival, reading).unwrap();
    }
    rig.wait(Span::from_hours(1));
    assert_eq!(rig.report("kerb").enter_stop, Span::from_secs(60));
}

#[test]
fn a_fleet_whose_trackers_all_sleep_is_measured_and_learns_its_wait() {
    let mut rig = Rig::new(&[site("yard", POI)]);
    let mut traffic = Traffic::new(7);
    for hour in 1..=10 {
        for (second, east) in [(0, -300.0), (30, 0.0), (900, 300.0), (930, 600.0)] {
            traffic.fix("van", hour * HOUR + second, (east, 0.0));
        }
    }
    traffic.play(&mut rig);
    assert_eq!(figures(&rig, "yard"), (1.0, 1.0));
    assert_eq!(rig.report("yard").enter_stop, Span::ZERO);
}

#[test]
fn a_van_that_sleeps_through_a_long_weekend_has_one_visit() {
    let mut rig = Rig::new(&[site("yard", POI)]);
    rig.send("van", at(0), ORIGIN);
    rig.send("van", at(3 * DAY + 12 * HOUR), ORIGIN);
    rig.wait(Span::from_hours(1));
    assert_eq!(rig.told(), ["enter van yard @0"]);
}

#[test]
fn a_neighbours_calls_just_outside_the_fence_have_no_say_in_the_wait() {
    for drives_through in [false, true] {
        let learning = Learning {
            min_stops: 1000,
            ..site_learning()
        };
        let mut rig = Rig::new(&[site_with("shop", POI, learning, Borders::default(), &[])]);
        let mut traffic = Traffic::new(8);
        for hour in 1..=10 {
            if drives_through {
                traffic.fix("cab", hour * HOUR - 20, (50.0, 0.0));
            }
            traffic.call("cab", hour * HOUR, (115.0, 0.0), 10 * MINUTE);
        }
        traffic.play(&mut rig);
        let report = rig.report("shop");
        assert_eq!(report.arrivals.recall(), Some(0.0));
        assert_eq!(report.enter_stop, Span::from_secs(130));
    }
}

#[test]
fn a_lone_fix_far_off_ends_neither_a_stop_nor_a_call() {
    // The first is on the site's grid, and the second is beyond it.
    for wild in [230.0, 400.0] {
        let learning = Learning {
            min_stops: 1000,
            ..site_learning()
        };
        let mut rig = Rig::new(&[site_with("shop", POI, learning, Borders::default(), &[])]);
        let mut traffic = Traffic::new(9);
        for hour in 1..=10 {
            for step in 0..=60 {
                let is_away = [9, 20, 40].contains(&step) || step > 58;
                let east = if is_away { wild } else { 0.0 };
                traffic.fix("van", hour * HOUR + 20 * step, (east, 0.0));
            }
        }
        traffic.play(&mut rig);
        let report = rig.report("shop");
        assert_eq!((report.stops, report.arrivals.calls.round()), (10, 10.0));
        assert_eq!(figures(&rig, "shop"), (1.0, 1.0));
    }
}

#[test]
fn a_site_with_visits_but_no_stops_does_not_say_that_nobody_has_stopped() {
    let mut rig = Rig::new(&[site("shop", POI)]);
    let mut traffic = Traffic::new(10);
    traffic.fix("van", HOUR, POI);
    traffic.fix("van", HOUR + 15 * MINUTE, (2000.0, 0.0));
    traffic.play(&mut rig);
    let note = rig.report("shop").note().unwrap();
    assert!(note.starts_with("Vehicles have entered"), "{note}");
}
