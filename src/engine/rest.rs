//! How long a device has kept still, for `enter_stop`, a site's stops and `discover`.

use serde::{Deserialize, Serialize};

use super::settings::EventRules;
use crate::model::{Metres, Position, Reading, Span, Time};

/// Noise does not keep a device further than this many `stop_radius_m` away.
const LEFT_RADII: f64 = 3.0;

/// Where a device has come to rest, and when. It is stored, so its layout is
/// part of the state's format.
///
/// By the plain rule, a rest ends with the first fix that is further than
/// `stop_radius_m` from where it began. Sites allow for noise: the rest is
/// centred on the mean of its fixes, and goes on if the device is soon back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rest {
    current: Spell,
    /// An earlier spell that the device may yet come back to.
    interrupted: Option<Spell>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Spell {
    centre: Position,
    /// `Time::MAX` for a fix outside the fence, at which no rest can begin.
    since: Time,
    /// The time of its latest fix.
    until: Time,
}

/// What a fix did to a rest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Progress {
    Held,
    /// It is back at an earlier spot, so the fixes in between were noise.
    Resumed,
    /// It is elsewhere, and the rest now begins with it.
    Moved,
}

impl Rest {
    pub fn start(reading: &Reading) -> Self {
        Self {
            current: Spell::start(reading),
            interrupted: None,
        }
    }

    pub fn since(&self) -> Time {
        self.current.since
    }

    pub fn centre(&self) -> Position {
        self.current.centre
    }

    /// Where the device stood before, if its latest fixes may yet prove to be noise.
    pub fn may_resume_at(&self) -> Option<Position> {
        self.interrupted.map(|spell| spell.centre)
    }

    /// Whether it knows no more than its latest fix says.
    pub fn is_new(&self) -> bool {
        self.current.length() == Span::ZERO && self.interrupted.is_none()
    }

    pub fn advance(&mut self, reading: &Reading, rules: &EventRules) -> Progress {
        let radius = rules.stop_radius_m;
        // A spell can wait for as long as it has lasted, so a device that is
        // driving leaves nothing behind.
        let can_wait = |spell: &Spell| {
            let patience = spell.length().min(rules.stop_lapse);
            patience > Span::ZERO && reading.time - spell.until <= patience
        };
        // One far fix may be a wild one, but after two the device has left.
        let latest = [self.current.centre, reading.position];
        let is_left = |spell: &Spell| {
            let is_far = |at: &Position| spell.centre.distance(*at).0 > LEFT_RADII * radius.0;
            latest.iter().all(is_far)
        };
        self.interrupted = self
            .interrupted
            .filter(|spell| can_wait(spell) && !is_left(spell));
        let resumed = self
            .interrupted
            .take_if(|spell| spell.holds(reading, radius));
        let progress = match resumed {
            Some(spell) => {
                self.current = spell;
                Progress::Resumed
            }
            None if self.current.holds(reading, radius) => Progress::Held,
            None => {
                let candidates = self.interrupted.into_iter().chain([self.current]);
                self.interrupted = candidates.filter(can_wait).max_by_key(Spell::length);
                self.current = Spell::start(reading);
                return Progress::Moved;
            }
        };
        self.current.extend(reading, rules.stop_lapse > Span::ZERO);
        progress
    }

    /// Follows a device at a fence, where a rest can only begin inside.
    pub fn inside_fence(
        before: Option<Self>,
        reading: &Reading,
        is_inside: bool,
        rules: &EventRules,
    ) -> Option<Self> {
        let Some(mut rest) = before else {
            return is_inside.then(|| Self::start(reading));
        };
        if rest.advance(reading, rules) != Progress::Moved || is_inside {
            return Some(rest);
        }
        // The fix may be a wild one, so what it interrupted is kept for now.
        rest.current.since = Time::MAX;
        rest.interrupted.is_some().then_some(rest)
    }
}

impl Spell {
    fn start(reading: &Reading) -> Self {
        Self {
            centre: reading.position,
            since: reading.time,
            until: reading.time,
        }
    }

    fn length(&self) -> Span {
        self.until - self.since
    }

    fn holds(&self, reading: &Reading, radius: Metres) -> bool {
        self.since <= reading.time && self.centre.distance(reading.position) <= radius
    }

    fn extend(&mut self, reading: &Reading, follows_mean: bool) {
        let gap = (reading.time - self.until).seconds();
        if follows_mean && gap > 0.0 {
            // With evenly spaced fixes, this gives their mean.
            let share = gap / (self.length().seconds() + 2.0 * gap);
            let (east, north) = reading.position.offset_from(self.centre);
            self.centre = self.centre.moved(east * share, north * share);
        }
        self.until = self.until.max(reading.time);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second at which the rest began, after a fix every 10 s at these
    /// metres east.
    fn since(rules: EventRules, easts: &[f64]) -> i64 {
        let reading = |step: usize| Reading {
            time: Time::from_secs(10 * step as i64),
            position: Position::default().moved(easts[step], 0.0),
            accuracy: Metres(0.0),
        };
        let mut rest = Rest::start(&reading(0));
        for step in 1..easts.len() {
            rest.advance(&reading(step), &rules);
        }
        rest.since().micros() / 1_000_000
    }

    #[test]
    fn only_a_site_allows_for_the_way_in_and_for_a_wild_fix() {
        let way_in = [0.0, 28.0, 28.0, 28.0, 40.0];
        let wild_fix = [0.0, 0.0, 0.0, 0.0, 80.0, 0.0];
        assert_eq!(since(EventRules::default(), &way_in), 40);
        assert_eq!(since(EventRules::default(), &wild_fix), 50);
        assert_eq!(since(EventRules::for_sites(), &way_in), 0);
        assert_eq!(since(EventRules::for_sites(), &wild_fix), 0);
    }

    #[test]
    fn a_device_that_moves_up_or_is_away_for_long_begins_a_new_rest() {
        let moves_up = [0.0, 0.0, 0.0, 60.0, 60.0, 60.0];
        let away = [0.0, 0.0, 0.0, 80.0, 160.0, 80.0, 0.0];
        assert_eq!(since(EventRules::for_sites(), &moves_up), 30);
        assert_eq!(since(EventRules::for_sites(), &away), 60);
    }
}
