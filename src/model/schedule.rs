//! Slots of the week, by local time.

use std::sync::Arc;

use jiff::civil::Weekday;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::Time;

const MINUTES_A_DAY: usize = 24 * 60;
const MINUTES_A_WEEK: usize = 7 * MINUTES_A_DAY;
const MAX_SLOTS: usize = 48;
const DAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ScheduleError {
    #[error("there are {0} slots and the limit is {MAX_SLOTS}: merge some")]
    TooManySlots(usize),
    #[error("a slot cannot be named {0:?}: choose another name")]
    ReservedName(String),
    #[error("slot {name:?}: {problem}")]
    Slot { name: String, problem: SlotError },
    #[error("slots {first:?} and {second:?} overlap on {}: shorten one", day_and_time(*.minute))]
    Overlap {
        first: String,
        second: String,
        /// Counted from Monday 00:00.
        minute: usize,
    },
    #[error("the time zone {0:?} is unknown: use an IANA name, like \"Europe/Zurich\"")]
    UnknownZone(String),
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SlotError {
    #[error("it has no days: leave `days` out for every day")]
    NoDays,
    #[error("{0:?} is not a day: use mon, tue, wed, thu, fri, sat or sun")]
    Day(String),
    #[error("{0:?} is not a time of day: write it like \"06:30\"")]
    TimeOfDay(String),
}

/// A slot's name. Counts are kept by it, so they survive a reordering of the
/// settings.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SlotName(Arc<str>);

impl SlotName {
    /// The name of the counts and the fence that ignore the time of day.
    pub fn all_day() -> Self {
        Self::from("all_day")
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for SlotName {
    fn from(name: &str) -> Self {
        Self(name.into())
    }
}

/// One `[[slots]]` entry. Where `to` is not after `from`, it ends on the next
/// day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Slot {
    pub name: SlotName,
    #[serde(default = "every_day")]
    pub days: Vec<String>,
    pub from: String,
    pub to: String,
}

fn every_day() -> Vec<String> {
    DAYS.map(|day| day[..3].to_owned()).into()
}

impl Slot {
    /// The slots of `slots = "commute"`.
    pub fn commute() -> Vec<Self> {
        let week = every_day();
        let slot = |name: &str, days: &[String], from: &str, to: &str| Self {
            name: name.into(),
            days: days.to_vec(),
            from: from.to_owned(),
            to: to.to_owned(),
        };
        vec![
            slot("morning", &week[..5], "06:00", "10:00"),
            slot("midday", &week[..5], "10:00", "16:00"),
            slot("evening", &week[..5], "16:00", "20:00"),
            slot("weekend", &week[5..], "06:00", "20:00"),
            slot("night", &week, "20:00", "06:00"),
        ]
    }

    /// Every minute that it covers, counted from Monday 00:00.
    fn minutes_of_week(&self) -> Result<Vec<usize>, SlotError> {
        let from = minute_of_day(&self.from)? % MINUTES_A_DAY;
        let to = minute_of_day(&self.to)?;
        let end = if to > from { to } else { to + MINUTES_A_DAY };
        if self.days.is_empty() {
            return Err(SlotError::NoDays);
        }
        let mut minutes = Vec::new();
        for day in &self.days {
            let midnight = days_from_monday(day)? * MINUTES_A_DAY;
            // Sunday night runs on into Monday.
            minutes.extend((from..end).map(|minute| (midnight + minute) % MINUTES_A_WEEK));
        }
        Ok(minutes)
    }
}

/// Takes three or more letters of a day's name, in any case.
fn days_from_monday(day: &str) -> Result<usize, SlotError> {
    let lower = day.to_lowercase();
    DAYS.iter()
        .position(|name| lower.len() >= 3 && name.starts_with(&lower))
        .ok_or_else(|| SlotError::Day(day.to_owned()))
}

/// Takes `00:00` to `24:00`.
fn minute_of_day(text: &str) -> Result<usize, SlotError> {
    let invalid = || SlotError::TimeOfDay(text.to_owned());
    let (hour, minute) = text.split_once(':').ok_or_else(invalid)?;
    let hour: u8 = hour.parse().map_err(|_| invalid())?;
    let minute: u8 = minute.parse().map_err(|_| invalid())?;
    let minutes = usize::from(hour) * 60 + usize::from(minute);
    if minute >= 60 || minutes > MINUTES_A_DAY {
        return Err(invalid());
    }
    Ok(minutes)
}

/// Like `saturday at 06:00`.
fn day_and_time(minute_of_week: usize) -> String {
    let day = DAYS[minute_of_week / MINUTES_A_DAY % DAYS.len()];
    let hour = minute_of_week % MINUTES_A_DAY / 60;
    let minute = minute_of_week % 60;
    format!("{day} at {hour:02}:{minute:02}")
}

/// Slots in one time zone. They follow the wall clock, so an hour that a clock
/// change repeats is in its slot both times.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    zone: TimeZone,
    slots: Arc<[Slot]>,
    names: Arc<[SlotName]>,
    /// An index into `names` for each minute of the week, from Monday 00:00.
    layer_by_minute: Arc<[u8]>,
}

impl Schedule {
    /// A schedule in UTC. Entries that share a name are one slot.
    pub fn new(slots: &[Slot]) -> Result<Self, ScheduleError> {
        if slots.len() > MAX_SLOTS {
            return Err(ScheduleError::TooManySlots(slots.len()));
        }
        // Layer 0 is all day, and stands for the minutes that no slot has.
        let mut names = vec![SlotName::all_day()];
        let mut layer_by_minute = vec![0_u8; MINUTES_A_WEEK];
        for slot in slots {
            let name = slot.name.as_str();
            if name.is_empty() || slot.name == names[0] {
                return Err(ScheduleError::ReservedName(name.to_owned()));
            }
            let known = names.iter().position(|known| *known == slot.name);
            let layer = known.unwrap_or(names.len());
            if known.is_none() {
                names.push(slot.name.clone());
            }

            let minutes = slot
                .minutes_of_week()
                .map_err(|problem| ScheduleError::Slot {
                    name: name.to_owned(),
                    problem,
                })?;
            for minute in minutes {
                let owner = usize::from(layer_by_minute[minute]);
                if owner != 0 && owner != layer {
                    return Err(ScheduleError::Overlap {
                        first: names[owner].as_str().to_owned(),
                        second: name.to_owned(),
                        minute,
                    });
                }
                layer_by_minute[minute] = layer as u8;
            }
        }
        Ok(Self {
            zone: TimeZone::UTC,
            slots: slots.into(),
            names: names.into(),
            layer_by_minute: layer_by_minute.into(),
        })
    }

    /// The same slots, in the time zone with this IANA name.
    pub fn in_zone(&self, name: &str) -> Result<Self, ScheduleError> {
        let zone = TimeZone::get(name).map_err(|_| ScheduleError::UnknownZone(name.to_owned()))?;
        Ok(Self {
            zone,
            ..self.clone()
        })
    }

    pub fn zone_name(&self) -> &str {
        self.zone.iana_name().unwrap_or("UTC")
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// A POI keeps one layer of counts for each of these: all day first, and
    /// then each slot.
    pub fn layers(&self) -> &[SlotName] {
        &self.names
    }

    /// An index into [`Schedule::layers`]: 0 outside every slot.
    pub fn layer_at(&self, time: Time) -> usize {
        if self.slots.is_empty() {
            return 0;
        }
        let local = self.zone.to_datetime(time.timestamp());
        let day = local.weekday().since(Weekday::Monday) as usize;
        let minute = day * MINUTES_A_DAY + local.hour() as usize * 60 + local.minute() as usize;
        usize::from(self.layer_by_minute[minute])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slot(name: &str, days: &[&str], from: &str, to: &str) -> Slot {
        Slot {
            name: name.into(),
            days: days.iter().map(|&day| day.into()).collect(),
            from: from.into(),
            to: to.into(),
        }
    }

    fn layers(schedule: &Schedule, times: &[&str]) -> Vec<usize> {
        times
            .iter()
            .map(|time| schedule.layer_at(time.parse().unwrap()))
            .collect()
    }

    #[test]
    fn a_slot_past_midnight_belongs_to_the_day_it_starts() {
        let schedule = Schedule::new(&[slot("late", &["sun"], "22:00", "02:00")]).unwrap();
        let times = [
            "2026-09-20T01:00Z",
            "2026-09-20T22:00Z",
            "2026-09-21T01:59:59Z",
            "2026-09-21T02:00Z",
        ];
        assert_eq!(layers(&schedule, &times), [0, 1, 1, 0]);
    }

    #[test]
    fn slots_follow_the_wall_clock_through_both_clock_changes() {
        let slots = [slot("small hours", &["sun"], "02:30", "04:00")];
        let schedule = Schedule::new(&slots)
            .unwrap()
            .in_zone("Europe/Zurich")
            .unwrap();
        assert_eq!(
            layers(
                &schedule,
                &[
                    "2026-03-29T00:59Z",
                    "2026-03-29T01:00Z",
                    "2026-03-29T02:00Z"
                ]
            ),
            [0, 1, 0]
        );
        let autumn = [
            "2026-10-25T00:30Z",
            "2026-10-25T01:00Z",
            "2026-10-25T01:30Z",
            "2026-10-25T03:00Z",
        ];
        assert_eq!(layers(&schedule, &autumn), [1, 0, 1, 0]);
    }

    #[test]
    fn faults_are_refused_by_name() {
        let clash = [
            slot("night", &["fri"], "22:00", "07:00"),
            slot("early", &["sat"], "06:00", "09:00"),
        ];
        let message = Schedule::new(&clash).unwrap_err().to_string();
        assert_eq!(
            message,
            "slots \"night\" and \"early\" overlap on saturday at 06:00: shorten one"
        );
        assert!(
            Schedule::new(&[slot("a", &["mon"], "6am", "07:00")])
                .unwrap_err()
                .to_string()
                .contains("\"6am\"")
        );
        assert!(
            Schedule::new(&[])
                .unwrap()
                .in_zone("Mars/Olympus")
                .unwrap_err()
                .to_string()
                .contains("Mars/Olympus")
        );
    }

    #[test]
    fn the_preset_covers_the_whole_week() {
        assert!(
            !Schedule::new(&Slot::commute())
                .unwrap()
                .layer_by_minute
                .contains(&0)
        );
    }
}
