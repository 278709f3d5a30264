//! Connecting and logging in to NATS.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use async_nats::{Client, ConnectErrorKind, ConnectOptions, ServerAddr};
use percent_encoding::percent_decode_str;

use crate::config::{ClusterSettings, ConfigError, Secret};
use crate::transport::mqtt::tls;

/// How long a server may take to answer.
pub(super) const PATIENCE: Duration = Duration::from_secs(2);
const OLDEST_SERVER: (i64, i64) = (2, 11);

pub(super) async fn connect(cluster: &ClusterSettings) -> Result<Client> {
    let urls = cluster.url.iter().flat_map(|urls| urls.expose().split(','));
    let servers: Vec<ServerAddr> = urls
        .map(|url| url.trim().parse())
        .collect::<Result<_, _>>()?;
    let options = ConnectOptions::new()
        .name("geofenced")
        .ping_interval(PATIENCE)
        .connection_timeout(PATIENCE)
        .reconnect_delay_callback(|tries| {
            Duration::from_millis(fastrand::u64(50..100) * tries.min(10) as u64)
        });
    let options = with_tls(with_login(options, cluster, &servers).await?, cluster)?;
    let client = options.connect(servers).await.map_err(|error| {
        let remedy = match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                "check the credentials in [cluster]"
            }
            _ => "check cluster.url, and for TLS cluster.ca_file",
        };
        anyhow!("cannot connect to NATS: {error}: {remedy}")
    })?;
    let (major, minor) = OLDEST_SERVER;
    if !client.is_server_compatible(major, minor, 0) {
        let version = client.server_info().version;
        bail!(ConfigError(format!(
            "the NATS server is version {version}: use {major}.{minor} or later"
        )));
    }
    Ok(client)
}

/// The keys of `[cluster]` win over what a URL holds.
async fn with_login(
    mut options: ConnectOptions,
    cluster: &ClusterSettings,
    servers: &[ServerAddr],
) -> Result<ConnectOptions, ConfigError> {
    let from_url = |part: fn(&ServerAddr) -> Option<&str>| {
        let encoded = servers.iter().find_map(part)?;
        Some(percent_decode_str(encoded).decode_utf8_lossy().into_owned())
    };
    let password = Secret::given_or_read(
        "cluster.password",
        cluster.password.as_ref(),
        cluster.password_file.as_deref(),
    )
    .map_err(|error| ConfigError(error.to_string()))?;
    let password = password
        .map(|password| password.expose().to_owned())
        .or_else(|| from_url(ServerAddr::password));
    let username = cluster
        .username
        .clone()
        .or_else(|| from_url(ServerAddr::username));
    match (username, password) {
        (Some(username), Some(password)) => options = options.user_and_password(username, password),
        // NATS's own tools read `nats://TOKEN@host` in this way.
        (Some(token), None) => options = options.token(token),
        (None, _) => {}
    }
    if let Some(token) = &cluster.token {
        options = options.token(token.expose().to_owned());
    }
    if let Some(file) = &cluster.credentials_file {
        options = options.credentials_file(file).await.map_err(|error| {
            ConfigError(format!(
                "cluster.credentials_file: {} is no NATS .creds file: {error}",
                file.display()
            ))
        })?;
    }
    Ok(options)
}

fn with_tls(
    options: ConnectOptions,
    cluster: &ClusterSettings,
) -> Result<ConnectOptions, ConfigError> {
    tls::install_provider();
    if cluster.ca_file.is_none() && cluster.cert_file.is_none() {
        return Ok(options);
    }
    let config = tls::client_config(
        "cluster",
        cluster.ca_file.as_deref(),
        cluster.cert_file.as_deref(),
        cluster.key_file.as_deref(),
    )
    .map_err(|error| ConfigError(error.to_string()))?;
    Ok(options.tls_client_config(config).require_tls(true))
}
