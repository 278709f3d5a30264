//! A problem as a QUBO (quadratic unconstrained binary optimisation), for
//! annealing hardware.
//!
//! The hard limits become penalties in the usual way: binary slack variables
//! turn the size limits into an equation, whose squared error is charged.

use super::energy::{Energy, Rule};
use super::lattice::{CellIndex, Lattice};
use crate::model::{Problem, Qubo};

/// A penalty couples every two of its variables, so a sum with more terms than
/// this is built from partial sums.
const LONGEST_SUM: usize = 256;
/// The terms in one partial sum.
const PARTIAL_SUM: usize = 32;

/// A variable, and what it adds to a sum when it is 1.
#[derive(Clone, Copy)]
struct Addend {
    variable: u32,
    weight: i64,
}

/// Cells that keep to the limits have the problem's energy, once the slack
/// variables count them rightly. Every other state costs more than the optimum.
pub fn qubo(problem: &Problem) -> Qubo {
    let energy = Energy::of_problem(problem);
    let mut qubo = without_constraints(&energy);
    let penalty = penalty(&energy);

    // One flip mends each cell too many, but a missing pin may take two.
    for cell in energy.cells_with(Rule::Pinned) {
        qubo.offset += 2.0 * penalty;
        qubo.linear[variable(energy.lattice, cell) as usize] -= 2.0 * penalty;
    }
    let limits = energy.limits;
    if limits.min > 0 || limits.max < qubo.linear.len() {
        let size = count_cells(&mut qubo, penalty);
        require_sum(
            &mut qubo,
            &size,
            limits.min as i64,
            limits.max as i64,
            penalty,
        );
    }
    merge_repeated_pairs(&mut qubo.quadratic);
    qubo
}

fn variable(lattice: Lattice, index: CellIndex) -> u32 {
    let cell = lattice.cell(index);
    (cell.row * lattice.side + cell.column) as u32
}

/// A wall of cost w between the variables x and y is w (x + y - 2 x y).
fn without_constraints(energy: &Energy) -> Qubo {
    let lattice = energy.lattice;
    let mut qubo = Qubo {
        side: lattice.side,
        ..Qubo::default()
    };
    for cell in lattice.indices() {
        let walls = energy.pairwise[cell];
        qubo.linear
            .push(energy.unary[cell] + walls.iter().sum::<f64>());
        for (neighbour, wall) in lattice.neighbours(cell).into_iter().zip(walls) {
            if neighbour > cell && wall > 0.0 {
                let first = variable(lattice, cell);
                let second = variable(lattice, neighbour);
                qubo.quadratic.push((first, second, -2.0 * wall));
            }
        }
    }
    qubo
}

/// More than any one flip can gain. It is a power of two, so that its multiples
/// cancel without rounding.
fn penalty(energy: &Energy) -> f64 {
    let mut largest_flip: f64 = 1.0;
    for cell in energy.lattice.indices() {
        let walls: f64 = energy.pairwise[cell].iter().sum();
        largest_flip = largest_flip.max(energy.unary[cell].abs() + walls);
    }
    (largest_flip.log2().floor() + 1.0).exp2()
}

/// A sum of at most [`LONGEST_SUM`] terms that is the number of selected cells.
fn count_cells(qubo: &mut Qubo, penalty: f64) -> Vec<Addend> {
    let cells = 0..(qubo.side * qubo.side) as u32;
    let mut sum: Vec<Addend> = cells
        .map(|variable| Addend {
            variable,
            weight: 1,
        })
        .collect();
    while sum.len() > LONGEST_SUM {
        // Each group of terms gives way to the few bits that hold its total.
        let mut shorter = Vec::new();
        for group in sum.chunks(PARTIAL_SUM) {
            let most = group.iter().map(|addend| addend.weight).sum();
            shorter.extend(require_sum(qubo, group, 0, most, penalty));
        }
        sum = shorter;
    }
    sum
}

/// Keeps `sum` from `least` to `most`, by charging for the square of
/// `sum - least - slack`. Returns the bits of the new slack number.
fn require_sum(
    qubo: &mut Qubo,
    sum: &[Addend],
    least: i64,
    most: i64,
    penalty: f64,
) -> Vec<Addend> {
    let slack = add_binary_number(qubo, most - least);
    let mut difference = sum.to_vec();
    for bit in &slack {
        difference.push(Addend {
            variable: bit.variable,
            weight: -bit.weight,
        });
    }

    // The square, multiplied out. A binary variable is its own square.
    qubo.offset += penalty * (least * least) as f64;
    for (place, first) in difference.iter().enumerate() {
        let linear = first.weight * first.weight - 2 * first.weight * least;
        qubo.linear[first.variable as usize] += penalty * linear as f64;
        for second in &difference[place + 1..] {
            let bias = penalty * (2 * first.weight * second.weight) as f64;
            qubo.quadratic.push((first.variable, second.variable, bias));
        }
    }
    slack
}

/// New variables whose sum can be any number from 0 to `most`, and no more.
fn add_binary_number(qubo: &mut Qubo, most: i64) -> Vec<Addend> {
    let mut bits = Vec::new();
    let mut rest = most;
    while rest > 0 {
        let weight = rest.min(1 << bits.len());
        let variable = qubo.linear.len() as u32;
        qubo.linear.push(0.0);
        bits.push(Addend { variable, weight });
        rest -= weight;
    }
    bits
}

fn merge_repeated_pairs(pairs: &mut Vec<(u32, u32, f64)>) {
    pairs.sort_by_key(|(first, second, _)| (*first, *second));
    pairs.dedup_by(|(first, second, bias), (kept_first, kept_second, total)| {
        let is_repeat = first == kept_first && second == kept_second;
        if is_repeat {
            *total += *bias;
        }
        is_repeat
    });
}
