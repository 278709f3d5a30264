//! Keeps a fault that repeats from flooding the log.

use std::time::{Duration, Instant};

const QUIET: Duration = Duration::from_secs(60);
const MAX_LINES: usize = 16;

/// Lets each text through once a minute, and only a few different ones.
#[derive(Debug, Default)]
pub struct LogThrottle {
    recent: Vec<(String, Instant)>,
}

impl LogThrottle {
    /// Logs `text` as a warning unless it was just logged, and says whether it did.
    pub fn warn(&mut self, text: String) -> bool {
        self.recent.retain(|(_, logged)| logged.elapsed() < QUIET);
        let news =
            self.recent.len() < MAX_LINES && self.recent.iter().all(|(known, _)| *known != text);
        if news {
            tracing::warn!("{text}");
            self.recent.push((text, Instant::now()));
        }
        news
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
