//! Who may ask: the token, and the checks that keep other web pages out of the operator's browser.

use axum::extract::{Request, State};
use axum::http::header::{self, AsHeaderName, InvalidHeaderValue};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use url::Host;

use super::AppState;
use super::problem::{ApiResult, Problem};
use crate::config::{HttpSettings, Secret};

/// Probes and scrapers come by whatever name their platform gives the server.
const FOR_ANY_HOST: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

pub async fn admit(State(app): AppState, request: Request, next: Next) -> ApiResult<Response> {
    let (settings, headers, path) = (&app.settings, request.headers(), request.uri().path());
    if !FOR_ANY_HOST.contains(&path) {
        check_host(settings, headers)?;
    }
    check_origin(settings, headers)?;
    if let Some(token) = settings.token.as_ref().filter(|_| path.starts_with("/api")) {
        check_token(token, headers)?;
    }
    Ok(next.run(request).await)
}

/// A header that is not ASCII reads as empty, which passes no check.
fn text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers
        .get(name)
        .map(|value| value.to_str().unwrap_or_default())
}

fn host_of(authority: &str) -> Option<Host> {
    Host::parse(authority.parse::<Authority>().ok()?.host()).ok()
}

fn is_listed(settings: &HttpSettings, host: &Host) -> bool {
    settings.allowed_hosts.contains(&host.to_string())
}

/// Stops DNS rebinding, which needs a name that a stranger controls, and gains nothing against a token.
fn check_host(settings: &HttpSettings, headers: &HeaderMap) -> ApiResult<()> {
    let Some(authority) = text(headers, header::HOST) else {
        return Ok(());
    };
    let known = host_of(authority).is_some_and(|host| match &host {
        Host::Domain(name) => {
            name == "localhost" || name.ends_with(".localhost") || is_listed(settings, &host)
        }
        Host::Ipv4(_) | Host::Ipv6(_) => true,
    });
    if known || (settings.token.is_some() && settings.allowed_hosts.is_empty()) {
        return Ok(());
    }
    let message =
        format!("this server is not known as {authority:?}: add the name to http.allowed_hosts");
    Err(Problem::new(StatusCode::FORBIDDEN, message))
}

fn check_origin(settings: &HttpSettings, headers: &HeaderMap) -> ApiResult<()> {
    // A proxy may have rewritten Host, so a listed name is the server's own as well.
    let is_own = |origin: &str| {
        origin.split_once("://").is_some_and(|(_, authority)| {
            text(headers, header::HOST).is_some_and(|host| host.eq_ignore_ascii_case(authority))
                || host_of(authority).is_some_and(|host| is_listed(settings, &host))
        })
    };
    // Browsers send no Origin for a resource that another page merely embeds.
    let embedded = matches!(
        text(headers, "sec-fetch-site"),
        Some("cross-site" | "same-site")
    ) && text(headers, "sec-fetch-mode") != Some("navigate");
    if !embedded && text(headers, header::ORIGIN).is_none_or(is_own) {
        return Ok(());
    }
    let message = "requests from other web pages are refused: behind a proxy, add its name to http.allowed_hosts";
    Err(Problem::new(StatusCode::FORBIDDEN, message))
}

fn check_token(token: &Secret, headers: &HeaderMap) -> ApiResult<()> {
    let offered = text(headers, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
    let message = match offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
        Some((_, offered)) if token.matches(offered.trim().as_bytes()) => return Ok(()),
        Some(_) => "the token is wrong: send the one in http.token",
        None => "a token is needed: send the header \"Authorization: Bearer TOKEN\"",
    };
    Err(Problem::new(StatusCode::UNAUTHORIZED, message))
}

/// The page runs only its own scripts, talks only to this server, and loads only tiles from elsewhere.
pub fn response_headers(settings: &HttpSettings) -> Result<HeaderMap, InvalidHeaderValue> {
    let tiles = settings
        .tile_origin()
        .map(|origin| format!(" {origin}"))
        .unwrap_or_default();
    let policy = format!(
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'{tiles}; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    );
    let headers = [
        (header::CONTENT_SECURITY_POLICY, policy.as_str()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "strict-origin"),
        (
            HeaderName::from_static("cross-origin-resource-policy"),
            "same-origin",
        ),
    ];
    headers
        .into_iter()
        .map(|(name, value)| Ok((name, value.parse()?)))
        .collect()
}
