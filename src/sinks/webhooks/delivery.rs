//! Delivering the event log to one webhook.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::schedule::{Attempt, Outcome, Schedule, strikes_for};
use crate::clock::{self, SteadyClock};
use crate::config::Webhook;
use crate::sinks::cursor_log::CursorLog;
use crate::store::{Bookmark, Cursor, EventText, Excerpt, LogName, Retention, Store, StoreError};
use crate::telemetry::WebhookMetrics;
use crate::transport::mqtt::LogThrottle;
use crate::transport::webhook::Client;

/// Beyond this many, events wait in the log.
const WINDOW_EVENTS: usize = 20_000;
const LAG_INTERVAL: Duration = Duration::from_secs(1);
/// How long a stop waits for the requests that are under way.
const LAST_ANSWERS: Duration = Duration::from_millis(1500);

pub(super) struct Delivery {
    cursor_log: CursorLog,
    sender: Sender,
}

struct Sender {
    webhook: Webhook,
    client: Arc<Client>,
    store: Arc<dyn Store>,
    bookmark: Bookmark,
    read_to: Cursor,
    schedule: Schedule,
    requests: JoinSet<Outcome>,
    delivered: watch::Sender<Cursor>,
    metrics: WebhookMetrics,
    warnings: LogThrottle,
    refusals: LogThrottle,
}

impl Delivery {
    pub async fn open(
        webhook: Webhook,
        store: Arc<dyn Store>,
        metrics: WebhookMetrics,
    ) -> Result<Self, StoreError> {
        let client = webhook.receiver.client();
        let client = client.map_err(|error| StoreError::Refused(error.to_string()))?;
        let bookmark = store.bookmark();
        let name = LogName::webhook(&webhook.name);
        let cursor_log = CursorLog::claim(store.clone(), &name, Retention::WithinLimits).await?;
        let start = *cursor_log.stored.borrow();
        let log = store.read_events(start, 0).await?;
        let mut sender = Sender {
            webhook,
            client: Arc::new(client),
            store,
            bookmark,
            read_to: start.max(log.trimmed),
            schedule: Schedule::default(),
            requests: JoinSet::new(),
            delivered: watch::Sender::new(start),
            metrics,
            warnings: LogThrottle::default(),
            refusals: LogThrottle::default(),
        };
        if log.missed {
            sender.report_overrun();
        }
        Ok(Self { cursor_log, sender })
    }

    /// Runs until `stop`, or until the log is rewound.
    pub async fn run(mut self, stop: &CancellationToken) -> Result<(), StoreError> {
        let delivered = self.sender.delivered.subscribe();
        let has_ended = CancellationToken::new();
        let send = async {
            stop.run_until_cancelled(self.sender.follow()).await;
            let _ = timeout(LAST_ANSWERS, self.sender.await_answers()).await;
            has_ended.cancel();
            Ok(())
        };
        tokio::try_join!(send, self.cursor_log.follow(delivered, &has_ended)).map(drop)
    }
}

impl Sender {
    async fn follow(&mut self) {
        let mut excerpts = self.store.trail_events(self.read_to);
        loop {
            let now = Instant::now();
            while let Some(attempt) = self.schedule.next_attempt(self.webhook.concurrency, now) {
                self.requests.spawn(post(self.client.clone(), attempt));
            }
            self.report_progress();
            let tick = now + LAG_INTERVAL;
            let deadline = self
                .schedule
                .next_deadline(now)
                .map_or(tick, |it| it.min(tick));
            tokio::select! {
                excerpt = excerpts.recv(), if self.schedule.len() < WINDOW_EVENTS => match excerpt {
                    Some(excerpt) => self.take(excerpt),
                    None => return,
                },
                Some(Ok(outcome)) = self.requests.join_next() => self.note(outcome),
                () = sleep_until(deadline) => {}
            }
        }
    }

    async fn await_answers(&mut self) {
        while let Some(Ok(outcome)) = self.requests.join_next().await {
            self.note(outcome);
            self.report_progress();
        }
    }

    fn take(&mut self, excerpt: Excerpt) {
        if excerpt.follows_gap {
            self.report_overrun();
        }
        for (logged, event) in excerpt.events {
            let text = &event.text;
            if text
                .kind()
                .is_some_and(|kind| self.webhook.wants(kind, &text.poi))
            {
                self.schedule.push(event, logged);
            }
        }
        self.read_to = self.read_to.max(excerpt.end);
    }

    fn note(&mut self, outcome: Outcome) {
        let name = &self.webhook.name;
        match &outcome.result {
            Ok(_) => self.metrics.accepted.inc(),
            Err(failure) => {
                self.metrics.failed.inc();
                self.warnings.warn(format!(
                    "the webhook {name:?} is tried again, since {failure}"
                ));
            }
        }
        if let Some(event) = self.schedule.note(&outcome, Instant::now()) {
            self.metrics.set_aside.inc();
            self.refusals.warn(format!(
                "the webhook {name:?} keeps refusing the event {}, which is set aside: \
                 mend the receiver, and fetch it from /api/events?after={}&limit=1",
                id_of(&event.text),
                event.cursor.0.saturating_sub(1)
            ));
        }
    }

    fn report_progress(&mut self) {
        let (delivered, lag) = match self.schedule.oldest() {
            Some((cursor, logged)) => (
                Cursor(cursor.0.saturating_sub(1)),
                (clock::now() - logged).seconds(),
            ),
            None => (self.read_to, 0.0),
        };
        self.metrics.lag.set(lag.max(0.0));
        self.bookmark.move_to(delivered);
        self.delivered
            .send_if_modified(|cursor| std::mem::replace(cursor, delivered) != delivered);
    }

    fn report_overrun(&mut self) {
        self.metrics.overruns.inc();
        self.warnings.warn(format!(
            "the webhook {:?} has missed events that left the log before it took them: \
             have it keep up, or raise store.log_events and store.log_age",
            self.webhook.name
        ));
    }
}

async fn post(client: Arc<Client>, attempt: Attempt) -> Outcome {
    let mut result = Ok(0);
    for (place, event) in attempt.events.iter().enumerate() {
        let now = clock::with(SteadyClock::system_time);
        let answer = client.post(id_of(event), &event.json, now).await;
        result = answer.map(|()| place);
        if !result
            .as_ref()
            .is_err_and(|failure| strikes_for(failure) > 0)
        {
            break;
        }
    }
    Outcome {
        attempt: attempt.number,
        device: attempt.device,
        result,
    }
}

fn id_of(event: &EventText) -> &str {
    #[derive(Deserialize)]
    struct Identified<'a> {
        id: &'a str,
    }

    serde_json::from_str(&event.json).map_or("", |event: Identified| event.id)
}
