//! `backtest` and `check`.

use serde_json::Value;

use crate::support::{Daemon, Fleet, POIS, geofenced};

fn backtest(daemon: &Daemon, file: &str) -> (String, String) {
    let output = daemon.command("backtest").arg(file).output().unwrap();
    let (out, log) = (
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    );
    assert!(output.status.success(), "{log}");
    (out, log)
}

#[test]
fn a_capture_gives_the_daemons_events_after_its_fences() {
    let (daemon, mut fleet) = (Daemon::new(POIS), Fleet::new(1, 5));
    let arrival = jiff::Timestamp::now();
    let line = |fix: &String| {
        format!("{{\"tst\":\"{arrival}\",\"topic\":\"gps/a\",\"retain\":0,\"payload\":{fix}}}\n")
    };
    daemon.write(
        "capture.jsonl",
        &fleet.fixes(200).iter().map(line).collect::<String>(),
    );
    let lines: Vec<Value> = backtest(&daemon, "capture.jsonl")
        .0
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines[..3]
            .iter()
            .all(|line| line["retain"] == 1 && line["payload"]["type"] == "Feature")
    );
    fleet.assert_events(
        lines[3..]
            .iter()
            .map(|line| line["payload"].clone())
            .collect(),
    );
}

#[test]
fn out_in_and_out_without_times_is_one_visit_however_it_was_captured() {
    let daemon = Daemon::new("pois = [{ id = 'yard', lat = 47.0, lon = 8.0, circle_m = 100 }]");
    let outside = r#"{"lat":47.1,"lon":8}"#;
    let inside = r#"{"lat":47,"lon":8}"#;
    let line = |micros: u32, payload: &str| {
        let tst = format!("2026-03-02T09:00:00.{micros:06}Z+0000");
        format!("{{\"tst\":\"{tst}\",\"topic\":\"gps/a\",\"payload\":{payload}}}\n")
    };
    let captures = [
        line(0, &format!("[{outside},{inside},{outside}]")),
        [line(0, outside), line(0, inside), line(0, outside)].concat(),
        [line(0, &format!("[{outside},{inside}]")), line(1, outside)].concat(),
    ];
    for capture in captures {
        daemon.write("capture.jsonl", &capture);
        let (published, _) = backtest(&daemon, "capture.jsonl");
        let types: Vec<Value> = published
            .lines()
            .map(|line| line.parse::<Value>().unwrap()["payload"]["type"].take())
            .collect();
        assert_eq!(types, ["Feature", "enter", "exit"], "{capture}");
    }
}

/// The share of the scored fixes that the fences held, from the closing table.
fn coverage(table: &str) -> f64 {
    let numbers = |line: &str| {
        line.split_whitespace()
            .skip(2)
            .map(|word| word.parse().ok())
            .collect::<Option<Vec<f64>>>()
    };
    let rows: Vec<Vec<f64>> = table
        .lines()
        .filter_map(numbers)
        .filter(|row| row.len() == 6)
        .collect();
    rows.iter().map(|row| row[0] * row[1]).sum::<f64>() / rows.iter().map(|row| row[0]).sum::<f64>()
}

#[test]
fn the_same_input_gives_the_same_bytes_and_slots_raise_the_citys_coverage() {
    let daemon = Daemon::new("");
    let mut simulate = geofenced();
    simulate
        .args([
            "simulate",
            "--vehicles",
            "100",
            "--duration",
            "2d",
            "--write-config",
        ])
        .arg(daemon.path("city.toml"));
    std::fs::write(daemon.path("city.csv"), simulate.output().unwrap().stdout).unwrap();
    let city = std::fs::read_to_string(daemon.path("city.toml")).unwrap();
    let pois = &city[city.find("[[pois]]").unwrap()..];
    let run = |slots: &str| {
        daemon.write(
            "geofenced.toml",
            &format!("{slots}\nlearning = {{every = '30m', resolution = 5}}\n{pois}"),
        );
        backtest(&daemon, "city.csv")
    };
    let (all_day, slotted) = (run(""), run("slots = 'commute'"));
    assert!(slotted == run("slots = 'commute'"));
    assert!(slotted.0.contains("geofenced/schedules/") && slotted.1.contains("evening"));
    assert!(
        coverage(&slotted.1) > coverage(&all_day.1) + 0.05,
        "{}{}",
        all_day.1,
        slotted.1
    );
}

#[test]
fn check_exits_with_2_for_a_wrong_setting_or_a_missing_file() {
    let daemon = Daemon::new(POIS);
    let check = || daemon.command("check").output().unwrap();
    assert!(String::from_utf8_lossy(&check().stdout).starts_with("ok: 1 learned and 2 fixed POIs"));
    let utf16: Vec<u8> = format!("\u{feff}{}", POIS.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    std::fs::write(daemon.path("geofenced.toml"), utf16).unwrap();
    assert!(check().status.success());
    daemon.write("geofenced.toml", "[filter]\nmax_agee = '1d'");
    assert_eq!(check().status.code(), Some(2));
    std::fs::remove_file(daemon.path("geofenced.toml")).unwrap();
    assert!(
        check().status.code() == Some(2)
            && String::from_utf8_lossy(&check().stderr).contains("geofenced.toml")
    );
}

#[test]
fn visits_go_to_their_file_and_never_over_an_input() {
    let daemon = crate::support::Daemon::new(crate::api::DEPOT);
    let trace =
        "id,time,lat,lon\n007,1790000000,50,8\n007,1790000060,50.01,8\n007,1790000120,50.02,8\n";
    daemon.write("trace.csv", trace);
    let run = |visits: &str| {
        let mut command = daemon.command("backtest");
        let output = command.args(["--visits", visits, "trace.csv"]).output();
        let written = std::fs::read_to_string(daemon.path(visits)).unwrap();
        (output.unwrap().status.success(), written)
    };
    assert_eq!(run("./trace.csv"), (false, trace.to_owned()));
    let (is_done, visits) = run("visits.csv");
    let rows = Vec::from_iter(visits.lines().skip(1));
    assert!(is_done && rows.len() == 1, "{visits}");
    assert!(
        rows[0].contains("depot,'007,2026-09-21T14:13:20Z,2026-09-21T14:1"),
        "{visits}"
    );
}
