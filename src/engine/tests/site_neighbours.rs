//! Sites with borders and exclusive neighbours.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::neighbours::assert_each_message_is_lawful;
use super::site_traffic::*;
use super::*;

const RANK: Spot = (10.0, 5.0);

fn exclusive_site(id: &str, at: Spot) -> Poi {
    let learning = Learning {
        exclusive: true,
        ..site_learning()
    };
    site_with(id, at, learning, Borders::default(), &[])
}

fn keeping_out(south_west: Spot, north_east: Spot) -> Borders {
    let corner = |(east, north): Spot| place(east, north);
    Borders {
        keep_out: Some(Arc::new(rectangle(corner(south_west), corner(north_east)))),
        within: None,
    }
}

#[test]
fn exclusive_sites_each_get_the_dock_that_is_nearer_to_them() {
    let (west, east) = ((-25.0, 0.0), (25.0, 0.0));
    let mut rig = Rig::new(&[
        exclusive_site("west", (-50.0, 40.0)),
        exclusive_site("east", (50.0, 40.0)),
    ]);
    let mut traffic = Traffic::new(1);
    traffic.calls(0..DAY, 15 * MINUTE, west, RANK);
    traffic.calls(0..DAY, 30 * MINUTE, east, RANK);
    traffic.play(&mut rig);
    assert_eq!(rig.holds("west", [west, east]), [true, false]);
    assert_eq!(rig.holds("east", [west, east]), [false, true]);
    assert_each_message_is_lawful(&rig, 0.0, &Borders::default());
}

#[test]
fn keep_out_turns_a_site_away_from_the_wrong_rank() {
    let (wrong, right) = ((40.0, 0.0), (-70.0, 0.0));
    let mut rig = Rig::new(&[site("hotel", (0.0, 0.0))]);
    let mut traffic = Traffic::new(2);
    traffic.calls(0..DAY, 15 * MINUTE, wrong, RANK);
    traffic.calls(0..DAY, HOUR, right, RANK);
    traffic.play(&mut rig);
    assert_eq!(rig.holds("hotel", [wrong, right]), [true, false]);

    let borders = keeping_out((2.0, -90.0), (150.0, 90.0));
    rig.outputs.clear();
    rig.set_pois(&[site_with(
        "hotel",
        (0.0, 0.0),
        site_learning(),
        borders.clone(),
        &[],
    )]);
    assert_eq!(rig.holds("hotel", [wrong, right]), [false, true]);
    assert_eq!(rig.report("hotel").stops, 24);
    assert_each_message_is_lawful(&rig, 0.0, &borders);
}

#[test]
fn a_poi_right_on_its_rank_leaves_out_a_busier_one_just_across_the_street() {
    let (own, across) = ((0.0, -25.0), (0.0, 25.0));
    let mut rig = Rig::new(&[site("hotel", own)]);
    let mut traffic = Traffic::new(3);
    traffic.calls(0..2 * DAY, 30 * MINUTE, own, RANK);
    traffic.calls(0..2 * DAY, 6 * MINUTE, across, RANK);
    traffic.passes(0..2 * DAY, 5 * MINUTE, 0.0, 0);
    traffic.play(&mut rig);
    assert_eq!(rig.holds("hotel", [own, across]), [true, false]);
}

/// Up to four sites and a catchment, close together, all exclusive.
fn random_neighbours(random: &mut fastrand::Rng, borders: &Borders, slots: &[Slot]) -> Vec<Poi> {
    let exclusive = |learning: Learning| Learning {
        exclusive: true,
        every: Span::from_mins(30),
        separation_m: Metres(4.0),
        ..learning
    };
    let mut pois = Vec::new();
    for (id, corner) in [
        ("a", (-1.0, -1.0)),
        ("b", (1.0, -1.0)),
        ("c", (-1.0, 1.0)),
        ("d", (1.0, 1.0)),
    ] {
        let mut distance = || f64::from(random.u8(35..90));
        let at = (corner.0 * distance(), corner.1 * distance());
        let learning = exclusive(Learning {
            resolution: 5,
            ..site_learning()
        });
        match random.u8(..8) {
            0 => {}
            1 => {
                let learning = exclusive(Learning {
                    radius_m: Metres(120.0),
                    ..coarse()
                });
                pois.push(learned_with(
                    id,
                    place(at.0, at.1),
                    learning,
                    borders.clone(),
                    slots,
                ));
            }
            _ => pois.push(site_with(id, at, learning, borders.clone(), slots)),
        }
    }
    pois
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 0, ..Default::default() })]

    #[test]
    fn no_message_shows_an_overlap_or_a_crossed_border_and_visits_stay_paired(seed: u64) {
        let mut traffic = Traffic::new(seed);
        let borders = keeping_out((-12.0, -200.0), (-2.0, 10.0));
        let slots = if seed % 2 == 0 { Slot::commute() } else { Vec::new() };
        let mut rig = Rig::new(&random_neighbours(&mut traffic.random, &borders, &slots));
        for shift in 0..6 {
            let hours = shift * 4 * HOUR..(shift * 4 + 3) * HOUR;
            for _ in 0..3 {
                let mut metres = |most: f64| (2.0 * traffic.random.f64() - 1.0) * most;
                let (centre, half) = ((metres(110.0), metres(110.0)), (metres(50.0), metres(30.0)));
                traffic.calls(hours.clone(), 15 * MINUTE, centre, half);
            }
            traffic.play(&mut rig);
            match traffic.random.u8(..3) {
                0 => rig.restart(rig.clock.now()),
                1 => drop(rig.set_pois(&random_neighbours(&mut traffic.random, &borders, &slots))),
                _ => {}
            }
        }
        prop_assert!(rig.fences().any(|fence| fence.source.learned().is_some()));
        assert_each_message_is_lawful(&rig, 4.0, &borders);
        prop_assert!(rig.assert_well_ordered().is_empty());
    }
}
