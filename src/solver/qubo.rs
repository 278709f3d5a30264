//! A problem as a QUBO, with penalties in place of its hard limits.

use super::energy::{Energy, Rule};
use crate::model::{Problem, Qubo};

/// A penalty couples all its variables, so a sum of more than this is made of partial sums.
const LONGEST_SUM: usize = 256;
const PARTIAL_SUM: usize = 32;

/// Variables, and what each adds to a sum.
type Sum = Vec<(u32, i64)>;

/// Cells that keep to the limits have the problem's energy, once the other variables count them
/// rightly. Every other state costs more than the optimum.
pub fn qubo(problem: &Problem) -> Qubo {
    let energy = Energy::of_problem(problem);
    let (lattice, limits) = (energy.lattice, energy.limits);
    let variable =
        |cell| (lattice.cell(cell).row * lattice.side + lattice.cell(cell).column) as u32;
    let mut qubo = Qubo {
        side: lattice.side,
        ..Qubo::default()
    };
    let mut dearest_flip: f64 = 1.0;
    for cell in lattice.indices() {
        let walls: f64 = energy.pairwise[cell].iter().sum();
        qubo.linear.push(energy.unary[cell] + walls);
        dearest_flip = dearest_flip.max(energy.unary[cell].abs() + walls);
        for (other, weight) in lattice
            .neighbours(cell)
            .into_iter()
            .zip(energy.pairwise[cell])
        {
            if other > cell && weight > 0.0 {
                qubo.quadratic
                    .push((variable(cell), variable(other), -2.0 * weight));
            }
        }
    }

    // One flip mends each cell too many, and two mend a missing pin. A power of two cancels without rounding.
    let penalty = (dearest_flip.log2().floor() + 1.0).exp2();
    for cell in energy.cells_with(Rule::Pinned) {
        qubo.offset += 2.0 * penalty;
        qubo.linear[variable(cell) as usize] -= 2.0 * penalty;
    }
    if limits.min > 0 || limits.max < qubo.linear.len() {
        let mut sum: Sum = (0..qubo.linear.len() as u32)
            .map(|cell| (cell, 1))
            .collect();
        while sum.len() > LONGEST_SUM {
            let partial = |terms: &[(u32, i64)]| {
                require(
                    &mut qubo,
                    terms,
                    0,
                    terms.iter().map(|term| term.1).sum(),
                    penalty,
                )
            };
            sum = sum.chunks(PARTIAL_SUM).flat_map(partial).collect();
        }
        require(
            &mut qubo,
            &sum,
            limits.min as i64,
            limits.max as i64,
            penalty,
        );
    }

    qubo.quadratic
        .sort_by_key(|(first, second, _)| (*first, *second));
    qubo.quadratic.dedup_by(|next, kept| {
        let is_same = (next.0, next.1) == (kept.0, kept.1);
        kept.2 += if is_same { next.2 } else { 0.0 };
        is_same
    });
    qubo
}

/// Adds a binary number from 0 to `most - least`, and charges the square of what `terms` differ
/// from `least` plus that number. Returns the number's bits.
fn require(qubo: &mut Qubo, terms: &[(u32, i64)], least: i64, most: i64, penalty: f64) -> Sum {
    let (mut bits, mut rest) = (Sum::new(), most - least);
    while rest > 0 {
        let value = rest.min(1 << bits.len());
        bits.push((qubo.linear.len() as u32, value));
        qubo.linear.push(0.0);
        rest -= value;
    }
    let difference: Sum = terms
        .iter()
        .copied()
        .chain(bits.iter().map(|(bit, value)| (*bit, -value)))
        .collect();
    qubo.offset += penalty * (least * least) as f64;
    for (index, &(first, a)) in difference.iter().enumerate() {
        qubo.linear[first as usize] += penalty * (a * a - 2 * a * least) as f64;
        let pairs = difference[index + 1..]
            .iter()
            .map(|&(second, b)| (first, second, penalty * (2 * a * b) as f64));
        qubo.quadratic.extend(pairs);
    }
    bits
}
