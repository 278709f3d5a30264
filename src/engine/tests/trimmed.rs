//! What is published with a fence that was cut and not solved.

use ndarray::Array2;

use super::*;
use crate::solver::{Cover, Goal, Task};

const MINUTE: Span = Span::from_mins(1);

fn street_poi(learning: Learning, borders: Borders) -> Poi {
    let learning = Learning {
        window: Span::from_hours(1),
        ..learning
    };
    learned_with("a", ORIGIN, learning, borders, &[])
}

fn exclusive() -> Learning {
    Learning {
        exclusive: true,
        ..coarse()
    }
}

/// A fence along the street to the east, which has been scored.
fn scored_rig(pois: &[Poi]) -> Rig {
    let mut rig = Rig::new(pois);
    let mut random = fastrand::Rng::with_seed(1);
    rig.drive(0..300, ORIGIN, (1.0, 0.0), &mut random);
    rig.wait(MINUTE);
    assert!(scores(&rig.fence("a")).coverage.fixes > 0);
    rig
}

fn scores(fence: &Fence) -> &Learned {
    fence.source.learned().unwrap()
}

fn assert_circle_fits(fence: &Fence, poi: Position) {
    let circle = scores(fence).circle;
    let area = std::f64::consts::PI * circle.radius.0.powi(2);
    assert!(
        (area / fence.shape.area_m2() - 1.0).abs() < 1e-6,
        "{fence:?}"
    );
    assert!(circle.centre.distance(poi) < circle.radius, "{fence:?}");
}

fn keep_out_of_the_east() -> Borders {
    let east = rectangle(place(100.0, -600.0), place(600.0, 600.0));
    Borders {
        keep_out: Some(Arc::new(east)),
        within: None,
    }
}

/// Settings that each change the shape of the fence of [`scored_rig`].
fn changes() -> [Vec<Poi>; 4] {
    let west = Borders {
        keep_out: None,
        within: Some(Arc::new(rectangle(
            place(-600.0, -600.0),
            place(200.0, 600.0),
        ))),
    };
    let other_grid = Learning {
        radius_m: Metres(430.0),
        ..exclusive()
    };
    [
        vec![street_poi(exclusive(), keep_out_of_the_east())],
        vec![street_poi(exclusive(), west)],
        vec![
            street_poi(exclusive(), Borders::default()),
            learned("b", place(400.0, 0.0), exclusive()),
        ],
        vec![
            street_poi(other_grid, Borders::default()),
            learned("b", place(-900.0, 0.0), exclusive()),
        ],
    ]
}

#[test]
fn a_trimmed_fence_has_scores_of_its_own_and_is_solved_at_once() {
    for pois in changes() {
        let mut rig = scored_rig(&[street_poi(exclusive(), Borders::default())]);
        let old = rig.fence("a");
        rig.outputs.clear();
        rig.set_pois(&pois);
        let own = rig.fences().filter(|fence| fence.poi.as_str() == "a");
        let fences: Vec<_> = own.collect();
        assert_eq!(fences[0].version, old.version.next());
        assert!(scores(fences[0]).gap >= 1.0);
        assert!(scores(&rig.fence("a")).gap < 0.5);
        for fence in fences {
            assert_circle_fits(fence, ORIGIN);
            assert_eq!(scores(fence).coverage, Coverage::default());
        }
    }
}

#[test]
fn a_trimmed_fence_that_cannot_be_solved_keeps_its_bound_and_its_new_coverage() {
    for pois in changes() {
        let mut rig = scored_rig(&[street_poi(exclusive(), Borders::default())]);
        rig.wait(Span::from_hours(3));
        rig.set_pois(&pois);
        let trimmed = rig.fence("a");
        assert_circle_fits(&trimmed, ORIGIN);
        assert_eq!(scores(&trimmed).coverage, Coverage::default());
        assert!((1.0..2.0).contains(&scores(&trimmed).gap));

        rig.send("alone", rig.clock.now(), place(10.0, -10.0));
        rig.wait(MINUTE);
        rig.restart(rig.clock.now());
        let restored = rig.fence("a");
        assert_eq!(restored.version, trimmed.version);
        assert_eq!(scores(&restored).gap, scores(&trimmed).gap);
        assert_eq!(scores(&restored).coverage.fixes, 1);

        let mut random = fastrand::Rng::with_seed(2);
        rig.drive(0..20, ORIGIN, (0.0, 1.0), &mut random);
        rig.wait(MINUTE);
        assert!(scores(&rig.fence("a")).gap < 0.5);
    }
}

#[test]
fn a_fence_that_a_new_border_does_not_touch_keeps_its_scores() {
    let mut rig = scored_rig(&[street_poi(coarse(), Borders::default())]);
    let old = rig.fence("a");
    let borders = Borders {
        keep_out: Some(Arc::new(rectangle(
            place(-500.0, 400.0),
            place(-400.0, 500.0),
        ))),
        within: None,
    };
    rig.set_pois(&[street_poi(coarse(), borders)]);
    let new = rig.fence("a");
    assert_eq!(new.version, old.version);
    assert_eq!(scores(&new).circle, scores(&old).circle);
    assert!(scores(&new).coverage.fixes >= scores(&old).coverage.fixes);
}

#[test]
fn the_bounds_of_a_trimmed_fence_hold_on_any_counts() {
    let mut random = fastrand::Rng::with_seed(3);
    for (cover, area_weight) in [
        (Cover::Auto, 0.0),
        (Cover::Auto, -3.0),
        (Cover::Fixed(40.0), 1.0),
    ] {
        let poi = |borders: Borders| {
            let mut poi = street_poi(coarse(), borders);
            if let PoiKind::Learned(learner) = &mut poi.kind {
                let tuning = &mut Arc::make_mut(learner).tuning;
                tuning.cover = cover;
                tuning.area_weight = area_weight;
            }
            poi
        };
        let mut rig = scored_rig(&[poi(Borders::default())]);
        rig.wait(Span::from_hours(3));
        let bordered = poi(keep_out_of_the_east());
        rig.set_pois(std::slice::from_ref(&bordered));
        let fence = rig.fence("a");
        let learner = bordered.learner().unwrap();
        let cells = fence.shape.cells_on(&learner.grid).unwrap();
        let allowed = learner.borders.allowed_cells(&learner.grid);
        for busy_cells in [0, 1, 2, 5, 40, 400] {
            let mut counts = Array2::zeros((16, 16));
            for _ in 0..busy_cells {
                counts[(random.usize(..16), random.usize(..16))] = f32::from(random.u8(1..));
            }
            let task = Task {
                walk: None,
                grid: &learner.grid,
                goal: Goal::Catchment,
                tuning: &learner.tuning,
                counts: counts.view(),
                allowed: Some(&allowed),
                warm: None,
            };
            let best = task.solve();
            let energy = task.energy_of(cells);
            assert!(energy <= scores(&fence).energy + 1e-9);
            assert!((energy - best.energy) / best.scale <= scores(&fence).gap);
        }
    }
}

#[test]
fn a_fence_that_outlasts_new_rewards_is_published_with_its_new_energy() {
    let steady = || Learning {
        min_gain: 1.0,
        ..coarse()
    };
    let mut poi = street_poi(steady(), Borders::default());
    let mut rig = scored_rig(std::slice::from_ref(&poi));
    let before = rig.fence("a");
    let crate::engine::PoiKind::Learned(learner) = &mut poi.kind else {
        panic!("it learns");
    };
    Arc::make_mut(learner).tuning.alpha = 2.0;
    rig.set_pois(&[poi]);
    rig.wait(MINUTE);
    let after = rig.fence("a");
    assert_eq!(after.version, before.version);
    assert_ne!(scores(&after).energy, scores(&before).energy);
}
