//! Loading, merging and validating the settings.
//!
//! The file and the environment are merged into one [`Table`], from which each
//! section is then read as its type. An error carries the path of its key, and
//! that is traced back to a line or a variable only when it is reported.

mod cluster;
mod daemon;
mod definition;
mod error;
mod http;
mod key_path;
mod list_columns;
mod poi_entries;
mod poi_file;
mod poi_keys;
mod pois;
mod settings;
mod shapes;
mod site_defaults;
mod sources;
mod streets;
mod table;
#[cfg(test)]
mod tests;
mod value;
mod webhooks;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

pub use self::cluster::ClusterSettings;
pub use self::daemon::*;
pub use self::definition::{Definition, Origin};
pub use self::http::HttpSettings;
pub use self::pois::PoiDefaults;
pub use self::settings::Settings;
use self::sources::{Sources, VARIABLE_PREFIX};
pub use self::table::Table;
pub use self::webhooks::Webhook;
use crate::formats::fields::text::read_text;
pub use crate::transport::broker::BrokerSettings;
pub use crate::transport::mqtt::MqttSettings;
pub use crate::transport::secret::Secret;

/// The keys that belong above the first section.
const TOP_LEVEL: [&str; 5] = ["state_dir", "slots", "pois", "poi_files", "webhooks"];

/// A failure that only a change of the settings can cure. The message says what
/// is wrong and where, and gives the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub String);

impl ConfigError {
    pub fn new(error: impl Display) -> Self {
        Self(error.to_string())
    }
}

/// Reads the settings. `GEOFENCED__` variables override the file, which
/// overrides the defaults.
pub fn load(path: Option<&Path>) -> Result<Settings, ConfigError> {
    let text = match path {
        Some(path) => read_text(path).map_err(ConfigError::new)?,
        None => String::new(),
    };
    from_text(&text, path)
}

/// Like [`load`], for a file that is already read.
pub fn from_text(text: &str, path: Option<&Path>) -> Result<Settings, ConfigError> {
    let mut variables = BTreeMap::new();
    // `std::env::vars` would panic on any variable that is not Unicode.
    for (name, value) in std::env::vars_os() {
        if let (Ok(name), Ok(value)) = (name.into_string(), value.into_string())
            && name.starts_with(VARIABLE_PREFIX)
        {
            variables.insert(name, value);
        }
    }
    with_overrides(text, path, variables)
}

fn with_overrides(
    text: &str,
    path: Option<&Path>,
    variables: BTreeMap<String, String>,
) -> Result<Settings, ConfigError> {
    let mut sources = Sources::new(path, text);
    let table = sources.merge(variables)?;
    Settings::new(table, path).map_err(|error| sources.locate(&error))
}
