//! The broker's ports, and the bound on connections.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use futures_util::future::join_all;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::connection::{self, Layers};
use super::settings::{BrokerSettings, Port};
use super::shared::Shared;

const BACKLOG: u32 = 4096;
/// Connections beyond `broker.max_clients`, for those that are logging in or
/// closing.
const SPARE_CONNECTIONS: u32 = 1024;
/// This many files, or else half of all, are left to the store and to HTTP.
const RESERVED_FILES: u64 = 2048;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// How long a stop waits for connections to say goodbye.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

pub struct Ports {
    listeners: Vec<(TcpListener, Layers)>,
    address: SocketAddr,
    max_connections: u32,
    chores: Vec<Pin<Box<dyn Future<Output = ()> + Send + Sync>>>,
    shared: Arc<Shared>,
}

impl Ports {
    pub(super) fn bind(settings: &BrokerSettings, shared: Arc<Shared>) -> anyhow::Result<Self> {
        let tls = settings.tls_config()?.map(Arc::new);
        let mut listeners = Vec::new();
        for Port {
            key,
            address,
            tls: has_tls,
            websocket,
        } in settings.ports()
        {
            let listener = listen(address).map_err(|error| {
                anyhow!(
                    "the embedded broker cannot listen on {address}: {error}: set {key} to a free \
                     address of this machine or, to use a broker that is already running, set \
                     mqtt.url"
                )
            })?;
            let tls = tls.clone().filter(|_| has_tls).map(Into::into);
            listeners.push((listener, Layers { tls, websocket }));
        }
        let files = raise_file_limit();
        let spare_files = u32::try_from(files - RESERVED_FILES.min(files / 2)).unwrap_or(u32::MAX);
        Ok(Self {
            address: listeners[0].0.local_addr()?,
            listeners,
            max_connections: spare_files
                .min(settings.max_clients.saturating_add(SPARE_CONNECTIONS)),
            chores: Vec::new(),
            shared,
        })
    }

    /// Adds what must run for as long as the ports are served.
    pub(super) fn add_chore(&mut self, chore: impl Future<Output = ()> + Send + Sync + 'static) {
        self.chores.push(Box::pin(chore));
    }

    /// The address of `broker.listen`, with the port that was chosen if that is 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Admits clients until `stop`. Close the broker then, and this waits a
    /// moment for its connections to end.
    pub async fn serve(self, stop: CancellationToken) {
        let places = Arc::new(Semaphore::new(self.max_connections as usize));
        let accepting = self.listeners.into_iter();
        let accepting =
            accepting.map(|(listener, layers)| accept(listener, layers, &places, &self.shared));
        let work = async { tokio::join!(join_all(accepting), join_all(self.chores)) };
        stop.run_until_cancelled(work).await;
        let _ = timeout(CLOSE_TIMEOUT, places.acquire_many(self.max_connections)).await;
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    // Connections inherit this. It ends those that ask for no keep-alive, once
    // their clients have vanished.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// While there is no place, further clients wait in the system's backlog.
async fn accept(
    listener: TcpListener,
    layers: Layers,
    places: &Arc<Semaphore>,
    shared: &Arc<Shared>,
) {
    let remedy = "raise broker.max_clients and the limit on open files";
    loop {
        let (socket, address) = match listener.accept().await {
            Ok(accepted) => accepted,
            // The client gave up while it waited in the backlog.
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
            Err(error) => {
                shared.report.refused(format_args!(
                    "cannot accept a connection: {error}: {remedy}"
                ));
                sleep(PAUSE_AFTER_FAILURE).await;
                continue;
            }
        };
        if places.available_permits() == 0 {
            shared.report.refused(format_args!(
                "new clients wait, since there are too many connections: {remedy}"
            ));
        }
        let Ok(place) = places.clone().acquire_owned().await else {
            return;
        };
        tokio::spawn(connection::serve(
            socket,
            address.ip(),
            layers.clone(),
            shared.clone(),
            place,
        ));
    }
}

/// Raises the limit on open files as far as a process may, since the usual one is
/// only 1,024. Returns the limit.
fn raise_file_limit() -> u64 {
    let mut limit = libc::rlimit {
        rlim_cur: 1024,
        rlim_max: 1024,
    };
    // SAFETY: both calls are given a pointer to an `rlimit` that outlives them.
    unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit);
        let raised = libc::rlimit {
            rlim_cur: limit.rlim_max,
            ..limit
        };
        if libc::setrlimit(libc::RLIMIT_NOFILE, &raw const raised) == 0 {
            limit = raised;
        }
    }
    limit.rlim_cur
}
