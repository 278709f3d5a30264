use std::fs;
use std::io::{Read, Write};
use std::process::{Output, Stdio};

use crate::support::geofenced;

fn convert(flags: &[&str], input: &str) -> Output {
    let mut command = geofenced();
    command
        .arg("convert")
        .args(flags)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .unwrap();
    child.wait_with_output().unwrap()
}

#[test]
fn the_manuals_commands_print_what_it_shows() {
    let folder = tempfile::tempdir().unwrap();
    let blocks = include_str!("../../docs/inputs.md")
        .split("```")
        .filter_map(|block| block.strip_prefix("console\n"));
    let mut compared = 0;
    for step in blocks.flat_map(|block| block.split("$ ").skip(1)) {
        let (command, text) = step.split_once('\n').unwrap();
        if let Some(name) = command.strip_prefix("cat ") {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
            continue;
        }
        let output = geofenced()
            .args(command.split(' ').skip(1))
            .current_dir(&folder)
            .output()
            .unwrap();
        assert_eq!(
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
            text,
            "{command}"
        );
        compared += 1;
    }
    assert_eq!(compared, 8);
}

#[test]
fn ids_stay_text_and_come_back_unchanged() {
    let lines = ["=1+1", "a,\\\"b", "+4179"]
        .map(|id| format!("{{\"id\":\"{id}\",\"time\":1774188309,\"lat\":1,\"lon\":2}}\n"));
    let once = String::from_utf8(convert(&["-"], &lines.concat()).stdout).unwrap();
    let rows =
        ["'=1+1", "\"a,\"\"b\"", "+4179"].map(|id| format!("{id},2026-03-22T14:05:09Z,1,2\n"));
    assert_eq!(once, format!("id,time,lat,lon\n{}", rows.concat()));
    assert_eq!(convert(&["-"], &once).stdout, once.as_bytes());
}

#[test]
fn a_missing_flag_exits_with_2_and_a_bad_file_with_1() {
    let cases = [
        (
            "-",
            "time,lat,lon\n01/02/2026 10:00,1,2\n",
            2,
            "standard input: line 2: the date",
        ),
        (
            "-",
            "time,lat,lon\n1774188309,100,2\n",
            1,
            "standard input: none of its 1 rows",
        ),
        ("no-such.csv", "", 1, "no-such.csv: there is no such file"),
    ];
    for (file, input, status, message) in cases {
        let output = convert(&[file], input);
        let errors = String::from_utf8(output.stderr).unwrap();
        assert_eq!(
            (output.status.code(), output.stdout.len()),
            (Some(status), 0),
            "{errors}"
        );
        assert!(errors.contains(message), "{errors}");
    }
}

#[test]
fn a_reader_that_has_had_enough_is_no_failure() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    write!(
        file,
        "id,time,lat,lon\n{}",
        "a,1774188309,1,2\n".repeat(50_000)
    )
    .unwrap();
    let mut child = geofenced()
        .arg("convert")
        .arg(file.path())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 16])
        .unwrap();
    assert!(child.wait().unwrap().success());
}

#[test]
fn accuracy_is_kept_on_request_and_otherwise_its_loss_is_stated() {
    let trace =
        "id,time,lat,lon,accuracy\na,2026-03-02T10:00:00Z,1,2,7.5\na,2026-03-02T10:00:01Z,1,2,\n";
    assert_eq!(
        convert(&["--keep-accuracy", "-"], trace).stdout,
        trace.as_bytes()
    );
    let said = String::from_utf8(convert(&["-"], trace).stderr).unwrap();
    assert!(said.contains("--keep-accuracy keeps it"), "{said}");
}
