//! Server-sent events. Each client follows the log by its own cursor, so a slow
//! one costs no memory.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{Stream, StreamExt, stream};
use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};
use utoipa::IntoParams;

use super::events::{self, EventFilter};
use super::extract::Params;
use super::overview::Changes;
use super::problem::{ApiResult, Problem};
use super::quota::Permit;
use super::{App, AppState};
use crate::roles::Listings;
use crate::roles::Refusal;
use crate::store::Cursor;

const EVENTS_PER_READ: usize = 500;
/// A client that has caught up reads the log no more often than this.
const MIN_READ_INTERVAL: Duration = Duration::from_millis(50);
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(1);
const OVERVIEW_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct StreamQuery {
    /// Only events after this cursor
    #[param(value_type = Option<u64>)]
    after: Option<Cursor>,
    /// Only this POI's events
    poi: Option<String>,
    /// Only this device's events
    device: Option<String>,
    /// Also send the rows of /api/overview as they change
    #[serde(default)]
    #[param(default = false)]
    overview: bool,
}

/// Events as they happen
#[utoipa::path(
    get,
    path = "/api/events/stream",
    operation_id = "streamEvents",
    params(
        StreamQuery,
        (
            "Last-Event-ID" = Option<u64>,
            Header,
            nullable = false,
            description = "Wins over after. With neither, the stream starts now",
        ),
    ),
    responses((
        status = OK,
        description = "Unnamed messages are events, with their cursor as id. Named ones are start, missed and overview",
        content_type = "text/event-stream",
        body = String,
    )),
)]
pub(super) async fn follow(
    State(app): AppState,
    Params(query): Params<StreamQuery>,
    headers: HeaderMap,
) -> ApiResult<impl IntoResponse> {
    let Some(permit) = app.streams.try_acquire() else {
        let message = "too many streams are open: close one, or raise http.max_streams";
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, message));
    };
    let start = match last_event_id(&headers)?.or(query.after) {
        Some(cursor) => cursor,
        None => events::latest(&app.service).await?,
    };

    let follower = LogFollower {
        app: app.clone(),
        filter: EventFilter {
            poi: query.poi,
            device: query.device,
            erasures: app.service.erasures().await?,
            absent_until: events::latest(&app.service).await?,
        },
        cursor: start,
        logged: app.service.watch_events().await,
        behind: true,
        _permit: permit,
    };
    let log = follower.into_stream();
    let updates = if query.overview {
        let overview = OverviewPoller::new(app).into_stream();
        stream::select(log, overview).boxed()
    } else {
        log.boxed()
    };

    // With this id, a client that loses the stream before any event still
    // resumes where it began.
    let greeting = Event::default()
        .event("start")
        .id(start.0.to_string())
        .data("{}");
    let messages = stream::iter([greeting])
        .chain(updates.flat_map(stream::iter))
        .map(Ok::<_, Infallible>);

    // Without this header, nginx holds the stream back.
    let headers = [("x-accel-buffering", "no")];
    Ok((headers, Sse::new(messages).keep_alive(KeepAlive::default())))
}

/// The cursor that a browser sends when it reconnects.
fn last_event_id(headers: &HeaderMap) -> ApiResult<Option<Cursor>> {
    let Some(id) = headers.get("last-event-id") else {
        return Ok(None);
    };
    match id.to_str().unwrap_or_default().parse() {
        Ok(cursor) => Ok(Some(Cursor(cursor))),
        Err(_) => Err(Problem::bad_request(
            "Last-Event-ID is no cursor: send an id that the stream gave",
        )),
    }
}

/// Reads the event log for one client, as the log grows.
struct LogFollower {
    app: Arc<App>,
    filter: EventFilter,
    /// The next read begins after this.
    cursor: Cursor,
    /// Signals that the log has grown.
    logged: watch::Receiver<()>,
    /// There may be more to read, without waiting for the signal.
    behind: bool,
    _permit: Permit,
}

impl LogFollower {
    fn into_stream(self) -> impl Stream<Item = Vec<Event>> {
        stream::unfold(self, async |mut follower| {
            let messages = follower.next().await;
            Some((messages, follower))
        })
    }

    async fn next(&mut self) -> Vec<Event> {
        if !self.behind {
            sleep(MIN_READ_INTERVAL).await;
            let _ = self.logged.changed().await;
        }
        // Cleared before the read, so that an event logged during it is noticed.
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
        let after = Some(self.cursor);
        let batch = events::read(&self.app.service, after, EVENTS_PER_READ, &self.filter).await?;
        self.cursor = batch.next;
        self.behind = batch.more;

        let mut messages = Vec::new();
        if batch.missed {
            messages.push(Event::default().event("missed").data("{}"));
        }
        for (cursor, payload) in batch.events {
            messages.push(Event::default().id(cursor.0.to_string()).data(payload));
        }
        Ok(messages)
    }
}

/// Sends one client the changes to the overview. It polls the view, because
/// the numbers of occupants change without a signal.
struct OverviewPoller {
    app: Arc<App>,
    /// The view as the client knows it.
    sent: Option<Listings>,
    due: Instant,
}

impl OverviewPoller {
    fn new(app: Arc<App>) -> Self {
        Self {
            app,
            sent: None,
            due: Instant::now(),
        }
    }

    fn into_stream(self) -> impl Stream<Item = Vec<Event>> {
        stream::unfold(self, async |mut poller| {
            let message = poller.next().await;
            Some((Vec::from_iter(message), poller))
        })
    }

    async fn next(&mut self) -> Option<Event> {
        sleep_until(self.due).await;
        self.due = Instant::now() + OVERVIEW_INTERVAL;

        let listings = self.app.with_listings(Listings::clone).ok()?;
        let changes = Changes::between(self.sent.as_ref(), &listings);
        self.sent = Some(listings);
        let text = serde_json::to_string(&changes?).ok()?;
        Some(Event::default().event("overview").data(text))
    }
}
