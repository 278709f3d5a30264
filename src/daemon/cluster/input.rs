//! The input role: one MQTT session, whose fixes are dealt out to the partitions' subjects.

use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::Cluster;
use super::metrics::Share;
use super::nats::FRAME_BYTES;
use super::roster::{NodeId, Role};
use crate::config::Settings;
use crate::daemon::intake::Intake;
use crate::daemon::{INBOUND_BATCHES, clock};
use crate::engine::User;
use crate::model::{Fix, Reading, stable_hash};
use crate::transport::mqtt::{self, Backoff, Inbound, LogThrottle, Subscription};

/// Fixes gather for this long, since every round costs a message for each partition.
const ROUND: Duration = Duration::from_millis(20);

/// Named by its filter, so that it keeps its queue in the broker when other inputs come and go.
#[derive(Clone)]
pub struct Session {
    client_id: String,
    filters: Vec<String>,
}

/// One for each filter, and several for a shared subscription, so that nodes can share its load.
/// The filters of a single node that was moved into the cluster stay together in its session.
pub fn sessions(settings: &Settings, client_id: &str, inherited: &[String]) -> Vec<Session> {
    let (kept, own): (Vec<String>, Vec<String>) = settings
        .filters()
        .into_iter()
        .partition(|filter| inherited.contains(filter));
    let mut sessions = Vec::from_iter((!kept.is_empty()).then(|| Session {
        client_id: client_id.to_owned(),
        filters: kept,
    }));
    for filter in own {
        for copy in 0..if filter.starts_with("$share/") {
            settings.cluster.shared_sessions
        } else {
            1
        } {
            let client_id = format!(
                "{client_id}-{:08x}",
                stable_hash(format!("{copy} {filter}").as_bytes()) as u32
            );
            sessions.push(Session {
                client_id,
                filters: vec![filter.clone()],
            });
        }
    }
    sessions
}

/// The fixes in one message of the fixes stream.
pub fn unpack(mut frame: &[u8]) -> impl Iterator<Item = Fix<'_>> {
    std::iter::from_fn(move || {
        let ((device, reading), rest) = postcard::take_from_bytes::<(&str, Reading)>(frame).ok()?;
        frame = rest;
        Some(Fix { device, reading })
    })
}

pub async fn run(
    cluster: Cluster,
    number: usize,
    subscribed: watch::Sender<bool>,
    stop: CancellationToken,
) -> Result<()> {
    let Session { client_id, filters } = cluster.sessions[number].clone();
    let subscription = Subscription {
        client_id,
        filters,
        max_bytes: cluster.settings.flow.message_bytes,
    };
    let (batches, inbound) = mpsc::channel(INBOUND_BATCHES);
    tokio::join!(
        mqtt::subscribe(
            cluster.endpoint.clone(),
            subscription,
            batches,
            subscribed,
            stop
        ),
        deal(&cluster, inbound)
    );
    Ok(())
}

/// A round starts only when the last is stored, so a retry cannot put a device's fixes out of order.
async fn deal(cluster: &Cluster, mut inbound: mpsc::Receiver<Inbound>) {
    let mut intake = Intake::new(
        cluster.settings.decoder.clone(),
        cluster.shared.metrics.clone(),
    );
    let (writer, partitions) = (NodeId::random(), cluster.settings.cluster.partitions);
    let mut batches = Vec::new();
    for round in 0_u64.. {
        if inbound.recv_many(&mut batches, INBOUND_BATCHES).await == 0 {
            return;
        }
        let (began, now) = (Instant::now(), clock::now());
        let mut frames: Vec<Vec<Vec<u8>>> = vec![Vec::new(); partitions.into()];
        for batch in &batches {
            intake.take(batch, now, |fixes, verdict| {
                for fix in fixes.iter() {
                    let frames =
                        &mut frames[usize::from(User::of(fix.device).partition(partitions))];
                    verdict(
                        cluster
                            .settings
                            .filter
                            .admit(fix.reading, now)
                            .map(|reading| pack(frames, fix.device, reading)),
                    );
                }
            });
        }
        let id = format!("{writer}-{round}");
        join_all(
            (0..partitions)
                .zip(frames)
                .map(|(partition, frames)| store(cluster, partition, &id, frames)),
        )
        .await;
        let crowded = batches.len() == INBOUND_BATCHES;
        batches
            .drain(..)
            .filter_map(|batch| batch.receipt)
            .for_each(|receipt| receipt.send(()).unwrap_or_default());
        if !crowded {
            sleep_until(began + ROUND).await;
        }
    }
}

fn pack(frames: &mut Vec<Vec<u8>>, device: &str, reading: Reading) {
    if frames.last().is_none_or(|frame| frame.len() >= FRAME_BYTES) {
        frames.push(Vec::new());
    }
    frames
        .last_mut()
        .map(|frame| postcard::to_io(&(device, reading), frame));
}

async fn store(cluster: &Cluster, partition: u8, round: &str, frames: Vec<Vec<u8>>) {
    let (mut backoff, mut warnings) = (Backoff::default(), LogThrottle::default());
    let mut held_back = Share::of(&cluster.metrics.held_back);
    for (number, frame) in frames.into_iter().enumerate() {
        let (subject, id) = (
            cluster.nats.subject("fixes", Role::Partition(partition)),
            format!("{round}-{partition}-{number}"),
        );
        while let Err(error) = cluster.nats.store(&subject, &id, None, frame.clone()).await {
            held_back.set(1);
            cluster.shared.metrics.store_errors.inc();
            warnings.warn(format!("fixes wait, unacknowledged, until NATS takes them: {error}: check NATS and cluster.backlog_mib"));
            sleep(backoff.next_pause()).await;
        }
    }
}
