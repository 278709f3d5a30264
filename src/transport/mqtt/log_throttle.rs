//! Keeps a fault that repeats from flooding the log.

use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(60);
const MAX_LINES: usize = 16;

/// Logs each text at most once a minute, and at most 16 texts in a minute.
#[derive(Debug, Default)]
pub struct LogThrottle {
    /// The texts of the last minute, each with when it was logged.
    recent: Vec<(String, Instant)>,
}

impl LogThrottle {
    /// Logs `text` as a warning unless it was just logged, and says whether it
    /// did.
    pub fn warn(&mut self, text: String) -> bool {
        self.recent
            .retain(|(_, logged)| logged.elapsed() < INTERVAL);
        let is_repeat = self.recent.iter().any(|(known, _)| *known == text);
        if is_repeat || self.recent.len() >= MAX_LINES {
            return false;
        }
        tracing::warn!("{text}");
        self.recent.push((text, Instant::now()));
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_repeats_nor_endless_variants_get_through() {
        let mut warnings = LogThrottle::default();
        assert_eq!((0..100).filter(|_| warnings.warn("same".into())).count(), 1);
        assert_eq!(
            (0..100)
                .filter(|number| warnings.warn(number.to_string()))
                .count(),
            MAX_LINES - 1
        );
    }
}
