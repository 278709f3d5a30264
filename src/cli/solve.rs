//! `geofenced solve`: the bare optimisation problem.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};

use crate::formats::problems::{Answer, ProblemError, parse_cells, parse_problem, qubo};
use crate::model::Problem;
use crate::solver::{self, Search};

/// Many times the largest problem, however it is indented.
const LARGEST_FILE: u64 = 32 << 20;

/// Solve the paper's optimisation problem for a matrix of counts, and prove how
/// near the optimum that is
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  echo '{"counts": [[0,1,0],[2,9,4],[0,3,0]], "poi": [1,1], "max_cells": 4}' | geofenced solve -
  geofenced solve --qubo problem.json > model.json

docs/model.md lists a problem's keys."#)]
pub(super) struct Args {
    /// The problem, or - for standard input
    #[arg(value_name = "PROBLEM.json")]
    problem: PathBuf,
    /// The same seed gives the same answer
    #[arg(long, value_name = "N", default_value_t = Search::default().seed)]
    seed: u64,
    /// Start from an earlier answer, such as that to yesterday's counts
    #[arg(long, value_name = "SOLUTION")]
    warm: Option<PathBuf>,
    /// Rounds of search, each about three times as long as the last. A proven
    /// optimum ends them early
    #[arg(long, value_name = "N", default_value_t = Search::default().rounds)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=7))]
    rounds: u32,
    /// Do not solve: print the problem as a QUBO for dimod's
    /// BinaryQuadraticModel.from_serializable
    #[arg(long, conflicts_with_all = ["seed", "warm", "rounds"])]
    qubo: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let problem = load(&args.problem, parse_problem)?;
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    if args.qubo {
        qubo::write(&solver::qubo(&problem), &mut out)?;
    } else {
        let answer = solve(&problem, &args)?;
        writeln!(out, "{}", serde_json::to_string(&answer)?)?;
    }
    Ok(out.flush()?)
}

fn solve(problem: &Problem, args: &Args) -> anyhow::Result<Answer> {
    let side = problem.counts.nrows();
    let warm = match &args.warm {
        Some(path) => Some(load(path, |json| parse_cells(json, side))?),
        None => None,
    };
    let search = Search {
        seed: args.seed,
        rounds: args.rounds,
        warm: warm.as_ref(),
    };
    let solution = solver::minimise(problem, search);
    let cells = solution.cells.iter().map(|cell| (cell.row, cell.column));
    Ok(Answer {
        cells: cells.collect(),
        energy: solution.energy,
        bound: solution.bound,
        gap: solution.gap(),
    })
}

fn load<T>(path: &Path, parse: impl Fn(&[u8]) -> Result<T, ProblemError>) -> anyhow::Result<T> {
    let name = path.display();
    let json = read_up_to_limit(path).with_context(|| format!("cannot read {name}"))?;
    anyhow::ensure!(
        json.len() < LARGEST_FILE as usize,
        "{name} is over 32 MB: is it the right file?"
    );
    parse(&json).map_err(|error| anyhow!("{name}: {error}"))
}

fn read_up_to_limit(path: &Path) -> io::Result<Vec<u8>> {
    let input: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(File::open(path)?),
    };
    let mut bytes = Vec::new();
    input.take(LARGEST_FILE).read_to_end(&mut bytes)?;
    Ok(bytes)
}
