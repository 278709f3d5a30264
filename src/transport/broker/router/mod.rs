//! The broker's state: its sessions, their subscriptions and their queues.
//!
//! It does no I/O, and is told the time. Each file here that extends [`Router`]
//! has one of its jobs.

mod backlogs;
mod groups;
mod in_flight;
mod journal;
mod logins;
mod queue;
mod records;
mod retained;
mod routing;
mod scans;
mod sending;
mod session;
mod state;
mod subscribing;
mod tree;

pub use self::in_flight::Outgoing;
pub use self::journal::{Changes, Extent};
pub use self::logins::{Admission, Login, LoginRefusal};
pub use self::queue::Delivery;
pub use self::records::StoredSessions;
pub use self::session::{Link, Will};
pub use self::state::{Limits, Router, Signals};
pub use self::subscribing::SubscribeRefusal;
pub use self::tree::Subscriber;
