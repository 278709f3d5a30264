//! The connection to NATS, and the streams and the bucket that a cluster keeps there.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{self, DiscardPolicy, Stream};
use async_nats::jetstream::{self, kv};
use async_nats::{Client, ConnectErrorKind, ConnectOptions, ServerAddr};
use percent_encoding::percent_decode_str;

use super::roster::Roster;
use crate::config::{ClusterSettings, ConfigError, Secret, Settings};
use crate::daemon::ledger::FORMAT_VERSION;
use crate::transport::mqtt::tls;

/// The most that is put into one message: a quarter of what NATS allows by default.
pub const FRAME_BYTES: usize = 256 << 10;
const OLDEST_SERVER: (i64, i64) = (2, 11);
const PATIENCE: Duration = Duration::from_secs(2);
const PUBLISH_TRIES: u32 = 4;
const ROSTER_KEY: &str = "roster";
const LOGGED_EVENT_BYTES: i64 = 300;

#[derive(Clone)]
pub struct Nats {
    pub client: Client,
    jetstream: jetstream::Context,
    name: String,
    /// Fixes on their way to their partitions.
    pub fixes: Stream,
    /// The commits of each partition and of the planner, and the planner's bulletins.
    pub state: Stream,
    pub events: Stream,
    leases: kv::Store,
}

impl Nats {
    /// Creates whatever does not exist yet. A [`ConfigError`] is one that trying again will not cure.
    pub async fn open(settings: &Settings) -> Result<Self> {
        let cluster = &settings.cluster;
        let client = connect(cluster).await?;
        let (server, (major, minor)) = (client.server_info(), OLDEST_SERVER);
        if !client.is_server_compatible(major, minor, 0) {
            bail!(ConfigError(format!(
                "the NATS server is version {}: use {major}.{minor} or later",
                server.version
            )));
        }
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(PATIENCE);
        let (name, num_replicas) = (
            &cluster.name,
            cluster
                .replicas
                .map_or(if server.cluster.is_some() { 3 } else { 1 }, usize::from),
        );
        let config = |kind: &str| stream::Config {
            name: format!("{name}_{kind}"),
            subjects: vec![format!("{name}.{kind}.>")],
            num_replicas,
            ..Default::default()
        };
        let fixes = stream::Config {
            max_bytes: i64::from(cluster.backlog_mib) << 20,
            discard: DiscardPolicy::New,
            ..config("fixes")
        };
        let max_bytes = (i64::from(settings.store.log_events) * LOGGED_EVENT_BYTES).max(1 << 20);
        let events = stream::Config {
            max_bytes,
            max_age: settings.store.log_age.to_std(),
            ..config("events")
        };
        let leases = kv::Config {
            bucket: format!("{name}_leases"),
            history: 1,
            num_replicas,
            ..Default::default()
        };
        let created = async {
            let leases = match jetstream.get_key_value(&leases.bucket).await {
                Ok(existing) => existing,
                Err(_) => jetstream.create_key_value(leases).await?,
            };
            let (fixes, state) = (
                jetstream.get_or_create_stream(fixes).await?,
                jetstream.get_or_create_stream(config("state")).await?,
            );
            let events = jetstream.get_or_create_stream(events).await?;
            anyhow::Ok(Self {
                client,
                jetstream: jetstream.clone(),
                name: name.clone(),
                fixes,
                state,
                events,
                leases,
            })
        };
        created.await.with_context(|| {
            format!("cannot set up JetStream with {num_replicas} replicas: is it enabled (-js), on that many servers, with room?")
        })
    }

    pub fn subject(&self, kind: &str, part: impl std::fmt::Display) -> String {
        format!("{}.{kind}.{part}", self.name)
    }

    /// Stores a message once, however many tries it takes, and returns its sequence number.
    /// With `after`, only if that is still the subject's last.
    pub async fn store(
        &self,
        subject: &str,
        id: &str,
        after: Option<u64>,
        payload: Vec<u8>,
    ) -> Result<u64, PublishError> {
        let message = PublishMessage::build()
            .payload(payload.into())
            .message_id(id);
        let message = after.iter().fold(message, |message, last| {
            message.expected_last_subject_sequence(*last)
        });
        let mut tries = 1;
        loop {
            match async {
                self.jetstream
                    .send_publish(subject.to_owned(), message.clone())
                    .await?
                    .await
            }
            .await
            {
                Ok(acknowledgement) => return Ok(acknowledgement.sequence),
                Err(error)
                    if tries == PUBLISH_TRIES
                        || error.kind() == PublishErrorKind::WrongLastSequence =>
                {
                    return Err(error);
                }
                Err(_) => tokio::time::sleep(Duration::from_millis(100) * tries).await,
            }
            tries += 1;
        }
    }

    /// With its revision. `None` for a cluster that has never run.
    pub async fn roster(&self) -> Result<Option<(Roster, u64)>> {
        let Some(entry) = self.leases.entry(ROSTER_KEY).await? else {
            return Ok(None);
        };
        let document: serde_json::Value = serde_json::from_slice(&entry.value)?;
        if document["format"] != FORMAT_VERSION {
            let format = &document["format"];
            bail!(ConfigError(format!(
                "the cluster's state has format {format}, from a newer geofenced: run that release"
            )));
        }
        Ok(Some((serde_json::from_value(document)?, entry.revision)))
    }

    /// Says whether `revision` was still the latest. It is 0 where there was no roster.
    pub async fn replace_roster(&self, roster: &Roster, revision: u64) -> Result<bool> {
        match self
            .leases
            .update(ROSTER_KEY, serde_json::to_vec(roster)?.into(), revision)
            .await
        {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == kv::UpdateErrorKind::WrongLastRevision => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}

async fn connect(cluster: &ClusterSettings) -> Result<Client> {
    let urls = cluster.url.iter().flat_map(|urls| urls.expose().split(','));
    let servers: Vec<ServerAddr> = urls
        .map(|url| url.trim().parse())
        .collect::<Result<_, _>>()?;
    let connected = options(cluster, &servers)
        .await
        .map_err(ConfigError)?
        .connect(servers)
        .await;
    connected.map_err(|error| {
        let remedy = match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                "check the credentials in [cluster]"
            }
            _ => "check cluster.url, and for TLS cluster.ca_file",
        };
        anyhow!("cannot connect to NATS: {error}: {remedy}")
    })
}

async fn options(
    cluster: &ClusterSettings,
    servers: &[ServerAddr],
) -> Result<ConnectOptions, String> {
    let mut options = ConnectOptions::new()
        .name("geofenced")
        .ping_interval(PATIENCE)
        .connection_timeout(PATIENCE)
        .reconnect_delay_callback(|tries| {
            Duration::from_millis(fastrand::u64(50..100) * tries.min(10) as u64)
        });
    let from_url = |part: fn(&ServerAddr) -> Option<&str>| {
        servers
            .iter()
            .find_map(part)
            .map(|text| percent_decode_str(text).decode_utf8_lossy().into_owned())
    };
    let password = Secret::given_or_read(
        "cluster.password",
        cluster.password.as_ref(),
        cluster.password_file.as_deref(),
    )?;
    let password = password
        .map(|password| password.expose().to_owned())
        .or_else(|| from_url(ServerAddr::password));
    match (
        cluster
            .username
            .clone()
            .or_else(|| from_url(ServerAddr::username)),
        password,
    ) {
        (Some(username), Some(password)) => options = options.user_and_password(username, password),
        (Some(token), None) => options = options.token(token),
        (None, _) => {}
    }
    if let Some(token) = &cluster.token {
        options = options.token(token.expose().to_owned());
    }
    if let Some(file) = &cluster.credentials_file {
        let unreadable = |error| {
            format!(
                "cluster.credentials_file: {} is no NATS .creds file: {error}",
                file.display()
            )
        };
        options = options.credentials_file(file).await.map_err(unreadable)?;
    }
    tls::install_provider();
    if cluster.ca_file.is_some() || cluster.cert_file.is_some() {
        let (ca, cert, key) = (
            cluster.ca_file.as_deref(),
            cluster.cert_file.as_deref(),
            cluster.key_file.as_deref(),
        );
        options = options
            .tls_client_config(tls::client_config("cluster", ca, cert, key)?)
            .require_tls(true);
    }
    Ok(options)
}
