//! All the settings, read section by section and checked against each other.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::error::SettingError;
use super::key_path::KeyPath;
use super::poi_entries::read_pois;
use super::poi_keys::KEYS;
use super::shapes::ShapeReader;
use super::streets::WALK_WITHOUT_STREETS;
use super::table::{
    Table, blame_item, keys_of, parse, prefixed, read_and_blame, refuse_rest, section, take,
};
use super::webhooks::{self, Webhook, WebhookKeys, read_webhooks};
use super::{
    BrokerSettings, ClusterSettings, Definition, FlowLimits, HttpSettings, LogSettings,
    MqttSettings, PoiDefaults, StoreSettings, TOP_LEVEL,
};
use crate::engine::{Capacity, Filter, PoiSet};
use crate::formats::payloads::{Decoder, Input, filters_overlap, widest_filters};
use crate::model::{Schedule, Slot};
use crate::transport::mqtt::Endpoint;

const DEFAULT_STATE_DIR: &str = "geofenced-state";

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
    pub webhooks: Vec<Webhook>,
    pub filter: Filter,
    /// The engine's part of `[limits]`.
    pub capacity: Capacity,
    /// The daemon's part of `[limits]`.
    pub flow: FlowLimits,
    pub defaults: PoiDefaults,
    pub definitions: Vec<Definition>,
    pub pois: PoiSet,
    /// What was ignored or looks wrong, for the user to see.
    pub warnings: Vec<String>,
}

impl Settings {
    pub(super) fn new(mut table: Table, path: Option<&Path>) -> Result<Self, SettingError> {
        let table = &mut table;
        refuse_unknown_sections(table)?;
        let folder = path.and_then(Path::parent).unwrap_or(Path::new(""));

        let mqtt = read_mqtt(table, folder)?;
        let mut broker: BrokerSettings = section(table, "broker")?;
        broker
            .resolve(folder)
            .map_err(|error| SettingError::invalid(error.key().as_str(), error))?;
        let mut cluster: ClusterSettings = section(table, "cluster")?;
        cluster.resolve(folder)?;
        let mut http: HttpSettings = section(table, "http")?;
        http.resolve(folder)?;
        if cluster.url.is_some() && mqtt.url.is_none() {
            let message = "cluster.url needs mqtt.url: an embedded broker would die with its node";
            return Err(SettingError::invalid("cluster.url", message));
        }

        let filter = read_and_blame("filter", &section(table, "filter")?, read_filter)?;
        let (capacity, flow) = read_and_blame("limits", &section(table, "limits")?, read_limits)?;
        let inputs: Option<Vec<Input>> = section(table, "inputs")?;
        let inputs = inputs.unwrap_or_else(|| vec![Input::default()]);
        let decoder = new_decoder(&inputs, &flow, &mqtt.prefix)?;
        if cluster.url.is_some() {
            check_shared_inputs(&inputs, &decoder)?;
        }

        let mut shapes = ShapeReader::new(Some(folder));
        let schedule = read_schedule(table)?;
        let events = section(table, "events")?;
        let learning = section(table, "learning")?;
        let defaults = PoiDefaults::new(&events, &learning, schedule, &mut shapes)?;

        let mut warnings = Vec::from_iter(overlap_warning(&inputs).filter(|_| mqtt.url.is_some()));
        warnings.extend(decoder.warnings());
        let store = section(table, "store")?;
        let webhooks = read_webhooks(section(table, "webhooks")?, folder)?;
        let definitions = read_pois(table, folder, &defaults, &mut shapes, &mut warnings)?;
        warnings.extend(webhooks::warnings(&webhooks, &store, &definitions));
        let has_map =
            defaults.walking.map.is_some() || definitions.iter().any(|it| it.streets.is_some());
        if defaults.walking.limit.is_some() && !has_map {
            return Err(SettingError::invalid(
                "learning.walk_m",
                WALK_WITHOUT_STREETS,
            ));
        }
        warnings.extend(shapes.into_warnings());
        let pois = definitions.iter().map(|definition| definition.poi.clone());
        let pois = PoiSet::new(pois.collect()).map_err(SettingError::without_key)?;

        let state_dir: Option<PathBuf> = section(table, "state_dir")?;
        Ok(Self {
            path: path.map(Path::to_owned),
            state_dir: folder.join(state_dir.unwrap_or(DEFAULT_STATE_DIR.into())),
            mqtt,
            broker,
            http,
            store,
            cluster,
            log: section(table, "log")?,
            inputs,
            decoder,
            webhooks,
            filter,
            capacity,
            flow,
            defaults,
            definitions,
            pois,
            warnings,
        })
    }

    /// The inputs' MQTT filters, sorted and each once.
    pub fn filters(&self) -> Vec<String> {
        let topics: BTreeSet<&String> = self.inputs.iter().map(|input| &input.topic).collect();
        topics.into_iter().cloned().collect()
    }

    /// Those of the filters that no other one covers.
    pub fn subscriptions(&self) -> Vec<String> {
        widest_filters(&self.filters())
    }

    /// The values that decide what is published, by key. The nodes of a cluster
    /// must agree on them.
    pub fn behaviour(&self) -> BTreeMap<String, Value> {
        let defaults = &self.defaults;
        let mut fingerprints = BTreeMap::new();
        for definition in &self.definitions {
            fingerprints.insert(&definition.poi.id, definition.fingerprint());
        }
        let webhooks = self.webhooks.iter().map(Webhook::behaviour);
        let single_keys = [
            ("webhooks", webhooks.collect()),
            ("mqtt.presence", json!(self.mqtt.presence)),
            ("mqtt.prefix", json!(self.mqtt.prefix)),
            ("mqtt.client_id", json!(self.mqtt.client_id)),
            (
                "cluster.shared_sessions",
                json!(self.cluster.shared_sessions),
            ),
            ("learning.keep_out", json!(defaults.borders.keep_out)),
            ("learning.within", json!(defaults.borders.within)),
            (
                "learning.streets",
                json!(defaults.walking.map.as_ref().map(|map| map.checksum)),
            ),
            ("learning.walk_m", json!(defaults.walking.limit)),
            ("the defaults of sites", json!(defaults.site)),
            ("inputs", json!(self.inputs)),
            ("slots", json!(defaults.schedule.slots())),
            ("pois", json!(fingerprints)),
        ];
        let sections = [
            ("filter", json!(self.filter)),
            ("limits", json!(self.capacity)),
            ("events", json!(defaults.common.rules)),
            ("learning", json!(defaults.common.learning)),
            ("learning", json!(defaults.common.tuning)),
        ];

        let mut values = BTreeMap::new();
        for (key, value) in single_keys {
            values.insert(key.to_owned(), value);
        }
        for (section, table) in sections {
            for (key, value) in table.as_object().into_iter().flatten() {
                values.insert(format!("{section}.{key}"), value.clone());
            }
        }
        values
    }
}

/// Every section, and every key in its dotted form. For `[[pois]]`, it leaves
/// out those that are also in `[events]` or `[learning]`.
pub(super) fn all_keys() -> Vec<String> {
    let sections = [
        ("mqtt", keys_of::<MqttSettings>()),
        ("broker", keys_of::<BrokerSettings>()),
        ("http", keys_of::<HttpSettings>()),
        ("store", keys_of::<StoreSettings>()),
        ("cluster", keys_of::<ClusterSettings>()),
        ("log", keys_of::<LogSettings>()),
        ("inputs", keys_of::<Input>()),
        ("webhooks", keys_of::<WebhookKeys>()),
        ("filter", keys_of::<Filter>()),
        ("limits", limit_keys()),
        ("events", KEYS.events.clone()),
        ("learning", KEYS.learning.clone()),
        ("pois", KEYS.own.clone()),
    ];
    let mut all = TOP_LEVEL.map(str::to_owned).to_vec();
    all.extend(sections.iter().map(|(name, _)| (*name).to_owned()));
    for (name, keys) in &sections {
        all.extend(prefixed(name, keys));
    }
    all
}

fn check_shared_inputs(inputs: &[Input], decoder: &Decoder) -> Result<(), SettingError> {
    for (index, input) in inputs.iter().enumerate() {
        if input.topic.starts_with("$share/") && decoder.joins_topics(index) {
            let message = format!(
                "the input {:?} joins two topics, which a shared subscription would deal to \
                 different nodes: take $share out of it",
                input.topic
            );
            return Err(SettingError::invalid("inputs", message));
        }
    }
    Ok(())
}

fn overlap_warning(inputs: &[Input]) -> Option<String> {
    let topics: Vec<String> = inputs.iter().map(|input| input.topic.clone()).collect();
    let widest = widest_filters(&topics);
    widest.iter().enumerate().find_map(|(index, one)| {
        let other = widest[..index]
            .iter()
            .find(|other| filters_overlap(one, other))?;
        Some(format!(
            "the inputs {other:?} and {one:?} partly overlap, and some brokers then send a fix \
             twice: part them, or add a last input whose topic covers both"
        ))
    })
}

fn limit_keys() -> Vec<String> {
    [keys_of::<Capacity>(), keys_of::<FlowLimits>()].concat()
}

fn refuse_unknown_sections(table: &mut Table) -> Result<(), SettingError> {
    // Dotted keys are suggested too, for a key that lacks its section.
    let known = all_keys();
    let top_level: Vec<&String> = known.iter().filter(|key| !key.contains('.')).collect();
    let accepted = take(table, &top_level);
    refuse_rest(KeyPath::default(), table, &known)?;
    *table = accepted;
    Ok(())
}

fn read_mqtt(table: &mut Table, folder: &Path) -> Result<MqttSettings, SettingError> {
    let mut mqtt: MqttSettings = section(table, "mqtt")?;
    mqtt.resolve(folder)
        .map_err(|error| SettingError::invalid(error.key(), error))?;
    // This reads the password and the certificates, and opens no connection.
    Endpoint::new(&mqtt).map_err(|error| SettingError::invalid(error.key().as_str(), error))?;
    Ok(mqtt)
}

fn read_filter(keys: Table) -> Result<Filter, SettingError> {
    let filter: Filter = parse("filter", keys)?;
    filter
        .validate()
        .map_err(|error| SettingError::in_section("filter", error))?;
    Ok(filter)
}

fn read_limits(mut keys: Table) -> Result<(Capacity, FlowLimits), SettingError> {
    let capacity: Capacity = parse("limits", take(&mut keys, &keys_of::<Capacity>()))?;
    let flow: FlowLimits = parse("limits", take(&mut keys, &keys_of::<FlowLimits>()))?;
    refuse_rest("limits", &keys, &limit_keys())?;
    capacity
        .validate()
        .map_err(|error| SettingError::in_section("limits", error))?;
    flow.validate()?;
    Ok((capacity, flow))
}

fn new_decoder(inputs: &[Input], flow: &FlowLimits, prefix: &str) -> Result<Decoder, SettingError> {
    let build = |inputs: &[Input]| Decoder::new(inputs, flow.payload(), prefix);
    build(inputs).map_err(|error| {
        let path = blame_item("inputs", inputs, |inputs| build(inputs).is_ok());
        SettingError::invalid(path, error)
    })
}

fn read_schedule(table: &mut Table) -> Result<Schedule, SettingError> {
    let slots: Vec<Slot> = match table.get("slots").and_then(Value::as_str) {
        Some("commute") => Slot::commute(),
        // A variable gives the list as JSON text.
        Some(other) if !other.starts_with('[') => {
            let message =
                format!("slots is {other:?}: use \"commute\", or write [[slots]] sections");
            return Err(SettingError::invalid("slots", message));
        }
        _ => section(table, "slots")?,
    };
    Schedule::new(&slots).map_err(|error| {
        let path = blame_item("slots", &slots, |slots| Schedule::new(slots).is_ok());
        SettingError::invalid(path, error)
    })
}
