//! The links between the roles of a cluster.

mod calls;
mod fence_updates;
mod fix_message;
mod fixes;
mod follower;
mod parts;
mod purging;
mod rejections;
mod serving;
mod stored_update;

pub use self::calls::{NatsPeers, serve_edits, serve_questions};
pub use self::fence_updates::UpdateLog;
pub use self::fixes::{FixStream, read_fixes};
pub use self::follower::Follower;
pub use self::purging::Purging;
pub use self::rejections::{NodeMark, serve_rejections};
pub use self::stored_update::LOG as FENCE_UPDATES;
