//! The report of visits.

use serde_json::{Value, json};

use crate::api::{DEPOT, each};
use crate::support::{Deployment, Store, wait_until};

test_on_both_stores!(visits_are_filtered_paged_and_given_as_csv_after_a_kill);

fn visits_are_filtered_paged_and_given_as_csv_after_a_kill(store: Store) {
    let yard = DEPOT.replace("depot", "=yard").replace("50.0", "52.0");
    let mut service = Deployment::run(store, &format!("filter.max_age = '36500d'\n{DEPOT}{yard}"));
    let fixes = [
        ("007", 50.0, 1),
        ("007", 51.0, 4),
        ("van", 50.0, 2),
        ("van", 52.0, 3),
        ("van", 50.0, 6),
    ];
    let fix = |(id, lat, hour)| json!({"id": id, "lat": lat, "lon": 8.0, "time": format!("2026-03-02T0{hour}:00:00Z")});
    service
        .daemon
        .send("POST", "/api/fixes", &json!(fixes.map(fix)).to_string());
    service.restart();
    wait_until("every event", || service.daemon.logged_events().len() == 7);

    let page = |query: &str| service.json(&format!("/api/visits?{query}"));
    let hours = |query: &str| {
        let enters: Vec<String> =
            serde_json::from_value(each(&page(query)["visits"], "enter")).unwrap();
        String::from_iter(enters.iter().map(|time| &time[12..13]))
    };
    for (query, expected) in [
        ("", "1236"),
        ("order=newest", "6321"),
        ("poi=depot", "126"),
        ("device=van&poi=depot", "26"),
        ("device=nobody", ""),
        ("from=2026-03-02T03:30:00Z", "136"),
        (
            "from=2026-03-02T05:30:00+01:00&to=2026-03-02T06:00:00Z",
            "3",
        ),
        ("from=2026-03-03", "6"),
        ("to=2026-03-02", ""),
    ] {
        assert_eq!(hours(query), expected, "{query}");
    }
    for (order, rest) in [("oldest", "6"), ("newest", "1")] {
        let next = page(&format!("order={order}&limit=3"))["next"].take();
        assert_eq!(
            hours(&format!("order={order}&after={}", next.as_str().unwrap())),
            rest
        );
    }
    assert_eq!(page("limit=4")["next"], Value::Null);
    assert_eq!(
        each(&page("")["visits"], "duration_s"),
        json!([10800, 3600, 10800, null])
    );

    let http = service.daemon.http();
    http.get("/api/visits?from=yesterday")
        .expect_error(400, "write it like");
    let csv = http.get("/api/visits?format=csv").text;
    assert_eq!(http.with("accept", "text/csv").get("/api/visits").text, csv);
    assert_eq!(
        Vec::from_iter(csv.lines().map(|row| row.split_once(',').unwrap().1)),
        [
            "poi,device,enter,exit,duration_s,reason",
            "depot,'007,2026-03-02T01:00:00Z,2026-03-02T04:00:00Z,10800,moved",
            "depot,van,2026-03-02T02:00:00Z,2026-03-02T03:00:00Z,3600,moved",
            "'=yard,van,2026-03-02T03:00:00Z,2026-03-02T06:00:00Z,10800,moved",
            "depot,van,2026-03-02T06:00:00Z,,,",
        ]
    );
}
