//! One client's connection, from its first byte to its last.

mod answers;
mod ending;
mod login;
mod reader;
mod requests;
mod socket;
mod turns;
mod writer;

use std::net::IpAddr;
use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;

pub use self::login::Layers;
use super::shared::Shared;

/// `_place` is given back when the connection has closed.
pub async fn serve(
    socket: TcpStream,
    address: IpAddr,
    layers: Layers,
    shared: Arc<Shared>,
    _place: OwnedSemaphorePermit,
) {
    // The beginning and the end are boxed, so that a task that idles in between
    // does not keep room for them.
    let Some(mut connection) = Box::pin(login::admit(socket, address, layers, &shared)).await
    else {
        return;
    };
    shared.report.metrics.connections.inc();
    let ending = connection.run().await;
    shared.report.metrics.connections.dec();
    Box::pin(connection.close(ending)).await;
}
