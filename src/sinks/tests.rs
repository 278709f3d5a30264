//! A sink of the tests' own, which is all that a new way out has to be.

use std::sync::Arc;

use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::*;
use crate::store::testing::{TestStore, commit_of_events, test_on_both_stores, wait_until};
use crate::store::{Cursor, Store, StoreError};
use crate::telemetry::{Telemetry, Trouble};

test_on_both_stores!(
    each_sink_resumes_from_its_own_cursor_and_the_log_waits_for_the_slowest,
    the_outbox_counts_the_events_that_wait_beyond_its_limit,
);

/// Acknowledges the events up to number `last`, and tells of all that it takes.
struct Recorder {
    name: &'static str,
    last: u64,
    taken: mpsc::UnboundedSender<u64>,
}

#[async_trait]
impl Sink for Recorder {
    fn log_name(&self) -> LogName {
        LogName::Sink(self.name.to_owned())
    }

    async fn run(
        self: Box<Self>,
        mut feed: Feed,
        stop: CancellationToken,
    ) -> Result<(), StoreError> {
        while let Some(events) = stop.run_until_cancelled(feed.next()).await {
            for event in events {
                let number = event.text.device.as_str().parse().unwrap();
                self.taken.send(number).unwrap();
                if number <= self.last {
                    feed.acknowledge(event.cursor);
                }
            }
        }
        Ok(())
    }
}

struct Running {
    quick: mpsc::UnboundedReceiver<u64>,
    slow: mpsc::UnboundedReceiver<u64>,
    telemetry: Telemetry,
    stop: CancellationToken,
    task: JoinHandle<Result<(), StoreError>>,
}

async fn start(store: &Arc<dyn Store>, last_of_slow: u64) -> Running {
    let recorder = |name, last| {
        let (taken, receiver) = mpsc::unbounded_channel();
        (
            Box::new(Recorder { name, last, taken }) as Box<dyn Sink>,
            receiver,
        )
    };
    let (first, quick) = recorder("quick", u64::MAX);
    let (second, slow) = recorder("slow", last_of_slow);
    let telemetry = Telemetry::default();
    let sinks = Sinks::open(vec![first, second], store.clone(), 15, telemetry.clone());
    let stop = CancellationToken::new();
    let task = tokio::spawn(sinks.await.unwrap().run(stop.clone()));
    Running {
        quick,
        slow,
        telemetry,
        stop,
        task,
    }
}

async fn assert_takes(sink: &mut mpsc::UnboundedReceiver<u64>, numbers: std::ops::Range<u64>) {
    for number in numbers {
        assert_eq!(sink.recv().await, Some(number));
    }
}

async fn each_sink_resumes_from_its_own_cursor_and_the_log_waits_for_the_slowest(test: TestStore) {
    let store = test.open(&test.settings("store.log_age = '0s'")).await;
    let logged = async || {
        store
            .read_events(Cursor::default(), 99)
            .await
            .unwrap()
            .events
            .len()
    };
    let mut log = store
        .claim(&LogName::Partition(0), &mut |_| Ok(()))
        .await
        .unwrap();
    let mut running = start(&store, 10).await;
    for first in [1, 11, 21] {
        log.append(&commit_of_events(first..first + 10))
            .await
            .unwrap();
    }
    assert_takes(&mut running.quick, 1..31).await;
    assert_takes(&mut running.slow, 1..31).await;
    assert_eq!(
        running.telemetry.health.troubles().why_held_back(),
        Some(Trouble::OutboxFull)
    );
    wait_until("the delivered events to go", async || logged().await == 20).await;
    running.stop.cancel();
    running.task.await.unwrap().unwrap();

    let mut running = start(&store, u64::MAX).await;
    log.append(&commit_of_events(31..32)).await.unwrap();
    assert_takes(&mut running.quick, 31..32).await;
    assert_takes(&mut running.slow, 11..32).await;
    wait_until("every event to go", async || logged().await == 0).await;
}

async fn the_outbox_counts_the_events_that_wait_beyond_its_limit(test: TestStore) {
    let store = test.open(&test.settings("")).await;
    let mut log = store
        .claim(&LogName::Partition(0), &mut |_| Ok(()))
        .await
        .unwrap();
    for first in (1..3000).step_by(100) {
        let commit = commit_of_events(first..first + 100);
        log.append(&commit).await.unwrap();
    }
    let mut running = start(&store, 990).await;
    assert_takes(&mut running.quick, 1..3001).await;
    let Telemetry {
        metrics, health, ..
    } = &running.telemetry;
    wait_until("the whole backlog", async || metrics.outbox.get() == 2010).await;
    assert!(health.troubles().has(Trouble::OutboxFull));
}
