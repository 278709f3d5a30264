//! Who holds which role, when several identical daemons are one service.
//!
//! The nodes share the roles through leases in one document, the roster.
//! JetStream does all the replicating and agreeing.

mod agreement;
mod choices;
mod flags;
mod heartbeats;
mod joining;
mod metrics;
mod role;
mod roster;
mod roster_store;
mod running;
mod sessions;
mod spare_roster;
mod stream_watch;
mod supervisor;

pub use self::choices::Choice;
pub use self::joining::connect;
pub use self::metrics::ClusterMetrics;
pub use self::role::Role;
pub use self::roster::Roster;
pub use self::roster_store::{load_roster, replace_roster};
pub use self::running::{RoleControl, StartRole};
pub use self::sessions::{Session, Sessions};
pub use self::spare_roster::store_spare_roster;
pub use self::supervisor::{Supervisor, Term};
