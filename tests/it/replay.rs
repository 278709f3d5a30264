//! `geofenced replay`.

use std::process::Output;

use crate::support::{Client, Daemon, free_port};

const DEPOT: &str = "pois = [{id = 'depot', lat = 37.75, lon = -122.39, circle_m = 100}]\n";
const USERS: &str = "broker.users = [{name = 'van', password = 'sesame', role = 'tracker'}]\n";

/// Two devices, years ago and out of order, each in and out of the depot over a month.
const TRACE: &str = "id,time,lat,lon\n\
    a/1,2008-06-17T10:00:00Z,37.80,-122.39\n\
    a/1,2008-05-17T10:00:00Z,37.75,-122.39\n\
    b,2008-05-17T10:00:01Z,37.75,-122.39\n\
    b,2008-05-17T10:00:02Z,37.80,-122.39\n";

fn replay(daemon: &Daemon, flags: &[&str]) -> (Option<i32>, String) {
    daemon.write("trace.csv", TRACE);
    let Output { status, stderr, .. } = daemon
        .command("replay")
        .args(flags)
        .arg("trace.csv")
        .output()
        .unwrap();
    (status.code(), String::from_utf8(stderr).unwrap())
}

#[test]
#[cfg(feature = "broker")]
fn an_old_trace_raises_its_events_at_any_pace() {
    let daemon = Daemon::run(DEPOT);
    let consumer = Client::connect(daemon.mqtt_port).subscribe("#");
    for (round, pace) in (1..).zip([["--speed", "1e12"], ["--rate", "1000"]]) {
        let (code, said) = replay(&daemon, &pace);
        assert!(
            code == Some(0) && said.contains("published 4 fixes"),
            "{said}"
        );
        daemon.wait_for_metric("geofenced_fixes_total", 4.0 * round as f64);
        let events = consumer.wait_for_events(4 * round);
        let told = events[4 * (round - 1)..]
            .iter()
            .map(|event| format!("{} {}", event["device"], event["type"]));
        assert_eq!(
            told.collect::<Vec<_>>(),
            [
                r#""a/1" "enter""#,
                r#""b" "enter""#,
                r#""b" "exit""#,
                r#""a/1" "exit""#
            ]
        );
    }
    assert_eq!(consumer.wait_for("gps/", 1)[0].topic, "gps/a%2F1");
}

#[test]
#[cfg(feature = "broker")]
fn the_login_comes_from_the_settings_and_a_refusal_is_a_failure() {
    let mut daemon = Daemon::run(USERS);
    let (code, said) = replay(&daemon, &["--rate", "1000"]);
    assert!(
        code == Some(1) && said.contains("refused the login"),
        "{said}"
    );
    daemon
        .env("GEOFENCED__MQTT__USERNAME", "van")
        .env("GEOFENCED__MQTT__PASSWORD", "sesame");
    let (code, said) = replay(&daemon, &["--rate", "1000", "--topic-prefix", "elsewhere"]);
    assert!(
        code == Some(1) && said.contains("took only 0 of 4") && said.contains("not authorised"),
        "{said}"
    );
    assert_eq!(replay(&daemon, &["--rate", "1000"]).0, Some(0));
}

#[test]
fn an_absent_broker_fails_and_a_wrong_call_is_told_apart() {
    let (daemon, address) = (Daemon::new(""), format!("127.0.0.1:{}", free_port()));
    let (code, said) = replay(&daemon, &["--url", &format!("mqtt://van:sesame@{address}")]);
    assert!(
        code == Some(1) && said.contains(&format!("cannot connect to mqtt://{address}")),
        "{said}"
    );
    for flags in [
        &["--url", "http://van:sesame@127.0.0.1"][..],
        &["--speed", "0"],
        &["--speed", "2", "--rate", "2"],
    ] {
        let (code, said) = replay(&daemon, flags);
        assert!(code == Some(2) && !said.contains("sesame"), "{said}");
    }
}
