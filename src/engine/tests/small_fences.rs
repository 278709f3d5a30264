//! Fences on small grids, with borders and neighbours close to the POI.

use geo::{Area, BooleanOps, Contains, MapCoords, MultiPolygon, Validation};

use super::*;

fn in_metres(shape: &Shape, origin: Position) -> MultiPolygon {
    shape.polygons().map_coords(|geo::Coord { x, y }| {
        let position = Position { lat: y, lon: x };
        position.offset_from(origin).into()
    })
}

/// Checks every fence that was published for the POI, and forgets them.
fn assert_sound(rig: &mut Rig, poi: &Poi, case: &str) {
    let learner = poi.learner().unwrap();
    let centre = learner.grid.centre();
    let fences: Vec<_> = rig.fences().filter(|fence| fence.poi == poi.id).collect();
    assert!(!fences.is_empty(), "{case}");
    for fence in fences {
        let case = format!("{case}: {fence:?}");
        let polygons = fence.shape.polygons();
        assert!(fence.shape.area_m2() > 0.0 && polygons.is_valid(), "{case}");
        if learner.tuning.pin_poi {
            assert!(fence.shape.contains(centre), "{case}");
            assert!(polygons.contains(&centre.coord()), "{case}");
        }
        let own = in_metres(&fence.shape, centre);
        let rounding = 1e-4 * fence.shape.area_m2();
        if let Some(keep_out) = &learner.borders.keep_out {
            let overlap = own.intersection(&in_metres(keep_out, centre));
            assert!(overlap.unsigned_area() < rounding, "{case}");
        }
        if let Some(within) = &learner.borders.within {
            let outside = own.difference(&in_metres(within, centre));
            assert!(outside.unsigned_area() < rounding, "{case}");
        }
    }
    rig.outputs.clear();
}

/// Sends users to a random patch of the grid, and waits for a round.
fn crowd(rig: &mut Rig, centre: Position, radius: f64, random: &mut fastrand::Rng) {
    let mut offset = || radius * 0.7 * (random.f64() - 0.5);
    let middle = centre.moved(offset(), offset());
    for user in 0..60 {
        let position = middle.moved(offset(), offset());
        rig.send(&user.to_string(), rig.clock.now(), position);
    }
    rig.wait(Span::from_mins(1));
}

#[test]
fn a_keep_out_beside_the_poi_of_the_smallest_grid_leaves_a_fence() {
    // It runs through the POI's cell. On the coarser grids it also rules out
    // the cells to the north, which leaves the POI 1 cm from the fence's edge.
    let corners = [
        (0.28, -20.0),
        (20.0, -20.0),
        (20.0, 20.0),
        (-20.0, 20.0),
        (-20.0, 0.28),
        (0.28, 0.28),
    ];
    let ring = corners.map(|(east, north)| place(east, north).coord());
    let keep_out = geo::Polygon::new(ring.to_vec().into(), Vec::new());
    let borders = Borders {
        keep_out: Some(Arc::new(Shape::drawn(&keep_out.into()).unwrap())),
        within: None,
    };
    for resolution in 2..=6 {
        let learning = Learning {
            radius_m: Metres(10.0),
            resolution,
            ..Learning::default()
        };
        let poi = learned_with("a", ORIGIN, learning, borders.clone(), &[]);
        let mut rig = Rig::new(std::slice::from_ref(&poi));
        crowd(&mut rig, ORIGIN, 10.0, &mut fastrand::Rng::with_seed(1));
        let fence = rig.fence("a");
        assert_eq!(fence.source.name(), "learned");
        assert!(fence.shape.area_m2() > 20.0, "{fence:?}");
        assert_sound(&mut rig, &poi, &format!("resolution {resolution}"));
    }
}

/// A strip, a spike or a half plane that comes close to the POI from any side,
/// and perhaps a `within` that is hardly larger than the POI's clearance.
fn random_borders(centre: Position, random: &mut fastrand::Rng) -> Borders {
    let angle =
        std::f64::consts::TAU * [random.f64(), f64::from(random.u8(..8)) / 8.0][random.usize(..2)];
    let (sin, cos) = angle.sin_cos();
    let shape = |corners: &[(f64, f64)]| {
        let turned = |&(x, y): &(f64, f64)| centre.moved(x * cos - y * sin, x * sin + y * cos);
        let ring = corners.iter().map(|corner| turned(corner).coord());
        let polygon = geo::Polygon::new(ring.collect(), Vec::new());
        Arc::new(Shape::drawn(&polygon.into()).unwrap())
    };
    let near = 0.26 + [0.02, 0.3, 3.0][random.usize(..3)] * random.f64();
    let far = near + [0.02, 1.0, 200.0][random.usize(..3)];
    let strip = shape(&[(near, -200.0), (far, -200.0), (far, 200.0), (near, 200.0)]);
    let spike = shape(&[(near, 0.0), (200.0, -9.0), (200.0, 9.0)]);
    let within = shape(&[(-near, -near), (far, -near), (far, far), (-near, far)]);
    let (keep_out, within) = match random.u8(..4) {
        0 => (Some(strip), None),
        1 => (Some(spike), None),
        2 => (None, Some(within)),
        _ => (Some(spike), Some(within)),
    };
    Borders { keep_out, within }
}

fn random_tuning(resolution: u8, random: &mut fastrand::Rng) -> Tuning {
    let one_cell = 0.25_f64.powi(resolution.into());
    let connected = random.u8(..4) > 0;
    Tuning {
        max_area: [one_cell, 4.0 * one_cell, 0.15, 0.15, 1.0][random.usize(..5)],
        connected,
        pin_poi: connected || random.bool(),
        ..Tuning::default()
    }
}

#[test]
fn every_fence_is_valid_and_holds_its_poi_however_small_its_cells() {
    let centres = [
        (47.3, 8.6),
        (-16.8, 179.999_997),
        (78.2, -179.999_9),
        (0.0, 0.0),
    ];
    for seed in 0..49 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (lat, lon) = centres[random.usize(..centres.len())];
        let centre = Position { lat, lon };
        let radius = [10.0, 10.0, 14.0, 30.0, 60.0][random.usize(..5)];
        let learning = Learning {
            radius_m: Metres(radius),
            resolution: 2 + (seed % 7) as u8,
            exclusive: true,
            ..Learning::default()
        };
        let tuning = random_tuning(learning.resolution, &mut random);
        let poi_at = |id: &str, centre: Position, borders: Borders| {
            let schedule = Schedule::new(&[]).unwrap();
            let learner =
                Learner::new(centre, learning.clone(), tuning.clone(), borders, &schedule);
            Poi::new(
                id.into(),
                EventRules::default(),
                PoiKind::Learned(Arc::new(learner.unwrap())),
            )
        };

        let case = format!("seed {seed}");
        let first = poi_at("a", centre, random_borders(centre, &mut random));
        let mut rig = Rig::new(std::slice::from_ref(&first));
        crowd(&mut rig, centre, radius, &mut random);
        assert_sound(&mut rig, &first, &case);

        // The learned fence is trimmed, and then solved again.
        let mut pois = vec![poi_at("a", centre, random_borders(centre, &mut random))];
        if random.bool() {
            let cell_size = 2.0 * radius / f64::from(1 << learning.resolution);
            let beside = centre.moved(-cell_size - 0.03, cell_size * random.f64());
            pois.push(poi_at("b", beside, Borders::default()));
        }
        rig.set_pois(&pois);
        assert_sound(&mut rig, &pois[0], &case);
    }
}
