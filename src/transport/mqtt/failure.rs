//! Why a connection failed, each with its remedy.

use std::{fmt, io};

use super::framing::LongLength;
use super::tls::{self, CertificateFault};

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}: check the URL, and that the broker is running")]
    Unreachable(io::Error),
    #[error("{0}")]
    Io(io::Error),
    #[error("the broker closed the connection")]
    Closed,
    #[error("the broker does not answer: check the network and the broker's load")]
    Silent,
    #[error(transparent)]
    BrokerCertificate(CertificateFault),
    #[error(
        "TLS failed ({0}): check that this port speaks TLS and, if the broker asks for a client certificate, \
         mqtt.cert_file and mqtt.key_file"
    )]
    Tls(rustls::Error),
    #[error(
        "the WebSocket handshake failed ({0}): check the URL's port and path, which is often /mqtt"
    )]
    WebSocket(String),
    #[error("the broker does not speak this version of MQTT: check mqtt.protocol")]
    Version,
    #[error("the broker refused the login ({0}): {remedy}", remedy = .0.login_remedy())]
    Refused(Reason),
    #[error("the broker ended the connection ({0})")]
    Disconnected(Reason),
    #[error("the answer is not valid MQTT ({0}): check the URL's scheme and port")]
    Protocol(String),
    #[error("fixes could not be stored, so the broker must send them again")]
    NotStored,
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};

        if let Some(tls) = tls::error_in(&error) {
            return Self::Tls(tls.clone());
        }
        match error.kind() {
            BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof => Self::Closed,
            _ => Self::Io(error),
        }
    }
}

impl From<LongLength> for Failure {
    fn from(error: LongLength) -> Self {
        Self::protocol(error)
    }
}

impl Failure {
    pub fn protocol(cause: impl fmt::Display) -> Self {
        Self::Protocol(cause.to_string())
    }
}

/// An MQTT 5 reason code. It is not an enum, because brokers send codes that
/// the standard does not list for the packet at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reason(pub u8);

impl Reason {
    pub const SUCCESS: Self = Self(0x00);
    const UNSPECIFIED: Self = Self(0x80);
    pub const UNSUPPORTED_VERSION: Self = Self(0x84);
    const BAD_CLIENT_ID: Self = Self(0x85);
    const BAD_LOGIN: Self = Self(0x86);
    const NOT_AUTHORISED: Self = Self(0x87);
    const SERVER_UNAVAILABLE: Self = Self(0x88);
    const SERVER_BUSY: Self = Self(0x89);
    const SHUTTING_DOWN: Self = Self(0x8b);
    const BAD_AUTHENTICATION_METHOD: Self = Self(0x8c);
    const KEEP_ALIVE_TIMEOUT: Self = Self(0x8d);
    pub const TAKEN_OVER: Self = Self(0x8e);
    pub const TOPIC_INVALID: Self = Self(0x90);
    pub const TOO_LARGE: Self = Self(0x95);
    const RATE_TOO_HIGH: Self = Self(0x96);
    pub const QUOTA_EXCEEDED: Self = Self(0x97);
    const ADMINISTRATIVE_ACTION: Self = Self(0x98);
    const PAYLOAD_INVALID: Self = Self(0x99);
    pub const RETAIN_UNSUPPORTED: Self = Self(0x9a);
    const QOS_UNSUPPORTED: Self = Self(0x9b);

    /// The MQTT 5 reason that means the same as the return code of a 3.1.1
    /// CONNACK.
    pub fn from_v311_connack(code: u8) -> Self {
        match code {
            0 => Self::SUCCESS,
            1 => Self::UNSUPPORTED_VERSION,
            2 => Self::BAD_CLIENT_ID,
            3 => Self::SERVER_UNAVAILABLE,
            4 => Self::BAD_LOGIN,
            5 => Self::NOT_AUTHORISED,
            _ => Self::UNSPECIFIED,
        }
    }

    pub fn is_refusal(self) -> bool {
        self.0 >= 0x80
    }

    /// Whether the same message would be refused again, however long it waited.
    pub fn is_about_the_message(self) -> bool {
        matches!(
            self,
            Self::NOT_AUTHORISED | Self::TOPIC_INVALID | Self::TOO_LARGE | Self::PAYLOAD_INVALID
        )
    }

    /// Whether a DISCONNECT with it surely has nothing to do with any one message.
    pub fn is_about_the_connection(self) -> bool {
        matches!(
            self,
            Self::SERVER_BUSY
                | Self::SHUTTING_DOWN
                | Self::KEEP_ALIVE_TIMEOUT
                | Self::TAKEN_OVER
                | Self::RATE_TOO_HIGH
                | Self::ADMINISTRATIVE_ACTION
        )
    }

    fn login_remedy(self) -> &'static str {
        match self {
            Self::BAD_CLIENT_ID => "set mqtt.client_id to one that it accepts",
            Self::BAD_LOGIN | Self::NOT_AUTHORISED | Self::BAD_AUTHENTICATION_METHOD => {
                "check mqtt.username and mqtt.password, and that user's rights on the broker"
            }
            Self::RETAIN_UNSUPPORTED => "set mqtt.retain = false",
            Self::QOS_UNSUPPORTED => "let it take QoS 1",
            _ => "see the broker's log",
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0x00 | 0x80 => "no reason given",
            0x81 => "malformed packet",
            0x82 => "protocol error",
            0x85 => "client id not valid",
            0x86 => "bad user name or password",
            0x87 => "not authorised",
            0x88 => "server unavailable",
            0x89 => "server busy",
            0x8a => "banned",
            0x8b => "server shutting down",
            0x8d => "keep-alive timeout",
            0x8e => "session taken over",
            0x8f => "topic filter invalid",
            0x90 => "topic name invalid",
            0x95 => "packet too large",
            0x96 => "message rate too high",
            0x97 => "quota exceeded",
            0x98 => "administrative action",
            0x99 => "payload not valid",
            0x9a => "retained messages not supported",
            0x9b => "QoS not supported",
            0x9c | 0x9d => "use another server",
            0x9e => "shared subscriptions not supported",
            0x9f => "connection rate exceeded",
            0xa2 => "wildcard subscriptions not supported",
            code => return write!(f, "reason code {code:#04x}"),
        })
    }
}
