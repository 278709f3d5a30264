//! A broker to connect to: its address, and the login and certificates, read
//! from their files.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::Duration;

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};
use tokio_rustls::TlsConnector;

use super::encode::{ClientOptions, ConnectOptions, Login};
use super::failure::Failure;
use super::link::Link;
use super::settings::{MqttSettings, Protocol};
use super::stream::Stream;
use super::tls::{self, CertificateFault, Holder, TlsError};
use super::url::BrokerUrl;
use super::{Version, websocket};
use crate::transport::secret::{Secret, SecretError};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// A broker that has not answered MQTT 5 in this time is asked in 3.1.1.
const FALLBACK_TIMEOUT: Duration = Duration::from_secs(5);
/// For MQTT 5 on a broker that has just answered 3.1.1.
const LEAST_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Endpoint {
    url: BrokerUrl,
    tls: Option<Tls>,
    protocol: Protocol,
    /// Shared by all the clones. Such a broker that hangs up or is silent is only unwell.
    has_spoken_v5: Arc<AtomicBool>,
    /// How often any clone has reconnected without a pause since a connection last lasted.
    pub(super) hurried: Arc<AtomicU32>,
    pub(super) options: ConnectOptions,
    pub(super) subscribe_qos: u8,
    pub(super) max_publish_rate: Option<f64>,
    pub(super) retain: bool,
    pub(super) will: bool,
}

#[derive(Clone)]
struct Tls {
    connector: TlsConnector,
    /// The name that the broker's certificate must have.
    server_name: ServerName<'static>,
}

/// Why `[mqtt]` describes no broker that could be connected to.
#[derive(Debug, thiserror::Error)]
pub enum EndpointError {
    #[error("mqtt.url holds a login, and so does mqtt.username or mqtt.password: remove one")]
    TwoLogins,
    #[error("a password needs a user: set mqtt.username")]
    NoUsername,
    #[error("mqtt.username and mqtt.password can each have 65,535 bytes at most")]
    LoginTooLong,
    #[error(
        "{0} is not encrypted, yet mqtt.ca_file, cert_file, key_file or alpn is set: \
         use mqtts:// or wss://"
    )]
    NotEncrypted(BrokerUrl),
    #[error("mqtt.url: no certificate can name the host of {0}: use a DNS name or an address")]
    HostName(BrokerUrl),
    #[error(transparent)]
    Password(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] TlsError),
}

impl EndpointError {
    /// The setting to correct.
    pub fn key(&self) -> String {
        match self {
            Self::TwoLogins | Self::NotEncrypted(_) | Self::HostName(_) => "mqtt.url".to_owned(),
            Self::NoUsername | Self::LoginTooLong => "mqtt.username".to_owned(),
            Self::Password(error) => error.key(),
            Self::Tls(error) => error.key(),
        }
    }
}

impl Endpoint {
    /// `None` where the settings have no URL.
    pub fn new(settings: &MqttSettings) -> Result<Option<Self>, EndpointError> {
        match &settings.url {
            Some(url) => Ok(Some(Self::at(url, settings)?)),
            None => Ok(None),
        }
    }

    /// The broker at `url`, with the login, certificates and limits of
    /// `settings`.
    pub fn at(url: &BrokerUrl, settings: &MqttSettings) -> Result<Self, EndpointError> {
        Ok(Self {
            url: url.clone(),
            tls: tls_for(url, settings)?,
            protocol: settings.protocol,
            has_spoken_v5: Arc::default(),
            hurried: Arc::default(),
            options: ConnectOptions {
                login: login_for(url, settings)?,
                keep_alive: settings.keep_alive.to_std(),
                session_expiry: settings.session_expiry.to_std(),
            },
            subscribe_qos: settings.subscribe_qos,
            max_publish_rate: settings.max_publish_rate,
            retain: settings.retain,
            will: settings.will,
        })
    }

    pub fn url(&self) -> &BrokerUrl {
        &self.url
    }

    /// Whether the broker is asked to keep fixes while the daemon is away.
    pub fn keeps_session(&self) -> bool {
        self.options.session_expiry.as_secs() > 0
    }

    /// Whether this version was only the second choice.
    pub(super) fn is_fallback(&self, version: Version) -> bool {
        self.protocol == Protocol::Auto && version == Version::V311
    }

    /// Connects once and disconnects, to learn whether the broker accepts this
    /// client.
    pub async fn probe(&self, client_id: &str) -> Result<(), Failure> {
        let client = ClientOptions {
            client_id: client_id.to_owned(),
            persistent: false,
            will: None,
        };
        let link = self.connect(&client).await?;
        link.close().await;
        Ok(())
    }

    pub(super) async fn connect(&self, client: &ClientOptions) -> Result<Link, Failure> {
        match self.protocol {
            Protocol::V5 => self.connect_as(Version::V5, client).await,
            Protocol::V311 => self.connect_as(Version::V311, client).await,
            Protocol::Auto => self.connect_with_fallback(client).await,
        }
    }

    async fn connect_with_fallback(&self, client: &ClientOptions) -> Result<Link, Failure> {
        // Some old brokers answer MQTT 5 by hanging up, and some not at all.
        let may_be_old = || !self.has_spoken_v5.load(Ordering::Relaxed);
        let limit = if may_be_old() {
            FALLBACK_TIMEOUT
        } else {
            HANDSHAKE_TIMEOUT
        };
        match self.connect_within(Version::V5, limit, client).await {
            Err(Failure::Closed | Failure::Silent) if may_be_old() => {}
            Err(Failure::Version) => return self.connect_as(Version::V311, client).await,
            outcome => return outcome,
        }
        // So does one that is restarting or is overloaded, and 3.1.1 would hide its
        // refusals. It is therefore asked again, once it has shown that it is there.
        let began = Instant::now();
        let old = self.connect_as(Version::V311, client).await?;
        let had_session = old.negotiated.session_present;
        old.close().await;
        let patience = LEAST_PATIENCE.max(4 * began.elapsed());
        let mut link = match self.connect_within(Version::V5, patience, client).await {
            Err(Failure::Closed | Failure::Silent | Failure::Version) if may_be_old() => {
                self.connect_as(Version::V311, client).await
            }
            outcome => outcome,
        }?;
        // Otherwise the session that was just made would pass for the old one.
        link.negotiated.session_present &= had_session;
        Ok(link)
    }

    async fn connect_as(&self, version: Version, client: &ClientOptions) -> Result<Link, Failure> {
        self.connect_within(version, HANDSHAKE_TIMEOUT, client)
            .await
    }

    async fn connect_within(
        &self,
        version: Version,
        limit: Duration,
        client: &ClientOptions,
    ) -> Result<Link, Failure> {
        let limit = limit.min(self.options.keep_alive * 3);
        let outcome = timeout(limit, self.handshake(version, client)).await;
        let link = outcome.unwrap_or(Err(Failure::Silent))?;
        self.has_spoken_v5
            .fetch_or(version == Version::V5, Ordering::Relaxed);
        Ok(link)
    }

    /// Opens each layer in turn: TCP, TLS, WebSocket and MQTT.
    async fn handshake(&self, version: Version, client: &ClientOptions) -> Result<Link, Failure> {
        let address = (self.url.host(), self.url.port());
        let tcp = TcpStream::connect(address)
            .await
            .map_err(Failure::Unreachable)?;
        tcp.set_nodelay(true)?;
        let socket = tcp.as_raw_fd();

        let mut stream: Box<dyn Stream> = match &self.tls {
            Some(tls) => {
                let secured = tls.connector.connect(tls.server_name.clone(), tcp).await;
                Box::new(secured.map_err(|error| self.tls_failure(error))?)
            }
            None => Box::new(tcp),
        };
        if self.url.is_websocket() {
            stream = Box::new(websocket::open(&self.url, stream).await?);
        }
        Link::open(stream, socket, version, &self.options, client).await
    }

    fn tls_failure(&self, error: std::io::Error) -> Failure {
        let holder = Holder::Broker {
            host: self.url.host().to_owned(),
            port: self.url.port(),
        };
        let fault = tls::error_in(&error).and_then(|error| CertificateFault::of(error, holder));
        fault.map_or_else(|| error.into(), Failure::BrokerCertificate)
    }
}

/// The name and the password may each be in the URL or in a key of their own.
fn login_for(url: &BrokerUrl, settings: &MqttSettings) -> Result<Option<Login>, EndpointError> {
    let password = Secret::given_or_read(
        "mqtt.password",
        settings.password.as_ref(),
        settings.password_file.as_deref(),
    )?;
    let two_passwords = password.is_some() && url.password().is_some();
    let two_usernames = settings.username.is_some() && url.username().is_some();
    if two_passwords || two_usernames {
        return Err(EndpointError::TwoLogins);
    }

    let password = password.or_else(|| url.password());
    let Some(username) = settings.username.clone().or_else(|| url.username()) else {
        if password.is_some() {
            return Err(EndpointError::NoUsername);
        }
        return Ok(None);
    };
    let password = password.unwrap_or_else(|| "".into());
    if username.len().max(password.expose().len()) > usize::from(u16::MAX) {
        return Err(EndpointError::LoginTooLong);
    }
    Ok(Some(Login { username, password }))
}

fn tls_for(url: &BrokerUrl, settings: &MqttSettings) -> Result<Option<Tls>, EndpointError> {
    let ca_file = settings.ca_file.as_deref();
    let cert_file = settings.cert_file.as_deref();
    let key_file = settings.key_file.as_deref();
    if !url.is_tls() {
        if ca_file.is_some() || cert_file.is_some() || key_file.is_some() || settings.alpn.is_some()
        {
            return Err(EndpointError::NotEncrypted(url.clone()));
        }
        return Ok(None);
    }

    let server_name = ServerName::try_from(url.host().to_owned())
        .map_err(|_| EndpointError::HostName(url.clone()))?;
    let mut config = tls::client_config("mqtt", ca_file, cert_file, key_file)?;
    config
        .alpn_protocols
        .extend(settings.alpn.clone().map(String::into_bytes));
    Ok(Some(Tls {
        connector: Arc::new(config).into(),
        server_name,
    }))
}
