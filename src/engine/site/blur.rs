//! Gaussian blur, which turns counts into a kernel density estimate.

use ndarray::Array2;

/// `sigma` is in cells. What would fall off the grid is lost.
pub fn blurred(counts: &Array2<f32>, sigma: f64) -> Array2<f32> {
    let reach = ((3.0 * sigma).ceil() as usize).min(counts.nrows());
    let bell = |step: usize| (-0.5 * (step as f64 / sigma).powi(2)).exp() as f32;
    let mut kernel: Vec<f32> = (0..=reach).map(bell).collect();
    let total = 2.0 * kernel.iter().sum::<f32>() - kernel[0];
    for weight in &mut kernel {
        *weight /= total;
    }
    // The kernel is separable, and each pass swaps the axes.
    along_rows_transposed(&along_rows_transposed(counts, &kernel), &kernel)
}

/// `kernel` has the weights at 0, 1, 2 and more cells away.
fn along_rows_transposed(counts: &Array2<f32>, kernel: &[f32]) -> Array2<f32> {
    let side = counts.nrows();
    let reach = kernel.len() - 1;
    let mut result = Array2::zeros((side, side));
    for ((row, column), &count) in counts.indexed_iter() {
        if count == 0.0 {
            continue;
        }
        for target in column.saturating_sub(reach)..side.min(column + reach + 1) {
            result[(target, row)] += count * kernel[target.abs_diff(column)];
        }
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_becomes_a_round_bell_with_the_same_total() {
        let mut counts = Array2::zeros((32, 32));
        counts[(10, 20)] = 5.0;
        let bell = blurred(&counts, 2.0);
        assert!((bell.sum() - 5.0).abs() < 1e-4);
        for at_sigma in [(8, 20), (12, 20), (10, 18), (10, 22)] {
            assert!((bell[at_sigma] / bell[(10, 20)] - 0.6065).abs() < 1e-3);
        }
    }
}
