//! `geofenced solve`.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::support::geofenced;

fn solve(folder: &Path, problem: &str, flags: &[&str]) -> Output {
    std::fs::write(folder.join("problem.json"), problem).unwrap();
    geofenced()
        .current_dir(folder)
        .arg("solve")
        .args(flags)
        .arg("problem.json")
        .output()
        .unwrap()
}

fn printed(output: &Output) -> Value {
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

fn busy_problem(side: usize, min_cells: usize, max_cells: usize) -> String {
    let mut rng = fastrand::Rng::with_seed(7);
    let counts: Vec<Vec<u32>> = (0..side)
        .map(|_| (0..side).map(|_| rng.u32(..50)).collect())
        .collect();
    let weights = json!({"area": 5, "cover": 60, "domain_wall": 0.5, "neighbour": 1});
    json!({"counts": counts, "poi": [1, 2], "weights": weights, "pin_poi": true, "min_cells": min_cells, "max_cells": max_cells})
        .to_string()
}

#[test]
fn the_answer_has_the_cells_their_energy_and_a_bound() {
    let problem = r#"{"counts": [[0,0,0],[0,4,2],[0,0,0]], "poi": [1,1], "alpha": 1, "max_cells": 2,
        "weights": {"area": 1, "cover": 40, "domain_wall": 1, "neighbour": 0}, "border": "closed"}"#;
    let answer = printed(&solve(tempfile::tempdir().unwrap().path(), problem, &[]));
    assert_eq!(
        answer,
        json!({"cells": [[1, 1], [1, 2]], "energy": -38.0, "bound": -38.0, "gap": 0.0})
    );
}

#[test]
fn a_huge_weight_that_costs_nothing_hides_no_better_answer() {
    // No two counts are alike, so with this sigma the neighbour term is zero.
    let answer_with = |neighbour: f64| {
        let weights = json!({"area": 0, "cover": 60, "domain_wall": 5, "neighbour": neighbour});
        let problem = json!({"counts": [[7, 9, 1], [3, 5, 4], [2, 6, 8]], "poi": [1, 1],
            "weights": weights, "sigma": 1e-6, "min_cells": 2, "max_cells": 3});
        let folder = tempfile::tempdir().unwrap();
        printed(&solve(folder.path(), &problem.to_string(), &[]))
    };
    for answer in [0.0, 1e12].map(answer_with) {
        assert_eq!(answer["cells"], json!([[0, 0], [0, 1], [1, 1]]));
    }
}

#[test]
fn a_seed_fixes_the_answer_and_a_warm_start_is_never_worse() {
    let (folder, problem) = (tempfile::tempdir().unwrap(), busy_problem(16, 30, 38));
    let [first, again] = [(); 2].map(|()| solve(folder.path(), &problem, &["--seed", "5"]));
    assert_eq!(first.stdout, again.stdout);
    std::fs::write(folder.path().join("first.json"), &first.stdout).unwrap();
    let warm = printed(&solve(
        folder.path(),
        &problem,
        &["--warm", "first.json", "--rounds", "1"],
    ));
    assert!(warm["energy"].as_f64().unwrap() <= printed(&first)["energy"].as_f64().unwrap());

    let smaller = solve(
        folder.path(),
        r#"{"counts": [[1]], "poi": [0,0]}"#,
        &["--warm", "first.json"],
    );
    assert!(String::from_utf8_lossy(&smaller.stderr).starts_with("error: first.json: the cell ["));
}

#[test]
fn a_bad_problem_gets_one_line_that_names_the_fault() {
    let folder = tempfile::tempdir().unwrap();
    for (change, complaint) in [
        (json!({"counts": [[1, 2], [3]]}), "counts[1] has length 1"),
        (json!({"counts": [[1, 2], [-3, 4]]}), "counts[1][0] is -3"),
        (
            json!({"counts": [[1, "2"], [3, 4]]}),
            "counts[0][1]: invalid type",
        ),
        (json!({"counts": []}), "counts has 0 rows"),
        (json!({"poi": [2, -1]}), "poi [2, -1] is off the grid"),
        (json!({"weights": {"neighbour": -1}}), "neighbour is -1"),
        (json!({"min_cells": 5}), "the grid has 4 cells"),
        (json!({"min_cells": 3, "max_cells": 2}), "below min_cells"),
        (
            json!({"max_cells": 0, "pin_poi": true}),
            "pin_poi needs a cell",
        ),
        (json!({"border": "ajar"}), "expected `open` or `closed`"),
        (json!({"max_cell": 2}), "unknown field `max_cell`"),
    ] {
        let mut problem = json!({"counts": [[1, 2], [3, 4]], "poi": [0, 0]});
        problem
            .as_object_mut()
            .unwrap()
            .extend(change.as_object().unwrap().clone());
        let output = solve(folder.path(), &problem.to_string(), &[]);
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(
            error.starts_with("error: problem.json: ") && error.contains(complaint),
            "{error}"
        );
        assert_eq!(
            (
                output.status.code(),
                error.lines().count(),
                output.stdout.len()
            ),
            (Some(1), 1, 0)
        );
    }
}

#[test]
#[ignore = "needs Python with dimod: run scripts/test"]
fn dimod_gives_the_exported_model_the_same_energies() {
    let python = std::env::var_os("GEOFENCED_TEST_PYTHON").unwrap_or("python3".into());
    let folder = tempfile::tempdir().unwrap();
    // No limits, limits as one sum, and limits as partial sums.
    for problem in [
        busy_problem(16, 0, 256),
        busy_problem(3, 2, 4),
        busy_problem(32, 120, 150),
    ] {
        for (name, flags) in [("model.json", &["--qubo"][..]), ("answer.json", &[])] {
            std::fs::write(
                folder.path().join(name),
                printed(&solve(folder.path(), &problem, flags)).to_string(),
            )
            .unwrap();
        }
        let mut script = Command::new(&python);
        script.arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/it/dimod_energy.py"
        ));
        let output = script
            .args(["model.json", "answer.json"].map(|name| folder.path().join(name)))
            .output()
            .unwrap();
        let (theirs, ours) = (
            printed(&output),
            printed(&solve(folder.path(), &problem, &[])),
        );
        assert!(
            (theirs.as_f64().unwrap() - ours["energy"].as_f64().unwrap()).abs() < 1e-4,
            "{theirs} is not {ours}"
        );
    }
}
