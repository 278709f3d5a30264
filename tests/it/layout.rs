//! Imports point one way, and the documentation's links lead somewhere.

use std::path::{Path, PathBuf};

/// Each folder of `src`, with those that it may import.
const FOLDERS: [(&str, &[&str]); 8] = [
    ("model", &[]),
    ("solver", &["model"]),
    ("engine", &["model", "solver"]),
    ("formats", &["model"]),
    ("simulate", &["model"]),
    ("transport", &["model", "formats"]),
    (
        "config",
        &["model", "solver", "engine", "formats", "transport"],
    ),
    (
        "daemon",
        &[
            "model",
            "solver",
            "engine",
            "formats",
            "transport",
            "config",
        ],
    ),
];

fn files(path: &Path, extension: &str) -> Vec<(PathBuf, String)> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files(&entry.unwrap().path(), extension))
            .collect(),
        Err(_) if path.extension().is_some_and(|own| own == extension) => {
            vec![(path.to_owned(), std::fs::read_to_string(path).unwrap())]
        }
        Err(_) => Vec::new(),
    }
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn imports_point_one_way_and_the_engine_does_no_io() {
    for (folder, allowed) in FOLDERS {
        let sources = files(&root().join("src").join(folder), "rs");
        assert!(!sources.is_empty());
        for (path, text) in sources
            .iter()
            .filter(|(path, _)| !path.to_string_lossy().contains("/tests"))
        {
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            for used in code.split("crate::").skip(1).map(|rest| {
                rest.split(|letter: char| !letter.is_alphabetic())
                    .next()
                    .unwrap()
            }) {
                assert!(
                    used == folder || allowed.contains(&used),
                    "{} imports {used}",
                    path.display()
                );
            }
            let waits = [
                "tokio::",
                "std::fs",
                "std::net",
                "::now()",
                "tracing::",
                "prometheus::",
            ];
            let pure = ["model", "solver", "engine"].contains(&folder);
            assert!(
                !(pure && waits.iter().any(|name| code.contains(name))),
                "{} does I/O",
                path.display()
            );
        }
    }
}

#[test]
fn every_link_in_the_documentation_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        heading.trim().to_lowercase().replace(' ', "-").replace(
            |letter: char| !letter.is_alphanumeric() && !"-_".contains(letter),
            "",
        )
    };
    for (path, text) in [
        files(&root().join("docs"), "md"),
        files(&root().join("README.md"), "md"),
    ]
    .concat()
    {
        let links = text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next())
            .filter(|link| !link.starts_with("http"));
        for link in links {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                path.clone()
            } else {
                path.with_file_name(file)
            };
            let headings = std::fs::read_to_string(&target).unwrap_or_default();
            let mut anchors = headings
                .lines()
                .filter(|line| line.starts_with('#'))
                .map(|line| anchor(line.trim_start_matches('#')));
            assert!(
                target.exists() && (section.is_empty() || anchors.any(|own| own == section)),
                "{}: {link}",
                path.display()
            );
        }
    }
}
