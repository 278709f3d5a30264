//! Exclusive POIs and hard borders.

use geo::{Area, BooleanOps, Distance, Euclidean, Intersects, MapCoords, MultiPolygon, Validation};

use super::*;

fn exclusive(separation: f64) -> Learning {
    Learning {
        exclusive: true,
        separation_m: Metres(separation),
        ..coarse()
    }
}

fn in_metres(shape: &Shape) -> MultiPolygon {
    shape.polygons().map_coords(|coord| {
        Position {
            lat: coord.y,
            lon: coord.x,
        }
        .offset_from(ORIGIN)
        .into()
    })
}

/// Holds every fence, as it is published, against its borders and the others then in force.
pub(super) fn assert_each_message_is_lawful(rig: &Rig, separation: f64, borders: &Borders) {
    let mut in_force: BTreeMap<PoiId, MultiPolygon> = BTreeMap::new();
    for output in &rig.outputs {
        if let Output::Notice(Notice::NoFence(poi)) = output {
            in_force.remove(poi);
        }
        let Output::Notice(Notice::Fence(fence)) = output else {
            continue;
        };
        let own = in_metres(&fence.shape);
        assert!(own.is_valid() && own.0.len() == 1, "{fence:?}");
        assert!(
            borders.keep_out.is_some() || own.0[0].interiors().is_empty(),
            "{fence:?}"
        );
        assert!(
            borders
                .keep_out
                .iter()
                .all(|keep_out| own.intersection(&in_metres(keep_out)).unsigned_area() == 0.0)
        );
        assert!(
            borders
                .within
                .iter()
                .all(|within| own.difference(&in_metres(within)).unsigned_area() == 0.0)
        );
        in_force.remove(&fence.poi);
        assert!(
            in_force.values().all(|other| !other.intersects(&own)),
            "{fence:?} overlaps"
        );
        in_force.insert(fence.poi.clone(), own);
    }
    for (id, own) in &in_force {
        let others = in_force.iter().filter(|(other, _)| *other != id);
        assert!(
            others
                .into_iter()
                .all(|(_, other)| Euclidean.distance(own, other) >= 0.99 * separation)
        );
    }
}

#[test]
fn no_message_shows_an_overlap_or_a_crossed_border_through_slots_moves_and_restarts() {
    let days = vec!["mon".to_owned()];
    let slots = [("00:00", "00:10"), ("00:20", "00:30"), ("00:10", "00:20")]
        .into_iter()
        .zip(["a", "a", "b"]);
    let slots: Vec<Slot> = slots
        .map(|((from, to), name)| Slot {
            name: name.into(),
            days: days.clone(),
            from: from.into(),
            to: to.into(),
        })
        .collect();
    for seed in 0..12 {
        let mut random = fastrand::Rng::with_seed(seed);
        let separation = [0.0, 15.0][seed as usize % 2];
        let river = Arc::new(rectangle(place(-2000.0, 102.0), place(300.0, 108.0)));
        let district = Arc::new(rectangle(place(-330.0, -330.0), place(700.0, 700.0)));
        let borders = if seed % 3 == 0 {
            Borders {
                keep_out: Some(river),
                within: Some(district),
            }
        } else {
            Borders::default()
        };
        let mut spots: Vec<Position> = (0..4)
            .map(|n| place(f64::from(n % 2) * 260.0, f64::from(n / 2) * 260.0))
            .collect();
        let pois = |spots: &[Position]| -> Vec<Poi> {
            let learning = Learning {
                window: Span::from_mins(25),
                ..exclusive(separation)
            };
            let poi = |(n, spot): (usize, &Position)| {
                learned_with(
                    &n.to_string(),
                    *spot,
                    learning.clone(),
                    borders.clone(),
                    &slots,
                )
            };
            spots.iter().enumerate().map(poi).collect()
        };
        let mut rig = Rig::new(&pois(&spots[..3]));
        for round in 0..16 {
            let angle = random.f64() * std::f64::consts::TAU;
            rig.drive(
                round * 60..round * 60 + 60,
                spots[random.usize(..4)],
                (angle.cos(), angle.sin()),
                &mut random,
            );
            rig.wait(Span::from_mins(1));
            match round {
                5 | 13 => drop(rig.set_pois(&pois(&spots))),
                8 => {
                    spots[1] = spots[1].moved(40.0, -30.0);
                    rig.set_pois(&pois(&spots));
                }
                11 => drop(rig.set_pois(&pois(&spots[..2]))),
                _ if random.u8(..4) == 0 => rig.restart(rig.clock.now()),
                _ => {}
            }
        }
        assert!(
            rig.fences()
                .filter(|fence| fence.source.learned().is_some())
                .count()
                > 4
        );
        assert!(
            spots
                .iter()
                .enumerate()
                .all(|(n, spot)| rig.fence(&n.to_string()).shape.contains(*spot))
        );
        assert_each_message_is_lawful(&rig, separation, &borders);
        rig.assert_well_ordered();
    }
}

#[test]
fn a_contested_street_goes_to_the_poi_it_is_worth_most_to_whatever_the_order() {
    let shapes = |names: [&str; 2], reversed: bool| {
        let mut pois = [
            learned(names[0], ORIGIN, exclusive(0.0)),
            learned(names[1], place(400.0, 0.0), exclusive(0.0)),
        ];
        pois.rotate_left(usize::from(reversed));
        let mut rig = Rig::new(&pois);
        rig.drive(
            0..100,
            place(-30.0, 0.0),
            (1.0, 0.0),
            &mut fastrand::Rng::with_seed(1),
        );
        rig.wait(Span::from_mins(1));
        names.map(|name| rig.fence(name).shape.clone())
    };
    assert_eq!(shapes(["a", "b"], false), shapes(["a", "b"], true));
    for [west, east] in [shapes(["a", "b"], false), shapes(["b", "a"], false)] {
        assert!(west.contains(place(90.0, 0.0)) && east.contains(place(310.0, 0.0)));
    }
}

#[test]
fn fences_that_must_leave_the_best_ground_alone_are_as_steady_as_others() {
    let keep_out = Some(Arc::new(rectangle(
        place(250.0, -100.0),
        place(600.0, 100.0),
    )));
    let bordered = learned_with(
        "a",
        ORIGIN,
        exclusive(0.0),
        Borders {
            keep_out,
            within: None,
        },
        &[],
    );
    let mut rig = Rig::new(&[
        bordered,
        learned("b", place(-130.0, -130.0), exclusive(0.0)),
    ]);
    let mut random = fastrand::Rng::with_seed(1);
    let mut versions = |users| {
        rig.drive(users, ORIGIN, (1.0, 0.0), &mut random);
        ["a", "b"].map(|poi| rig.fence(poi).version)
    };
    assert_eq!(versions(0..400), versions(400..1200));
}

#[test]
fn a_fence_does_not_close_around_a_fixed_neighbour() {
    let kiosk = Arc::new(Shape::circle(Circle {
        centre: place(110.0, 0.0),
        radius: Metres(10.0),
    }));
    let kiosk = Poi {
        kind: PoiKind::Fixed {
            shape: kiosk,
            separation: Some(Metres(0.0)),
        },
        ..learned("kiosk", ORIGIN, coarse())
    };
    let mut rig = Rig::new(&[
        kiosk,
        learned(
            "site",
            ORIGIN,
            Learning {
                resolution: 5,
                ..exclusive(0.0)
            },
        ),
    ]);
    let mut random = fastrand::Rng::with_seed(1);
    for user in 0..3000 {
        rig.send(
            &user.to_string(),
            START,
            place(random.f64() * 300.0 - 40.0, random.f64() * 300.0 - 150.0),
        );
    }
    rig.wait(Span::from_mins(1));
    assert_eq!(rig.fence("site").source.name(), "learned");
    assert_each_message_is_lawful(&rig, 0.0, &Borders::default());
}

#[test]
fn a_fixed_neighbour_moves_onto_a_fence_and_off_it_without_an_overlap() {
    let pois = |east: f64| {
        let shape = Arc::new(Shape::circle(Circle {
            centre: place(east, 0.0),
            radius: Metres(80.0),
        }));
        let kind = PoiKind::Fixed {
            shape,
            separation: Some(Metres(0.0)),
        };
        [
            Poi {
                kind,
                ..learned("a", ORIGIN, coarse())
            },
            learned("z", ORIGIN, exclusive(0.0)),
        ]
    };
    let mut rig = Rig::new(&pois(450.0));
    rig.set_pois(&pois(230.0));
    rig.set_pois(&pois(450.0));
    assert_eq!(rig.fence("z").version, FenceVersion(3));
    assert_each_message_is_lawful(&rig, 0.0, &Borders::default());
}

#[test]
fn with_too_few_allowed_cells_the_largest_valid_fence_says_so_even_on_a_river_bank() {
    let borders = Borders {
        keep_out: None,
        within: Some(Arc::new(rectangle(
            place(-140.0, -5.0),
            place(140.0, 200.0),
        ))),
    };
    let mut rig = Rig::new(&[learned_with("site", ORIGIN, coarse(), borders.clone(), &[])]);
    rig.drive(0..20, ORIGIN, (0.0, 1.0), &mut fastrand::Rng::with_seed(1));
    rig.wait(Span::from_mins(1));
    assert_eq!(rig.fence("site").source.name(), "learned");
    assert!(rig.fences().all(|fence| fence.limited
        && fence.shape.contains(ORIGIN)
        && fence.shape.area_m2() > 45_000.0));
    assert_each_message_is_lawful(&rig, 0.0, &borders);
}

#[test]
fn exclusive_pois_in_one_spot_are_refused_by_name() {
    let refusal = set_of(&[
        learned("x", ORIGIN, exclusive(0.0)),
        learned("y", place(20.0, 0.0), exclusive(0.0)),
    ])
    .unwrap_err()
    .to_string();
    assert!(
        refusal.starts_with("the exclusive POIs \"x\" and \"y\" are in one spot"),
        "{refusal}"
    );
    assert!(
        set_of(&[
            learned("x", ORIGIN, exclusive(0.0)),
            learned("y", ORIGIN, coarse())
        ])
        .is_ok()
    );
}
