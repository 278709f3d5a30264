//! Who holds which role, when several identical daemons are one service.
//!
//! The nodes share the roles through leases in one document, the roster.
//! JetStream does all the replicating and agreeing.

mod membership;
mod metrics;
mod roster;
mod sessions;
mod supervisor;

pub use self::membership::{join, load_roster, replace_roster};
pub use self::metrics::ClusterMetrics;
pub use self::roster::{Agreement, Role, Roster};
pub use self::sessions::sessions;
pub use self::supervisor::{RoleControl, Supervisor};
