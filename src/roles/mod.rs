//! The three roles: input, partition and planner.
//!
//! A single node runs one of each in one process, and a cluster deals them out
//! to its nodes. They are the same code either way. They keep their state in a
//! [`Store`], and reach each other through the traits in [`peers`].

mod catalogue;
mod decoding;
mod devices;
mod durable;
mod fence_view;
mod gathering;
pub mod input;
mod offline;
pub mod partition;
pub mod peers;
pub mod planner;
mod rejections;
mod service;
mod solvers;
#[cfg(test)]
mod tests;
mod visit_index;
mod visits;

use std::collections::HashSet;
use std::sync::Arc;

use tokio::sync::{Semaphore, broadcast, watch};

#[cfg(feature = "cluster")]
pub use self::catalogue::{Catalogue, define_stored};
pub use self::fence_view::{FenceUpdate, FenceView, Listing, Listings, UpdateNumber};
pub use self::offline::OfflineNode;
use self::peers::Peers;
pub use self::peers::{Edited, Refusal};
pub use self::service::Service;
use crate::config::{Settings, Webhook};
use crate::engine::{Capacity, Filter, User};
use crate::formats::payloads::Decoder;
use crate::sources::HttpIntake;
use crate::store::Store;
use crate::telemetry::Telemetry;

/// What every role on a node has to hand.
#[derive(Clone)]
pub struct Context {
    /// The settings that the node started with.
    pub settings: Arc<Settings>,
    pub reloaded: watch::Receiver<Reloadable>,
    pub telemetry: Telemetry,
    pub view: Arc<FenceView>,
    pub store: Arc<dyn Store>,
    pub peers: Arc<dyn Peers>,
    pub http_intake: HttpIntake,
    /// Tells the inputs of each device that is erased.
    pub erased: broadcast::Sender<ErasedUsers>,
    /// With none, the planner solves on its own thread, as virtual time needs.
    pub solver_threads: usize,
    /// Few partitions open at once, since each has its own copy of the POIs until it is open.
    pub openings: Arc<Semaphore>,
}

/// Those that were erased together.
pub type ErasedUsers = Arc<HashSet<User>>;

/// The settings of the roles that a reload can change.
#[derive(Clone)]
pub struct Reloadable {
    pub decoder: Decoder,
    pub filter: Filter,
    pub capacity: Capacity,
    pub webhooks: Vec<Webhook>,
}

impl From<&Settings> for Reloadable {
    fn from(settings: &Settings) -> Self {
        Self {
            decoder: settings.decoder.clone(),
            filter: settings.filter,
            capacity: settings.capacity,
            webhooks: settings.webhooks.clone(),
        }
    }
}

impl Context {
    /// Clears what this node keeps of erased devices outside their partitions.
    fn forget(&self, users: HashSet<User>) {
        self.telemetry.metrics.rejected.forget_names();
        // This fails only where the node has no input.
        let _ = self.erased.send(Arc::new(users));
    }
}
