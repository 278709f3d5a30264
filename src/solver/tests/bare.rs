//! The paper's problem, against its formulas and brute force.

use fastrand::Rng;
use ndarray::Array2;

use super::hot_spots;
use crate::model::{Border, Cell, CellSet, Problem, Qubo, Terms, Walls};
use crate::solver::energy::Energy;
use crate::solver::multilevel::coarsen;
use crate::solver::{Search, minimise, qubo};

/// The paper's sums, term by term.
fn energy(problem: &Problem, is_selected: impl Fn(isize, isize) -> bool) -> f64 {
    let (terms, side) = (&problem.terms, problem.counts.nrows() as isize);
    let top = problem.counts.fold(1e-9, |top, count| count.max(top));
    let value = |row: isize, column: isize| {
        problem
            .counts
            .get((row as usize, column as usize))
            .map(|count| count / top)
    };
    let walls = [(1, 1), (-1, -1), (-1, 1), (1, -1)]
        .map(|(down, right)| [(0, right), (down, right), (down, 0)]);
    let walls = walls[..if terms.walls == Walls::TwoWay { 2 } else { 4 }].as_flattened();
    let neighbours = &[
        (0, 1),
        (1, 0),
        (0, -1),
        (-1, 0),
        (1, 1),
        (1, -1),
        (-1, 1),
        (-1, -1),
    ][..terms.neighbours.into()];

    let mut total = 0.0;
    for (row, column) in (0..side * side)
        .map(|index| (index / side, index % side))
        .filter(|at| is_selected(at.0, at.1))
    {
        let own = value(row, column).unwrap();
        let distance =
            (row - problem.poi.row as isize).abs() + (column - problem.poi.column as isize).abs();
        total += terms.area - terms.cover * own * (1.0 + distance as f64).powf(-terms.alpha);
        let unselected = |(down, right): &(isize, isize)| match value(row + down, column + right) {
            Some(other) => (!is_selected(row + down, column + right)).then_some(other),
            None => (problem.terms.border == Border::Closed).then_some(0.0),
        };
        total += terms.domain_wall * walls.iter().filter_map(unselected).count() as f64;
        let likeness = |other: f64| (-(own - other).powi(2) / (2.0 * terms.sigma.powi(2))).exp();
        total += terms.neighbour
            * neighbours
                .iter()
                .filter_map(unselected)
                .map(likeness)
                .sum::<f64>();
    }
    total
}

fn energy_of_cells(problem: &Problem, cells: &CellSet) -> f64 {
    energy(problem, |row, column| {
        cells.contains(Cell {
            row: row as usize,
            column: column as usize,
        })
    })
}

fn brute_force(problem: &Problem) -> f64 {
    let side = problem.counts.nrows();
    let pin = u32::from(problem.pin_poi) << (problem.poi.row * side + problem.poi.column);
    let allowed =
        |bits: &u32| bits & pin == pin && problem.cells.contains(&(bits.count_ones() as usize));
    let of = |bits: u32| {
        energy(problem, |row, column| {
            bits >> (row * side as isize + column) & 1 == 1
        })
    };
    (0..1 << (side * side))
        .filter(allowed)
        .map(of)
        .fold(f64::INFINITY, f64::min)
}

fn random_problem(side: usize, rng: &mut Rng) -> Problem {
    let (most_users, max) = (rng.u32(0..9), rng.usize(1..=side * side));
    let mut pick = |values: &[f64]| *rng.choice(values).unwrap();
    let terms = Terms {
        area: pick(&[0.0, 0.0, 3.0, -1.0]),
        cover: pick(&[0.0, 5.0, 30.0, 60.0]),
        domain_wall: pick(&[0.0, 0.5, 3.0]),
        neighbour: pick(&[0.0, 1.0, 3.0]),
        alpha: pick(&[0.0, 0.5, 1.0]),
        sigma: pick(&[0.1, 0.5]),
        walls: [Walls::TwoWay, Walls::FourWay][rng.usize(..2)],
        neighbours: 4 << rng.u8(..2),
        border: [Border::Open, Border::Closed][rng.usize(..2)],
    };
    Problem {
        counts: Array2::from_shape_fn((side, side), |_| {
            rng.u32(0..=most_users).saturating_sub(rng.u32(..4)).into()
        }),
        poi: Cell {
            row: rng.usize(..side),
            column: rng.usize(..side),
        },
        terms,
        pin_poi: rng.bool(),
        cells: [0, max * 4 / 5, max][rng.usize(..3)]..=max,
    }
}

#[test]
fn small_problems_are_solved_and_proven_as_brute_force_says() {
    for seed in 0..1500 {
        let problem = random_problem(
            if seed % 25 == 0 {
                4
            } else {
                1 + seed as usize % 3
            },
            &mut Rng::with_seed(seed),
        );
        let (solution, optimum) = (minimise(&problem, Search::default()), brute_force(&problem));
        assert!(
            (solution.energy - optimum).abs() < 1e-6,
            "{solution:?} misses {optimum} of {problem:?}"
        );
        assert_eq!(solution.bound, solution.energy, "{problem:?}");
    }
}

#[test]
fn a_short_search_keeps_the_limits_and_its_bound_is_below_a_long_ones_answer() {
    for seed in 0..80 {
        let rng = &mut Rng::with_seed(seed);
        let problem = random_problem(rng.usize(5..=20), rng);
        let [short, long] = [1, 2].map(|rounds| {
            minimise(
                &problem,
                Search {
                    seed: rounds.into(),
                    rounds,
                    warm: None,
                },
            )
        });
        for solution in [&short, &long] {
            assert!(problem.cells.contains(&solution.cells.len()), "{problem:?}");
            assert!(!problem.pin_poi || solution.cells.contains(problem.poi));
            assert!((solution.energy - energy_of_cells(&problem, &solution.cells)).abs() < 1e-6);
        }
        assert!(
            short.bound <= long.energy + 1e-6 && long.bound <= short.energy + 1e-6,
            "{problem:?}"
        );
        let warm = minimise(
            &problem,
            Search {
                seed: 3,
                rounds: 1,
                warm: Some(&long.cells),
            },
        );
        assert!(warm.energy <= long.energy + 1e-6);
    }
}

#[test]
fn where_walls_outweigh_users_the_best_corner_is_found_with_its_island() {
    let mut counts = Array2::zeros((32, 32));
    counts[(10, 10)] = 1.0;
    let terms = Terms {
        area: 0.0,
        cover: 30.0,
        domain_wall: 0.0,
        neighbour: 3.0,
        neighbours: 4,
        ..plain_terms()
    };
    let problem = Problem {
        counts,
        poi: Cell {
            row: 10,
            column: 10,
        },
        terms,
        pin_poi: false,
        cells: 145..=150,
    };
    // A 12 x 12 square in a corner has 24 edges, and one that holds the hot
    // cell needs a 13th row for the last cell.
    let solution = minimise(&problem, Search::default());
    assert!(
        solution.energy <= 24.0 * 3.0 + 4.0 * 3.0 * (-2_f64).exp() - 30.0 + 1e-9,
        "{}",
        solution.energy
    );
}

#[test]
fn a_problem_without_limits_is_solved_by_one_cut() {
    let counts = hot_spots(64, &[(0.3, 0.3, 0.1, 90.0), (0.7, 0.6, 0.05, 50.0)]).mapv(f64::from);
    let poi = Cell {
        row: 32,
        column: 32,
    };
    let problem = Problem {
        counts,
        poi,
        terms: plain_terms(),
        pin_poi: false,
        cells: 0..=4096,
    };
    let solution = minimise(
        &problem,
        Search {
            rounds: 0,
            ..Search::default()
        },
    );
    assert_eq!((solution.gap(), solution.cells.pieces().len()), (0.0, 2));
}

fn plain_terms() -> Terms {
    let (walls, border) = (Walls::TwoWay, Border::Open);
    Terms {
        area: 2.0,
        cover: 200.0,
        domain_wall: 1.0,
        neighbour: 1.0,
        alpha: 0.5,
        sigma: 0.5,
        walls,
        neighbours: 4,
        border,
    }
}

#[test]
fn a_coarse_level_has_the_same_energy_as_the_fine_one() {
    for seed in 0..50 {
        let rng = &mut Rng::with_seed(seed);
        let problem = random_problem(rng.usize(2..=13), rng);
        let coarse = coarsen(&Energy::of_problem(&problem));
        let blocks = CellSet::from_fn(coarse.lattice.side, |_| rng.bool());
        let fine = energy(&problem, |row, column| {
            blocks.contains(Cell {
                row: row as usize / 2,
                column: column as usize / 2,
            })
        });
        assert!((coarse.of(&coarse.lattice.mask_of(&blocks)) - fine).abs() < 1e-9);
    }
}

#[test]
fn a_qubo_has_the_optimum_of_its_problem() {
    let value = |qubo: &Qubo, bits: u32| {
        let linear = qubo
            .linear
            .iter()
            .enumerate()
            .map(|(variable, bias)| f64::from(bits >> variable & 1) * bias);
        let quadratic = qubo
            .quadratic
            .iter()
            .map(|(a, b, bias)| f64::from(bits >> a & bits >> b & 1) * bias);
        qubo.offset + linear.chain(quadratic).sum::<f64>()
    };
    for seed in 0..60 {
        let problem = random_problem(3, &mut Rng::with_seed(seed));
        let qubo = qubo(&problem);
        let least = (0..1 << qubo.linear.len())
            .map(|bits| value(&qubo, bits))
            .fold(f64::INFINITY, f64::min);
        assert!((least - brute_force(&problem)).abs() < 1e-6, "{problem:?}");
    }
}

#[test]
fn grafting_moves_a_selection_to_a_better_island() {
    use crate::solver::grafting::Grafting;
    use crate::solver::min_cut::FlowNetwork;
    use crate::solver::selection::Selection;

    let spots = [(0.2, 0.2, 0.04, 50.0), (0.8, 0.8, 0.04, 100.0)];
    let problem = Problem {
        counts: hot_spots(128, &spots).mapv(f64::from),
        poi: Cell {
            row: 64,
            column: 64,
        },
        terms: Terms {
            area: 0.0,
            ..plain_terms()
        },
        pin_poi: false,
        cells: 80..=100,
    };
    let energy = Energy::of_problem(&problem);
    let lattice = energy.lattice;
    let square = |row: usize| lattice.block(lattice.index(Cell { row, column: row }), 10);
    let brackets = [
        lattice.filled(false),
        lattice.mask(square(21).chain(square(97))),
    ];
    let mut best = Selection::new(&energy, &lattice.mask(square(21)));
    Grafting::new(FlowNetwork::new(&energy), brackets, 3.0, 1).improve(&mut best, 40);

    assert!(best.fits() && best.value <= energy.of(&lattice.mask(square(97))) + 1e-6);
    assert!(
        (best.value - energy_of_cells(&problem, &lattice.cell_set(&best.selected))).abs() < 1e-6
    );
}
