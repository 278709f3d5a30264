//! Pauses between attempts.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(5);

/// Pauses that double up to five seconds, with jitter so that clients do not all return at once.
#[derive(Debug, Default)]
pub struct Backoff {
    ceiling: Duration,
}

impl Backoff {
    pub fn next_pause(&mut self) -> Duration {
        self.ceiling = (self.ceiling * 2).clamp(FIRST, LONGEST);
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
        assert!(backoff.next_pause() <= FIRST);
    }
}
