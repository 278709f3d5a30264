//! When each recorded fix is published, and which time it then bears.

use std::collections::HashMap;

use crate::formats::traces::recording::Recording;
use crate::model::{Fix, Span, Time};

/// In a capture, a tracker's clock is believed up to this far ahead of the
/// arrival.
const CLOCK_LEAD: Span = Span::from_mins(1);

#[derive(Clone, Copy)]
pub(super) enum Pace {
    /// So many times faster than it was recorded.
    Speed(f64),
    /// So many fixes a second.
    Rate(f64),
}

pub(super) struct Replay<'a> {
    pub recording: &'a Recording,
    pub pace: Pace,
    /// Whether all times move by the same amount. Otherwise each fix bears the
    /// time at which it is due.
    pub keep_spacing: bool,
}

pub(super) struct PacedFix<'a> {
    pub fix: Fix<'a>,
    /// How long after the start of the replay it is to be published.
    pub due: Span,
    /// Its arrival in the recording.
    arrival: Time,
}

impl Replay<'_> {
    /// The fixes with their new times, for a replay that begins at `start`.
    pub(super) fn moved_to(&self, start: Time) -> impl Iterator<Item = PacedFix<'_>> {
        let shift = if self.keep_spacing {
            self.greatest_shift(start)
        } else {
            None
        };
        let mut clocks = HashMap::<&str, DeviceClock>::new();
        self.paced().map(move |mut paced| {
            let recorded = paced.fix.reading.time;
            paced.fix.reading.time = match shift {
                Some(shift) => recorded + shift,
                None => {
                    let believed = recorded.min(paced.arrival + CLOCK_LEAD);
                    let clock = clocks.entry(paced.fix.device).or_insert(DeviceClock::UNSET);
                    clock.move_time(believed, start + paced.due)
                }
            };
            paced
        })
    }

    /// The greatest shift that puts no fix in the future when it is published.
    fn greatest_shift(&self, start: Time) -> Option<Span> {
        self.paced()
            .map(|paced| start + paced.due - paced.arrival)
            .min()
    }

    /// The fixes with their recorded times.
    fn paced(&self) -> impl Iterator<Item = PacedFix<'_>> {
        let first = self.recording.iter().next();
        let first_arrival = first.map(|(arrival, _)| arrival).unwrap_or_default();
        self.recording
            .iter()
            .zip(0..)
            .map(move |((arrival, fix), index)| {
                let due = match self.pace {
                    Pace::Speed(speed) => (arrival - first_arrival).times(speed.recip()),
                    Pace::Rate(rate) => Span::from_secs(index).times(rate.recip()),
                };
                PacedFix { fix, due, arrival }
            })
    }
}

/// The time of a device's newest fix so far, as recorded and as published.
struct DeviceClock {
    recorded: Time,
    moved: Time,
}

impl DeviceClock {
    const UNSET: Self = Self {
        recorded: Time::MIN,
        moved: Time::MIN,
    };

    /// The new time of a fix that is published at `due`. A fix that was newer
    /// than all before it still is, and a late one stays as late.
    fn move_time(&mut self, recorded: Time, due: Time) -> Time {
        if recorded > self.recorded {
            self.recorded = recorded;
            self.moved = due.max(self.moved + Span::from_micros(1));
        }
        let lateness = self.recorded - recorded;
        self.moved - lateness
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::traces::Arrived;
    use crate::formats::traces::recording::Recorder;
    use crate::model::Reading;

    const START: Time = Time::from_secs(1_000_000);

    /// Replays one device's (arrival, time) in seconds, and gives (due, time
    /// since the start) in microseconds.
    fn moved(fixes: &[(i64, i64)], pace: Pace, keep_spacing: bool) -> Vec<(i64, i64)> {
        let mut recorder = Recorder::default();
        for (arrival, time) in fixes {
            let reading = Reading {
                time: Time::from_secs(*time),
                ..Reading::default()
            };
            recorder.add(
                Time::from_secs(*arrival),
                Arrived::Fix(Fix {
                    device: "van",
                    reading,
                }),
            );
        }
        let replay = Replay {
            recording: &recorder.finish(),
            pace,
            keep_spacing,
        };
        replay
            .moved_to(START)
            .map(|PacedFix { due, fix, .. }| (due.micros(), (fix.reading.time - START).micros()))
            .collect()
    }

    #[test]
    fn a_fix_bears_the_time_at_which_it_is_due_and_keeps_its_order_at_any_pace() {
        let trace = [(5, 5), (15, 15), (45, 45)];
        assert_eq!(
            moved(&trace, Pace::Speed(1e4), false),
            [(0, 0), (1000, 1000), (4000, 4000)]
        );
        assert_eq!(
            moved(&trace, Pace::Rate(1e3), false),
            [(0, 0), (1000, 1000), (2000, 2000)]
        );
        assert_eq!(
            moved(&trace, Pace::Speed(f64::INFINITY), false),
            [(0, 0), (0, 1), (0, 2)]
        );
    }

    #[test]
    fn a_late_or_repeated_fix_stays_so() {
        let capture = [(10, 10), (11, 10), (12, 9), (13, 13)];
        assert_eq!(
            moved(&capture, Pace::Rate(1e3), false),
            [(0, 0), (1000, 0), (2000, -1_000_000), (3000, 3000)]
        );
    }

    #[test]
    fn kept_spacing_puts_no_fix_in_the_future() {
        assert_eq!(
            moved(&[(0, 0), (4, 4)], Pace::Speed(4.0), true),
            [(0, -3_000_000), (1_000_000, 1_000_000)]
        );
        assert_eq!(
            moved(&[(0, 0), (4, 4)], Pace::Speed(0.5), true),
            [(0, 0), (8_000_000, 4_000_000)]
        );
    }
}
