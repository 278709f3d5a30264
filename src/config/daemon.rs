//! The sections `[store]` and `[log]`, and the daemon's part of `[limits]`.

use serde::{Deserialize, Serialize};

use super::error::SettingError;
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
    /// With this many messages unacknowledged by the broker, no more fixes are
    /// taken.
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
    pub(super) fn validate(&self) -> Result<(), SettingError> {
        let ranges = [
            ("message_bytes", self.message_bytes, 64.0, 67_108_864.0),
            ("batch_fixes", self.batch_fixes, 1.0, 1e6),
            ("outbox", self.outbox, 1.0, 1e8),
        ];
        for (key, value, min, max) in ranges {
            within(key, value as f64, min, max)
                .map_err(|error| SettingError::in_section("limits", error))?;
        }
        Ok(())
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
