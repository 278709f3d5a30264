//! One POST to a webhook's receiver, signed as Standard Webhooks 1.0 specifies.

use std::error::Error;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use aws_lc_rs::hmac;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{self, HeaderMap};
use hyper::{Request, StatusCode, Uri};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client as Pool;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use tokio::time::timeout;
use url::Url;

use super::mqtt::tls::{self, TlsError};
use super::secret::Secret;
use crate::model::{Span, Time};

/// An answer's body is read only so that its connection can be used again.
const READ_BYTES: usize = 64 << 10;
const BODY_PATIENCE: Duration = Duration::from_secs(1);
/// Many servers close an idle connection after 5 s, and a request could cross that.
const IDLE_TIME: Duration = Duration::from_secs(4);
const LONGEST_RETRY_AFTER: Span = Span::from_hours(1);

#[derive(Clone, PartialEq)]
pub struct SigningKey(Vec<u8>);

impl SigningKey {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    /// One entry of the header `webhook-signature`.
    pub fn sign(&self, content: &[u8]) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.0);
        format!("v1,{}", STANDARD.encode(hmac::sign(&key, content)))
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("***")
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Receiver {
    pub url: Secret,
    pub keys: Vec<SigningKey>,
    pub timeout: Span,
    pub ca_file: Option<PathBuf>,
}

#[derive(Debug, thiserror::Error)]
pub enum ReceiverError {
    #[error("the url has characters that HTTP does not allow: percent-encode them")]
    Url,
    #[error(transparent)]
    Tls(#[from] TlsError),
}

impl ReceiverError {
    /// The setting to correct.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Url => "url",
            Self::Tls(_) => "ca_file",
        }
    }
}

impl Receiver {
    pub fn client(&self) -> Result<Client, ReceiverError> {
        let mut url = Url::parse(self.url.expose()).map_err(|_| ReceiverError::Url)?;
        let authorization = take_login(&mut url);
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(self.tls_config(&url)?)
            .https_or_http()
            .enable_http1()
            .wrap_connector(tcp);
        let pool = Pool::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIME)
            .build(connector);
        Ok(Client {
            pool,
            uri: url.as_str().parse().map_err(|_| ReceiverError::Url)?,
            authorization,
            keys: self.keys.clone(),
            timeout: self.timeout,
        })
    }

    fn tls_config(&self, url: &Url) -> Result<ClientConfig, TlsError> {
        if url.scheme() == "https" {
            return tls::client_config("webhooks", self.ca_file.as_deref(), None, None);
        }
        // Plain HTTP must work on a system that trusts no authority.
        tls::trusting_nobody("webhooks")
    }
}

/// Moves a user and a password out of the URL, and into the value of a header.
fn take_login(url: &mut Url) -> Option<String> {
    let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    url.set_username("").ok()?;
    url.set_password(None).ok()?;
    let bytes = Vec::from_iter(percent_decode_str(&login));
    (login != ":").then(|| format!("Basic {}", STANDARD.encode(bytes)))
}

/// Why an event has not arrived.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("it answered {status}: {}", remedy(*status))]
    Answered {
        status: StatusCode,
        retry_after: Option<Duration>,
    },
    #[error("it gave no answer in {0}: make it answer sooner, or raise the webhook's timeout")]
    Silent(Span),
    #[error("it cannot be reached ({0}): check the url, and for a private authority set ca_file")]
    Unreachable(String),
}

impl Failure {
    pub fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Answered { retry_after, .. } => *retry_after,
            Self::Silent(_) | Self::Unreachable(_) => None,
        }
    }
}

fn remedy(status: StatusCode) -> &'static str {
    match status.as_u16() {
        300..=399 => "redirects are not followed, so set the url to where it points",
        401 | 403 => "check that it has the webhook's secret, and the right time",
        404 | 405 | 410 => "check the url",
        _ => "see its own log",
    }
}

/// It keeps its connections open, and follows no redirect and no proxy.
pub struct Client {
    pool: Pool<HttpsConnector<HttpConnector>, Full<Bytes>>,
    uri: Uri,
    authorization: Option<String>,
    keys: Vec<SigningKey>,
    timeout: Span,
}

impl Client {
    /// `now` is the time of day, which receivers compare with their own.
    pub async fn post(&self, id: &str, body: &str, now: Time) -> Result<(), Failure> {
        let request = self.request(id, body, now).map_err(unreachable)?;
        let response = timeout(self.timeout.to_std(), self.pool.request(request)).await;
        let response = response.map_err(|_| Failure::Silent(self.timeout))?;
        let (head, body) = response.map_err(unreachable)?.into_parts();
        let _ = timeout(BODY_PATIENCE, Limited::new(body, READ_BYTES).collect()).await;
        if head.status.is_success() {
            return Ok(());
        }
        Err(Failure::Answered {
            status: head.status,
            retry_after: retry_after(&head.headers, now),
        })
    }

    fn request(
        &self,
        id: &str,
        body: &str,
        now: Time,
    ) -> hyper::http::Result<Request<Full<Bytes>>> {
        let seconds = now.timestamp().as_second();
        let mut request = Request::post(self.uri.clone())
            .header(header::CONTENT_TYPE, "application/json")
            .header(
                header::USER_AGENT,
                concat!("geofenced/", env!("CARGO_PKG_VERSION")),
            )
            .header("webhook-id", id)
            .header("webhook-timestamp", seconds);
        if !self.keys.is_empty() {
            let content = format!("{id}.{seconds}.{body}");
            let signatures = self.keys.iter().map(|key| key.sign(content.as_bytes()));
            request = request.header("webhook-signature", Vec::from_iter(signatures).join(" "));
        }
        if let Some(login) = &self.authorization {
            request = request.header(header::AUTHORIZATION, login);
        }
        request.body(Full::new(Bytes::copy_from_slice(body.as_bytes())))
    }
}

/// hyper's own message names only the step that failed.
fn unreachable(error: impl Error + 'static) -> Failure {
    let mut cause: &dyn Error = &error;
    while let Some(source) = cause.source() {
        cause = source;
    }
    Failure::Unreachable(cause.to_string())
}

/// It is a number of seconds, or a date (RFC 9110, section 10.2.3).
fn retry_after(headers: &HeaderMap, now: Time) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let wait = match text.parse::<u64>() {
        Ok(seconds) => Span::from_secs(seconds.min(u32::MAX.into()) as i64),
        Err(_) => Time::from(jiff::fmt::rfc2822::parse(text).ok()?.timestamp()) - now,
    };
    Some(wait.clamp(Span::ZERO, LONGEST_RETRY_AFTER).to_std())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_an_hour() {
        let now = "2026-03-02T10:00:00Z".parse().unwrap();
        let cases = [
            ("7", Some(7)),
            ("Mon, 02 Mar 2026 10:01:30 GMT", Some(90)),
            ("Mon, 02 Mar 2026 09:00:00 GMT", Some(0)),
            ("18446744073709551615", Some(3600)),
            ("soon", None),
        ];
        for (text, seconds) in cases {
            let headers = HeaderMap::from_iter([(header::RETRY_AFTER, text.parse().unwrap())]);
            assert_eq!(retry_after(&headers, now), seconds.map(Duration::from_secs));
        }
    }

    #[test]
    fn a_login_in_the_url_becomes_a_header() {
        let mut url = Url::parse("https://zo%C3%AB:a%40b@host/hook").unwrap();
        let expected = format!("Basic {}", STANDARD.encode("zoë:a@b"));
        assert_eq!(take_login(&mut url), Some(expected));
        assert_eq!(
            (url.to_string(), take_login(&mut url)),
            ("https://host/hook".into(), None)
        );
    }
}
