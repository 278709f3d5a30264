//! The commands of the worked integration in the manual.

use std::path::Path;
use std::process::Command;

use crate::support::free_port;

#[test]
#[ignore = "needs curl and Python's standardwebhooks: run scripts/test"]
fn the_manuals_integration_leads_from_a_list_to_a_webhook() {
    let manual = include_str!("../../docs/integration.md");
    let blocks = |language: &str| {
        let opening = format!("```{language}\n");
        let blocks = manual.split(&opening).skip(1);
        String::from_iter(blocks.map(|block| block.split("```").next().unwrap()))
    };
    let (http_port, receiver_port) = (free_port().to_string(), free_port().to_string());
    let commands = blocks("sh")
        .replace("9883", &http_port)
        .replace("8077", &receiver_port);
    let programs = [
        env!("CARGO_BIN_EXE_geofenced").to_owned(),
        std::env::var("GEOFENCED_TEST_PYTHON").unwrap(),
    ];
    let [binary, python] = programs
        .each_ref()
        .map(|it| Path::new(it).parent().unwrap().display());
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new("timeout")
        .args(["60", "bash", "-ec"])
        .arg(format!(
            "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{commands}"
        ))
        .current_dir(&folder)
        .env_clear()
        .env(
            "PATH",
            format!("{binary}:{python}:{}", std::env::var("PATH").unwrap()),
        )
        .env("GEOFENCED__HTTP__LISTEN", format!("127.0.0.1:{http_port}"))
        .env(
            "GEOFENCED__BROKER__LISTEN",
            format!("127.0.0.1:{}", free_port()),
        )
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let received = std::fs::read_to_string(folder.path().join("received.txt")).unwrap();
    assert_eq!(received, blocks("text"));
    let visits = std::fs::read_to_string(folder.path().join("visits.csv")).unwrap();
    assert!(visits.contains(",'0017,van1,"), "{visits}");
}
