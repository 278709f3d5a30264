//! Where a broker is and how to log in, with the files read.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::encode::ClientOptions;
use super::failure::Failure;
use super::link::{Link, Stream};
use super::settings::Protocol;
use super::{BrokerUrl, MqttSettings, Version, tls, websocket};
use crate::transport::secret::Secret;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Endpoint {
    url: BrokerUrl,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    protocol: Protocol,
    pub(super) login: Option<(String, Secret)>,
    pub(super) subscribe_qos: u8,
    pub(super) keep_alive: Duration,
    pub(super) session_expiry: Duration,
    pub(super) max_publish_rate: Option<f64>,
}

impl Endpoint {
    /// `None` where the settings have no URL.
    pub fn new(settings: &MqttSettings) -> Result<Option<Self>, String> {
        settings
            .url
            .as_ref()
            .map(|url| Self::at(url, settings))
            .transpose()
    }

    /// The broker at `url`, with the login, certificates and limits of `settings`.
    pub fn at(url: &BrokerUrl, settings: &MqttSettings) -> Result<Self, String> {
        Ok(Self {
            url: url.clone(),
            tls: connector(url, settings)?,
            protocol: settings.protocol,
            login: login(url, settings)?,
            subscribe_qos: settings.subscribe_qos,
            keep_alive: settings.keep_alive.to_std(),
            session_expiry: settings.session_expiry.to_std(),
            max_publish_rate: settings.max_publish_rate,
        })
    }

    pub fn url(&self) -> &BrokerUrl {
        &self.url
    }

    /// Logs in and leaves again, to find out why not.
    pub async fn probe(&self, client_id: &str) -> Result<(), String> {
        let client = ClientOptions {
            client_id: client_id.to_owned(),
            persistent: false,
            will: None,
        };
        self.connect(&client)
            .await
            .map_err(|failure| failure.to_string())?
            .close()
            .await;
        Ok(())
    }

    pub(super) async fn connect(&self, client: &ClientOptions) -> Result<Link, Failure> {
        if self.protocol != Protocol::Auto {
            let version = if self.protocol == Protocol::V5 {
                Version::V5
            } else {
                Version::V311
            };
            return self.connect_as(version, client).await;
        }
        // Some old brokers answer MQTT 5 by hanging up, but so does one that is restarting: ask twice.
        for _ in 0..2 {
            match self.connect_as(Version::V5, client).await {
                Err(Failure::Closed) => {}
                Err(Failure::Version) => break,
                outcome => return outcome,
            }
        }
        self.connect_as(Version::V311, client).await
    }

    async fn connect_as(&self, version: Version, client: &ClientOptions) -> Result<Link, Failure> {
        let handshake = async {
            let tcp = TcpStream::connect((self.url.host(), self.url.port()))
                .await
                .map_err(Failure::Unreachable)?;
            tcp.set_nodelay(true)?;
            let socket = tcp.as_raw_fd();
            let mut stream: Box<dyn Stream> = match &self.tls {
                Some((connector, name)) => Box::new(connector.connect(name.clone(), tcp).await?),
                None => Box::new(tcp),
            };
            if self.url.is_websocket() {
                stream = Box::new(websocket::open(&self.url, stream).await?);
            }
            Link::open(stream, socket, version, self, client).await
        };
        let limit = HANDSHAKE_TIMEOUT.min(self.keep_alive * 3);
        tokio::time::timeout(limit, handshake)
            .await
            .unwrap_or(Err(Failure::Silent))
    }
}

fn login(url: &BrokerUrl, settings: &MqttSettings) -> Result<Option<(String, Secret)>, String> {
    let password = Secret::given_or_read(
        "mqtt.password",
        settings.password.as_ref(),
        settings.password_file.as_deref(),
    )?;
    if (password.is_some() && url.password().is_some())
        || (settings.username.is_some() && url.username().is_some())
    {
        return Err(
            "mqtt.url holds a login, and so does mqtt.username or mqtt.password: remove one"
                .to_owned(),
        );
    }
    let password = password.or_else(|| url.password());
    let Some(username) = settings.username.clone().or_else(|| url.username()) else {
        return password.map_or(Ok(None), |_| {
            Err("a password needs a user: set mqtt.username".to_owned())
        });
    };
    let password = password.unwrap_or_else(|| "".into());
    if username.len().max(password.expose().len()) > usize::from(u16::MAX) {
        return Err(
            "mqtt.username and mqtt.password can each have 65,535 bytes at most".to_owned(),
        );
    }
    Ok(Some((username, password)))
}

fn connector(
    url: &BrokerUrl,
    settings: &MqttSettings,
) -> Result<Option<(TlsConnector, ServerName<'static>)>, String> {
    let files =
        [&settings.ca_file, &settings.cert_file, &settings.key_file].map(|file| file.as_deref());
    if !url.is_tls() {
        if files.iter().any(Option::is_some) {
            return Err(format!(
                "{url} is not encrypted, yet mqtt.ca_file, cert_file or key_file is set: use mqtts:// or wss://"
            ));
        }
        return Ok(None);
    }
    let name = ServerName::try_from(url.host().to_owned()).map_err(|_| {
        format!("mqtt.url: no certificate can name the host of {url}: use a DNS name or an address")
    })?;
    let config = tls::client_config("mqtt", files[0], files[1], files[2])?;
    Ok(Some((Arc::new(config).into(), name)))
}
