//! Who may connect, and what each may do.

use std::collections::HashMap;
use std::sync::Arc;

use super::settings::{BrokerSettings, BrokerSettingsError, Role};
use crate::formats::payloads::topic_matches;
use crate::transport::secret::Secret;

/// Bounds the depth of the tree of subscriptions, which is walked by recursion.
pub const MAX_TOPIC_LEVELS: usize = 128;

/// Who a client is, once it has logged in.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Client {
    /// `None` for an anonymous one.
    pub user: Option<Arc<str>>,
    pub role: Role,
}

impl Client {
    pub fn may_subscribe(&self) -> bool {
        self.role != Role::Tracker
    }
}

/// Why a client may not publish on a topic.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Forbidden {
    #[error("a topic must have 1 to 128 levels and no wildcards")]
    InvalidTopic,
    #[error("only the daemon publishes under mqtt.prefix")]
    OwnPrefix,
    #[error("the role \"reader\" only subscribes")]
    Reader,
    #[error("the role \"tracker\" publishes only on the topics of [[inputs]]")]
    Tracker,
}

pub struct Access {
    /// A login that exists only in this process, for the demo's vehicles.
    pub private_login: (String, Secret),
    accounts: HashMap<String, (Secret, Role)>,
    allow_anonymous: bool,
    input_filters: Vec<String>,
    own_prefix: String,
    own_filter: String,
}

impl Access {
    pub fn new(
        settings: &BrokerSettings,
        input_filters: Vec<String>,
        own_prefix: String,
    ) -> Result<Self, BrokerSettingsError> {
        let private_name = format!("geofenced-{}", Secret::random().expose());
        Ok(Self {
            private_login: (private_name, Secret::random()),
            accounts: settings.accounts()?,
            allow_anonymous: settings.allow_anonymous,
            input_filters,
            own_filter: format!("{own_prefix}/#"),
            own_prefix,
        })
    }

    pub fn log_in(&self, name: Option<&str>, password: &[u8]) -> Option<Client> {
        let name = name.unwrap_or_default();
        let (secret, role) = match self.accounts.get(name) {
            Some((secret, role)) => (secret, *role),
            None if name == self.private_login.0 => (&self.private_login.1, Role::Full),
            None => {
                // Many trackers always send a name. Where there are no users, it
                // means nothing.
                let is_admitted =
                    self.accounts.is_empty() || (self.allow_anonymous && name.is_empty());
                return is_admitted.then(Client::default);
            }
        };
        let user = Some(name.into());
        secret.matches(password).then_some(Client { user, role })
    }

    /// Taking a client id takes its session too, with the subscriptions and all
    /// that waits. That harms nobody if the owner cannot subscribe, or can no
    /// longer log in.
    pub fn may_displace(&self, client: &Client, owner: Option<&str>) -> bool {
        let owner_subscribes = match owner {
            None => self.accounts.is_empty() || self.allow_anonymous,
            Some(name) => {
                let account = self.accounts.get(name);
                account.is_some_and(|(_, role)| *role != Role::Tracker)
            }
        };
        client.user.as_deref() == owner || !owner_subscribes
    }

    /// Matches all that the daemon publishes.
    pub fn own_filter(&self) -> &str {
        &self.own_filter
    }

    fn is_own(&self, topic: &str) -> bool {
        topic
            .strip_prefix(&self.own_prefix)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// The daemon's output is never its input, even under the filter `#`.
    pub fn is_input(&self, topic: &str) -> bool {
        let mut filters = self.input_filters.iter();
        !self.is_own(topic) && filters.any(|filter| topic_matches(filter, topic))
    }

    pub fn may_publish(&self, client: &Client, topic: &str) -> Result<(), Forbidden> {
        let is_reserved = |byte: u8| matches!(byte, b'+' | b'#' | 0);
        let slashes = topic.bytes().filter(|byte| *byte == b'/').count();
        if topic.is_empty() || topic.bytes().any(is_reserved) || slashes >= MAX_TOPIC_LEVELS {
            return Err(Forbidden::InvalidTopic);
        }
        if self.is_own(topic) {
            return Err(Forbidden::OwnPrefix);
        }
        match client.role {
            Role::Reader => Err(Forbidden::Reader),
            Role::Tracker if !self.is_input(topic) => Err(Forbidden::Tracker),
            Role::Tracker | Role::Full => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn access() -> Access {
        let settings = json!({"users": [
            {"name": "van", "password": "sesame", "role": "tracker"},
            {"name": "app", "password": "sesame", "role": "reader"},
            {"name": "admin", "password": "sesame"},
        ]});
        let settings = serde_json::from_value(settings).unwrap();
        Access::new(&settings, vec!["+/van".into()], "geo".into()).unwrap()
    }

    #[test]
    fn each_client_keeps_to_its_rights() {
        let access = access();
        for name in [
            None,
            Some("van"),
            Some("other"),
            Some(&access.private_login.0),
        ] {
            assert_eq!(access.log_in(name, b""), None);
        }
        let deep = "a/".repeat(200);
        let topics = [
            "gps/van", "chat", "geometry", "geo", "geo/van", "+/status", &deep,
        ];
        for (name, allowed) in [("app", 0), ("van", 1), ("admin", 3)] {
            let client = access.log_in(Some(name), b"sesame").unwrap();
            let granted = topics
                .into_iter()
                .filter(|topic| access.may_publish(&client, topic).is_ok());
            assert_eq!(granted.collect::<Vec<_>>(), topics[..allowed]);
        }
    }

    #[test]
    fn a_session_is_kept_for_an_owner_who_can_still_use_it() {
        let access = access();
        let admin = access.log_in(Some("admin"), b"sesame").unwrap();
        let owners = [Some("app"), Some("admin"), Some("van"), Some("gone"), None];
        let displaced = owners.map(|owner| access.may_displace(&admin, owner));
        assert_eq!(displaced, [false, true, true, true, true]);
    }
}
