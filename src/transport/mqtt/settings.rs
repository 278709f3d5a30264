//! The `[mqtt]` table.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::url::BrokerUrl;
use crate::formats::output::Topics;
use crate::model::Span;
use crate::transport::secret::Secret;

/// Leaves room, in MQTT's 65,535 bytes, for what is added to a prefix or a
/// client id.
const MAX_NAME_BYTES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MqttSettings {
    /// Without it, the embedded broker is used.
    pub url: Option<BrokerUrl>,
    pub prefix: String,
    /// More characters to percent-encode in the topic levels that hold ids.
    pub escape: String,
    pub retain: bool,
    pub will: bool,
    /// Whether each device has a retained topic with its open visits.
    pub presence: bool,
    pub client_id: Option<String>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    /// Without it, the system's authorities are trusted.
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    /// The protocol to name in the TLS handshake.
    pub alpn: Option<String>,
    pub protocol: Protocol,
    pub subscribe_qos: u8,
    pub keep_alive: Span,
    pub session_expiry: Span,
    /// Messages a second.
    pub max_publish_rate: Option<f64>,
}

impl Default for MqttSettings {
    fn default() -> Self {
        Self {
            url: None,
            prefix: "geofenced".to_owned(),
            escape: String::new(),
            retain: true,
            will: true,
            presence: false,
            client_id: None,
            username: None,
            password: None,
            password_file: None,
            ca_file: None,
            cert_file: None,
            key_file: None,
            alpn: None,
            protocol: Protocol::Auto,
            subscribe_qos: 1,
            keep_alive: Span::from_secs(30),
            session_expiry: Span::from_days(7),
            max_publish_rate: None,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum MqttSettingsError {
    #[error(
        "mqtt.prefix must be a topic without +, #, a leading $ or a final /, \
         like \"geofenced\" or \"fleet/geo\""
    )]
    Prefix,
    #[error(
        "mqtt.client_id must be 1 to 1,024 bytes without control characters: \
         remove it to have one made"
    )]
    ClientId,
    #[error("mqtt.escape cannot hold ASCII letters or digits: list other characters, like \" .\"")]
    Escape,
    #[error("mqtt.alpn must be 1 to 255 bytes, like \"x-amzn-mqtt-ca\": remove it to offer none")]
    Alpn,
    #[error("mqtt.subscribe_qos must be 0 or 1")]
    SubscribeQos,
    #[error("mqtt.keep_alive must be from \"1s\" to \"18h\"")]
    KeepAlive,
    #[error(
        "mqtt.max_publish_rate must be at least 0.001 messages a second: \
         remove it for no limit"
    )]
    PublishRate,
}

impl MqttSettingsError {
    /// The setting to correct.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Prefix => "mqtt.prefix",
            Self::ClientId => "mqtt.client_id",
            Self::Escape => "mqtt.escape",
            Self::Alpn => "mqtt.alpn",
            Self::SubscribeQos => "mqtt.subscribe_qos",
            Self::KeepAlive => "mqtt.keep_alive",
            Self::PublishRate => "mqtt.max_publish_rate",
        }
    }
}

impl MqttSettings {
    /// Makes paths start at `folder`, and checks the plain values. The login
    /// and the certificates are checked when an endpoint is made from them.
    pub fn resolve(&mut self, folder: &Path) -> Result<(), MqttSettingsError> {
        let files = [
            &mut self.password_file,
            &mut self.ca_file,
            &mut self.cert_file,
            &mut self.key_file,
        ];
        anchor(folder, files);

        if !is_prefix(&self.prefix) {
            return Err(MqttSettingsError::Prefix);
        }
        if !self.client_id.as_deref().is_none_or(is_name) {
            return Err(MqttSettingsError::ClientId);
        }
        // They are what an escape is written with.
        if self
            .escape
            .contains(|character: char| character.is_ascii_alphanumeric())
        {
            return Err(MqttSettingsError::Escape);
        }
        if !self
            .alpn
            .as_ref()
            .is_none_or(|name| (1..=255).contains(&name.len()))
        {
            return Err(MqttSettingsError::Alpn);
        }
        if self.subscribe_qos > 1 {
            return Err(MqttSettingsError::SubscribeQos);
        }
        // MQTT sends it as 16 bits of seconds.
        if !(Span::from_secs(1)..=Span::from_hours(18)).contains(&self.keep_alive) {
            return Err(MqttSettingsError::KeepAlive);
        }
        if !self.max_publish_rate.is_none_or(|rate| rate >= 0.001) {
            return Err(MqttSettingsError::PublishRate);
        }
        Ok(())
    }

    pub fn topics(&self) -> Topics {
        Topics::new(&self.prefix).escaping(&self.escape)
    }
}

fn is_name(text: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&text.len()) && !text.contains(char::is_control)
}

fn is_prefix(text: &str) -> bool {
    is_name(text) && !text.contains(['+', '#']) && !text.starts_with('$') && !text.ends_with('/')
}

/// Makes relative paths start at `folder`.
pub fn anchor<'a>(folder: &Path, paths: impl IntoIterator<Item = &'a mut Option<PathBuf>>) {
    for path in paths.into_iter().flatten() {
        *path = folder.join(&*path);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub enum Protocol {
    /// MQTT 5, or else 3.1.1.
    #[serde(rename = "auto")]
    Auto,
    #[serde(rename = "5")]
    V5,
    #[serde(rename = "3.1.1")]
    V311,
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is no protocol: write \"auto\", \"5\" or \"3.1.1\"")]
pub struct UnknownProtocol(String);

impl TryFrom<String> for Protocol {
    type Error = UnknownProtocol;

    fn try_from(text: String) -> Result<Self, UnknownProtocol> {
        match text.as_str() {
            "auto" => Ok(Self::Auto),
            "5" | "5.0" => Ok(Self::V5),
            "3.1.1" => Ok(Self::V311),
            _ => Err(UnknownProtocol(text)),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::transport::mqtt::Endpoint;

    #[test]
    fn a_wrong_setting_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("notes.txt"), "no PEM here").unwrap();
        for (settings, expected) in [
            (json!({"prefix": "a/#"}), "mqtt.prefix"),
            (json!({"prefix": "a/"}), "mqtt.prefix"),
            (json!({"client_id": ""}), "mqtt.client_id"),
            (json!({"escape": " a"}), "mqtt.escape"),
            (json!({"alpn": ""}), "mqtt.alpn"),
            (json!({"url": "mqtt://h", "alpn": "mqtt"}), "mqtts://"),
            (json!({"subscribe_qos": 2}), "mqtt.subscribe_qos"),
            (json!({"keep_alive": "0s"}), "mqtt.keep_alive"),
            (json!({"max_publish_rate": 0}), "mqtt.max_publish_rate"),
            (json!({"url": "mqtt://h", "password": "p"}), "mqtt.username"),
            (json!({"url": "mqtt://u:p@h", "password": "p"}), "mqtt.url"),
            (
                json!({"url": "mqtt://u@h", "password_file": "absent"}),
                "mqtt.password_file",
            ),
            (
                json!({"url": "mqtt://h", "ca_file": "notes.txt"}),
                "mqtts://",
            ),
            (
                json!({"url": "mqtts://h", "ca_file": "notes.txt"}),
                "mqtt.ca_file: found no certificate",
            ),
        ] {
            let mut settings: MqttSettings = serde_json::from_value(settings).unwrap();
            let error = match settings.resolve(folder.path()) {
                Err(error) => error.to_string(),
                Ok(()) => Endpoint::new(&settings).err().unwrap().to_string(),
            };
            assert!(error.contains(expected), "{error}");
        }
    }
}
