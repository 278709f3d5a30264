//! Access control: the token, and the checks that stop other web pages from
//! reaching the server through the operator's browser.

use axum::extract::{Request, State};
use axum::http::header::{self, AsHeaderName, InvalidHeaderValue};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use url::Host;

use super::AppState;
use super::problem::{ApiResult, Problem};
use super::tokens::Scope;
use crate::config::HttpSettings;

/// Paths whose `Host` is not checked, because probes and scrapers use whatever
/// name their platform gives the server.
const FOR_ANY_HOST: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

/// Middleware that refuses a request unless it passes every check.
pub(super) async fn admit(
    State(app): AppState,
    mut request: Request,
    next: Next,
) -> ApiResult<Response> {
    let headers = request.headers();
    let path = request.uri().path();
    if !FOR_ANY_HOST.contains(&path) {
        check_host(&app.settings, headers)?;
    }
    check_origin(&app.settings, headers)?;
    if path.starts_with("/api") {
        let scope = Scope::of(&app.settings, &request)?;
        scope.check(&request)?;
        request.extensions_mut().insert(scope);
    }
    Ok(next.run(request).await)
}

/// A header that is not ASCII reads as empty, which passes no check.
fn header_text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    let value = headers.get(name)?;
    Some(value.to_str().unwrap_or_default())
}

/// The host in `host:port`.
fn host_of(authority: &str) -> Option<Host> {
    let authority: Authority = authority.parse().ok()?;
    Host::parse(authority.host()).ok()
}

fn is_allowed(settings: &HttpSettings, host: &Host) -> bool {
    settings.allowed_hosts.contains(&host.to_string())
}

/// Stops DNS rebinding, in which a stranger points a domain of their own at
/// this server. IP addresses and `localhost` cannot be rebound.
fn check_host(settings: &HttpSettings, headers: &HeaderMap) -> ApiResult<()> {
    // Rebinding gains nothing against a token.
    if settings.token.is_some() && settings.allowed_hosts.is_empty() {
        return Ok(());
    }
    let Some(authority) = header_text(headers, header::HOST) else {
        return Ok(());
    };
    let is_known = match &host_of(authority) {
        Some(host @ Host::Domain(name)) => {
            name == "localhost" || name.ends_with(".localhost") || is_allowed(settings, host)
        }
        Some(Host::Ipv4(_) | Host::Ipv6(_)) => true,
        None => false,
    };
    if is_known {
        return Ok(());
    }
    let message =
        format!("this server is not known as {authority:?}: add the name to http.allowed_hosts");
    Err(Problem::new(StatusCode::FORBIDDEN, message))
}

/// Refuses requests that a browser makes for a page from another server.
fn check_origin(settings: &HttpSettings, headers: &HeaderMap) -> ApiResult<()> {
    let origin = header_text(headers, header::ORIGIN);
    let is_foreign = origin.is_some_and(|origin| !is_own_origin(settings, headers, origin));

    // Browsers send no Origin for a resource that another page only embeds.
    let initiator = header_text(headers, "sec-fetch-site");
    let is_navigation = header_text(headers, "sec-fetch-mode") == Some("navigate");
    let is_embedded = matches!(initiator, Some("cross-site" | "same-site")) && !is_navigation;

    if !is_foreign && !is_embedded {
        return Ok(());
    }
    let message = "requests from other web pages are refused: behind a proxy, add its name to http.allowed_hosts";
    Err(Problem::new(StatusCode::FORBIDDEN, message))
}

fn is_own_origin(settings: &HttpSettings, headers: &HeaderMap, origin: &str) -> bool {
    let Some((_scheme, authority)) = origin.split_once("://") else {
        return false;
    };
    let host = header_text(headers, header::HOST);
    if host.is_some_and(|host| host.eq_ignore_ascii_case(authority)) {
        return true;
    }
    // A proxy may have rewritten Host, so an allowed name counts as well.
    host_of(authority).is_some_and(|host| is_allowed(settings, &host))
}

/// The headers of every response. Under them the page runs only its own
/// scripts, talks only to this server, and loads only tiles from elsewhere.
pub(super) fn response_headers(settings: &HttpSettings) -> Result<HeaderMap, InvalidHeaderValue> {
    let tiles = match settings.tile_origin() {
        Some(origin) => format!(" {origin}"),
        None => String::new(),
    };
    let policy = format!(
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
         img-src 'self'{tiles}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    );
    let resource_policy = HeaderName::from_static("cross-origin-resource-policy");

    let mut headers = HeaderMap::new();
    headers.insert(header::CONTENT_SECURITY_POLICY, policy.parse()?);
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, "nosniff".parse()?);
    headers.insert(header::CACHE_CONTROL, "no-store".parse()?);
    headers.insert(header::REFERRER_POLICY, "strict-origin".parse()?);
    headers.insert(resource_policy, "same-origin".parse()?);
    Ok(headers)
}
