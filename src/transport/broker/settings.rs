//! The `[broker]` table.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::model::Span;
use crate::transport::address;
use crate::transport::mqtt::anchor;
use crate::transport::mqtt::tls::{self, TlsError};
use crate::transport::secret::{Secret, SecretError};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BrokerSettings {
    #[serde(deserialize_with = "address::required")]
    pub listen: SocketAddr,
    #[serde(deserialize_with = "address::optional")]
    pub tls_listen: Option<SocketAddr>,
    #[serde(deserialize_with = "address::optional")]
    pub ws_listen: Option<SocketAddr>,
    #[serde(deserialize_with = "address::optional")]
    pub wss_listen: Option<SocketAddr>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    /// If set, the TLS listeners demand a certificate from one of these
    /// authorities.
    pub client_ca_file: Option<PathBuf>,
    /// Admit clients without a login beyond loopback, or beside `users`.
    pub allow_anonymous: bool,
    pub users: Vec<User>,
    pub max_clients: u32,
    /// For each subscriber.
    pub max_queued_messages: u32,
    /// For each subscriber.
    pub max_queued_bytes: usize,
    /// For clients' messages. The daemon's own are always retained.
    pub max_retained_bytes: usize,
    pub session_expiry: Span,
}

impl Default for BrokerSettings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 1883).into(),
            tls_listen: None,
            ws_listen: None,
            wss_listen: None,
            cert_file: None,
            key_file: None,
            client_ca_file: None,
            allow_anonymous: false,
            users: Vec::new(),
            max_clients: 100_000,
            max_queued_messages: 100_000,
            max_queued_bytes: 64 << 20,
            max_retained_bytes: 64 << 20,
            session_expiry: Span::from_days(1),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct User {
    pub name: String,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Subscribes to anything, and publishes anywhere but under the daemon's
    /// prefix.
    #[default]
    Full,
    /// Only publishes, and only on the topics of `[[inputs]]`.
    Tracker,
    /// Only subscribes.
    Reader,
}

/// A port to open.
pub struct Port {
    pub key: &'static str,
    pub address: SocketAddr,
    pub tls: bool,
    #[cfg_attr(not(feature = "broker"), allow(dead_code))]
    pub websocket: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum BrokerSettingsError {
    #[error("{key} needs a certificate: set broker.cert_file and broker.key_file")]
    NoCertificate { key: &'static str },
    #[error(
        "{key} = \"{address}\" would let anyone on the network send and read positions: \
         add [[broker.users]], or set broker.allow_anonymous = true"
    )]
    Unguarded {
        key: &'static str,
        address: SocketAddr,
    },
    #[error(
        "[broker] has certificates but no TLS port: set broker.tls_listen or broker.wss_listen"
    )]
    NoTlsPort,
    #[error("{key} must be more than zero")]
    Zero { key: &'static str },
    #[error("broker.users[{index}] needs a name, and a password or password_file")]
    IncompleteUser { index: usize },
    #[error(
        "broker.users[{index}]: the name {name:?} is taken by an earlier user: \
         remove or rename one"
    )]
    NameTaken { index: usize, name: String },
    #[error(transparent)]
    Password(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] TlsError),
}

impl BrokerSettingsError {
    /// The setting to correct.
    pub fn key(&self) -> String {
        match self {
            Self::NoCertificate { key } | Self::Unguarded { key, .. } | Self::Zero { key } => {
                (*key).to_owned()
            }
            Self::NoTlsPort => "broker".to_owned(),
            Self::IncompleteUser { index } => format!("broker.users[{index}]"),
            Self::NameTaken { index, .. } => format!("broker.users[{index}].name"),
            Self::Password(error) => error.key(),
            Self::Tls(error) => error.key(),
        }
    }
}

impl BrokerSettings {
    /// Makes paths start at `folder`, and checks all that can be checked
    /// without opening a port.
    pub fn resolve(&mut self, folder: &Path) -> Result<(), BrokerSettingsError> {
        let certificates = [
            &mut self.cert_file,
            &mut self.key_file,
            &mut self.client_ca_file,
        ];
        anchor(folder, certificates);
        let passwords = self.users.iter_mut().map(|user| &mut user.password_file);
        anchor(folder, passwords);

        self.accounts()?;
        self.check_ports()?;
        for (key, is_positive) in [
            ("broker.max_clients", self.max_clients > 0),
            ("broker.max_queued_messages", self.max_queued_messages > 0),
            ("broker.max_queued_bytes", self.max_queued_bytes > 0),
            ("broker.session_expiry", self.session_expiry > Span::ZERO),
        ] {
            if !is_positive {
                return Err(BrokerSettingsError::Zero { key });
            }
        }
        Ok(())
    }

    fn check_ports(&self) -> Result<(), BrokerSettingsError> {
        let identity = self.tls_config()?;
        let checks_certificates = self.client_ca_file.is_some();

        for port in self.ports() {
            let Port { key, address, .. } = port;
            if port.tls && identity.is_none() {
                return Err(BrokerSettingsError::NoCertificate { key });
            }
            let is_guarded = !self.users.is_empty() || (port.tls && checks_certificates);
            let is_local = address.ip().to_canonical().is_loopback();
            if !is_guarded && !is_local && !self.allow_anonymous {
                return Err(BrokerSettingsError::Unguarded { key, address });
            }
        }
        if (identity.is_some() || checks_certificates) && !self.ports().any(|port| port.tls) {
            return Err(BrokerSettingsError::NoTlsPort);
        }
        Ok(())
    }

    /// `None` without a certificate.
    pub(super) fn tls_config(&self) -> Result<Option<rustls::ServerConfig>, TlsError> {
        tls::server_config(
            self.cert_file.as_deref(),
            self.key_file.as_deref(),
            self.client_ca_file.as_deref(),
        )
    }

    /// The first is `listen`.
    pub(super) fn ports(&self) -> impl Iterator<Item = Port> {
        [
            ("broker.listen", Some(self.listen), false, false),
            ("broker.tls_listen", self.tls_listen, true, false),
            ("broker.ws_listen", self.ws_listen, false, true),
            ("broker.wss_listen", self.wss_listen, true, true),
        ]
        .into_iter()
        .filter_map(|(key, address, tls, websocket)| {
            Some(Port {
                key,
                address: address?,
                tls,
                websocket,
            })
        })
    }

    /// Each user's password and role, by name.
    pub(super) fn accounts(&self) -> Result<HashMap<String, (Secret, Role)>, BrokerSettingsError> {
        let mut accounts = HashMap::new();
        for (index, user) in self.users.iter().enumerate() {
            let password = Secret::given_or_read(
                &format!("broker.users[{index}].password"),
                user.password.as_ref(),
                user.password_file.as_deref(),
            )?;
            let name = user.name.clone();
            let password = password.unwrap_or_else(|| "".into());
            if name.is_empty() || password.expose().is_empty() {
                return Err(BrokerSettingsError::IncompleteUser { index });
            }
            if accounts.contains_key(&name) {
                return Err(BrokerSettingsError::NameTaken { index, name });
            }
            accounts.insert(name, (password, user.role));
        }
        Ok(accounts)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn resolve(settings: Value) -> Result<(), String> {
        serde_json::from_value::<BrokerSettings>(settings)
            .unwrap()
            .resolve(Path::new("/nowhere"))
            .map_err(|error| error.to_string())
    }

    #[test]
    fn listening_beyond_loopback_needs_users_or_consent() {
        for key in ["listen", "ws_listen"] {
            assert!(
                resolve(json!({key: "0.0.0.0:1883"}))
                    .unwrap_err()
                    .contains(&format!("broker.{key} ="))
            );
            assert_eq!(resolve(json!({key: "[::1]:1883"})), Ok(()));
            assert_eq!(
                resolve(json!({key: "[::]:1883", "allow_anonymous": true})),
                Ok(())
            );
            assert_eq!(
                resolve(json!({key: "[::]:1883", "users": [{"name": "a", "password": "b"}]})),
                Ok(())
            );
        }
    }

    #[test]
    fn a_wrong_setting_is_refused_by_name() {
        let user = json!({"name": "a", "password": "b"});
        for (settings, expected) in [
            (
                json!({"users": [{"name": "a", "password": ""}]}),
                "broker.users[0] needs",
            ),
            (
                json!({"users": [{"name": "a", "password_file": "p"}]}),
                "/nowhere/p",
            ),
            (json!({"users": [user, user]}), "broker.users[1]"),
            (json!({"tls_listen": "127.0.0.1:8883"}), "broker.cert_file"),
            (json!({"key_file": "k"}), "set both"),
            (
                json!({"max_queued_messages": 0}),
                "broker.max_queued_messages",
            ),
        ] {
            let error = resolve(settings).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}
