//! The MQTT client: one connection for fixes in, and another for fences and
//! events out.
//!
//! It is built on rumqttc's packet codecs, not its event loop, so that reads,
//! writes and acknowledgements go in batches. `docs/mqtt.md` gives the reasons.

mod backoff;
mod decode;
mod dialer;
mod encode;
mod endpoint;
mod failure;
pub(super) mod framing;
mod inbound;
mod link;
mod log_throttle;
mod publisher;
mod queue;
mod quiet;
mod receipts;
mod refusal;
mod session_check;
mod settings;
mod status;
pub(super) mod stream;
mod subscriber;
mod subscription;
#[cfg(test)]
pub(super) mod tests;
mod timer;
pub mod tls;
mod url;
pub(super) mod websocket;
mod window;

pub use backoff::Backoff;
pub use endpoint::Endpoint;
pub use inbound::{Inbound, Received, Verdict};
pub use log_throttle::LogThrottle;
pub use publisher::{Delivery, Publication, publish};
pub use queue::Outbound;
pub use refusal::{Cause, Refusal, Suspicion};
pub use session_check::SessionCheck;
pub use settings::{MqttSettings, anchor};
pub use subscriber::subscribe;
pub use subscription::{Hearing, SessionTask, Subscription};
pub use timer::sleep_until_some;
pub use url::BrokerUrl;

/// The version of MQTT that one connection speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Version {
    V311,
    V5,
}

impl Version {
    fn name(self) -> &'static str {
        match self {
            Self::V311 => "3.1.1",
            Self::V5 => "5",
        }
    }
}
