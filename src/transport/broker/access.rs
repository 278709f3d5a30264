//! Who may connect, and what each may do.

use std::collections::HashMap;

use super::settings::{BrokerSettingsError, Role};
use super::{BrokerSettings, Intake};
use crate::formats::payloads::topic_matches;
use crate::transport::secret::Secret;

/// rmqtt walks a topic's levels by recursion.
pub const MAX_TOPIC_LEVELS: usize = 128;

/// Who a client is, once it has logged in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Client<'a> {
    Daemon,
    User(&'a str, Role),
    Anonymous,
}

impl Client<'_> {
    fn role(self) -> Role {
        if let Self::User(_, role) = self {
            role
        } else {
            Role::Full
        }
    }

    pub fn may_subscribe(self) -> bool {
        self.role() != Role::Tracker
    }

    /// Taking a client id takes its session too, with the subscriptions and all
    /// that is queued.
    pub fn may_displace(self, owner: Self) -> bool {
        self == owner || self == Self::Daemon || !owner.may_subscribe()
    }
}

pub struct Access {
    /// A name and a password that exist only in this process.
    pub daemon: (String, Secret),
    accounts: HashMap<String, (Secret, Role)>,
    allow_anonymous: bool,
    filters: Vec<String>,
    own_prefix: String,
}

impl Access {
    pub fn new(settings: &BrokerSettings, intake: &Intake) -> Result<Self, BrokerSettingsError> {
        Ok(Self {
            daemon: (
                format!("geofenced-{}", Secret::random().expose()),
                Secret::random(),
            ),
            accounts: settings.accounts()?,
            allow_anonymous: settings.allow_anonymous,
            filters: intake.filters.clone(),
            own_prefix: intake.own_prefix.clone(),
        })
    }

    /// Who goes by this name. It proves nothing before [`Self::log_in`].
    pub fn identify(&self, name: Option<&str>) -> Client<'_> {
        match name.and_then(|name| self.accounts.get_key_value(name)) {
            Some((name, (_, role))) => Client::User(name, *role),
            None if name == Some(&self.daemon.0) => Client::Daemon,
            None => Client::Anonymous,
        }
    }

    pub fn log_in(&self, name: Option<&str>, password: &[u8]) -> Option<Client<'_>> {
        let client = self.identify(name);
        let admitted = match client {
            Client::Daemon => self.daemon.1.matches(password),
            Client::User(name, _) => self.accounts[name].0.matches(password),
            // Many trackers always send a name. Where there are no users, it
            // means nothing.
            Client::Anonymous => {
                self.accounts.is_empty() || (self.allow_anonymous && name.is_none_or(str::is_empty))
            }
        };
        admitted.then_some(client)
    }

    fn is_own(&self, topic: &str) -> bool {
        topic
            .strip_prefix(&self.own_prefix)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// The daemon's output is never its input, even under the filter `#`.
    pub fn is_input(&self, topic: &str) -> bool {
        !self.is_own(topic)
            && self
                .filters
                .iter()
                .any(|filter| topic_matches(filter, topic))
    }

    /// The error is the rule that forbids it.
    pub fn may_publish(&self, client: Client, topic: &str) -> Result<(), &'static str> {
        let is_valid = !topic.is_empty()
            && !topic.contains(['+', '#', '\0'])
            && topic.split('/').count() <= MAX_TOPIC_LEVELS;
        match client.role() {
            _ if client == Client::Daemon => Ok(()),
            _ if !is_valid => Err("a topic must have 1 to 128 levels and no wildcards"),
            _ if self.is_own(topic) => Err("only the daemon publishes under mqtt.prefix"),
            Role::Reader => Err("the role \"reader\" only subscribes"),
            Role::Tracker if !self.is_input(topic) => {
                Err("the role \"tracker\" publishes only on the topics of [[inputs]]")
            }
            Role::Tracker | Role::Full => Ok(()),
        }
    }
}
