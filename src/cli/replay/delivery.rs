//! Publishes a replay, and waits for the broker to acknowledge all of it.

use std::time::Duration;

use anyhow::{anyhow, bail};
use indicatif::{ProgressBar, ProgressStyle};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, timeout};

use super::pacing::Replay;
use crate::formats::output::{Message, push_escaped};
use crate::formats::payloads::encode_generic;
use crate::model::Fix;
use crate::transport::mqtt::{Delivery, Endpoint, Outbound, Publication, publish};
use crate::transport::secret::Secret;

const BATCH_FIXES: usize = 256;
/// How long the broker may stay away, once it has been reached.
const LONGEST_OUTAGE: Duration = Duration::from_secs(15);
/// How many connections in a row may pass without an acknowledgement. Hanging
/// up is how some brokers refuse a message.
const MOST_FRUITLESS_CONNECTIONS: u64 = 5;

/// Returns once the broker has acknowledged every fix.
pub(super) async fn deliver(
    replay: &Replay<'_>,
    endpoint: Endpoint,
    topic_prefix: &str,
) -> anyhow::Result<()> {
    let url = endpoint.url().clone();
    let client_id = format!("replay-{:.16}", Secret::random().expose());
    // The publisher would retry for ever, so a wrong address is caught here.
    endpoint
        .probe(&client_id)
        .await
        .map_err(|cause| anyhow!("cannot connect to {url}: {cause}"))?;

    let (outbound, batches) = mpsc::channel(4);
    let (report, delivery) = watch::channel(Delivery::default());
    let publication = Publication::plain(client_id);
    let publisher = tokio::spawn(publish(endpoint, publication, batches, report));

    let total = replay.recording.len() as u64;
    let template = "replaying {wide_bar} {human_pos}/{human_len} fixes {eta}";
    let progress = ProgressBar::new(total).with_style(ProgressStyle::with_template(template)?);
    let outcome = tokio::try_join!(
        send_when_due(replay, topic_prefix, &outbound),
        await_acknowledgements(delivery, total, &progress)
    );
    let taken = progress.position();
    progress.finish_and_clear();
    outcome.map_err(|cause| anyhow!("{url} took only {taken} of {total} fixes: {cause}"))?;

    // Closing its channel makes the publisher disconnect.
    drop(outbound);
    Ok(publisher.await?)
}

async fn send_when_due(
    replay: &Replay<'_>,
    topic_prefix: &str,
    outbound: &mpsc::Sender<Vec<Outbound>>,
) -> anyhow::Result<()> {
    let started = Instant::now();
    let mut fixes = replay.moved_to(jiff::Timestamp::now().into()).peekable();
    let mut number = 0;
    while let Some(next) = fixes.peek() {
        if let Some(pause) = next.due.to_std().checked_sub(started.elapsed()) {
            sleep(pause).await;
        }
        let elapsed = started.elapsed();
        let mut batch = Vec::new();
        while batch.len() < BATCH_FIXES
            && let Some(paced) = fixes.next_if(|paced| paced.due.to_std() <= elapsed)
        {
            number += 1;
            let message = message(topic_prefix, &paced.fix).into();
            batch.push(Outbound { number, message });
        }
        outbound.send(batch).await?;
    }
    Ok(())
}

fn message(topic_prefix: &str, fix: &Fix) -> Message {
    let mut topic = format!("{topic_prefix}/");
    for character in fix.device.chars() {
        push_escaped(&mut topic, character);
    }
    Message {
        topic,
        payload: encode_generic(fix),
        retain: false,
    }
}

async fn await_acknowledgements(
    mut delivery: watch::Receiver<Delivery>,
    total: u64,
    progress: &ProgressBar,
) -> anyhow::Result<()> {
    let mut connections_at_last_progress = 0;
    loop {
        let Delivery {
            connected,
            connections,
            acknowledged,
            refused,
        } = *delivery.borrow_and_update();
        // A message that was refused counts as done too.
        if refused == 0 && acknowledged > progress.position() {
            progress.set_position(acknowledged);
            connections_at_last_progress = connections;
        }
        if refused > 0 || connections > connections_at_last_progress + MOST_FRUITLESS_CONNECTIONS {
            bail!(
                "it refuses them: check this user's right to publish under --topic-prefix, \
                 or lower the rate"
            );
        }
        if acknowledged == total {
            return Ok(());
        }
        let patience = if connected {
            Duration::MAX
        } else {
            LONGEST_OUTAGE
        };
        timeout(patience, delivery.changed())
            .await
            .map_err(|_| anyhow!("it went away, and has not come back"))??;
    }
}
