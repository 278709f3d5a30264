//! Who was where, from when to when: as pages of JSON, or all of it as CSV.

use std::io;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::AppState;
use super::extract::Params;
use super::paging::{page_size, truncate_page};
use super::problem::{ApiResult, Problem};
use super::streamed::Streamed;
use crate::formats::output::{Seconds, visits_csv};
use crate::model::{DeviceId, PoiId, Time, VisitOrder, VisitQuery, VisitReport, VisitStart};
use crate::roles::Service;

const DEFAULT_VISITS: usize = 1000;
const MAX_VISITS: usize = 10_000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct VisitFilter {
    /// Only this POI's visits
    poi: Option<String>,
    /// Only this device's visits
    device: Option<String>,
    /// Only visits that had not ended before then: RFC 3339, or a date in UTC
    from: Option<String>,
    /// Only visits that began before then
    to: Option<String>,
    /// By their enters: oldest or newest first
    #[serde(default)]
    #[param(value_type = Option<String>, default = "oldest")]
    order: VisitOrder,
    /// The next of the page before
    after: Option<String>,
    /// Cut down to 10,000. CSV has no limit unless one is given
    #[param(minimum = 1, default = 1000)]
    limit: Option<usize>,
    /// json or csv. Without it, the Accept header chooses
    #[param(value_type = Option<String>)]
    format: Option<ReportFormat>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ReportFormat {
    Json,
    Csv,
}

#[derive(Serialize, ToSchema)]
pub(super) struct VisitPage {
    visits: Vec<Visit>,
    /// The after of the next page, or null on the last
    #[schema(required)]
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Visit {
    /// The id of its enter
    visit: String,
    #[schema(value_type = String)]
    poi: PoiId,
    #[schema(value_type = String)]
    device: DeviceId,
    #[schema(value_type = String, format = DateTime)]
    enter: Time,
    /// Null while it is open, as are duration_s and reason
    #[schema(value_type = Option<String>, format = DateTime, required)]
    exit: Option<Time>,
    #[schema(value_type = Option<f64>, required)]
    duration_s: Option<Seconds>,
    /// Of its exit
    #[schema(required)]
    reason: Option<&'static str>,
}

impl From<VisitReport> for Visit {
    fn from(report: VisitReport) -> Self {
        Self {
            visit: report.start.id.to_string(),
            enter: report.start.time,
            exit: report.end.map(|end| end.time),
            duration_s: report.duration().map(|span| Seconds(span.seconds())),
            reason: report.end.map(|end| end.reason.name()),
            poi: report.poi,
            device: report.device,
        }
    }
}

fn cursor_text(start: VisitStart) -> String {
    format!("{}_{}", start.time.micros(), start.id)
}

fn parse_cursor(text: String) -> ApiResult<VisitStart> {
    let read = |(micros, id): (&str, &str)| {
        Some(VisitStart {
            time: Time::from_micros(micros.parse().ok()?),
            id: id.parse().ok()?,
        })
    };
    let start = text.split_once('_').and_then(read);
    start.ok_or_else(|| Problem::bad_request("after is wrong: send the next of the page before"))
}

fn parse_time(text: String) -> ApiResult<Time> {
    // The plus of an offset that was not percent-encoded has become a space.
    let readings = [
        text.clone(),
        text.replace(' ', "+"),
        format!("{text}T00:00:00Z"),
    ];
    let time = readings.iter().find_map(|text| text.parse().ok());
    time.ok_or_else(|| {
        Problem::bad_request(
            "from or to is wrong: write it like 2026-03-02T08:00:00Z or 2026-03-02",
        )
    })
}

impl VisitFilter {
    fn wants_csv(&self, headers: &HeaderMap) -> bool {
        let accepted = headers.get(header::ACCEPT);
        let accepts_csv = accepted.is_some_and(|types| types.as_bytes().starts_with(b"text/csv"));
        self.format
            .map_or(accepts_csv, |format| format == ReportFormat::Csv)
    }

    fn query(self, limit: usize) -> ApiResult<VisitQuery> {
        Ok(VisitQuery {
            poi: self.poi.as_deref().map(PoiId::from),
            device: self.device.as_deref().map(DeviceId::from),
            from: self.from.map(parse_time).transpose()?,
            to: self.to.map(parse_time).transpose()?,
            order: self.order,
            after: self.after.map(parse_cursor).transpose()?,
            limit,
        })
    }
}

/// Visits that are open, or whose exits are in the event log
#[utoipa::path(
    get,
    path = "/api/visits",
    operation_id = "listVisits",
    params(VisitFilter),
    responses((
        status = OK,
        description = "OK",
        content((inline(VisitPage) = "application/json"), (String = "text/csv")),
    )),
)]
pub(super) async fn list(
    State(app): AppState,
    Params(filter): Params<VisitFilter>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    if filter.wants_csv(&headers) {
        let limit = page_size(filter.limit, usize::MAX, usize::MAX)?;
        return as_csv(app.service.clone(), filter.query(limit)?).await;
    }
    let limit = page_size(filter.limit, DEFAULT_VISITS, MAX_VISITS)?;
    // One more than the limit shows whether there is another page.
    let mut visits = app.service.visits(filter.query(limit + 1)?).await?;
    let envelope = VisitPage {
        visits: Vec::new(),
        next: truncate_page(&mut visits, limit).map(|last| cursor_text(last.start)),
    };
    let visits = visits.into_iter().map(Visit::from);
    Ok(Streamed::new(envelope, "visits", visits)?.into_response())
}

/// A failure after the first page breaks the response off, so that it is not taken for whole.
async fn as_csv(service: Service, mut query: VisitQuery) -> ApiResult<Response> {
    let first = next_rows(&service, &mut query).await?;
    let head = [visits_csv::HEADER.as_bytes(), &first].concat();
    let rest = stream::try_unfold((service, query), |(service, mut query)| async move {
        if query.limit == 0 {
            return io::Result::Ok(None);
        }
        let rows = next_rows(&service, &mut query).await;
        let rows = rows.map_err(|_| io::Error::other("the visits cannot be read"))?;
        Ok(Some((rows, (service, query))))
    });
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (
            header::CONTENT_DISPOSITION,
            "attachment; filename=\"visits.csv\"",
        ),
    ];
    let body = Body::from_stream(stream::iter([Ok(head)]).chain(rest));
    Ok((headers, body).into_response())
}

/// Leaves in `rest` what is still to be read.
async fn next_rows(service: &Service, rest: &mut VisitQuery) -> ApiResult<Vec<u8>> {
    let limit = rest.limit.min(MAX_VISITS);
    let visits = service
        .visits(VisitQuery {
            limit,
            ..rest.clone()
        })
        .await?;
    rest.after = visits.last().map(|last| last.start);
    rest.limit = if visits.len() < limit {
        0
    } else {
        rest.limit - limit
    };
    visits_csv::rows(&visits).map_err(Problem::internal)
}
