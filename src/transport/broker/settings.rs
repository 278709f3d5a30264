//! The `[broker]` table.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::model::Span;
use crate::transport::mqtt::{anchor, tls};
use crate::transport::secret::Secret;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BrokerSettings {
    pub listen: SocketAddr,
    pub tls_listen: Option<SocketAddr>,
    pub ws_listen: Option<SocketAddr>,
    pub wss_listen: Option<SocketAddr>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    /// Set: the TLS listeners demand a certificate from one of these authorities.
    pub client_ca_file: Option<PathBuf>,
    /// Admit clients without a login beyond loopback, or beside `users`.
    pub allow_anonymous: bool,
    pub users: Vec<User>,
    pub max_clients: u32,
    /// For each subscriber.
    pub max_queued_messages: u32,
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
    /// Subscribes to anything, and publishes anywhere but under the daemon's prefix.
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
    pub websocket: bool,
}

impl BrokerSettings {
    /// Makes paths start at `folder`, and checks all that can be checked without opening a port.
    pub fn resolve(&mut self, folder: &Path) -> Result<(), String> {
        anchor(
            folder,
            [
                &mut self.cert_file,
                &mut self.key_file,
                &mut self.client_ca_file,
            ],
        );
        anchor(
            folder,
            self.users.iter_mut().map(|user| &mut user.password_file),
        );
        self.accounts()?;
        let identity = tls::identity(
            "broker",
            self.cert_file.as_deref(),
            self.key_file.as_deref(),
        )?;
        let client_roots = self
            .client_ca_file
            .as_deref()
            .map(|file| tls::roots("broker.client_ca_file", file));
        let checks_certificates = client_roots.transpose()?.is_some();
        for Port {
            key, address, tls, ..
        } in self.ports()
        {
            if tls && identity.is_none() {
                return Err(format!(
                    "{key} needs a certificate: set broker.cert_file and broker.key_file"
                ));
            }
            let guarded = !self.users.is_empty() || (tls && checks_certificates);
            if !(guarded || self.allow_anonymous || address.ip().to_canonical().is_loopback()) {
                return Err(format!(
                    "{key} = \"{address}\" would let anyone on the network send and read positions: add \
                     [[broker.users]], or set broker.allow_anonymous = true"
                ));
            }
        }
        if (identity.is_some() || checks_certificates) && !self.ports().any(|port| port.tls) {
            return Err(
                "[broker] has certificates but no TLS port: set broker.tls_listen or broker.wss_listen"
                    .into(),
            );
        }
        for (key, positive) in [
            ("max_clients", self.max_clients > 0),
            ("max_queued_messages", self.max_queued_messages > 0),
            ("session_expiry", self.session_expiry > Span::ZERO),
        ] {
            if !positive {
                return Err(format!("broker.{key} must be more than zero"));
            }
        }
        Ok(())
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
    pub(super) fn accounts(&self) -> Result<HashMap<String, (Secret, Role)>, String> {
        let mut accounts = HashMap::new();
        for (
            index,
            User {
                name,
                password,
                password_file,
                role,
            },
        ) in self.users.iter().enumerate()
        {
            let key = format!("broker.users[{index}]");
            let password = Secret::given_or_read(
                &format!("{key}.password"),
                password.as_ref(),
                password_file.as_deref(),
            )?;
            let Some(password) =
                password.filter(|password| !password.expose().is_empty() && !name.is_empty())
            else {
                return Err(format!(
                    "{key} needs a name, and a password or password_file"
                ));
            };
            if accounts.insert(name.clone(), (password, *role)).is_some() {
                return Err(format!(
                    "{key}: the name {name:?} is taken by an earlier user: remove or rename one"
                ));
            }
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
