//! Server-sent events. Each client follows the log by its own cursor, so a slow one costs no memory.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

use super::events::{self, EventQuery};
use super::limits::Permit;
use super::overview::Changes;
use super::problem::{ApiResult, Params, Problem};
use super::{App, AppState};
use crate::daemon::fence_view::Listings;
use crate::daemon::service::{Cursor, Refusal};

const EVENTS_A_READ: usize = 500;
/// A client that has caught up asks the engine no more often than this.
const PACE: Duration = Duration::from_millis(50);
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(1);
const OVERVIEW_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Deserialize)]
pub struct Extras {
    #[serde(default)]
    overview: bool,
}

pub async fn follow(
    State(app): AppState,
    Params(mut wanted): Params<EventQuery>,
    Params(extras): Params<Extras>,
    headers: HeaderMap,
) -> ApiResult<impl IntoResponse> {
    let permit = app.streams.try_take().ok_or_else(|| {
        let message = "too many streams are open: close one, or raise http.max_streams";
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, message)
    })?;
    let resumed = headers.get("last-event-id").map(|id| {
        let cursor = id.to_str().ok().and_then(|id| id.parse().ok()).map(Cursor);
        cursor.ok_or_else(|| {
            Problem::bad_request("Last-Event-ID is no cursor: send an id that the stream gave")
        })
    });
    let start = match resumed.transpose()?.or(wanted.after) {
        Some(cursor) => cursor,
        None => events::latest(&app.service).await?,
    };
    wanted.after = Some(start);

    // With this id, a client that loses the stream before any event still resumes where it began.
    let greeting = stream::iter([vec![
        Event::default()
            .event("start")
            .id(start.0.to_string())
            .data("{}"),
    ]]);
    let follower = LogFollower {
        logged: app.view.logged.subscribe(),
        app: app.clone(),
        wanted,
        behind: true,
        _permit: permit,
    };
    let log = stream::unfold(follower, async |mut follower| {
        Some((follower.next().await, follower))
    });
    let watcher = OverviewPoller {
        app,
        told: None,
        due: Instant::now(),
    };
    let overview = stream::unfold(extras.overview.then_some(watcher), async |watcher| {
        let mut watcher = watcher?;
        Some((watcher.next().await, Some(watcher)))
    });
    let messages = greeting
        .chain(stream::select(log, overview))
        .flat_map(stream::iter)
        .map(Ok::<_, Infallible>);
    // Without this header, nginx holds the stream back.
    Ok((
        [("x-accel-buffering", "no")],
        Sse::new(messages).keep_alive(KeepAlive::default()),
    ))
}

struct LogFollower {
    app: Arc<App>,
    wanted: EventQuery,
    logged: watch::Receiver<()>,
    behind: bool,
    _permit: Permit,
}

impl LogFollower {
    async fn next(&mut self) -> Vec<Event> {
        if !self.behind {
            sleep(PACE).await;
            let _ = self.logged.changed().await;
        }
        self.logged.mark_unchanged();
        match self.read().await {
            Ok(messages) => messages,
            Err(_) => {
                self.behind = true;
                sleep(PAUSE_AFTER_REFUSAL).await;
                Vec::new()
            }
        }
    }

    async fn read(&mut self) -> Result<Vec<Event>, Refusal> {
        let batch = self.wanted.read(&self.app.service, EVENTS_A_READ).await?;
        (self.wanted.after, self.behind) = (Some(batch.next), batch.more);
        let missed = batch
            .missed
            .then(|| Event::default().event("missed").data("{}"));
        let message = |(cursor, payload): (Cursor, String)| {
            Event::default().id(cursor.0.to_string()).data(payload)
        };
        Ok(missed
            .into_iter()
            .chain(batch.events.into_iter().map(message))
            .collect())
    }
}

/// Looks at the view by the clock, because occupants change without a signal.
struct OverviewPoller {
    app: Arc<App>,
    told: Option<Listings>,
    due: Instant,
}

impl OverviewPoller {
    async fn next(&mut self) -> Vec<Event> {
        sleep_until(self.due).await;
        self.due = Instant::now() + OVERVIEW_INTERVAL;
        let Ok(now) = self.app.with_listings(Listings::clone) else {
            return Vec::new();
        };
        let changes = Changes::between(self.told.as_ref(), &now);
        self.told = Some(now);
        let text = changes.and_then(|changes| serde_json::to_string(&changes).ok());
        text.map(|text| Event::default().event("overview").data(text))
            .into_iter()
            .collect()
    }
}
