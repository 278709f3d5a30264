//! Imports point one way, and the documentation's links lead somewhere.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// The parts of `src`. Each may import only those before it.
const PARTS: [&str; 19] = [
    "model",
    "solver",
    "engine",
    "discovery",
    "formats",
    "simulate",
    "transport",
    "config",
    "clock",
    "telemetry",
    "store",
    "sources",
    "sinks",
    "roles",
    "links",
    "cluster",
    "http",
    "daemon",
    "cli",
];
/// These do no I/O and read no clock.
const PURE: [&str; 4] = ["model", "solver", "engine", "discovery"];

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

/// A module's path below `src`, such as `["engine", "tracker"]`.
type Module = Vec<String>;

/// The code of each module, without comments and tests.
fn modules() -> BTreeMap<Module, String> {
    let src = root().join("src");
    let mut modules = BTreeMap::new();
    for (path, text) in files(&src, "rs") {
        let path = path.strip_prefix(&src).unwrap().with_extension("");
        let names = path.iter().map(|name| name.to_string_lossy().into_owned());
        let module: Module = names.filter(|name| name != "mod").collect();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let lines = code
            .lines()
            .filter(|line| !line.trim_start().starts_with("//"));
        if !module
            .iter()
            .any(|name| name == "tests" || name == "testing")
        {
            modules.insert(module, lines.collect::<Vec<_>>().join("\n"));
        }
    }
    modules
}

/// The paths in a `use` tree, such as `a::b` and `a::c` for `a::{b, c}`.
fn expand(tree: &str) -> Vec<Module> {
    let is_name = |letter: char| letter.is_alphanumeric() || letter == '_';
    let mut paths = Vec::new();
    let mut path = Module::new();
    let mut open_braces = Vec::new();
    for token in tree.split_inclusive(|letter| !is_name(letter)) {
        let name = token.trim_end_matches(|letter| !is_name(letter));
        if !name.is_empty() && (name != "self" || path.is_empty()) {
            path.push(name.to_owned());
        }
        match token.chars().last() {
            Some('{') => open_braces.push(path.len()),
            Some(end @ (',' | '}')) => {
                let shared = *open_braces.last().unwrap();
                if path.len() > shared || name == "self" {
                    paths.push(path.clone());
                }
                path.truncate(shared);
                if end == '}' {
                    open_braces.pop();
                }
            }
            _ => {}
        }
    }
    if !tree.contains('{') {
        paths.push(path);
    }
    paths
}

/// What a module imports from this crate, as paths below `src`.
fn imports(module: &Module, code: &str) -> Vec<Module> {
    let trees = code.split(';').filter_map(|statement| {
        let lines = statement.split_inclusive('\n');
        let mut from_use = lines.skip_while(|line| !line.contains("use "));
        Some(from_use.next()?.split_once("use ")?.1.to_owned() + &from_use.collect::<String>())
    });
    let is_ours = |tree: &String| {
        ["crate::", "super::", "self::"]
            .iter()
            .any(|start| tree.starts_with(start))
    };
    let resolve = |path: Module| {
        let mut resolved = module.clone();
        for name in path {
            match name.as_str() {
                "crate" => resolved.clear(),
                "super" => drop(resolved.pop()),
                "self" => {}
                _ => resolved.push(name),
            }
        }
        resolved
    };
    trees
        .filter(is_ours)
        .flat_map(|tree| expand(&tree))
        .map(resolve)
        .collect()
}

/// The module that defines what a path names, through any re-exports.
fn definer(path: &Module, imports: &BTreeMap<Module, Vec<Module>>) -> Module {
    let depth = (0..=path.len()).rfind(|depth| imports.contains_key(&path[..*depth]));
    let module = path[..depth.unwrap_or(0)].to_vec();
    let name = path.get(module.len());
    let passed_on = imports
        .get(&module)
        .into_iter()
        .flatten()
        .find(|import| import.last() == name);
    passed_on.map_or(module, |import| definer(import, imports))
}

#[test]
fn imports_point_one_way_and_the_engine_does_no_io() {
    for (module, code) in modules() {
        let Some(rank) = PARTS.iter().position(|part| *part == module[0]) else {
            assert!(
                module == ["lib"] || module == ["main"],
                "{module:?} has no place"
            );
            continue;
        };
        for import in imports(&module, &code) {
            assert!(
                PARTS[..=rank].contains(&import[0].as_str()),
                "{module:?} imports {import:?}"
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
        let does_io = waits.iter().any(|name| code.contains(name));
        assert!(
            !(does_io && PURE.contains(&PARTS[rank])),
            "{module:?} does I/O"
        );
    }
}

/// A module and its own submodules are one piece, and may use each other.
#[test]
fn no_files_import_each_other_in_a_circle() {
    let imports: BTreeMap<Module, Vec<Module>> = modules()
        .iter()
        .map(|(module, code)| (module.clone(), imports(module, code)))
        .collect();
    let mut uses = BTreeMap::new();
    for (module, paths) in &imports {
        let definers = paths.iter().map(|path| definer(path, &imports));
        let others =
            definers.filter(|other| !other.starts_with(module) && !module.starts_with(other));
        uses.insert(module.clone(), others.collect::<BTreeSet<_>>());
    }
    assert!(uses.values().map(BTreeSet::len).sum::<usize>() > 500);
    // Files that use none of the rest are taken away, and so are those that none
    // of the rest uses. Only circles remain.
    loop {
        let before = uses.clone();
        uses.retain(|module, used| {
            used.iter().any(|other| before.contains_key(other))
                && before.values().any(|used| used.contains(module))
        });
        if uses.len() == before.len() {
            break;
        }
    }
    assert_eq!(uses.keys().collect::<Vec<_>>(), Vec::<&Module>::new());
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
