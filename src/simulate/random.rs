//! The distributions that the simulation draws from.

use std::f64::consts::TAU;

use fastrand::Rng;
use geo::Coord;

/// A number from the uniform distribution on `low..high`.
pub(super) fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + rng.f64() * (high - low)
}

/// Two independent standard normal numbers, by the Box-Muller transform.
pub(super) fn gaussian(rng: &mut Rng) -> Coord {
    let radius = (-2.0 * (1.0 - rng.f64()).ln()).sqrt();
    let angle = rng.f64() * TAU;
    Coord {
        x: radius * angle.cos(),
        y: radius * angle.sin(),
    }
}
