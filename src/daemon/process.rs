//! The process around the daemon: logs, panics, signals and the service manager.

use std::io::IsTerminal;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::{LogFormat, LogLevel, LogSettings};
use crate::telemetry::{Trouble, Troubles};

pub fn start_logging(settings: LogSettings) {
    let level = match settings.level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    };
    // Libraries log packets, passwords and all. What matters of theirs, we say ourselves.
    let ours = Targets::new().with_target("geofenced", level);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let lines = match settings.format {
        LogFormat::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let _ = tracing_subscriber::registry()
        .with(lines)
        .with(ours)
        .try_init();
}

/// A daemon with one part dead would look alive. A restart from the stored state loses nothing.
pub fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}

/// The token is cancelled on SIGTERM or Ctrl-C. Another Ctrl-C ends the process at once.
pub fn stop_on_signal() -> std::io::Result<CancellationToken> {
    // With a handler in place, a file size limit is a failed write and not a death.
    drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let stop = CancellationToken::new();
    let stopping = stop.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = terminate.recv(), if !stopping.is_cancelled() => {}
                _ = interrupt.recv() => {}
            }
            if stopping.is_cancelled() {
                std::process::exit(1);
            }
            tracing::info!("stopping");
            let _ = sd_notify::notify(&[NotifyState::Stopping]);
            stopping.cancel();
        }
    });
    Ok(stop)
}

/// glibc keeps what was freed in the middle of its heaps, so a burst would set the process's size for good.
pub fn release_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call takes only an integer, and locks the heaps that it works on.
    unsafe {
        libc::malloc_trim(0);
    }
}

pub async fn release_memory_regularly() {
    // Most is freed while the POIs and the state are loaded, so the first turns come sooner.
    for seconds in [5; 6].into_iter().chain(std::iter::repeat(60)) {
        tokio::time::sleep(std::time::Duration::from_secs(seconds)).await;
        release_memory();
    }
}

/// Tells systemd, if it is listening, when the daemon is first ready and whenever
/// that changes.
pub async fn tell_service_manager(mut troubles: watch::Receiver<Troubles>) {
    let mut was_ever_ready = false;
    let mut told = Some(Trouble::Starting);
    while troubles.changed().await.is_ok() {
        let trouble = troubles.borrow_and_update().why_unready();
        if trouble == told {
            continue;
        }
        told = trouble;
        if trouble.is_none() && !was_ever_ready {
            was_ever_ready = true;
            tracing::info!("ready");
        }
        let _ = match trouble {
            None => sd_notify::notify(&[NotifyState::Ready, NotifyState::Status("ready")]),
            Some(trouble) => sd_notify::notify(&[NotifyState::Status(trouble.text())]),
        };
    }
}
