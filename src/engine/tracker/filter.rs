//! The `[filter]` rules.

use super::device::Device;
use crate::engine::Filter;
use crate::model::{Reading, Rejection, Span, Time};

/// GPS counts weeks in ten bits, and old receivers fall back by this much when
/// the count wraps.
const WEEK_ROLLOVER: Span = Span::from_days(1024 * 7);
/// This many fixes that agree with each other outvote the last accepted one.
const FIXES_TO_OUTVOTE: u8 = 3;

impl Filter {
    /// The reading as it is to be used, judged without regard to the device's past.
    #[inline]
    pub fn admit(&self, reading: Reading, now: Time) -> Result<Reading, Rejection> {
        let is_current = |time: Time| now - time <= self.max_age && time - now <= self.max_future;
        if reading.accuracy > self.max_accuracy_m {
            Err(Rejection::Inaccurate)
        } else if is_current(reading.time) {
            Ok(reading)
        } else if reading.time > now {
            Err(Rejection::Future)
        } else if !is_current(reading.time + WEEK_ROLLOVER) {
            Err(Rejection::TooOld)
        } else if self.correct_week_rollover {
            Ok(Reading {
                time: reading.time + WEEK_ROLLOVER,
                ..reading
            })
        } else {
            Err(Rejection::WeekRollover)
        }
    }

    /// Refuses a teleport, unless it turns out that the fix before it was the wrong one.
    pub(super) fn check_speed(
        &self,
        device: &mut Device,
        reading: &Reading,
    ) -> Result<(), Rejection> {
        let Some(max_kmh) = self.max_speed_kmh else {
            return Ok(());
        };
        let is_reachable_from = |from: &Reading| {
            let seconds = (reading.time - from.time).seconds().abs().max(1.0);
            let distance = from.position.distance(reading.position);
            // Either fix may be off by its accuracy.
            let least_metres = distance.0 - from.accuracy.0 - reading.accuracy.0;
            least_metres <= max_kmh / 3.6 * seconds
        };
        let suspect = device
            .extras
            .as_mut()
            .and_then(|extras| extras.suspect.take());
        if is_reachable_from(&device.last) {
            return Ok(());
        }
        let agreeing = match suspect {
            // The same fix sent again is no second opinion.
            Some((earlier, agreeing)) if is_reachable_from(&earlier) => {
                agreeing + u8::from(reading.time > earlier.time)
            }
            _ => 1,
        };
        if agreeing >= FIXES_TO_OUTVOTE {
            return Ok(());
        }
        device.extras.get_or_insert_default().suspect = Some((*reading, agreeing));
        Err(Rejection::TooFast)
    }
}
