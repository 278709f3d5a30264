//! What every designed fence promises.

use fastrand::Rng;
use ndarray::Array2;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{grid, hot_spots};
use crate::model::{Cell, CellSet};
use crate::solver::{Cover, Design, Goal, Task, Tuning, Warm};

fn solve(
    counts: &Array2<f32>,
    tuning: &Tuning,
    allowed: Option<&CellSet>,
    warm: Option<&Warm>,
) -> Design {
    let grid = grid(counts.nrows().ilog2() as u8);
    let task = Task {
        walk: None,
        grid: &grid,
        goal: Goal::Catchment,
        tuning,
        counts: counts.view(),
        allowed,
        warm,
    };
    let design = task.solve();
    assert_promises(&task, &design);
    design
}

fn assert_promises(task: &Task, design: &Design) {
    let cells = &design.cells;
    let side = task.grid.side();
    let limits = task.tuning.cell_limits(task.grid);
    let allowed = task
        .allowed
        .cloned()
        .unwrap_or_else(|| CellSet::from_fn(side, |_| true));
    assert!(cells.is_subset(&allowed));
    assert!(cells.len() <= *limits.end());
    assert_eq!(design.limited, cells.len() < *limits.start());
    assert!(design.scale > 0.0 && design.gap() >= 0.0 && design.gap().is_finite());
    assert!((task.energy_of(cells) - design.energy).abs() < 1e-9 * design.scale);
    if !task.tuning.connected {
        return;
    }
    assert_eq!(
        &cells.piece_at(task.grid.poi_cell()),
        cells,
        "not one piece around the POI"
    );
    for Cell { row, column } in task.grid.cells() {
        let [a, b, c, d] = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|at| {
            cells.contains(Cell {
                row: row + at.0,
                column: column + at.1,
            })
        });
        assert!(
            !(a == d && b == c && a != b),
            "a corner contact at {row}, {column}"
        );
    }
    let is_on_edge = |cell: Cell| {
        [cell.row, cell.column]
            .iter()
            .any(|at| *at == 0 || *at == side - 1)
    };
    for outside in CellSet::from_fn(side, |cell| !cells.contains(cell)).pieces() {
        assert!(
            outside
                .iter()
                .any(|cell| is_on_edge(cell) || !allowed.contains(cell)),
            "a hole without a cause"
        );
    }
}

fn random_counts(side: usize, rng: &mut Rng) -> Array2<f32> {
    let spots: Vec<_> = (0..rng.usize(..4))
        .map(|_| (rng.f32(), rng.f32(), 0.02 + 0.2 * rng.f32(), 9.0))
        .collect();
    let mut counts = hot_spots(side, &spots);
    for _ in 0..[0, 0, 5, side * side / 3][rng.usize(..4)] {
        counts[(rng.usize(..side), rng.usize(..side))] += 1.0;
    }
    for _ in 0..[0, 0, 3][rng.usize(..3)] {
        counts.row_mut(rng.usize(..side)).fill(9.0);
        counts.column_mut(rng.usize(..side)).fill(9.0);
    }
    counts
}

fn random_allowed(side: usize, rng: &mut Rng) -> CellSet {
    let speckle = [0.0, 0.02, 0.15, 0.35][rng.usize(..4)];
    let reach = rng.usize(1..2 * side);
    let ponds: Vec<_> = (0..rng.usize(..4))
        .map(|_| {
            (
                rng.usize(..side),
                rng.usize(..side),
                rng.usize(..side / 3 + 1),
            )
        })
        .collect();
    let mut allowed = CellSet::from_fn(side, |cell| {
        let off = |row: usize, column: usize| cell.row.abs_diff(row) + cell.column.abs_diff(column);
        off(side / 2, side / 2) <= reach
            && ponds.iter().all(|pond| off(pond.0, pond.1) > pond.2)
            && rng.f64() >= speckle
    });
    allowed.insert(Cell {
        row: side / 2,
        column: side / 2,
    });
    allowed
}

fn random_tuning(rng: &mut Rng) -> Tuning {
    let mut pick = |values: &[f64]| *rng.choice(values).unwrap();
    let max_area = pick(&[0.0625, 0.15, 0.15, 0.25, 0.5, 1.0]);
    Tuning {
        max_area,
        min_area: Some(pick(&[0.0, 0.5, 0.5, 1.0]) * max_area).filter(|_| max_area != 0.15),
        area_weight: pick(&[0.0, 0.0, 0.0, 5.0, -1.0]),
        domain_wall: pick(&[0.0, 0.25, 3.0]),
        neighbour: pick(&[0.0, 0.5]),
        corridor_m: pick(&[0.0, 30.0, 130.0, 5000.0]),
        cover: [Cover::Auto, Cover::Auto, Cover::Fixed(pick(&[0.0, 60.0]))][rng.usize(..3)],
        connected: rng.u8(..8) > 0,
        seed: rng.u64(..),
        ..Tuning::default()
    }
}

/// Cold, then from the last fence on other counts and borders, then from any
/// cells at all.
fn solve_three_ways(resolution: u8, seed: u64) {
    let (side, rng) = (1 << resolution, &mut Rng::with_seed(seed));
    let (tuning, mut warm) = (random_tuning(rng), None);
    tuning.validate(&grid(resolution)).unwrap();
    for step in 0..3 {
        let allowed = (rng.u8(..3) > 0).then(|| random_allowed(side, rng));
        let design = solve(
            &random_counts(side, rng),
            &tuning,
            allowed.as_ref(),
            warm.as_ref(),
        );
        assert!(allowed.is_some() || !design.limited);
        warm = Some(if step == 0 {
            design.warm
        } else {
            Warm::from_cells(random_allowed(side, rng))
        });
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_counts_settings_and_borders_give_a_valid_fence(resolution in 2_u8..=5, seed: u64) {
        solve_three_ways(resolution, seed);
    }
}

#[test]
fn fine_grids_give_valid_fences_too() {
    for (resolution, seed) in (0..12)
        .map(|seed| (6, seed))
        .chain([(7, 12), (7, 13), (8, 14)])
    {
        solve_three_ways(resolution, seed);
    }
}

#[test]
fn no_users_give_a_compact_fence_around_the_poi() {
    let design = solve(&Array2::zeros((64, 64)), &Tuning::default(), None, None);
    let off_centre = |cell: Cell| (cell.row as f64 - 31.5).hypot(cell.column as f64 - 31.5);
    assert!(design.cells.iter().all(|cell| off_centre(cell) < 17.0));
    assert!(
        grid(6)
            .cells()
            .filter(|cell| off_centre(*cell) < 9.0)
            .all(|cell| design.cells.contains(cell))
    );
}

#[test]
fn a_block_as_wide_as_the_corridor_can_travel_from_the_poi_to_each_hot_spot() {
    let counts = hot_spots(64, &[(0.2, 0.2, 0.07, 50.0), (0.8, 0.7, 0.07, 50.0)]);
    for (corridor_m, width) in [(30.0, 2), (60.0, 4)] {
        let tuning = Tuning {
            corridor_m,
            min_area: Some(0.0),
            ..Tuning::default()
        };
        let cells = solve(&counts, &tuning, None, None).cells;
        let fits = |at: Cell| {
            (0..width * width).all(|i| {
                cells.contains(Cell {
                    row: at.row + i / width,
                    column: at.column + i % width,
                })
            })
        };
        let reached = CellSet::from_fn(64, fits).piece_at(Cell {
            row: 32 - width / 2,
            column: 32 - width / 2,
        });
        assert!(
            reached.contains(Cell {
                row: 12,
                column: 12
            }) && reached.contains(Cell {
                row: 50,
                column: 44
            })
        );
    }
}

#[test]
fn a_spot_that_does_not_pay_for_its_corridor_is_left_out_unless_pieces_are_allowed() {
    let counts = hot_spots(64, &[(0.5, 0.5, 0.1, 100.0), (0.1, 0.9, 0.02, 100.0)]);
    let has_spot = |connected| {
        solve(
            &counts,
            &Tuning {
                connected,
                ..Tuning::default()
            },
            None,
            None,
        )
        .cells
        .contains(Cell { row: 6, column: 58 })
    };
    assert_eq!([has_spot(true), has_spot(false)], [false, true]);
}

#[test]
fn a_ring_road_is_cut_open_rather_than_filled() {
    let on_ring = |row: usize, column: usize| {
        (23.0..26.0).contains(&(row as f64 - 31.5).hypot(column as f64 - 31.5))
    };
    let counts = Array2::from_shape_fn((64, 64), |(row, column)| f32::from(on_ring(row, column)));
    let cells = solve(&counts, &Tuning::default(), None, None).cells;
    let covered = cells
        .iter()
        .filter(|cell| on_ring(cell.row, cell.column))
        .count();
    assert!(
        covered as f32 > 0.97 * counts.sum(),
        "{covered} of {}",
        counts.sum()
    );
}

#[test]
fn a_river_is_crossed_only_by_its_bridge() {
    let counts = hot_spots(64, &[(0.5, 0.8, 0.06, 50.0)]);
    let reaches = |bridge: std::ops::Range<usize>| {
        let allowed = CellSet::from_fn(64, |cell| cell.column != 40 || bridge.contains(&cell.row));
        solve(&counts, &Tuning::default(), Some(&allowed), None)
            .cells
            .contains(Cell {
                row: 32,
                column: 51,
            })
    };
    assert_eq!([reaches(0..0), reaches(15..18)], [false, true]);
}

#[test]
fn a_hole_is_exactly_the_forbidden_pond() {
    let is_pond = |cell: Cell| (26..29).contains(&cell.row) && (26..29).contains(&cell.column);
    let allowed = CellSet::from_fn(64, |cell| !is_pond(cell));
    let cells = solve(
        &hot_spots(64, &[(0.45, 0.45, 0.15, 50.0)]),
        &Tuning::default(),
        Some(&allowed),
        None,
    )
    .cells;
    let hole = CellSet::from_fn(64, |cell| !cells.contains(cell)).piece_at(Cell {
        row: 27,
        column: 27,
    });
    assert_eq!(hole, CellSet::from_fn(64, is_pond));
}

#[test]
fn too_little_room_gives_all_of_it() {
    let yard = |cell: Cell| (30..40).contains(&cell.row) && (28..36).contains(&cell.column);
    let allowed = CellSet::from_fn(64, |cell| yard(cell) || cell.row < 20);
    let design = solve(
        &Array2::ones((64, 64)),
        &Tuning::default(),
        Some(&allowed),
        None,
    );
    assert_eq!(
        (design.limited, design.cells),
        (true, CellSet::from_fn(64, yard))
    );
}

#[test]
fn a_warm_solve_ignores_noise_and_follows_a_new_hot_spot() {
    let (tuning, old) = (Tuning::default(), (0.4, 0.4, 0.12, 80.0));
    let mut counts = hot_spots(64, &[old]);
    let first = solve(&counts, &tuning, None, None);
    assert_eq!(first.cells, solve(&counts, &tuning, None, None).cells);

    let rng = &mut Rng::with_seed(1);
    for _ in 0..100 {
        counts[(rng.usize(..64), rng.usize(..64))] += 1.0;
    }
    let second = solve(&counts, &tuning, None, Some(&first.warm));
    assert!(
        second
            .cells
            .iter()
            .filter(|cell| !first.cells.contains(*cell))
            .count()
            <= 12
    );
    assert!(second.energy <= solve(&counts, &tuning, None, None).energy + 0.001 * second.scale);

    let shifted = hot_spots(64, &[old, (0.8, 0.75, 0.05, 80.0)]);
    assert!(
        solve(&shifted, &tuning, None, Some(&second.warm))
            .cells
            .contains(Cell {
                row: 51,
                column: 48
            })
    );
}

#[test]
fn the_worth_of_the_best_cells_adds_up_to_one() {
    let grid = grid(5);
    let tuning = Tuning::default();
    let counts = hot_spots(32, &[(0.3, 0.6, 0.3, 70.0)]);
    let worth = Task {
        walk: None,
        grid: &grid,
        goal: Goal::Catchment,
        tuning: &tuning,
        counts: counts.view(),
        allowed: None,
        warm: None,
    }
    .worth();
    let mut worth = Vec::from_iter(worth);
    worth.sort_by(|a, b| b.total_cmp(a));
    assert_eq!(tuning.cell_limits(&grid), 123..=153);
    assert!((worth[..153].iter().sum::<f32>() - 1.0).abs() < 1e-4);
}

#[test]
fn wrong_settings_are_refused_by_name() {
    for (settings, complaint) in [
        (r#"{"max_area": 1.5}"#, "max_area is 1.5"),
        (r#"{"max_area": 0.01}"#, "less than one of the 64 cells"),
        (r#"{"min_area": 0.2}"#, "min_area is 0.2"),
        (r#"{"min_area": 0.149}"#, "no whole number"),
        (r#"{"cover": "-3"}"#, "cover is -3"),
        (r#"{"cover": "NaN"}"#, "cover is NaN"),
        (r#"{"domain_wall": -1}"#, "domain_wall is -1"),
        (r#"{"area_weight": 1e300}"#, "area_weight is 1e300"),
        (r#"{"sigma": 0}"#, "sigma is 0"),
        (r#"{"neighbours": 6}"#, "use 4 or 8"),
        (r#"{"pin_poi": false}"#, "set connected to false"),
    ] {
        let error = serde_json::from_str::<Tuning>(settings)
            .unwrap()
            .validate(&grid(3))
            .unwrap_err()
            .to_string();
        assert!(error.contains(complaint), "{settings}: {error}");
    }
}

#[test]
fn a_bound_from_a_resumed_flow_is_nearly_the_exact_one_and_never_above_it() {
    let tuning = Tuning::default();
    let mut counts = hot_spots(128, &[(0.4, 0.4, 0.12, 80.0), (0.7, 0.6, 0.05, 60.0)]);
    let mut last = solve(&counts, &tuning, None, None);
    let rng = &mut Rng::with_seed(1);
    for _ in 0..4 {
        for _ in 0..500 {
            counts[(rng.usize(..128), rng.usize(..128))] += 2.0;
        }
        let cold = solve(&counts, &tuning, None, None);
        last = solve(&counts, &tuning, None, Some(&last.warm));
        let shortfall = (cold.bound - last.bound) / cold.scale;
        assert!((-1e-9..0.0005).contains(&shortfall), "{shortfall}");
        assert!(last.energy <= cold.energy + 0.002 * cold.scale);
    }
}

#[test]
fn ground_between_the_area_limits_is_proven_best() {
    let allowed = CellSet::from_fn(64, |cell| {
        cell.row.abs_diff(32).max(cell.column.abs_diff(32)) <= 11
    });
    let tuning = Tuning {
        min_area: Some(0.1),
        ..Tuning::default()
    };
    let design = solve(&Array2::ones((64, 64)), &tuning, Some(&allowed), None);
    assert_eq!(design.cells, allowed);
    assert!(design.gap() < 1e-9, "{}", design.gap());
}

#[test]
fn a_warm_solve_of_a_few_tracks_is_as_good_as_a_cold_one() {
    let tuning = Tuning::default();
    let rng = &mut Rng::with_seed(1);
    let mut counts = Array2::zeros((64, 64));
    // A busy street behind a border changes nothing.
    counts[(0, 63)] = 50.0;
    let allowed = CellSet::from_fn(64, |cell| cell.column < 63);
    let mut last: Option<Design> = None;
    for step in 0..40 {
        let (row, column) = (rng.usize(..64), rng.usize(..44));
        let length = if step < 20 { 20 } else { 2 };
        for along in 0..length {
            counts[(row, column + along)] += 1.0;
        }
        let start = last.as_ref().map(|it| &it.warm);
        let cold = solve(&counts, &tuning, Some(&allowed), None);
        let warm = solve(&counts, &tuning, Some(&allowed), start);
        assert!(warm.energy <= cold.energy + 0.0002 * cold.scale, "{step}");
        last = Some(warm);
    }
}

#[test]
fn a_warm_bound_is_tight_again_once_the_least_area_is_lifted() {
    let mut counts = Array2::zeros((64, 64));
    counts[(32, 32)] = 20.0;
    let forced = Tuning {
        cover: Cover::Fixed(10.0),
        ..Tuning::default()
    };
    let lifted = Tuning {
        min_area: Some(0.0),
        ..forced.clone()
    };
    let first = solve(&counts, &forced, None, None);
    let cold = solve(&counts, &lifted, None, None);
    let warm = solve(&counts, &lifted, None, Some(&first.warm));
    let looseness = (cold.bound - warm.bound) / cold.scale;
    assert!(looseness < 1e-6, "{looseness}");
}
