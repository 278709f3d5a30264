//! Fixes by HTTP, for trackers and platforms that have no broker.

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::AppState;
use super::extract::Params;
use super::problem::{ApiResult, Problem};
use super::rejections::RejectedCount;
use crate::formats::payloads::{Format, Posting};
use crate::model::Rejection;
use crate::transport::mqtt::{Received, Verdict};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct FixQuery {
    /// Any format of [[inputs]] but custom. Without it and a topic, generic
    #[param(value_type = Option<String>)]
    format: Option<Format>,
    /// The device, where the message names none
    device: Option<String>,
    /// Reads the message as if it had been published on this topic
    topic: Option<String>,
    /// OwnTracks's user, where it sends no header X-Limit-U
    u: Option<String>,
    /// OwnTracks's device, where it sends no header X-Limit-D
    d: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Receipt {
    Counts {
        /// Fixes that were read and stored
        accepted: usize,
        rejected: Vec<RejectedCount>,
    },
    /// Always empty. OwnTracks takes the answer for a list of messages
    ForOwnTracks(Vec<String>),
}

impl FixQuery {
    fn posting(self, headers: &HeaderMap, body: &[u8]) -> ApiResult<(Posting, String)> {
        let format = self.format.unwrap_or_default();
        Ok(match (self.format, self.topic, self.device) {
            (_, Some(_), Some(_)) => {
                return Err(Problem::bad_request(
                    "topic and device both name the device: give one",
                ));
            }
            (None | Some(Format::Custom), Some(topic), None) => (Posting::Published, topic),
            (Some(Format::Custom), None, _) => {
                return Err(Problem::bad_request(
                    "a custom format is set in [[inputs]]: add ?topic= with a topic of that entry",
                ));
            }
            (_, Some(topic), None) => (Posting::OnTopic(format), topic),
            (Some(Format::Owntracks), None, None) => {
                let user = header(headers, "x-limit-u").or(self.u);
                let device = header(headers, "x-limit-d").or(self.d);
                (
                    Posting::OnTopic(format),
                    owntracks_topic(user.zip(device), body),
                )
            }
            (_, None, device) => (Posting::OfDevice(format), device.unwrap_or_default()),
        })
    }
}

fn header(headers: &HeaderMap, name: &str) -> Option<String> {
    let value = String::from_utf8_lossy(headers.get(name)?.as_bytes());
    (!value.is_empty()).then(|| value.into_owned())
}

/// The topic on which the app would publish in MQTT mode, so that its id is the same.
fn owntracks_topic(login: Option<(String, String)>, body: &[u8]) -> String {
    #[derive(Default, Deserialize)]
    struct Names {
        topic: Option<String>,
        tid: Option<String>,
    }

    let names: Names = serde_json::from_slice(body).unwrap_or_default();
    let of_login = login.map(|(user, device)| format!("owntracks/{user}/{device}"));
    let of_initials = names.tid.map(|tid| format!("owntracks/{tid}"));
    names.topic.or(of_login).or(of_initials).unwrap_or_default()
}

/// A sender tries again after an error, and holds its later fixes back meanwhile. So
/// a message that is well made gets none, even if it is of no use.
fn error_status(rejection: Rejection, format: Option<Format>) -> Option<StatusCode> {
    let has_other_messages = matches!(
        format,
        Some(Format::Owntracks | Format::Gpsd | Format::Nmea)
    );
    match rejection {
        Rejection::TooLarge | Rejection::TooManyFixes => Some(StatusCode::PAYLOAD_TOO_LARGE),
        Rejection::NotAPosition if has_other_messages => None,
        Rejection::Malformed
        | Rejection::NotAPosition
        | Rejection::OutOfRange
        | Rejection::BadTime
        | Rejection::BadId
        | Rejection::NoInput => Some(StatusCode::BAD_REQUEST),
        _ => None,
    }
}

fn check(verdict: &Verdict, format: Option<Format>) -> ApiResult<()> {
    for &rejection in verdict.rejected.keys().filter(|_| verdict.accepted == 0) {
        if let Some(status) = error_status(rejection, format) {
            return Err(Problem::new(
                status,
                format!("{rejection}. {}", rejection.remedy()),
            ));
        }
    }
    Ok(())
}

/// Takes one message, and answers once its fixes are stored
#[utoipa::path(
    post,
    path = "/api/fixes",
    operation_id = "postFixes",
    params(FixQuery),
    request_body(content = String, description = "As it would be published over MQTT", content_type = "*/*"),
    responses((status = OK, description = "Stored", body = Receipt)),
)]
pub(super) async fn post(
    State(app): AppState,
    Params(query): Params<FixQuery>,
    headers: HeaderMap,
    payload: Bytes,
) -> ApiResult<Response> {
    let format = query.format;
    let is_owntracks = format == Some(Format::Owntracks);
    let nothing_for_owntracks = || Json(Receipt::ForOwnTracks(Vec::new())).into_response();
    // The app sends that when its user deletes a friend.
    if is_owntracks && payload.is_empty() {
        return Ok(nothing_for_owntracks());
    }
    let (posting, topic) = query.posting(&headers, &payload)?;
    let message = Received {
        topic: topic.into(),
        payload,
        retained: false,
    };
    let verdict = app.service.post(message, posting).await?;
    check(&verdict, format)?;
    if is_owntracks {
        return Ok(nothing_for_owntracks());
    }
    let rejected = verdict.rejected.into_iter();
    let rejected = rejected.map(|(reason, count)| RejectedCount::new(reason, count as u64));
    let receipt = Receipt::Counts {
        accepted: verdict.accepted,
        rejected: rejected.collect(),
    };
    Ok(Json(receipt).into_response())
}
