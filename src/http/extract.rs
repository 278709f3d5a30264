//! Extractors that reject a request with a [`Problem`], where axum's own would
//! answer in plain text.

use std::error::Error;

use axum::extract::{FromRequestParts, Path, Query};
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::problem::{ApiResult, Problem};
use crate::model::PoiId;

/// The id in the path.
#[derive(IntoParams)]
#[into_params(names("id"), parameter_in = Path)]
pub(super) struct Id(
    /// Any text up to 256 bytes, percent-encoded
    #[param(value_type = String, min_length = 1)]
    pub PoiId,
);

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        match Path::<String>::from_request_parts(parts, state).await {
            Ok(Path(id)) => Ok(Self(id.as_str().into())),
            Err(_) => Err(Problem::bad_request(
                "the id in the path is not text: percent-encode it as UTF-8",
            )),
        }
    }
}

/// The parameters in the query string.
pub(super) struct Params<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Params<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        match Query::try_from_uri(&parts.uri) {
            Ok(Query(params)) => Ok(Self(params)),
            Err(rejection) => {
                let cause = rejection.source().unwrap_or(&rejection);
                Err(Problem::bad_request(format!(
                    "the query is wrong ({cause}): see /api/openapi.json"
                )))
            }
        }
    }
}
