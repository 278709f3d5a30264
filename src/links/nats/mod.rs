//! The links between the roles of a cluster.

mod calls;
mod fence_updates;
mod fixes;

pub use self::calls::{NatsPeers, serve_edits, serve_questions};
pub use self::fence_updates::{UpdateLog, follow_updates};
pub use self::fixes::{FixStream, purge_stored_fixes, read_fixes};
