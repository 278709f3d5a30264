//! `geofenced solve`: the bare optimisation problem.

use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};

use crate::formats::problems::qubo;
use crate::formats::problems::{Answer, parse_cells, parse_problem};
use crate::solver::{self, Search};

/// Many times the largest problem, however it is indented.
const LARGEST_FILE: u64 = 32 << 20;

/// Solve the paper's optimisation problem for a matrix of counts, and prove how near the optimum that is
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  echo '{"counts": [[0,1,0],[2,9,4],[0,3,0]], "poi": [1,1], "max_cells": 4}' | geofenced solve -
  geofenced solve --qubo problem.json > model.json

docs/model.md lists a problem's keys."#)]
pub struct Args {
    /// The problem, or - for standard input
    #[arg(value_name = "PROBLEM.json")]
    problem: PathBuf,
    /// The same seed gives the same answer
    #[arg(long, value_name = "N", default_value_t = Search::default().seed)]
    seed: u64,
    /// Start from an earlier answer, such as that to yesterday's counts
    #[arg(long, value_name = "SOLUTION")]
    warm: Option<PathBuf>,
    /// Rounds of search, each about three times as long as the last. A proven optimum ends them early
    #[arg(long, value_name = "N", default_value_t = Search::default().rounds)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=7))]
    rounds: u32,
    /// Do not solve: print the problem as a QUBO for dimod's BinaryQuadraticModel.from_serializable
    #[arg(long, conflicts_with_all = ["seed", "warm", "rounds"])]
    qubo: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let problem = load(&args.problem, parse_problem)?;
    let mut out = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    if args.qubo {
        qubo::write(&solver::qubo(&problem), &mut out)?;
    } else {
        let side = problem.counts.nrows();
        let warm = args
            .warm
            .map(|path| load(&path, |json| parse_cells(json, side)))
            .transpose()?;
        let solution = solver::minimise(
            &problem,
            Search {
                seed: args.seed,
                rounds: args.rounds,
                warm: warm.as_ref(),
            },
        );
        let cells = solution
            .cells
            .iter()
            .map(|cell| (cell.row, cell.column))
            .collect();
        let answer = Answer {
            cells,
            energy: solution.energy,
            bound: solution.bound,
            gap: solution.gap(),
        };
        writeln!(out, "{}", serde_json::to_string(&answer)?)?;
    }
    Ok(out.flush()?)
}

fn load<T>(path: &Path, parse: impl Fn(&[u8]) -> Result<T, String>) -> anyhow::Result<T> {
    let mut json = Vec::new();
    let read = match path.to_str() {
        Some("-") => std::io::stdin().take(LARGEST_FILE).read_to_end(&mut json),
        _ => std::fs::File::open(path)
            .and_then(|file| file.take(LARGEST_FILE).read_to_end(&mut json)),
    };
    let length = read.with_context(|| format!("cannot read {}", path.display()))?;
    anyhow::ensure!(
        length < LARGEST_FILE as usize,
        "{} is over 32 MB: is it the right file?",
        path.display()
    );
    parse(&json).map_err(|error| anyhow!("{}: {error}", path.display()))
}
