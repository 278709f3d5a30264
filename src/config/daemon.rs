//! The settings of the daemon's own parts. Those of MQTT and the broker live with them.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Secret;
use crate::engine::within;
use crate::formats::payloads::PayloadLimits;
use crate::model::Span;

/// `[store]`
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StoreSettings {
    pub sync: Sync,
    pub log_events: u32,
    pub log_age: Span,
}

/// When stored changes are forced onto the disk.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sync {
    EverySecond,
    /// Before anything is acknowledged or published.
    Always,
}

impl Default for StoreSettings {
    fn default() -> Self {
        Self {
            sync: Sync::EverySecond,
            log_events: 1_000_000,
            log_age: Span::from_days(7),
        }
    }
}

/// The daemon's part of `[limits]`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FlowLimits {
    pub message_bytes: usize,
    pub batch_fixes: usize,
    /// With this many messages unacknowledged by the broker, no more fixes are taken.
    pub outbox: usize,
}

impl Default for FlowLimits {
    fn default() -> Self {
        let PayloadLimits {
            message_bytes,
            batch_fixes,
        } = PayloadLimits::default();
        Self {
            message_bytes,
            batch_fixes,
            outbox: 100_000,
        }
    }
}

impl FlowLimits {
    pub(super) fn validate(&self) -> Result<(), String> {
        within(
            "message_bytes",
            self.message_bytes as f64,
            64.0,
            67_108_864.0,
        )?;
        within("batch_fixes", self.batch_fixes as f64, 1.0, 1e6)?;
        within("outbox", self.outbox as f64, 1.0, 1e8)
    }

    pub(super) fn payload(&self) -> PayloadLimits {
        PayloadLimits {
            message_bytes: self.message_bytes,
            batch_fixes: self.batch_fixes,
        }
    }
}

/// `[log]`
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    pub level: LogLevel,
    pub format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

/// `[cluster]`
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClusterSettings {
    /// One or more, separated by commas. It may hold a password.
    pub url: Option<Secret>,
    pub name: String,
    pub replicas: Option<u8>,
    pub partitions: u8,
    /// Sessions for each `$share/` input.
    pub shared_sessions: u8,
    /// The most that fixes waiting for their partitions may take up.
    pub backlog_mib: u32,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    pub token: Option<Secret>,
    pub credentials_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

impl Default for ClusterSettings {
    fn default() -> Self {
        Self {
            url: None,
            name: "geofenced".to_owned(),
            replicas: None,
            partitions: 12,
            shared_sessions: 3,
            backlog_mib: 1024,
            username: None,
            password: None,
            password_file: None,
            token: None,
            credentials_file: None,
            ca_file: None,
            cert_file: None,
            key_file: None,
        }
    }
}

impl ClusterSettings {
    pub(super) fn resolve(&mut self, folder: &Path) -> Result<(), String> {
        if self.url.is_some() && !cfg!(feature = "cluster") {
            return Err(
                "cluster.url is set, but this build has no cluster: build with the `cluster` feature"
                    .to_owned(),
            );
        }
        let is_nats = |url: &str| {
            url::Url::parse(url.trim()).is_ok_and(|url| ["nats", "tls"].contains(&url.scheme()))
        };
        if !self
            .url
            .iter()
            .flat_map(|urls| urls.expose().split(','))
            .all(is_nats)
        {
            return Err(
                "cluster.url is not a list of NATS servers: write it like nats://host:4222,tls://other:4222"
                    .to_owned(),
            );
        }
        within("cluster.partitions", self.partitions.into(), 1.0, 255.0)?;
        within(
            "cluster.shared_sessions",
            self.shared_sessions.into(),
            1.0,
            64.0,
        )?;
        within(
            "cluster.replicas",
            self.replicas.unwrap_or(1).into(),
            1.0,
            5.0,
        )?;
        within("cluster.backlog_mib", self.backlog_mib.into(), 1.0, 1e7)?;
        if self.name.is_empty()
            || !self
                .name
                .chars()
                .all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter))
        {
            return Err(format!(
                "cluster.name is {:?}: use letters, digits, - and _",
                self.name
            ));
        }
        if self.cert_file.is_some() != self.key_file.is_some() {
            return Err(
                "cluster.cert_file and cluster.key_file go together: set both or neither"
                    .to_owned(),
            );
        }
        let files = [
            ("password_file", &mut self.password_file),
            ("credentials_file", &mut self.credentials_file),
            ("ca_file", &mut self.ca_file),
            ("cert_file", &mut self.cert_file),
            ("key_file", &mut self.key_file),
        ];
        for (key, path) in files
            .into_iter()
            .filter_map(|(key, path)| Some((key, path.as_mut()?)))
        {
            *path = folder.join(&*path);
            std::fs::File::open(&*path).map_err(|error| {
                format!(
                    "cluster.{key}: cannot read {}: {error}: correct the path",
                    path.display()
                )
            })?;
        }
        Ok(())
    }
}
