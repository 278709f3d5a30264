//! Clearing the fixes that erased devices' trackers have published as retained.

use std::collections::HashSet;

use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};

use crate::clock;
use crate::engine::User;
use crate::formats::payloads::Decoder;
use crate::transport::broker::Broker;

/// Runs until no more erasures can come. Those that wait share one pass.
pub async fn clear_retained_fixes(
    broker: Broker,
    current_decoder: impl Fn() -> Decoder,
    mut erased: Receiver<User>,
) {
    loop {
        let mut users = HashSet::new();
        // After more erasures than the channel holds, any device may be among them.
        let mut has_lagged = false;
        match erased.recv().await {
            Ok(user) => drop(users.insert(user)),
            Err(RecvError::Lagged(_)) => has_lagged = true,
            Err(RecvError::Closed) => return,
        }
        loop {
            match erased.try_recv() {
                Ok(user) => drop(users.insert(user)),
                Err(TryRecvError::Lagged(_)) => has_lagged = true,
                Err(_) => break,
            }
        }
        let (broker, decoder, now) = (broker.clone(), current_decoder(), clock::now());
        let is_erased = move |device: &str| has_lagged || users.contains(&User::of(device));
        let clear = move || {
            broker.drop_retained(|topic, payload| decoder.tells_of(topic, payload, now, &is_erased))
        };
        let _ = tokio::task::spawn_blocking(clear).await;
    }
}
