//! A daemon's HTTP API.

use serde_json::{Value, json};

use super::{Daemon, wait_for};

impl Daemon {
    /// `None` unless it answers with 200.
    pub fn get_json(&self, path: &str) -> Option<Value> {
        self.get(path)
            .filter(|(status, _)| *status == 200)
            .map(|(_, body)| serde_json::from_str(&body).unwrap())
    }

    /// The status and the body.
    pub fn send(&self, method: &str, path: &str, body: &str) -> (u16, String) {
        let reply = self.http().send(method, path, body);
        (reply.status, reply.text)
    }

    /// Posts fixes on the meridian that the tests' POIs are on, and waits until they are stored.
    #[track_caller]
    pub fn post_fixes<Id: AsRef<str>>(&self, fixes: impl IntoIterator<Item = (Id, f64)>) {
        let fix = |(id, lat): (Id, f64)| json!({"id": id.as_ref(), "lat": lat, "lon": 8.0});
        let body = Value::from_iter(fixes.into_iter().map(fix)).to_string();
        self.http().send("POST", "/api/fixes", &body).expect(200);
    }

    /// The whole event log, read in pages. An event that is in it twice is given once.
    pub fn logged_events(&self) -> Vec<Value> {
        let (mut events, mut after, mut seen) =
            (Vec::new(), Value::from(0), std::collections::HashSet::new());
        loop {
            let page = wait_for("the event log", || {
                self.get_json(&format!("/api/events?limit=700&after={after}"))
            });
            events.extend(
                page["events"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .filter(|event| seen.insert(event.to_string()))
                    .cloned(),
            );
            if page["more"] == false {
                return events;
            }
            after = page["next"].clone();
        }
    }
}
