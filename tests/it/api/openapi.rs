//! `openapi.json`, held against the routes and their answers.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::report;
use crate::support::{Client, Daemon, wait_until};

/// Checks types, enums and required members, and that no member is undescribed.
#[track_caller]
fn conform(document: &Value, schema: &Value, value: &Value) {
    if let Some(reference) = schema["$ref"].as_str() {
        return conform(document, document.pointer(&reference[1..]).unwrap(), value);
    }
    let kinds: &[&str] = match value {
        Value::Null => &["null"],
        Value::Bool(_) => &["boolean"],
        Value::Number(number) if number.is_f64() => &["number"],
        Value::Number(_) => &["integer", "number"],
        Value::String(_) => &["string"],
        Value::Array(_) => &["array"],
        Value::Object(_) => &["object"],
    };
    let allowed = schema["type"]
        .as_array()
        .cloned()
        .unwrap_or_else(|| vec![schema["type"].clone()]);
    assert!(
        kinds.iter().any(|kind| allowed.contains(&json!(kind))),
        "{value} is no {schema}"
    );
    assert!(
        schema["enum"]
            .as_array()
            .is_none_or(|all| all.contains(value)),
        "{value} is no {schema}"
    );
    for key in schema["required"].as_array().into_iter().flatten() {
        assert!(
            value.get(key.as_str().unwrap()).is_some(),
            "{value} lacks {key}"
        );
    }
    if let Some((items, schema)) = value.as_array().zip(schema.get("items")) {
        assert!(!items.is_empty(), "an empty list shows nothing of {schema}");
        items
            .iter()
            .for_each(|item| conform(document, schema, item));
    }
    if let Some((members, described)) = value.as_object().zip(schema.get("properties")) {
        members
            .iter()
            .for_each(|(key, member)| conform(document, described.get(key).expect(key), member));
    }
}

#[test]
fn the_document_describes_every_route_method_and_answer() {
    let daemon = Daemon::run(
        "slots = 'commute'\nlearning = { every = '100ms', min_users = 1, resolution = 4 }",
    );
    let (http, keys) = (daemon.http(), json!({"lat": 50.0, "lon": 8.0}));
    http.put("/api/pois/stop", keys.clone()).expect(201);
    report(&Client::connect(daemon.mqtt_port), "van", 50.0);
    wait_until("a learned fence", || {
        http.json("/api/pois/stop/fence")["properties"]["source"] == "learned"
    });

    let (document, index) = (http.json("/api/openapi.json"), http.json("/api"));
    assert_eq!(document["info"]["version"], env!("CARGO_PKG_VERSION"));
    let paths = document["paths"].as_object().unwrap();
    let routes: BTreeSet<_> = index["routes"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(Value::as_str)
        .collect();
    assert_eq!(
        paths.keys().map(String::as_str).collect::<BTreeSet<_>>(),
        routes
    );

    for method in ["get", "put", "post", "patch", "delete"] {
        for (route, operations) in paths {
            let (path, responses) = (
                route.replace("{id}", "stop"),
                &operations[method]["responses"],
            );
            if responses["200"]["content"]
                .get("text/event-stream")
                .is_some()
            {
                http.stream(&path).wait_for("start");
                continue;
            }
            let body = if method.starts_with('p') {
                keys.to_string()
            } else {
                String::new()
            };
            let reply = http.send(&method.to_uppercase(), &path, &body);
            let described = &responses[reply.status.to_string()];
            assert!(
                described.is_object() || (responses.is_null() && reply.status == 405),
                "{method} {route}"
            );
            if let Some(content) = described["content"].get("application/json") {
                conform(&document, &content["schema"], &reply.expect(200));
            }
        }
    }
    let manual = include_str!("../../../docs/api.md");
    routes.iter().for_each(|route| {
        assert!(
            manual.contains(&format!("`{route}`")),
            "docs/api.md lacks {route}"
        )
    });
}
