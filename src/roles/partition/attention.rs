//! Noticing the times in which a partition could not have heard a device.

use crate::model::{Span, Time};

/// A partition looks at the clock each second. After a longer gap it was frozen or
/// was waiting for the store, or the clock was set.
const LONGEST_GAP: Span = Span::from_micros(1_500_000);
/// Once fixes have been waiting for this long without a break, any device's may
/// be far back among them.
const LONGEST_BACKLOG: Span = Span::from_secs(1);

pub(super) struct Attention {
    last_look: Time,
    backlog_since: Option<Time>,
}

impl Attention {
    pub fn new(now: Time) -> Self {
        Self {
            last_look: now,
            backlog_since: None,
        }
    }

    /// Returns the time of the look before, if there has been a gap since.
    pub fn look(&mut self, now: Time) -> Option<Time> {
        let before = std::mem::replace(&mut self.last_look, now);
        if (before..=before + LONGEST_GAP).contains(&now) {
            return None;
        }
        self.backlog_since = self
            .backlog_since
            .map(|since| since.min(now - LONGEST_BACKLOG));
        Some(before)
    }

    pub fn note_backlog(&mut self, has_backlog: bool) {
        self.backlog_since = has_backlog.then(|| self.backlog_since.unwrap_or(self.last_look));
    }

    pub fn is_behind(&self) -> bool {
        self.backlog_since
            .is_some_and(|since| self.last_look - since >= LONGEST_BACKLOG)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn freezes_steps_and_lasting_backlogs_are_noticed() {
        let at = Time::from_secs;
        let mut attention = Attention::new(at(10));
        assert_eq!(attention.look(at(11)), None);
        assert_eq!(attention.look(at(20)), Some(at(11)));
        assert_eq!(attention.look(at(5)), Some(at(20)));
        attention.note_backlog(true);
        assert!(!attention.is_behind());
        attention.look(at(6));
        attention.note_backlog(true);
        assert!(attention.is_behind());
        attention.note_backlog(false);
        assert!(!attention.is_behind());
    }
}
