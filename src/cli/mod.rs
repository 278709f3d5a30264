//! The command line: one file for each command.

mod backtest;
mod backup;
mod check;
mod convert;
mod demo;
mod design;
mod discover;
mod import;
#[cfg(feature = "cluster")]
mod migrate;
mod output_path;
mod replay;
mod restore;
mod run;
mod simulate;
mod solve;
mod stderr;
mod trace_args;
mod visit_file;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::config::ConfigError;

/// Geofences that learn their shape from live GPS, with enter and exit events
/// that always pair up.
#[derive(Parser)]
#[command(name = "geofenced", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon
    Run(run::Args),
    /// Run the daemon on a simulated city, with nothing to set up
    Demo(demo::Args),
    /// Validate the settings
    Check(check::Args),
    /// Publish a trace to a broker, its times moved to the present
    Replay(replay::Args),
    /// Print what the daemon would publish for recorded input
    Backtest(backtest::Args),
    /// Load history into the state, so that fences are learned on day one
    Import(import::Args),
    /// Find the sites where a fleet stops, as a list of POIs
    Discover(discover::Args),
    /// Copy the state, also while the daemon runs
    Backup(backup::Args),
    /// Put a backup into a new cluster, or an empty state_dir
    Restore(restore::Args),
    /// Move a single node's state into a new cluster
    #[cfg(feature = "cluster")]
    Migrate(migrate::Args),
    Design(Box<design::Args>),
    Solve(solve::Args),
    /// Write a seeded trace of a synthetic city
    Simulate(simulate::Args),
    /// Print the fixes that are read from traces and captures, as
    /// id,time,lat,lon
    Convert(convert::Args),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  geofenced completions bash > /etc/bash_completion.d/geofenced"
    )]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// A wrong call or setting, which exits with status 2. Any other failure exits
/// with 1.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

impl Usage {
    fn new(problem: impl ToString) -> Self {
        Self(problem.to_string())
    }
}

/// Runs the command in the process's arguments, and returns its exit status.
pub fn main() -> ExitCode {
    let Err(error) = dispatch(Cli::parse().command) else {
        return ExitCode::SUCCESS;
    };
    // A reader such as `head` that has had enough is no failure.
    if is_broken_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: {error:#}");
    if error.is::<Usage>() || error.is::<ConfigError>() {
        return ExitCode::from(2);
    }
    ExitCode::FAILURE
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

fn dispatch(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Run(args) => run::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Check(args) => check::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Backtest(args) => backtest::run(args),
        Command::Import(args) => import::run(args),
        Command::Discover(args) => discover::run(&args),
        Command::Backup(args) => backup::run(args),
        Command::Restore(args) => restore::run(args),
        #[cfg(feature = "cluster")]
        Command::Migrate(args) => migrate::run(args),
        Command::Design(args) => design::run(*args),
        Command::Solve(args) => solve::run(args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Convert(args) => convert::run(&args),
        Command::Completions { shell } => print_completions(shell),
    }
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // The generator would panic on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "geofenced", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
