//! A broker's address.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize, Serializer};
use url::{Position, Url};

use crate::transport::secret::Secret;

/// An `mqtt`, `mqtts`, `ws` or `wss` URL. It prints without its login and its
/// query, which may be secret.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct BrokerUrl(Url);

/// It never repeats the URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
#[error("not a broker's URL ({0}): write it like mqtt://broker.example:1883")]
pub struct UrlError(UrlFault);

#[derive(Debug, thiserror::Error)]
enum UrlFault {
    #[error(transparent)]
    Syntax(url::ParseError),
    #[error("it must begin with mqtt://, mqtts://, ws:// or wss://")]
    Scheme,
    #[error("it names no host")]
    NoHost,
    #[error("in a password, /, ? and # must be percent-encoded")]
    UnescapedPassword,
    #[error("only ws:// and wss:// take a path")]
    Path,
}

impl BrokerUrl {
    /// How this machine reaches its own listener on `address`.
    pub fn local(mut address: SocketAddr) -> Result<Self, UrlError> {
        if address.ip().is_unspecified() {
            let loopback = match address {
                SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
                SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
            };
            address.set_ip(loopback);
        }
        format!("mqtt://{address}").parse()
    }

    pub fn is_tls(&self) -> bool {
        matches!(self.0.scheme(), "mqtts" | "wss")
    }

    pub(super) fn is_websocket(&self) -> bool {
        matches!(self.0.scheme(), "ws" | "wss")
    }

    /// An IPv6 address comes without its brackets.
    pub(super) fn host(&self) -> &str {
        let host = self.0.host_str().unwrap_or_default();
        host.trim_matches(['[', ']'])
    }

    pub(super) fn port(&self) -> u16 {
        // The `url` crate knows the usual ports of `ws` and `wss` only.
        let mqtt_port = if self.is_tls() { 8883 } else { 1883 };
        self.0.port_or_known_default().unwrap_or(mqtt_port)
    }

    pub(super) fn username(&self) -> Option<String> {
        match self.0.username() {
            "" => None,
            name => Some(unescape(name)),
        }
    }

    pub(super) fn password(&self) -> Option<Secret> {
        self.0.password().map(|password| unescape(password).into())
    }

    /// What to ask for in a WebSocket handshake.
    pub(super) fn resource(&self) -> String {
        format!("{}://{}", self.0.scheme(), &self.0[Position::BeforeHost..])
    }
}

fn unescape(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

impl FromStr for BrokerUrl {
    type Err = UrlError;

    fn from_str(text: &str) -> Result<Self, UrlError> {
        let url = Url::parse(text).map_err(|error| UrlError(UrlFault::Syntax(error)))?;
        let url = Self(url);
        if !matches!(url.0.scheme(), "mqtt" | "mqtts" | "ws" | "wss") {
            return Err(UrlError(UrlFault::Scheme));
        }
        if url.host().is_empty() {
            return Err(UrlError(UrlFault::NoHost));
        }
        // Such a character ends the authority early, and the rest of the
        // password would be taken for a path, and printed.
        let tail = &url.0[Position::BeforePath..];
        if tail.contains(['@', '#']) {
            return Err(UrlError(UrlFault::UnescapedPassword));
        }
        if !url.is_websocket() && !matches!(tail, "" | "/") {
            return Err(UrlError(UrlFault::Path));
        }
        Ok(url)
    }
}

impl TryFrom<String> for BrokerUrl {
    type Error = UrlError;

    fn try_from(text: String) -> Result<Self, UrlError> {
        text.parse()
    }
}

impl fmt::Display for BrokerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host_and_path = &self.0[Position::BeforeHost..Position::AfterPath];
        write!(f, "{}://{host_and_path}", self.0.scheme())
    }
}

impl fmt::Debug for BrokerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for BrokerUrl {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_scheme_has_its_usual_port() {
        for (text, port) in [
            ("mqtt://h", 1883),
            ("mqtts://h", 8883),
            ("ws://h", 80),
            ("wss://h/mqtt", 443),
        ] {
            assert_eq!(text.parse::<BrokerUrl>().unwrap().port(), port);
        }
        let url: BrokerUrl = "mqtt://[::1]:7".parse().unwrap();
        assert_eq!((url.host(), url.port()), ("::1", 7));
    }

    #[test]
    fn a_password_is_read_but_never_shown() {
        let url: BrokerUrl = "wss://van%407:ses%2Fame@h:9/mqtt?token=sesame"
            .parse()
            .unwrap();
        assert_eq!(
            (
                url.username().unwrap().as_str(),
                url.password().unwrap().expose()
            ),
            ("van@7", "ses/ame")
        );
        assert_eq!(
            format!("{url:?} {}", serde_json::json!(url)),
            r#"wss://h:9/mqtt "wss://h:9/mqtt""#
        );
        assert_eq!(url.resource(), "wss://h:9/mqtt?token=sesame");
        for text in [
            "u:sesame@h",
            "http://u:sesame@h",
            "ws://u:1/sesame@h",
            "mqtt://u:sesame",
            "mqtt://h/sesame",
        ] {
            assert!(
                !text
                    .parse::<BrokerUrl>()
                    .unwrap_err()
                    .to_string()
                    .contains("sesame"),
                "{text}"
            );
        }
    }
}
