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

/// A slot's name. Counts are kept by it, so they survive a reordering of the settings.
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

/// One `[[slots]]` entry. Where `to` is not after `from`, it ends on the next day.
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

    fn minutes_of_week(&self) -> Result<Vec<usize>, String> {
        let (from, to) = (
            minute_of_day(&self.from)? % MINUTES_A_DAY,
            minute_of_day(&self.to)?,
        );
        let end = if to > from { to } else { to + MINUTES_A_DAY };
        if self.days.is_empty() {
            return Err("it has no days: leave `days` out for every day".to_owned());
        }
        let mut minutes = Vec::new();
        for day in &self.days {
            let lower = day.to_lowercase();
            let number = DAYS
                .iter()
                .position(|name| lower.len() >= 3 && name.starts_with(&lower));
            let number = number.ok_or_else(|| {
                format!("{day:?} is not a day: use mon, tue, wed, thu, fri, sat or sun")
            })?;
            minutes.extend(
                (from..end).map(|minute| (number * MINUTES_A_DAY + minute) % MINUTES_A_WEEK),
            );
        }
        Ok(minutes)
    }
}

fn minute_of_day(text: &str) -> Result<usize, String> {
    text.split_once(':')
        .and_then(|(hour, minute)| hour.parse::<u8>().ok().zip(minute.parse::<u8>().ok()))
        .filter(|&(hour, minute)| (hour < 24 && minute < 60) || (hour, minute) == (24, 0))
        .map(|(hour, minute)| usize::from(hour) * 60 + usize::from(minute))
        .ok_or_else(|| format!("{text:?} is not a time of day: write it like \"06:30\""))
}

/// Slots in one time zone. They follow the wall clock, so an hour that a clock change repeats is in
/// its slot both times.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    zone: TimeZone,
    slots: Arc<[Slot]>,
    names: Arc<[SlotName]>,
    /// An index into `names` for each minute of the week, from Monday 00:00.
    layer_by_minute: Arc<[u8]>,
}

impl Schedule {
    /// In UTC. Entries that share a name are one slot.
    pub fn new(slots: &[Slot]) -> Result<Self, String> {
        if slots.len() > MAX_SLOTS {
            return Err(format!(
                "there are {} slots and the limit is {MAX_SLOTS}: merge some",
                slots.len()
            ));
        }
        let mut names = vec![SlotName::all_day()];
        let mut layer_by_minute = vec![0_u8; MINUTES_A_WEEK];
        for slot in slots {
            let name = slot.name.as_str();
            if name.is_empty() || slot.name == names[0] {
                return Err(format!(
                    "a slot cannot be named {name:?}: choose another name"
                ));
            }
            let layer = names
                .iter()
                .position(|known| *known == slot.name)
                .unwrap_or_else(|| {
                    names.push(slot.name.clone());
                    names.len() - 1
                });
            for minute in slot
                .minutes_of_week()
                .map_err(|problem| format!("slot {name:?}: {problem}"))?
            {
                let taken =
                    usize::from(std::mem::replace(&mut layer_by_minute[minute], layer as u8));
                if taken != 0 && taken != layer {
                    let (other, day) = (names[taken].as_str(), DAYS[minute / MINUTES_A_DAY]);
                    let clock = format!("{:02}:{:02}", minute % MINUTES_A_DAY / 60, minute % 60);
                    return Err(format!(
                        "slots {other:?} and {name:?} overlap on {day} at {clock}: shorten one"
                    ));
                }
            }
        }
        Ok(Self {
            zone: TimeZone::UTC,
            slots: slots.into(),
            names: names.into(),
            layer_by_minute: layer_by_minute.into(),
        })
    }

    pub fn in_zone(&self, name: &str) -> Result<Self, String> {
        let unknown = |_| {
            format!("the time zone {name:?} is unknown: use an IANA name, like \"Europe/Zurich\"")
        };
        Ok(Self {
            zone: TimeZone::get(name).map_err(unknown)?,
            ..self.clone()
        })
    }

    pub fn zone_name(&self) -> &str {
        self.zone.iana_name().unwrap_or("UTC")
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// The layers of counts: all day first, then each slot.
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
        usize::from(
            self.layer_by_minute
                [day * MINUTES_A_DAY + local.hour() as usize * 60 + local.minute() as usize],
        )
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
        let message = Schedule::new(&clash).unwrap_err();
        assert_eq!(
            message,
            "slots \"night\" and \"early\" overlap on saturday at 06:00: shorten one"
        );
        assert!(
            Schedule::new(&[slot("a", &["mon"], "6am", "07:00")])
                .unwrap_err()
                .contains("\"6am\"")
        );
        assert!(
            Schedule::new(&[])
                .unwrap()
                .in_zone("Mars/Olympus")
                .unwrap_err()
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
