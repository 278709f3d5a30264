//! Loading, merging and validating the settings.

mod daemon;
mod http;
mod pois;
mod table;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub use self::daemon::*;
pub use self::http::HttpSettings;
pub use self::pois::{Definition, Origin, PoiDefaults};
use self::pois::{KEYS, ShapeReader, prefixed, take_foreign_columns};
pub use self::table::Table;
use self::table::{keys_of, parse, refuse_rest, take};
use crate::engine::{Capacity, Filter, PoiSet};
use crate::formats::fields::text::read_text;
use crate::formats::payloads::{Decoder, Input};
use crate::formats::places::poi_list;
use crate::model::{Schedule, Slot};
pub use crate::transport::broker::BrokerSettings;
pub use crate::transport::mqtt::MqttSettings;
pub use crate::transport::secret::Secret;

const TOP_LEVEL: [&str; 4] = ["state_dir", "slots", "pois", "poi_files"];

/// A wrong setting. It names the file, the key and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub String);

impl ConfigError {
    pub fn new(error: impl std::fmt::Display) -> Self {
        Self(error.to_string())
    }
}

#[derive(Clone, Debug)]
pub struct Settings {
    /// The file that these came from.
    pub path: Option<PathBuf>,
    pub state_dir: PathBuf,
    pub mqtt: MqttSettings,
    pub broker: BrokerSettings,
    pub http: HttpSettings,
    pub store: StoreSettings,
    pub cluster: ClusterSettings,
    pub log: LogSettings,
    pub inputs: Vec<Input>,
    pub decoder: Decoder,
    pub filter: Filter,
    pub capacity: Capacity,
    pub flow: FlowLimits,
    pub defaults: PoiDefaults,
    pub definitions: Vec<Definition>,
    pub pois: PoiSet,
    /// What was passed over, for the user to see.
    pub warnings: Vec<String>,
}

/// The defaults, under the file if there is one, under the `GEOFENCED__*` environment variables.
pub fn load(path: Option<&Path>) -> Result<Settings, ConfigError> {
    let text = path
        .map(read_text)
        .transpose()
        .map_err(|error| ConfigError(error.to_string()))?;
    from_text(&text.unwrap_or_default(), path)
}

/// Like [`load`], for settings that are already read.
pub fn from_text(text: &str, path: Option<&Path>) -> Result<Settings, ConfigError> {
    let readable = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        name.into_string().ok().zip(value.into_string().ok())
    };
    let overrides = std::env::vars_os()
        .filter_map(readable)
        .filter(|(name, _)| name.starts_with("GEOFENCED__"));
    with_overrides(text, path, overrides.collect())
}

fn with_overrides(
    text: &str,
    path: Option<&Path>,
    overrides: config::Map<String, String>,
) -> Result<Settings, ConfigError> {
    let source = match (path, overrides.is_empty()) {
        (Some(path), true) => path.display().to_string(),
        (Some(path), false) => format!("{} or a GEOFENCED__ variable", path.display()),
        (None, _) => "a GEOFENCED__ variable".to_owned(),
    };
    let merged = config::Config::builder()
        .add_source(config::File::from_str(text, config::FileFormat::Toml))
        .add_source(
            config::Environment::with_prefix("GEOFENCED")
                .separator("__")
                .ignore_empty(true)
                .source(Some(overrides)),
        )
        .build()
        .and_then(config::Config::try_deserialize);
    let table = merged.map_err(|error| without_quoted_line(&error.to_string()));
    table
        .and_then(|table| Settings::new(table, path))
        .map_err(|problem| ConfigError(format!("{source}: {problem}")))
}

/// The TOML parser quotes the faulty line, which may hold a password.
fn without_quoted_line(message: &str) -> String {
    let quoted = |line: &&str| {
        line.trim_start_matches(|letter: char| letter == ' ' || letter.is_ascii_digit())
            .starts_with('|')
    };
    let lines: Vec<&str> = message
        .lines()
        .filter(|line| !quoted(line) && !line.is_empty())
        .collect();
    let hint = if message.contains('\\') {
        " (write a Windows path in 'single quotes')"
    } else {
        ""
    };
    lines.join(": ") + hint
}

/// Every key, dotted, with those of `[[pois]]` that are not also in `[events]` or `[learning]`.
fn all_keys() -> Vec<String> {
    let sections = [
        ("mqtt", keys_of::<MqttSettings>()),
        ("broker", keys_of::<BrokerSettings>()),
        ("http", keys_of::<HttpSettings>()),
        ("store", keys_of::<StoreSettings>()),
        ("cluster", keys_of::<ClusterSettings>()),
        ("log", keys_of::<LogSettings>()),
        ("inputs", keys_of::<Input>()),
        ("filter", keys_of::<Filter>()),
        ("limits", limit_keys()),
        ("events", KEYS.events.clone()),
        ("learning", KEYS.learning.clone()),
        ("pois", KEYS.own.clone()),
    ];
    let names = TOP_LEVEL
        .into_iter()
        .chain(sections.iter().map(|section| section.0))
        .map(str::to_owned);
    names
        .chain(
            sections
                .iter()
                .flat_map(|(section, keys)| prefixed(section, keys)),
        )
        .collect()
}

fn limit_keys() -> Vec<String> {
    [keys_of::<Capacity>(), keys_of::<FlowLimits>()].concat()
}

fn section<T: Default + DeserializeOwned>(table: &mut Table, key: &str) -> Result<T, String> {
    table
        .remove(key)
        .map_or_else(|| Ok(T::default()), |value| parse(key, value))
}

impl Settings {
    fn new(mut table: Table, path: Option<&Path>) -> Result<Self, String> {
        let known = all_keys();
        let mut unknown = std::mem::take(&mut table);
        let table = &mut take(
            &mut unknown,
            &known
                .iter()
                .filter(|key| !key.contains('.'))
                .cloned()
                .collect::<Vec<_>>(),
        );
        refuse_rest("", &unknown, &known)?;
        let folder = path.and_then(Path::parent).unwrap_or(Path::new(""));

        let mut mqtt: MqttSettings = section(table, "mqtt")?;
        let mut broker: BrokerSettings = section(table, "broker")?;
        let mut cluster: ClusterSettings = section(table, "cluster")?;
        let mut http: HttpSettings = section(table, "http")?;
        mqtt.resolve(folder).map_err(|error| error.to_string())?;
        crate::transport::mqtt::Endpoint::new(&mqtt).map_err(|error| error.to_string())?;
        broker.resolve(folder).map_err(|error| error.to_string())?;
        cluster.resolve(folder)?;
        http.resolve(folder)?;
        if cluster.url.is_some() && mqtt.url.is_none() {
            return Err(
                "cluster.url needs mqtt.url: an embedded broker would die with its node".to_owned(),
            );
        }

        let filter: Filter = section(table, "filter")?;
        filter
            .validate()
            .map_err(|problem| format!("[filter] {problem}"))?;
        let mut limits: Table = section(table, "limits")?;
        let capacity: Capacity = parse("limits", take(&mut limits, &keys_of::<Capacity>()))?;
        let flow: FlowLimits = parse("limits", take(&mut limits, &keys_of::<FlowLimits>()))?;
        refuse_rest("limits", &limits, &limit_keys())?;
        capacity
            .validate()
            .and_then(|()| flow.validate())
            .map_err(|problem| format!("[limits] {problem}"))?;
        let inputs = section::<Option<Vec<Input>>>(table, "inputs")?
            .unwrap_or_else(|| vec![Input::default()]);

        let (mut shapes, schedule) = (ShapeReader::new(Some(folder)), schedule(table)?);
        let defaults = PoiDefaults::new(
            section(table, "events")?,
            section(table, "learning")?,
            schedule,
            &mut shapes,
        )?;
        let mut warnings = Vec::new();
        let mut definitions = Vec::new();
        for (place, keys) in poi_keys(table, folder, &mut warnings)? {
            definitions.push(
                defaults
                    .define(keys, &mut shapes, Origin::File)
                    .map_err(|problem| format!("{place}: {problem}"))?,
            );
        }
        warnings.extend(definitions.iter().find_map(Definition::warning));
        Ok(Self {
            path: path.map(Path::to_owned),
            state_dir: folder.join(
                section::<Option<PathBuf>>(table, "state_dir")?.unwrap_or("geofenced-state".into()),
            ),
            decoder: Decoder::new(&inputs, flow.payload(), &mqtt.prefix)?,
            pois: PoiSet::new(
                definitions
                    .iter()
                    .map(|definition| definition.poi.clone())
                    .collect(),
            )
            .map_err(|error| error.to_string())?,
            store: section(table, "store")?,
            log: section(table, "log")?,
            mqtt,
            broker,
            http,
            cluster,
            inputs,
            filter,
            capacity,
            flow,
            defaults,
            definitions,
            warnings,
        })
    }

    /// The MQTT filters to subscribe to, each once.
    pub fn filters(&self) -> Vec<String> {
        self.inputs
            .iter()
            .map(|input| input.topic.clone())
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    /// By key, the values that decide what is published. The nodes of a cluster must agree on them.
    pub fn behaviour(&self) -> BTreeMap<String, Value> {
        let PoiDefaults {
            rules,
            learning,
            tuning,
            borders,
            schedule,
        } = &self.defaults;
        let shapes = json!({"keep_out": borders.keep_out, "within": borders.within});
        let sections = [
            ("filter", json!(self.filter)),
            ("limits", json!(self.capacity)),
            ("events", json!(rules)),
            ("learning", json!(learning)),
            ("learning", json!(tuning)),
            ("learning", shapes),
        ];
        let mut values = BTreeMap::from([
            ("mqtt.prefix".to_owned(), json!(self.mqtt.prefix)),
            ("mqtt.client_id".to_owned(), json!(self.mqtt.client_id)),
            (
                "cluster.shared_sessions".to_owned(),
                json!(self.cluster.shared_sessions),
            ),
            ("inputs".to_owned(), json!(self.inputs)),
            ("slots".to_owned(), json!(schedule.slots())),
        ]);
        for (section, table) in sections {
            let entries = table.as_object().into_iter().flatten();
            values.extend(entries.map(|(key, value)| (format!("{section}.{key}"), value.clone())));
        }
        let fingerprints = self
            .definitions
            .iter()
            .map(|definition| (&definition.poi.id, definition.fingerprint()));
        values.insert(
            "pois".to_owned(),
            json!(fingerprints.collect::<BTreeMap<_, _>>()),
        );
        values
    }
}

fn schedule(table: &mut Table) -> Result<Schedule, String> {
    let slots: Vec<Slot> = match table.get("slots").and_then(Value::as_str) {
        Some("commute") => Slot::commute(),
        Some(other) if !other.starts_with('[') => {
            return Err(format!(
                "slots is {other:?}: use \"commute\", or write [[slots]] sections"
            ));
        }
        _ => section(table, "slots")?,
    };
    Schedule::new(&slots)
}

/// The keys of each POI in `[[pois]]` and `poi_files`, with where it stands.
fn poi_keys(
    table: &mut Table,
    folder: &Path,
    warnings: &mut Vec<String>,
) -> Result<Vec<(String, Table)>, String> {
    let name = |keys: &Table, place: String| {
        keys.get("id")
            .map_or(place.clone(), |id| format!("POI {id} ({place})"))
    };
    let listed = section::<Vec<Table>>(table, "pois")?.into_iter().zip(1..);
    let mut pois: Vec<_> = listed
        .map(|(keys, number)| (name(&keys, format!("[[pois]] number {number}")), keys))
        .collect();
    for file in section::<Vec<PathBuf>>(table, "poi_files")? {
        let mut ignored = BTreeSet::new();
        for mut row in
            poi_list::read(&folder.join(&file)).map_err(|error| format!("poi_files: {error}"))?
        {
            ignored.extend(take_foreign_columns(&mut row.keys));
            pois.push((name(&row.keys, row.location), row.keys));
        }
        if !ignored.is_empty() {
            warnings.push(format!(
                "{}: these columns are no settings, and are ignored: {ignored:?}",
                file.display()
            ));
        }
    }
    Ok(pois)
}
