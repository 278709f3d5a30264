use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::geofenced;

fn printed(folder: &Path, command: &str) -> String {
    let output = geofenced()
        .args(command.split(' '))
        .current_dir(folder)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{command}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn both_formats_hold_the_same_seeded_trace() {
    let folder = tempfile::tempdir().unwrap();
    let run = |command: &str| printed(folder.path(), command);
    let simulate =
        "simulate --duration 5m --vehicles 40 --start 2026-03-02T08:00:00Z --centre -33.9,18.4";
    let csv = run(simulate);
    assert!(csv.lines().count() > 100);
    assert!(
        csv.lines()
            .skip(1)
            .all(|row| row.contains(",2026-03-02T08:0") && row.contains("Z,-33."))
    );
    assert_ne!(run(&format!("{simulate} --seed 2")), csv);
    fs::write(
        folder.path().join("city.jsonl"),
        run(&format!("{simulate} --format jsonl")),
    )
    .unwrap();
    assert_eq!(run("convert city.jsonl"), csv);
}

#[test]
fn written_settings_replace_only_their_own_kind() {
    let folder = tempfile::tempdir().unwrap();
    let (path, simulate) = (
        folder.path().join("city.toml"),
        "simulate --duration 1m --write-config city.toml",
    );
    printed(folder.path(), simulate);
    printed(folder.path(), simulate);
    assert_eq!(
        fs::read_to_string(&path)
            .unwrap()
            .matches("[[pois]]")
            .count(),
        6
    );

    fs::write(&path, "# mine").unwrap();
    let refused = geofenced()
        .args(simulate.split(' '))
        .current_dir(&folder)
        .output()
        .unwrap();
    assert_eq!(
        (
            refused.status.code(),
            fs::read_to_string(&path).unwrap().as_str()
        ),
        (Some(2), "# mine")
    );
}

#[test]
fn the_city_is_backtested_in_two_commands() {
    let folder = tempfile::tempdir().unwrap();
    let trace = printed(
        folder.path(),
        "simulate --duration 40m --vehicles 120 --write-config city.toml",
    );
    fs::write(folder.path().join("city.csv"), trace).unwrap();
    let published = printed(folder.path(), "backtest --config city.toml city.csv");
    for expected in [
        r#""source":"learned""#,
        r#""type":"enter","poi":"stadium""#,
        r#""type":"exit""#,
    ] {
        assert!(published.contains(expected), "no {expected}");
    }
}

#[test]
fn the_written_sites_learn_their_shapes_whatever_their_min_stop() {
    for (flag, min_stop) in [("--sites", "4m"), ("--sites 15m", "15m")] {
        let folder = tempfile::tempdir().unwrap();
        let simulate =
            format!("simulate {flag} --duration 6h --vehicles 1 --write-config city.toml");
        let trace = printed(folder.path(), &simulate);
        fs::write(folder.path().join("city.csv"), trace).unwrap();
        let settings = fs::read_to_string(folder.path().join("city.toml")).unwrap();
        assert_eq!(
            settings
                .matches(&format!("min_stop = {min_stop:?}"))
                .count(),
            3
        );

        let published = printed(folder.path(), "backtest --config city.toml city.csv");
        let messages: Vec<Value> = published
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        for site in ["depot", "hotel-rank", "bakery"] {
            let mut fences = messages
                .iter()
                .map(|message| &message["payload"]["properties"]);
            let last = fences.rfind(|fence| fence["poi"] == site).unwrap();
            assert_eq!(last["source"], "learned", "{last}");
            assert!(last["area_m2"].as_f64() < Some(12_000.0), "{last}");
            for figure in ["precision", "recall"] {
                assert!(last[figure].as_f64() > Some(0.8), "{last}");
            }
        }
    }
}
