//! The `[[webhooks]]` entries.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use super::definition::Definition;
use super::error::{SettingError, check_range};
use super::key_path::KeyPath;
use super::table::parse;
use super::{Secret, StoreSettings};
use crate::model::{EventKind, MAX_ID_BYTES, PoiId, Span, stable_hash};
use crate::transport::mqtt::anchor;
use crate::transport::webhook::{Receiver, SigningKey};

const MAX_WEBHOOKS: usize = 64;
/// The old and the new one, while they are rotated, and some to spare.
const MAX_SECRETS: usize = 4;
const LEAST_KEY_BYTES: usize = 16;
/// With a smaller log, a short outage of a receiver loses events.
const LEAST_LOG: (u32, Span) = (10_000, Span::from_hours(1));

#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WebhookKeys {
    /// It may hold a password or a token.
    url: Option<Secret>,
    name: Option<String>,
    secret: Option<Secret>,
    secret_file: Option<PathBuf>,
    pois: Option<BTreeSet<String>>,
    types: Option<Vec<EventKind>>,
    timeout: Span,
    concurrency: usize,
    ca_file: Option<PathBuf>,
}

impl Default for WebhookKeys {
    fn default() -> Self {
        Self {
            url: None,
            name: None,
            secret: None,
            secret_file: None,
            pois: None,
            types: None,
            timeout: Span::from_secs(15),
            concurrency: 64,
            ca_file: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Webhook {
    /// Its cursor is stored under this, and logs and metrics show it.
    pub name: String,
    pub receiver: Receiver,
    /// How many requests may be under way at once.
    pub concurrency: usize,
    pois: Option<BTreeSet<String>>,
    types: Option<Vec<EventKind>>,
}

impl Webhook {
    pub fn wants(&self, kind: EventKind, poi: &PoiId) -> bool {
        let pois = self.pois.as_ref();
        self.types.as_ref().is_none_or(|all| all.contains(&kind))
            && pois.is_none_or(|all| all.contains(poi.as_str()))
    }

    fn first_unknown_poi(&self, definitions: &[Definition]) -> Option<&str> {
        let mut unknown = BTreeSet::from_iter(self.pois.as_ref()?.iter().map(String::as_str));
        for definition in definitions {
            unknown.remove(definition.poi.id.as_str());
        }
        unknown.pop_first()
    }

    /// What the nodes of a cluster must agree on. They keep only a hash of it.
    pub(super) fn behaviour(&self) -> Value {
        let Receiver {
            url, keys, timeout, ..
        } = &self.receiver;
        let signatures = Vec::from_iter(keys.iter().map(|key| key.sign(&[])));
        let limits = (timeout, self.concurrency);
        json!((
            &self.name,
            url.expose(),
            signatures,
            &self.pois,
            &self.types,
            limits
        ))
    }

    /// The paths of its errors start at the entry.
    fn new(mut keys: WebhookKeys, folder: &Path) -> Result<Self, SettingError> {
        anchor(folder, [&mut keys.secret_file, &mut keys.ca_file]);
        let url = keys.url.as_ref().map(|url| Url::parse(url.expose()));
        let Some(Ok(url)) = url else {
            return Err(wrong_url());
        };
        if !["http", "https"].contains(&url.scheme()) {
            return Err(wrong_url());
        }
        check_range("concurrency", keys.concurrency as f64, 1.0, 1024.0)?;
        check_range("timeout", keys.timeout.seconds(), 0.1, 300.0)?;
        let receiver = Receiver {
            url: url.as_str().into(),
            keys: signing_keys(&keys)?,
            timeout: keys.timeout,
            ca_file: keys.ca_file,
        };
        // This reads the certificates, and opens no connection.
        receiver
            .client()
            .map_err(|error| SettingError::invalid(error.key(), error))?;
        let name = keys.name.unwrap_or_else(|| default_name(&url));
        if !(1..=MAX_ID_BYTES).contains(&name.len()) {
            let message = format!("give the webhook a name of 1 to {MAX_ID_BYTES} bytes");
            return Err(SettingError::invalid("name", message));
        }
        Ok(Self {
            name,
            receiver,
            concurrency: keys.concurrency,
            pois: keys.pois,
            types: keys.types,
        })
    }
}

/// The URL is not quoted, because it may hold a secret.
fn wrong_url() -> SettingError {
    let message = "a webhook needs a url like \"https://platform.example/hook\"";
    SettingError::invalid("url", message)
}

/// A hash stands for the port and the path, which may be secret. A password or a
/// query can change without a change of the name.
fn default_name(url: &Url) -> String {
    let place = format!("{:?}{}", url.port(), url.path());
    let hash = stable_hash(place.as_bytes()) as u32;
    format!("{}-{hash:08x}", url.host_str().unwrap_or_default())
}

fn signing_keys(keys: &WebhookKeys) -> Result<Vec<SigningKey>, SettingError> {
    let secret = Secret::given_or_read("secret", keys.secret.as_ref(), keys.secret_file.as_deref())
        .map_err(|error| SettingError::invalid("secret_file", error))?;
    let Some(secret) = secret else {
        return Ok(Vec::new());
    };
    let decode = |text: &str| {
        let base64 = text.strip_prefix("whsec_").unwrap_or(text);
        let bytes = STANDARD_NO_PAD.decode(base64.trim_end_matches('=')).ok()?;
        (bytes.len() >= LEAST_KEY_BYTES).then(|| SigningKey::new(bytes))
    };
    let decoded: Option<Vec<_>> = secret.expose().split_whitespace().map(decode).collect();
    let key = if keys.secret.is_some() {
        "secret"
    } else {
        "secret_file"
    };
    let message = format!(
        "a webhook's secret is whsec_ and then {LEAST_KEY_BYTES} or more bytes in Base64: \
         `echo whsec_$(openssl rand -base64 32)` makes one"
    );
    decoded
        .filter(|keys| (1..=MAX_SECRETS).contains(&keys.len()))
        .ok_or_else(|| SettingError::invalid(key, message))
}

pub(super) fn read_webhooks(
    entries: Vec<Value>,
    folder: &Path,
) -> Result<Vec<Webhook>, SettingError> {
    let list = KeyPath::from("webhooks");
    if entries.len() > MAX_WEBHOOKS {
        let message = format!(
            "there are {} webhooks: keep at most {MAX_WEBHOOKS}",
            entries.len()
        );
        return Err(SettingError::invalid(list, message));
    }
    let mut webhooks: Vec<Webhook> = Vec::new();
    for (index, entry) in entries.into_iter().enumerate() {
        let path = list.index(index);
        let webhook = Webhook::new(parse(path.clone(), entry)?, folder)
            .map_err(|error| SettingError::invalid(path.join(&error.path), error))?;
        if webhooks.iter().any(|other| other.name == webhook.name) {
            let message = "two webhooks have one name, or one address and no names: \
                           give each a name of its own";
            return Err(SettingError::invalid(path, message));
        }
        webhooks.push(webhook);
    }
    Ok(webhooks)
}

pub(super) fn warnings(
    webhooks: &[Webhook],
    store: &StoreSettings,
    definitions: &[Definition],
) -> Vec<String> {
    let unsigned = webhooks.iter().filter(|it| it.receiver.keys.is_empty());
    let mut warnings = Vec::from_iter(unsigned.map(|webhook| {
        let name = &webhook.name;
        format!("the webhook {name:?} has no secret, so its receiver cannot tell who sends")
    }));
    for webhook in webhooks {
        if let Some(poi) = webhook.first_unknown_poi(definitions) {
            let name = &webhook.name;
            warnings.push(format!(
                "the webhook {name:?} names the POI {poi:?}, which the settings lack: \
                 check its spelling, unless it is made through the API"
            ));
        }
    }
    let (events, age) = LEAST_LOG;
    if !webhooks.is_empty() && (store.log_events < events || store.log_age < age) {
        warnings.push(
            "a webhook that is behind misses what has left the log: \
             raise store.log_events and store.log_age to cover its outages"
                .to_owned(),
        );
    }
    warnings
}
