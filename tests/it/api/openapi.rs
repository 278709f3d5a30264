//! The OpenAPI document, held against the routes and their real responses.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::report;
use crate::support::{Client, Daemon, Http, wait_until};

const SETTINGS: &str = "
    slots = 'commute'
    learning = { every = '100ms', min_users = 1, resolution = 4 }
    http.tile_url = 'http://127.0.0.1/{z}/{x}/{y}.png'
    http.tile_attribution = 'Nobody'
    pois = [{ id = 'yard', name = 7, lat = 50.0, lon = 8.0, circle_m = 50, devices = ['*'], tags = { a = 'b' } }]
";

/// Validates responses against the schemas of a document.
struct Validator {
    document: Value,
    /// The members that were met, as pointers into the document.
    seen: BTreeSet<String>,
}

impl Validator {
    /// Follows `pointer` into the document, and then any `$ref`.
    fn resolve(&self, pointer: &str) -> (String, Value) {
        let found = self.document.pointer(pointer).expect(pointer);
        match found["$ref"].as_str() {
            Some(reference) => self.resolve(&reference[1..]),
            None => (pointer.to_owned(), found.clone()),
        }
    }

    /// Checks types, enums and required members, and that every member is
    /// described.
    fn check(&mut self, pointer: &str, value: &Value) {
        let (pointer, schema) = self.resolve(pointer);
        if let Some(choices) = schema["oneOf"].as_array() {
            let index = choices.iter().position(|choice| has_type(choice, value));
            let index = index.unwrap_or_else(|| panic!("{value} is no {schema}"));
            return self.check(&format!("{pointer}/oneOf/{index}"), value);
        }
        assert!(has_type(&schema, value), "{value} is no {schema}");
        if let Some(variants) = schema["enum"].as_array() {
            assert!(variants.contains(value), "{value} is no {schema}");
        }
        for key in schema["required"].as_array().into_iter().flatten() {
            let member = value.get(key.as_str().unwrap());
            assert!(member.is_some(), "{value} lacks {key}");
        }
        if schema.get("items").is_some() {
            for item in value.as_array().unwrap() {
                self.check(&format!("{pointer}/items"), item);
            }
        }
        if schema.get("properties").is_some() {
            for (key, member) in value.as_object().unwrap() {
                let property = format!("{pointer}/properties/{key}");
                self.check(&property, member);
                self.seen.insert(property);
            }
        }
    }

    /// Sends a request, and checks the response against the one that the
    /// document gives for its status. Returns the status.
    fn request(&mut self, http: &Http, method: &str, route: &str, poi: &str) -> u16 {
        let path = route.replace("{id}", poi);
        let operation = format!("/paths/{}/{method}", route.replace('/', "~1"));
        let stream = format!("{operation}/responses/200/content/text~1event-stream");
        if self.document.pointer(&stream).is_some() {
            http.stream(&path).wait_for("start");
            return 200;
        }

        let body = match method {
            "get" | "delete" => "",
            "post" => {
                r#"[{"id": "stop", "lat": 50.0, "lon": 8.0}, {"id": "lost", "lat": 0, "lon": 0}]"#
            }
            _ => r#"{"lat": 50.0, "lon": 8.0}"#,
        };
        let reply = http.send(&method.to_uppercase(), &path, body);
        let Some(described) = self.document.pointer(&operation) else {
            assert_eq!(reply.status, 405, "{method} {route}");
            return reply.status;
        };
        let mut status = reply.status.to_string();
        if described["responses"].get(&status).is_none() {
            assert!(reply.status >= 400, "{method} {route} gave {status}");
            status = "default".to_owned();
        }

        let (pointer, response) = self.resolve(&format!("{operation}/responses/{status}"));
        if response["content"].get("application/json").is_some() {
            let schema = format!("{pointer}/content/application~1json/schema");
            self.check(&schema, &reply.expect(reply.status));
        }
        reply.status
    }
}

fn has_type(schema: &Value, value: &Value) -> bool {
    let types: &[&str] = match value {
        Value::Null => &["null"],
        Value::Bool(_) => &["boolean"],
        Value::Number(number) if number.is_f64() => &["number"],
        Value::Number(_) => &["integer", "number"],
        Value::String(_) => &["string"],
        Value::Array(_) => &["array"],
        Value::Object(_) => &["object"],
    };
    let is_type = |name: &Value| types.contains(&name.as_str().unwrap());
    match &schema["type"] {
        Value::Null => true,
        Value::Array(names) => names.iter().any(is_type),
        name => is_type(name),
    }
}

/// Collects the pointers to all members that the document describes.
fn described_members(pointer: &str, part: &Value, members: &mut BTreeSet<String>) {
    let children: Vec<(String, &Value)> = match part {
        Value::Object(object) => object.iter().map(|(key, v)| (key.clone(), v)).collect(),
        Value::Array(array) => (0..).map(|index| format!("{index}")).zip(array).collect(),
        _ => return,
    };
    if let Some(properties) = part["properties"].as_object()
        && part["type"] == "object"
    {
        for key in properties.keys() {
            members.insert(format!("{pointer}/properties/{key}"));
        }
    }
    for (key, child) in children {
        let pointer = format!("{pointer}/{}", key.replace('/', "~1"));
        described_members(&pointer, child, members);
    }
}

fn routes_of(document: &Value) -> BTreeSet<String> {
    let paths = document["paths"].as_object().unwrap();
    paths.keys().cloned().collect()
}

#[test]
fn the_document_describes_every_route_method_and_response() {
    let walker = "pois = [{ id = 'kiosk', lat = 40, lon = 8, streets = 'lane.json' }, ";
    let mut daemon = Daemon::new(&SETTINGS.replace("pois = [", walker));
    let lane = json!({"type": "LineString", "coordinates": [[8.0, 39.999], [8.0, 40.001]]});
    daemon.write("lane.json", &lane.to_string());
    daemon.start().wait_until_ready();
    let http = daemon.http();
    let stop = json!({"lat": 50.0, "lon": 8.0});
    http.put("/api/pois/stop", stop).expect(201);
    let ring = json!([[7.9, 49.9], [8.1, 49.9], [8.0, 50.1], [7.9, 49.9]]);
    let zone = json!({"polygon": {"type": "Polygon", "coordinates": [ring]}, "buffer_m": 5});
    http.put("/api/pois/zone", zone).expect(201);
    let site = json!({
        "lat": 51.0, "lon": 8.0, "purpose": "site", "min_stop": "5m", "stop_radius_m": 40,
        "min_stops": 4, "enter_stop": "auto", "enter_accuracy_m": 50, "exit_delay": "1m",
        "assume_parked": true,
    });
    http.put("/api/pois/rank", site).expect(201);
    report(&Client::connect(daemon.mqtt_port), "van", 50.0);
    daemon.post_fixes([("stop", 50.0), ("lost", 99.0)]);
    wait_until("a learned fence", || {
        http.json("/api/pois/stop/fence")["properties"]["source"] == "learned"
    });

    let mut validator = Validator {
        document: http.json("/api/openapi.json"),
        seen: BTreeSet::new(),
    };
    let routes = routes_of(&validator.document);
    for method in ["get", "put", "post", "patch", "delete"] {
        for route in &routes {
            let status = validator.request(&http, method, route, "stop");
            assert!([200, 204, 405].contains(&status), "{method} {route}");
        }
    }
    let counts = "/api/pois/{id}/counts";
    assert_eq!(validator.request(&http, "get", counts, "rank"), 200);
    // Removing the POI has logged an exit, which has members of its own.
    assert_eq!(validator.request(&http, "get", "/api/events", ""), 200);
    for (method, poi, status) in [
        ("get", "stop", 404),
        ("put", "stop", 201),
        ("put", "yard", 409),
        ("delete", "yard", 409),
    ] {
        let route = "/api/pois/{id}";
        assert_eq!(validator.request(&http, method, route, poi), status);
    }

    // Nor does the document describe members that no response has.
    let mut described = BTreeSet::new();
    described_members("", &validator.document, &mut described);
    let unseen: Vec<_> = described.difference(&validator.seen).collect();
    assert!(unseen.is_empty(), "{unseen:?}");
}

#[test]
fn the_document_the_index_and_the_manual_have_the_same_routes() {
    let daemon = Daemon::run("");
    let document = daemon.http().json("/api/openapi.json");
    assert_eq!(document["info"]["version"], env!("CARGO_PKG_VERSION"));

    let index = daemon.http().json("/api");
    let listed: BTreeSet<String> = serde_json::from_value(index["routes"].clone()).unwrap();
    assert_eq!(routes_of(&document), listed);

    let manual = include_str!("../../../docs/api.md");
    for route in listed {
        let is_in_manual = manual.contains(&format!("`{route}`"));
        assert!(is_in_manual, "docs/api.md lacks {route}");

        // Only the probes do without the token.
        let security = &document["paths"][&route]["get"]["security"];
        assert_eq!(*security == json!([]), !route.starts_with("/api"));
    }
}
