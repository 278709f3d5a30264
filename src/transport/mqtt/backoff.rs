//! Pauses between attempts.

use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const MAX_PAUSE: Duration = Duration::from_secs(5);

/// Exponential backoff up to five seconds, with jitter so that clients do not
/// all return at once.
#[derive(Debug, Default)]
pub struct Backoff {
    /// The last pause was between half of this and all of it.
    ceiling: Duration,
}

impl Backoff {
    pub fn next_pause(&mut self) -> Duration {
        self.ceiling = (self.ceiling * 2).clamp(FIRST_PAUSE, MAX_PAUSE);
        self.ceiling.mul_f64(0.5 + fastrand::f64() / 2.0)
    }

    pub fn reset(&mut self) {
        self.ceiling = Duration::ZERO;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_the_limit_and_start_over() {
        let mut backoff = Backoff::default();
        for ceiling in [100, 200, 400, 800, 1600, 3200, 5000, 5000] {
            assert!((ceiling / 2..=ceiling).contains(&backoff.next_pause().as_millis()));
        }
        backoff.reset();
        assert!(backoff.next_pause() <= FIRST_PAUSE);
    }
}
