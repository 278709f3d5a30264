//! Fixes that devices publish to the embedded broker.

use tokio::sync::mpsc;

use super::Source;
use crate::config::Settings;
use crate::transport::broker::Intake;

/// Each connection sends its own batches, which are often of one fix. This many
/// can wait, and so share a commit.
const WAITING_BATCHES: usize = 256;

/// The source, and its other end for the broker.
pub fn embedded_broker(settings: &Settings) -> (Source, Intake) {
    let (inbound, batches) = mpsc::channel(WAITING_BATCHES);
    let intake = Intake {
        filters: settings.filters(),
        own_prefix: settings.mqtt.prefix.clone(),
        max_bytes: settings.flow.message_bytes,
        inbound,
    };
    // The broker runs with the sinks, since it must stop after the last event.
    (Source::passive(batches), intake)
}
