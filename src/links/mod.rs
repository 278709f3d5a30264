//! How roles reach each other: by channels on one node, and through NATS in a
//! cluster. These implement the traits in [`crate::roles::peers`].

pub mod local;
#[cfg(feature = "cluster")]
pub mod nats;
