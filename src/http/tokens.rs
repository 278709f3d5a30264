//! What each of the three tokens may do.

use axum::extract::Request;
use axum::http::{Method, StatusCode, header};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use super::problem::{ApiResult, Problem};
use crate::config::HttpSettings;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    Everything,
    Reading,
    PostingFixes,
}

impl Scope {
    pub fn of(settings: &HttpSettings, request: &Request) -> ApiResult<Self> {
        if settings.token.is_none() {
            return Ok(Self::Everything);
        }
        let unauthorized = |message| Problem::new(StatusCode::UNAUTHORIZED, message);
        let Some(offered) = offered_token(request) else {
            return Err(unauthorized(
                "a token is needed: send the header \"Authorization: Bearer TOKEN\"",
            ));
        };
        let tokens = [
            (&settings.token, Self::Everything),
            (&settings.read_token, Self::Reading),
            (&settings.fixes_token, Self::PostingFixes),
        ];
        for (token, scope) in tokens {
            if token.as_ref().is_some_and(|token| token.matches(&offered)) {
                return Ok(scope);
            }
        }
        Err(unauthorized(
            "the token is wrong: send the one in http.token, http.read_token or http.fixes_token",
        ))
    }

    pub fn check(self, request: &Request) -> ApiResult<()> {
        let message = match self {
            Self::Reading if ![Method::GET, Method::HEAD].contains(request.method()) => {
                "this token may only read: send the one in http.token, or for fixes http.fixes_token"
            }
            Self::PostingFixes if !posts_fixes(request) => {
                "this token may only post fixes: send the one in http.token, or to read http.read_token"
            }
            _ => return Ok(()),
        };
        Err(Problem::new(StatusCode::FORBIDDEN, message))
    }
}

fn posts_fixes(request: &Request) -> bool {
    request.method() == Method::POST && request.uri().path() == "/api/fixes"
}

/// Many trackers can send only a user and a password, so for fixes the token may be
/// that password.
fn offered_token(request: &Request) -> Option<Vec<u8>> {
    let value = request.headers().get(header::AUTHORIZATION)?;
    let (scheme, credentials) = value.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(credentials.trim().into());
    }
    if !scheme.eq_ignore_ascii_case("basic") || !posts_fixes(request) {
        return None;
    }
    let mut login = STANDARD.decode(credentials.trim()).ok()?;
    let colon = login.iter().position(|byte| *byte == b':')?;
    Some(login.split_off(colon + 1))
}
