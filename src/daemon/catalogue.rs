//! The POIs of the settings file and of the API together. Where both have an id, the file wins.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::service::{Edited, Refusal};
use crate::config::{Definition, Origin, PoiDefaults, Settings, Table};
use crate::engine::PoiSet;
use crate::model::PoiId;

/// The keys of each POI made through the API, as a JSON object.
pub type ApiPois = BTreeMap<PoiId, Arc<str>>;

pub struct Catalogue {
    defaults: PoiDefaults,
    definitions: BTreeMap<PoiId, Definition>,
    pub pois: PoiSet,
}

impl Catalogue {
    pub fn new(settings: &Settings, api_pois: &ApiPois) -> Result<Self, String> {
        let by_id = settings
            .definitions
            .iter()
            .map(|definition| (definition.poi.id.clone(), definition.clone()));
        let mut definitions: BTreeMap<PoiId, Definition> = by_id.collect();
        for (id, keys) in api_pois {
            if definitions.contains_key(id) {
                tracing::warn!(poi = ?id.as_str(), "the settings file now has this POI, and replaces the one made through the API");
                continue;
            }
            let definition = define_stored(&settings.defaults, keys).map_err(|problem| {
                format!(
                    "POI {:?}, made through the API, does not fit these settings: {problem}. \
                     Undo the change and edit the POI first, or define the same id in the file",
                    id.as_str()
                )
            })?;
            definitions.insert(id.clone(), definition);
        }
        let pois = match definitions.len() == settings.definitions.len() {
            true => settings.pois.clone(),
            false => set_of(definitions.values())?,
        };
        Ok(Self {
            defaults: settings.defaults.clone(),
            definitions,
            pois,
        })
    }

    pub fn get(&self, id: &PoiId) -> Option<&Definition> {
        self.definitions.get(id)
    }

    pub fn api_pois(&self) -> ApiPois {
        let from_api = self
            .definitions
            .iter()
            .filter(|(_, definition)| definition.origin == Origin::Api);
        from_api
            .map(|(id, definition)| (id.clone(), definition.keys.clone()))
            .collect()
    }

    /// A refused edit changes nothing.
    pub fn edit(&mut self, id: &PoiId, keys: Option<Table>) -> Result<Edited, Refusal> {
        let edited = match (self.get(id).map(|old| old.origin), &keys) {
            (Some(Origin::File), _) => return Err(Refusal::InFile),
            (None, None) => return Err(Refusal::NotFound),
            (None, Some(_)) => Edited::Created,
            (Some(_), Some(_)) => Edited::Replaced,
            (Some(_), None) => Edited::Removed,
        };
        let new = keys
            .map(|keys| self.define(id, keys))
            .transpose()
            .map_err(Refusal::Invalid)?;
        let others = self
            .definitions
            .values()
            .filter(|definition| definition.poi.id != *id);
        self.pois = set_of(others.chain(&new)).map_err(Refusal::Invalid)?;
        match new {
            Some(definition) => self.definitions.insert(id.clone(), definition),
            None => self.definitions.remove(id),
        };
        Ok(edited)
    }

    fn define(&self, id: &PoiId, mut keys: Table) -> Result<Definition, String> {
        keys.entry("id").or_insert_with(|| id.as_str().into());
        let definition = self.defaults.define_from_api(keys)?;
        if definition.poi.id != *id {
            return Err(
                "the id in the body differs from the one in the path: leave it out".to_owned(),
            );
        }
        Ok(definition)
    }
}

pub fn define_stored(defaults: &PoiDefaults, keys: &str) -> Result<Definition, String> {
    defaults.define_from_api(serde_json::from_str(keys).map_err(|error| error.to_string())?)
}

fn set_of<'a>(definitions: impl Iterator<Item = &'a Definition>) -> Result<PoiSet, String> {
    PoiSet::new(
        definitions
            .map(|definition| definition.poi.clone())
            .collect(),
    )
    .map_err(|error| error.to_string())
}
