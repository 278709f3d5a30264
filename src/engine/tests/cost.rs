//! Work follows what changed, and long work lets fixes in between its slices.

use std::task::Poll;

use super::*;

fn send_crowd(rig: &mut Rig, name: &str, count: u32, position: Position) {
    for number in 0..count {
        rig.send(&format!("{name}{number:05}"), rig.clock.now(), position);
    }
}

#[test]
fn a_changed_fence_stores_only_the_devices_whose_visits_change() {
    let yard = |east: f64| circle("yard", place(east, 0.0), 100.0, EventRules::default());
    let mut rig = Rig::new(&[yard(0.0)]);
    send_crowd(&mut rig, "far", 5000, place(5000.0, 0.0));
    send_crowd(&mut rig, "stays", 5000, place(40.0, 0.0));
    send_crowd(&mut rig, "left", 1, place(-90.0, 0.0));
    send_crowd(&mut rig, "reached", 1, place(170.0, 0.0));
    rig.commit();
    rig.outputs.clear();

    rig.set_pois(&[yard(80.0)]);
    let expected = [
        "exit left00000 yard @0 fence_changed",
        "enter reached00000 yard @0 fence_changed",
    ];
    assert_eq!(rig.told(), expected);
    assert!(rig.engine().tracker.changed_bytes() < 300);
}

#[test]
fn a_poi_that_is_removed_and_set_in_one_step_starts_afresh() {
    let poi = learned("rank", ORIGIN, coarse());
    let mut rig = Rig::new(std::slice::from_ref(&poi));
    rig.send("van", START, ORIGIN);
    let changes = [
        PoiChange::Remove(poi.id.clone()),
        PoiChange::Set(Arc::new(FencedPoi::new(
            &poi,
            &rig.fence("rank"),
            Default::default(),
        ))),
    ];
    rig.engine().tracker.apply(&changes, START);
    rig.advance(START);
    let expected = [
        "enter van rank @0",
        "exit van rank @0 fence_removed",
        "enter van rank @0 fence_changed",
    ];
    assert_eq!(rig.told(), expected);
    assert_eq!(rig.engine().tracker.stats().pairs, 0);
}

#[test]
fn a_shorter_timeout_reaches_the_visits_that_are_open() {
    let yard = |seconds: i64| {
        let timeout = SpanOrOff(Some(Span::from_secs(seconds)));
        circle(
            "yard",
            ORIGIN,
            100.0,
            EventRules {
                timeout,
                ..EventRules::default()
            },
        )
    };
    let mut rig = Rig::new(&[yard(1000)]);
    rig.send("van", START, ORIGIN);
    rig.advance(at(50));
    rig.set_pois(&[yard(60)]);
    rig.advance(at(70));
    assert_eq!(
        rig.told(),
        ["enter van yard @0", "exit van yard @60 timeout"]
    );
}

#[test]
fn a_snapshot_of_many_pairs_is_exact_though_fixes_come_between_its_slices() {
    let mut rig = Rig::new(&[learned(
        "rank",
        ORIGIN,
        Learning {
            min_users: 1_000_000,
            ..coarse()
        },
    )]);
    send_crowd(&mut rig, "old", 20_000, place(300.0, 0.0));
    let mut scan = CountsScan::for_viewing("rank".into(), START);
    let mut slices = 0;
    let snapshot = loop {
        if let Poll::Ready(snapshot) = scan.advance(&mut rig.engine().tracker) {
            break snapshot.unwrap();
        }
        slices += 1;
        // Enough to make the table grow once while it is being read.
        if slices < 4 {
            send_crowd(&mut rig, &format!("new{slices}"), 4000, place(-300.0, 0.0));
        }
    };
    assert!(slices > 4);
    let mut users: Vec<u32> = snapshot.layers[0].cells.iter().map(|cell| cell.1).collect();
    users.sort();
    assert_eq!(users, [12_000, 20_000]);
}

#[test]
fn occupants_are_paged_in_order_while_most_devices_are_forgotten() {
    let rules = EventRules {
        timeout: SpanOrOff(None),
        ..EventRules::default()
    };
    let mut rig = Rig::new(&[circle("yard", ORIGIN, 100.0, rules)]);
    send_crowd(&mut rig, "gone", 30_000, place(5000.0, 0.0));
    send_crowd(&mut rig, "van", 10_000, ORIGIN);
    let mut scan = DeviceScan::new(Inquiry::Occupants {
        poi: "yard".into(),
        after: "van00499".to_owned(),
        limit: 3000,
    });
    assert!(scan.advance(&rig.engine().tracker).is_pending());

    rig.wait(Span::from_days(8));
    assert_eq!(rig.engine().tracker.stats().devices, 10_000);
    let page = loop {
        if let Poll::Ready(page) = scan.advance(&rig.engine().tracker) {
            break page.devices;
        }
    };
    let ids: Vec<String> = page
        .iter()
        .map(|occupant| occupant.id.to_string())
        .collect();
    assert_eq!(
        ids,
        (500..3500)
            .map(|number| format!("van{number:05}"))
            .collect::<Vec<_>>()
    );
    rig.set_pois(&[]);
    assert!(rig.assert_well_ordered().is_empty());
}

#[test]
fn one_tick_does_only_a_part_of_a_mass_timeout() {
    let mut rig = Rig::new(&[circle("yard", ORIGIN, 100.0, EventRules::default())]);
    send_crowd(&mut rig, "van", 5000, ORIGIN);
    let later = START + Span::from_hours(25);
    let tracker = &mut rig.engine().tracker;
    tracker.handle_tick(later);
    assert!(tracker.occupancy().next().is_some() && tracker.next_deadline() <= later);
    rig.advance(later);
    assert!(rig.assert_well_ordered().is_empty());
}
