//! Metrics, and the alerts and the dashboard that rest on them.

use std::fs::File;
use std::process::Command;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::api::sites::call;
use crate::api::{DEPOT, report};
use crate::deploy::{read, shipped, succeed};
use crate::support::{Client, Daemon, Http, Process, Receiver, free_port, geofenced, wait_until};

/// A daemon that has every metric but those of sites: one POI is learned and scored, and has an awkward name.
fn busy_daemon() -> Daemon {
    let daemon = Daemon::run(&format!(
        "learning = {{ every = '100ms', min_users = 1, resolution = 4 }}\n{DEPOT}{}",
        Receiver::run().section("platform")
    ));
    daemon
        .http()
        .put("/api/pois/a%22%5C%0A", json!({"lat": 50.0, "lon": 8.0}))
        .expect(201);
    let client = Client::connect(daemon.mqtt_port);
    wait_until("a fence to be scored", || {
        report(&client, "private-van", 50.0);
        daemon.metric("geofenced_poi_coverage_ratio") > 0.0
    });
    daemon
}

/// The metrics of a daemon that has them all.
fn all_metrics() -> String {
    let daemon = busy_daemon();
    let site = json!({"lat": 50.0, "lon": 8.0, "purpose": "site"});
    daemon.http().put("/api/pois/yard", site).expect(201);
    call(&Client::connect(daemon.mqtt_port), "lorry", 8);
    daemon.wait_for_metric("geofenced_poi_precision_ratio", 1.0);
    daemon.http().get("/metrics").text
}

#[test]
fn the_fences_are_in_the_metrics_until_a_poi_is_removed() {
    let daemon = busy_daemon();
    daemon.wait_for_metric("geofenced_occupants", 2.0);
    for series in [
        r#"geofenced_poi_coverage_ratio{poi="a\"\\\n",shape="fence"}"#,
        r#"geofenced_fence_coverage_ratio{shape="fence"}"#,
        r#"geofenced_poi_occupants{poi="depot"}"#,
        r#"geofenced_pois{source="learned"}"#,
        r#"geofenced_pois{source="fixed"}"#,
        "geofenced_poi_users",
        "geofenced_build_info",
        "geofenced_ready",
    ] {
        assert_eq!(daemon.metric(series), 1.0, "{series}");
    }
    assert!(!daemon.http().get("/metrics").text.contains("private-van"));
    daemon.http().send("DELETE", "/api/pois/a%22%5C%0A", "");
    assert!(!daemon.http().get("/metrics").text.contains("poi=\"a"));
}

#[test]
fn every_metric_and_alert_is_documented_and_alerts_use_real_metrics() {
    let (page, alerts) = (all_metrics(), read("prometheus/alerts.yml"));
    let manual = include_str!("../../docs/operations.md");
    let metrics = page
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE geofenced_")?.split(' ').next());
    let alert_names = alerts
        .lines()
        .filter_map(|line| line.trim().strip_prefix("- alert: "));
    for name in metrics.chain(alert_names.clone()) {
        assert!(
            manual.contains(&format!("`{name}`")),
            "docs/operations.md lacks {name}"
        );
    }
    let cases = read("prometheus/alerts.test.yml");
    alert_names.for_each(|name| assert!(cases.contains(name), "{name} has no test"));
    let words = alerts.split(|letter: char| letter != '_' && !letter.is_ascii_alphanumeric());
    let sources = concat!(
        include_str!("../../src/cluster/metrics.rs"),
        include_str!("../../src/store/jetstream/losses.rs")
    );
    let of_a_cluster = |word: &str| sources.contains(&format!("\"{word}\""));
    for name in words.filter(|word| {
        word.strip_prefix("geofenced_")
            .is_some_and(|rest| !of_a_cluster(rest))
    }) {
        assert!(
            [' ', '{']
                .iter()
                .any(|end| page.contains(&format!("\n{name}{end}"))),
            "there is no {name}"
        );
    }
}

#[test]
#[ignore = "needs Prometheus: run scripts/test"]
fn promtool_accepts_the_metrics_the_scrape_config_and_the_alerts() {
    let metrics = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&metrics, all_metrics()).unwrap();
    succeed(
        Command::new("promtool")
            .args(["check", "metrics"])
            .stdin(File::open(&metrics).unwrap()),
    );
    succeed(
        Command::new("promtool")
            .args(["check", "config"])
            .arg(shipped("prometheus/prometheus.yml")),
    );
    succeed(
        Command::new("promtool")
            .args(["test", "rules"])
            .arg(shipped("prometheus/alerts.test.yml")),
    );
}

#[test]
#[ignore = "needs Prometheus: run scripts/test"]
fn every_query_of_the_dashboard_has_data_from_the_demo() {
    let (folder, [http, mqtt, port]) =
        (tempfile::tempdir().unwrap(), [(); 3].map(|()| free_port()));
    let path = |name: &str| folder.path().join(name);
    let mut demo = geofenced();
    demo.arg("demo").env("TMPDIR", folder.path());
    demo.env("GEOFENCED__HTTP__LISTEN", format!("127.0.0.1:{http}"));
    let _demo = Process::start(
        demo.env("GEOFENCED__BROKER__LISTEN", format!("127.0.0.1:{mqtt}")),
        &path("demo.log"),
    );

    let config =
        read("prometheus/prometheus.yml").replace("geofenced:9883", &format!("127.0.0.1:{http}"));
    std::fs::write(path("prometheus.yml"), config.replace("15s", "1s")).unwrap();
    std::fs::write(path("alerts.yml"), read("prometheus/alerts.yml")).unwrap();
    let mut prometheus = Command::new("prometheus");
    prometheus
        .current_dir(&folder)
        .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
    let _prometheus = Process::start(
        prometheus.arg(format!("--web.listen-address=127.0.0.1:{port}")),
        &path("log"),
    );
    wait_until("Prometheus", || {
        Http::new(port)
            .try_send("GET", "/-/ready", "")
            .is_ok_and(|reply| reply.status == 200)
    });

    let dashboard: Value = serde_json::from_str(&read("grafana/dashboard.json")).unwrap();
    let panels = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|panel| panel["type"] != "row");
    let targets: Vec<_> = panels
        .flat_map(|panel| panel["targets"].as_array().unwrap())
        .collect();
    assert!(targets.len() > 20);
    for target in targets {
        let query = target["expr"]
            .as_str()
            .unwrap()
            .replace("$job", "geofenced")
            .replace("$__rate_interval", "1m");
        let url = format!(
            "/api/v1/query?query={}",
            utf8_percent_encode(&query, NON_ALPHANUMERIC)
        );
        wait_until(&format!("a number from {query}"), || {
            let answer = Http::new(port).json(&url);
            answer["data"]["result"][0]["value"][1]
                .as_str()
                .is_some_and(|number| number != "NaN")
        });
    }
}
