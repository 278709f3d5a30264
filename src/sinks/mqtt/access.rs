//! How the sink reaches the broker.

use crate::transport::mqtt::Endpoint;

/// The client ids stay the same from node to node, so a successor's connections
/// end this node's.
#[derive(Clone)]
pub struct BrokerAccess {
    pub endpoint: Endpoint,
    pub client_id: String,
    /// One connection carries the fences and the status. This many more share the
    /// events by device, since brokers limit what each connection may send.
    /// Without any, the first carries the events too.
    pub event_connections: u8,
}
