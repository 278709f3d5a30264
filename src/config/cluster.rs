//! The `[cluster]` section.

use std::fs::File;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use url::Url;

use super::Secret;
use super::error::{SettingError, check_range};
use crate::transport::mqtt::anchor;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClusterSettings {
    /// NATS servers, separated by commas. Their URLs may hold a password.
    pub url: Option<Secret>,
    pub name: String,
    pub replicas: Option<u8>,
    pub partitions: u8,
    /// Sessions for each `$share/` input.
    pub shared_sessions: u8,
    /// The room in NATS for fixes that wait for their partitions.
    pub backlog_mib: u32,
    /// The room in NATS for the state. Without it, that follows the state's size.
    pub state_mib: Option<u32>,
    /// A node that starts with a higher one brings its settings into the cluster.
    pub revision: u32,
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
            state_mib: None,
            revision: 0,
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
    /// Makes paths start at `folder`, and checks all that can be checked
    /// without a network.
    pub(super) fn resolve(&mut self, folder: &Path) -> Result<(), SettingError> {
        self.check_url()?;
        let sessions = self.shared_sessions.into();
        let replicas = self.replicas.unwrap_or(1).into();
        check_range("cluster.partitions", self.partitions.into(), 1.0, 255.0)?;
        check_range("cluster.shared_sessions", sessions, 1.0, 64.0)?;
        check_range("cluster.replicas", replicas, 1.0, 5.0)?;
        check_range("cluster.backlog_mib", self.backlog_mib.into(), 1.0, 1e7)?;

        if let Some(mib) = self.state_mib {
            check_range("cluster.state_mib", mib.into(), 64.0, 1e7)?;
        }

        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_".contains(letter);
        if self.name.is_empty() || !self.name.chars().all(is_plain) {
            let message = format!(
                "cluster.name is {:?}: use letters, digits, - and _",
                self.name
            );
            return Err(SettingError::invalid("cluster.name", message));
        }
        self.resolve_files(folder)
    }

    fn check_url(&self) -> Result<(), SettingError> {
        let Some(urls) = &self.url else {
            return Ok(());
        };
        if !cfg!(feature = "cluster") {
            let message = "cluster.url is set, but this build has no cluster: \
                           build with the `cluster` feature";
            return Err(SettingError::invalid("cluster.url", message));
        }
        let is_nats = |url: &str| {
            Url::parse(url.trim()).is_ok_and(|url| matches!(url.scheme(), "nats" | "tls"))
        };
        if !urls.expose().split(',').all(is_nats) {
            let message = "cluster.url is not a list of NATS servers: \
                           write it like nats://host:4222,tls://other:4222";
            return Err(SettingError::invalid("cluster.url", message));
        }
        Ok(())
    }

    fn resolve_files(&mut self, folder: &Path) -> Result<(), SettingError> {
        if self.cert_file.is_some() != self.key_file.is_some() {
            let message = "cluster.cert_file and cluster.key_file go together: set both or neither";
            return Err(SettingError::invalid("cluster", message));
        }
        let mut files = [
            ("cluster.password_file", &mut self.password_file),
            ("cluster.credentials_file", &mut self.credentials_file),
            ("cluster.ca_file", &mut self.ca_file),
            ("cluster.cert_file", &mut self.cert_file),
            ("cluster.key_file", &mut self.key_file),
        ];
        anchor(folder, files.iter_mut().map(|(_, file)| &mut **file));

        for (key, file) in files {
            if let Some(file) = file
                && let Err(error) = File::open(&file)
            {
                let file = file.display();
                let message = format!("{key}: cannot read {file}: {error}: correct the path");
                return Err(SettingError::invalid(key, message));
            }
        }
        Ok(())
    }
}
