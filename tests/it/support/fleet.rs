//! Seeded traffic around fixed fences, and what a correct daemon makes of it.

use std::collections::{BTreeMap, HashMap};

use serde_json::{Value, json};

use super::{Client, wait_for};

/// Two circles of 100 m, 2 km apart, and a learned POI that never has enough users to change its fence.
pub const POIS: &str = "pois = [
  {id = 'west', lat = 47.3, lon = 8.6, circle_m = 100},
  {id = 'east', lat = 47.3, lon = 8.63, circle_m = 100},
  {id = 'site', lat = 47.3, lon = 8.615, min_users = 1000000, max_area = 0.01},
]\n";
const SPOTS: [(Option<&str>, f64); 5] = [
    (Some("west"), 8.6),
    (Some("east"), 8.63),
    (Some("site"), 8.615),
    (None, 8.618),
    (None, 8.611),
];

/// An event's device, type, POI and time.
type Told = (String, String, String, i64);

pub struct Fleet {
    random: fastrand::Rng,
    devices: u32,
    time: i64,
    inside: HashMap<String, &'static str>,
    expected: Vec<Told>,
}

impl Fleet {
    pub fn new(seed: u64, devices: u32) -> Self {
        let time = jiff::Timestamp::now().as_millisecond() - 86_400_000;
        Self {
            random: fastrand::Rng::with_seed(seed),
            devices,
            time,
            inside: HashMap::new(),
            expected: Vec::new(),
        }
    }

    pub fn fixes(&mut self, count: usize) -> Vec<String> {
        (0..count).map(|_| self.next_fix()).collect()
    }

    fn next_fix(&mut self) -> String {
        let (device, (poi, lon)) = (
            format!("van{}", self.random.u32(..self.devices)),
            SPOTS[self.random.usize(..SPOTS.len())],
        );
        self.time += 1;
        let before = self.inside.remove(&device);
        for (kind, poi) in [("exit", before), ("enter", poi)]
            .into_iter()
            .filter(|_| before != poi)
        {
            self.expected.extend(
                poi.map(|poi| (device.clone(), kind.to_owned(), poi.to_owned(), self.time)),
            );
        }
        self.inside.extend(poi.map(|poi| (device.clone(), poi)));
        json!({"id": device, "lat": 47.3, "lon": lon, "time": self.time}).to_string()
    }

    pub fn occupants(&self, poi: &str) -> usize {
        self.inside
            .values()
            .filter(|inside| **inside == poi)
            .count()
    }

    /// Waits for the events so far. None may be missing or extra, and one sent again must be the same.
    #[track_caller]
    pub fn assert_heard_by(&self, consumer: &Client) {
        let heard = wait_for("every event", || {
            // A look holds up the consumer, for longer the more there is to look at.
            std::thread::sleep(std::time::Duration::from_micros(
                5 * self.expected.len() as u64,
            ));
            let heard = consumer.heard("geofenced/events/");
            let payloads: std::collections::HashSet<String> =
                heard.into_iter().map(|heard| heard.payload).collect();
            (payloads.len() >= self.expected.len()).then_some(payloads)
        });
        self.assert_events(
            heard
                .iter()
                .map(|payload| serde_json::from_str(payload).unwrap())
                .collect(),
        );
    }

    #[track_caller]
    pub fn assert_events(&self, mut events: Vec<Value>) {
        let text = |event: &Value, key: &str| event[key].as_str().unwrap().to_owned();
        let by_id: BTreeMap<String, &Value> = events
            .iter()
            .map(|event| (text(event, "id"), event))
            .collect();
        assert_eq!(by_id.len(), events.len(), "two events have one id");
        events.sort_by_key(|event| (text(event, "device"), event["seq"].as_u64()));
        let time = |event: &Value| {
            text(event, "time")
                .parse::<jiff::Timestamp>()
                .unwrap()
                .as_millisecond()
        };
        let told = |event: &Value| {
            (
                text(event, "device"),
                text(event, "type"),
                text(event, "poi"),
                time(event),
            )
        };
        let mut expected = self.expected.clone();
        expected.sort_by(|a, b| a.0.cmp(&b.0));
        assert_eq!(
            events
                .iter()
                .map(told)
                .zip(&expected)
                .find(|(got, right)| got != *right),
            None
        );
        assert_eq!(events.len(), expected.len());
        for pair in events.windows(2).filter(|pair| pair[1]["type"] == "exit") {
            assert_eq!(pair[1]["visit"], pair[0]["id"]);
        }
    }
}
