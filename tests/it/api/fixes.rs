//! Fixes by HTTP, the tokens that limit them, and what is rejected.

use serde_json::json;

use super::{DEPOT, each};
use crate::support::{Client, Daemon};

const FIX: &str = r#"{"id": "van", "lat": 50.0, "lon": 8.0}"#;

#[test]
fn a_posted_fix_is_read_in_its_format_and_outlasts_a_kill() {
    let custom = "inputs = [{ topic = 'odd/+', format = 'custom', lat = '/y', lon = '/x' }]";
    let mut daemon = Daemon::run(&format!("{custom}\n{DEPOT}"));
    let traccar =
        r#"{"device": {"uniqueId": "0123"}, "position": {"latitude": 50.0, "longitude": 8.0}}"#;
    for (query, body) in [
        ("", FIX),
        ("device=plain", "50.0,8.0"),
        ("format=traccar", traccar),
        ("topic=odd/own", r#"{"y": 50.0, "x": 8.0}"#),
        (
            "format=teslamate&topic=cars/7/location",
            r#"{"latitude": 50.0, "longitude": 8.0}"#,
        ),
    ] {
        let reply = daemon
            .http()
            .send("POST", &format!("/api/fixes?{query}"), body);
        assert_eq!(
            reply.expect(200),
            json!({"accepted": 1, "rejected": []}),
            "{query}"
        );
    }
    let phone = daemon
        .http()
        .with("X-Limit-U", "jane")
        .with("X-Limit-D", "phone");
    let location = r#"{"_type": "location", "lat": 50.0, "lon": 8.0, "tid": "JP"}"#;
    let with_topic = location.replace('{', r#"{"topic": "owntracks/joe/tab", "#);
    for body in [location, &with_topic, r#"{"_type": "waypoints"}"#, ""] {
        assert_eq!(
            phone
                .send("POST", "/api/fixes?format=owntracks", body)
                .expect(200),
            json!([])
        );
    }
    daemon.start().wait_until_ready();
    let inside = each(
        &daemon.http().json("/api/pois/depot/occupants")["occupants"],
        "device",
    );
    assert_eq!(
        inside,
        json!(["0123", "7", "jane/phone", "joe/tab", "own", "plain", "van"])
    );
}

#[test]
fn what_is_rejected_is_told_with_its_remedy() {
    let daemon = Daemon::run("limits = { message_bytes = 1024, batch_fixes = 2 }");
    let post = |query: &str, body: &str| {
        daemon
            .http()
            .send("POST", &format!("/api/fixes?{query}"), body)
    };
    post("", "{").expect_error(400, "format");
    post("", r#"{"lat": 50, "lon": 8}"#).expect_error(400, "?device=ID");
    post("format=morse", FIX).expect_error(400, "owntracks");
    post("format=custom", FIX).expect_error(400, "?topic=");
    post("topic=geofenced/x", FIX).expect_error(400, "[[inputs]]");
    post("", &format!("{FIX:2000}")).expect_error(413, "limits.message_bytes");
    post("", &format!("[{FIX},{FIX},{FIX}]")).expect_error(413, "limits.batch_fixes");
    let vague = FIX.replace('{', r#"{"accuracy": 500, "#);
    let receipt = post("", &vague).expect(200);
    assert_eq!(
        (&receipt["accepted"], &receipt["rejected"][0]["reason"]),
        (&json!(0), &json!("inaccurate"))
    );

    Client::connect(daemon.mqtt_port).publish("gps/<b>", &vague);
    let latest = &daemon.http().json("/api/rejections")["rejections"][0];
    assert_eq!(
        ["reason", "topic", "device"].map(|key| &latest[key]),
        ["inaccurate", "gps/<b>", "van"]
    );
    assert_eq!(latest["count"], 2);
    assert!(
        latest["remedy"]
            .as_str()
            .unwrap()
            .contains("filter.max_accuracy_m")
    );
}

#[test]
fn each_token_may_do_only_its_own_part() {
    let daemon = Daemon::run("[http]\ntoken = 'all'\nread_token = 'read'\nfixes_token = 'post'");
    let requests = [
        ("POST", "/api/fixes", FIX),
        ("GET", "/api/devices", ""),
        ("DELETE", "/api/devices/van", ""),
    ];
    for (authorization, expected) in [
        ("Bearer all", [200, 200, 204]),
        ("Bearer read", [403, 200, 403]),
        ("Bearer post", [200, 403, 403]),
        ("Bearer other", [401; 3]),
        // These are `jane:post` and `jane:all`.
        ("Basic amFuZTpwb3N0", [200, 401, 401]),
        ("Basic amFuZTphbGw=", [200, 401, 401]),
    ] {
        let http = daemon.http().with("authorization", authorization);
        let statuses = requests.map(|(method, path, body)| http.send(method, path, body).status);
        assert_eq!(statuses, expected, "{authorization}");
    }
}
