//! The MQTT messages that the daemon publishes.

use std::fmt::{Display, Write};

use serde::{Deserialize, Serialize, Serializer};

use super::feature::{self, Feature};
use crate::engine::{Note, Presence};
use crate::model::{DeviceId, Event, EventId, Fence, FenceVersion, PoiId, Tags, Time, Timetable};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Message {
    pub topic: String,
    /// Empty where a retained message is cleared.
    pub payload: String,
    pub retain: bool,
}

/// Builds messages under the `mqtt.prefix`.
#[derive(Clone, Debug)]
pub struct Topics {
    prefix: String,
    /// Percent-encoded in ids, beside those that always are.
    also_escaped: Vec<char>,
}

impl Topics {
    pub fn new(prefix: &str) -> Self {
        Self {
            prefix: prefix.to_owned(),
            also_escaped: Vec::new(),
        }
    }

    /// None of the characters may be an ASCII letter or digit.
    pub fn escaping(mut self, characters: &str) -> Self {
        self.also_escaped = characters
            .chars()
            .filter(|it| !matches!(it, '%' | '/'))
            .collect();
        self
    }

    pub fn is_under_prefix(&self, topic: &str) -> bool {
        topic
            .strip_prefix(&self.prefix)
            .is_some_and(|below| below.starts_with('/'))
    }

    /// Brings a message that was made earlier up to today's `mqtt.escape`.
    pub fn escape_more(&self, mut message: Message) -> Message {
        if !self.is_under_prefix(&message.topic) {
            return message;
        }
        let below = &message.topic[self.prefix.len()..];
        let mut topic = self.prefix.clone();
        for character in below.chars() {
            match self.also_escaped.contains(&character) {
                true => push_percent_encoded(&mut topic, character),
                false => topic.push(character),
            }
        }
        message.topic = topic;
        message
    }

    pub fn status(&self, online: bool) -> Message {
        let payload = if online { "online" } else { "offline" };
        self.retained("status", &[], payload.to_owned())
    }

    pub fn fence(&self, fence: &Fence) -> Message {
        let payload = to_json(&Feature::from(fence));
        self.retained("fences", &[fence.poi.as_str()], payload)
    }

    /// Clears the POI's retained fence.
    pub fn no_fence(&self, poi: &PoiId) -> Message {
        self.retained("fences", &[poi.as_str()], String::new())
    }

    pub fn timetable(&self, timetable: &Timetable) -> Message {
        let payload = to_json(&feature::timetable(timetable));
        self.retained("schedules", &[timetable.poi.as_str()], payload)
    }

    /// Clears the POI's retained timetable.
    pub fn no_timetable(&self, poi: &PoiId) -> Message {
        self.retained("schedules", &[poi.as_str()], String::new())
    }

    pub fn event(&self, event: &Event) -> Message {
        self.event_of(&event.poi, &event.device, event_json(event))
    }

    /// The message for an event whose JSON is already written.
    pub fn event_of(&self, poi: &PoiId, device: &DeviceId, json: String) -> Message {
        Message {
            topic: self.topic("events", &[poi.as_str(), device.as_str()]),
            payload: json,
            retain: false,
        }
    }

    pub fn presence(&self, presence: &Presence) -> Message {
        self.retained("presence", &[presence.device.as_str()], to_json(presence))
    }

    /// Clears the device's retained presence.
    pub fn no_presence(&self, device: &DeviceId) -> Message {
        self.retained("presence", &[device.as_str()], String::new())
    }

    fn retained(&self, kind: &str, levels: &[&str], payload: String) -> Message {
        Message {
            topic: self.topic(kind, levels),
            payload,
            retain: true,
        }
    }

    /// `PREFIX/KIND/LEVEL/…`, with each of `levels` escaped.
    fn topic(&self, kind: &str, levels: &[&str]) -> String {
        let mut topic = String::with_capacity(self.prefix.len() + 64);
        topic.extend([self.prefix.as_str(), "/", kind]);
        for level in levels {
            topic.push('/');
            for character in level.chars() {
                match self.also_escaped.contains(&character) {
                    true => push_percent_encoded(&mut topic, character),
                    false => push_escaped(&mut topic, character),
                }
            }
        }
        topic
    }
}

/// An event as every way out gives it.
pub fn event_json(event: &Event) -> String {
    let body = EventBody {
        id: AsText(event.id),
        seq: event.id.seq(),
        r#type: event.kind.name(),
        poi: &event.poi,
        device: &event.device,
        time: event.time,
        lat: event.position.lat,
        lon: event.position.lon,
        reason: event.reason.name(),
        visit: event.visit.map(AsText),
        duration_s: event.duration.map(|duration| Seconds(duration.seconds())),
        fence_version: event.fence_version,
        tags: &event.tags,
    };
    to_json(&body)
}

/// A note as the event log holds it.
pub fn note_json(note: &Note) -> String {
    to_json(note)
}

/// Adds a character of a user's text to a topic level. One that means something
/// in a topic, or that a broker may refuse, is percent-encoded.
pub fn push_escaped(topic: &mut String, character: char) {
    // Mosquitto disconnects a client whose topic holds a Unicode non-character.
    let code = u32::from(character);
    let non_character = matches!(code, 0xfdd0..=0xfdef) || code & 0xfffe == 0xfffe;
    if matches!(character, '%' | '/' | '+' | '#') || character.is_control() || non_character {
        push_percent_encoded(topic, character);
    } else {
        topic.push(character);
    }
}

fn push_percent_encoded(topic: &mut String, character: char) {
    for byte in character.encode_utf8(&mut [0; 4]).bytes() {
        let _ = write!(topic, "%{byte:02X}");
    }
}

fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("these types have only text keys, so they always serialise")
}

#[derive(Serialize)]
struct EventBody<'a> {
    id: AsText<EventId>,
    seq: u64,
    r#type: &'static str,
    poi: &'a PoiId,
    device: &'a DeviceId,
    time: Time,
    lat: f64,
    lon: f64,
    reason: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    visit: Option<AsText<EventId>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    duration_s: Option<Seconds>,
    fence_version: FenceVersion,
    #[serde(skip_serializing_if = "Tags::is_empty")]
    tags: &'a Tags,
}

/// Serialises a value as the string that it displays as.
struct AsText<T>(T);

impl<T: Display> Serialize for AsText<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

/// Whole seconds are written without a decimal point.
pub struct Seconds(pub f64);

impl Serialize for Seconds {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.fract() == 0.0 {
            serializer.serialize_i64(self.0 as i64)
        } else {
            serializer.serialize_f64(self.0)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{EventKind, Position, Reason, Span};

    #[test]
    fn more_characters_are_escaped_in_ids_alone_and_never_twice() {
        let topics = Topics::new("my.fleet").escaping(" .%/ü");
        let poi = PoiId::from("St. Jürgen/1%");
        let expected = "my.fleet/fences/St%2E%20J%C3%BCrgen%2F1%25";
        assert_eq!(topics.no_fence(&poi).topic, expected);
        for earlier in [
            Topics::new("my.fleet").no_fence(&poi),
            topics.no_fence(&poi),
        ] {
            assert_eq!(topics.escape_more(earlier).topic, expected);
        }
    }

    #[test]
    fn an_event_keeps_users_text_out_of_the_topic_structure() {
        let event = Event {
            id: EventId::new(2, 41),
            kind: EventKind::Exit,
            poi: "a/b #1".into(),
            device: "50%+\"ü\n\u{ffff}".into(),
            time: Time::from_secs(1_790_000_000),
            position: Position {
                lat: 37.7791,
                lon: -122.3902,
            },
            reason: Reason::Moved,
            visit: Some(EventId::new(2, 40)),
            duration: Some(Span::from_secs(342)),
            fence_version: FenceVersion(12),
            tags: Tags::default(),
        };
        let message = Topics::new("geofenced").event(&event);
        assert_eq!(
            message.topic,
            "geofenced/events/a%2Fb %231/50%25%2B\"ü%0A%EF%BF%BF"
        );
        let expected = serde_json::json!({
            "id": "0200000000000029", "seq": 41, "type": "exit", "poi": "a/b #1", "device": "50%+\"ü\n\u{ffff}",
            "time": "2026-09-21T14:13:20Z", "lat": 37.7791, "lon": -122.3902, "reason": "moved",
            "visit": "0200000000000028", "duration_s": 342, "fence_version": 12,
        });
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&message.payload).unwrap(),
            expected
        );
    }
}
