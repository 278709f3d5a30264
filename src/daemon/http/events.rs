//! Reading the event log by cursor.

use axum::extract::State;
use axum::response::Response;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::AppState;
use super::listing::{page_size, streamed};
use super::problem::{ApiResult, Params};
use crate::daemon::service::{Cursor, Refusal, Service};

/// Which events are asked for.
#[derive(Deserialize)]
pub struct EventQuery {
    pub after: Option<Cursor>,
    limit: Option<usize>,
    poi: Option<String>,
    device: Option<String>,
}

/// The wanted events in one stretch of the log.
pub struct EventBatch {
    pub events: Vec<(Cursor, String)>,
    /// Where the next stretch begins.
    pub next: Cursor,
    pub more: bool,
    /// Events after the cursor have left the log, or the cursor is from another log.
    pub missed: bool,
}

impl EventQuery {
    pub async fn read(&self, service: &Service, limit: usize) -> Result<EventBatch, Refusal> {
        let after = self.after.unwrap_or_default();
        let mut page = service.events(after, limit).await?;
        let last = page.events.last().map(|(cursor, _)| *cursor);
        page.events.retain(|(_, payload)| self.admits(payload));
        Ok(EventBatch {
            events: page.events,
            next: last.unwrap_or(if page.missed {
                page.latest
            } else {
                after.min(page.latest)
            }),
            more: last.is_some_and(|last| last < page.latest),
            missed: self.after.is_some() && (page.missed || after > page.latest),
        })
    }

    fn admits(&self, payload: &str) -> bool {
        #[derive(Deserialize)]
        struct Parties {
            poi: String,
            device: String,
        }
        let fits =
            |wanted: &Option<String>, found: &String| wanted.as_ref().is_none_or(|id| id == found);
        (self.poi.is_none() && self.device.is_none())
            || serde_json::from_str(payload).is_ok_and(|Parties { poi, device }| {
                fits(&self.poi, &poi) && fits(&self.device, &device)
            })
    }
}

pub async fn latest(service: &Service) -> Result<Cursor, Refusal> {
    Ok(service.events(Cursor::default(), 0).await?.latest)
}

pub async fn list(State(app): AppState, Params(wanted): Params<EventQuery>) -> ApiResult<Response> {
    let limit = page_size(wanted.limit, 1000, 10_000)?;
    let EventBatch {
        events,
        next,
        more,
        missed,
    } = wanted.read(&app.service, limit).await?;
    let payloads = events
        .into_iter()
        .map(|(_, payload)| RawValue::from_string(payload).ok());
    Ok(streamed(
        &json!({"events": [], "next": next, "more": more, "missed": missed}),
        "events",
        payloads,
    ))
}
