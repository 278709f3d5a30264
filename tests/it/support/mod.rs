//! Servers, clients and patience for the tests. All of it stays on loopback and ends when dropped.

mod api;
mod browser;
mod certificates;
mod client;
mod daemon;
mod deployment;
mod fleet;
mod http;
mod mosquitto;
mod nats;
mod pbf;
mod process;
mod proxy;
mod receiver;

use std::net::TcpListener;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

pub use browser::Browser;
pub use certificates::write_certificates;
pub use client::{Client, Login, Protocol};
pub use daemon::{Daemon, geofenced};
pub use deployment::{Deployment, Store};
pub use fleet::{Fleet, POIS};
pub use http::{Http, Stream};
pub use mosquitto::Mosquitto;
pub use nats::Nats;
pub use pbf::Extract;
pub use process::Process;
pub use proxy::Proxy;
pub use receiver::{Receiver, SECRET};

/// Generous, because it is only ever used up by a test that fails.
const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "waited {PATIENCE:?} for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// A port that no other test has. It is below those that the system hands to outgoing connections,
/// so it stays free while its server restarts.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let start = std::process::id() % 40 * 500;
    let next = || (12_000 + (start + TAKEN.fetch_add(1, Ordering::Relaxed)) % 20_000) as u16;
    wait_for("a free port", || {
        Some(next()).filter(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
    })
}
