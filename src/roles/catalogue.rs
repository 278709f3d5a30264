//! The POIs of the settings file and of the API together. Where both have an
//! id, the file wins.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::peers::{Edit, Edited, Refusal};
use crate::config::{ConfigError, Definition, Origin, PoiDefaults, Settings, Table};
use crate::engine::{PoiSet, Regrouping};
use crate::model::PoiId;

/// The keys of each POI that was made through the API, as a JSON object.
pub type ApiPois = BTreeMap<PoiId, Arc<str>>;

pub struct Catalogue {
    defaults: PoiDefaults,
    definitions: BTreeMap<PoiId, Definition>,
    pub pois: PoiSet,
}

impl Catalogue {
    /// A catalogue without POIs.
    pub fn empty(settings: &Settings) -> Self {
        Self {
            defaults: settings.defaults.clone(),
            definitions: BTreeMap::new(),
            pois: PoiSet::default(),
        }
    }

    pub fn new(settings: &Settings, api_pois: &ApiPois) -> Result<Self, ConfigError> {
        let mut catalogue = Self::empty(settings);
        let definitions = &mut catalogue.definitions;
        for definition in &settings.definitions {
            definitions.insert(definition.poi.id.clone(), definition.clone());
        }
        for (id, keys) in api_pois {
            if definitions.contains_key(id) {
                tracing::warn!(poi = ?id.as_str(), "the settings file now has this POI, and replaces the one made through the API");
                continue;
            }
            definitions.insert(id.clone(), define_stored(&settings.defaults, id, keys)?);
        }
        catalogue.pois = if definitions.len() == settings.definitions.len() {
            settings.pois.clone()
        } else {
            let pois = definitions
                .values()
                .map(|definition| definition.poi.clone());
            PoiSet::new(pois.collect()).map_err(|error| ConfigError(error.to_string()))?
        };
        Ok(catalogue)
    }

    /// Whether the POIs that were made through the API fit these settings.
    #[cfg(feature = "cluster")]
    pub fn check(settings: &Settings, view: &super::FenceView) -> Result<(), ConfigError> {
        let mut api_pois = ApiPois::new();
        for (id, listing) in view.listings().iter() {
            if listing.definition.origin == Origin::Api {
                api_pois.insert(id.clone(), listing.definition.keys.clone());
            }
        }
        Self::new(settings, &api_pois).map(drop)
    }

    pub fn get(&self, id: &PoiId) -> Option<&Definition> {
        self.definitions.get(id)
    }

    /// A refused edit changes nothing.
    pub fn edit(&mut self, Edit { poi, keys }: Edit) -> Result<(Edited, Regrouping), Refusal> {
        let edited = match (self.get(&poi).map(|old| old.origin), &keys) {
            (Some(Origin::File), _) => return Err(Refusal::InFile),
            (None, None) => return Err(Refusal::NotFound),
            (None, Some(_)) => Edited::Created,
            (Some(Origin::Api), Some(_)) => Edited::Replaced,
            (Some(Origin::Api), None) => Edited::Removed,
        };
        let new = keys.map(|keys| self.define(&poi, keys)).transpose()?;
        let regrouping = self
            .pois
            .edit(&poi, new.as_ref().map(|definition| definition.poi.clone()));
        let regrouping = regrouping.map_err(|error| Refusal::Invalid(error.to_string()))?;
        match new {
            Some(definition) => self.definitions.insert(poi, definition),
            None => self.definitions.remove(&poi),
        };
        Ok((edited, regrouping))
    }

    fn define(&self, id: &PoiId, mut keys: Table) -> Result<Definition, Refusal> {
        keys.entry("id").or_insert_with(|| id.as_str().into());
        let definition = self
            .defaults
            .define_from_api(keys)
            .map_err(|error| Refusal::Invalid(error.to_string()))?;
        if definition.poi.id != *id {
            return Err(Refusal::Invalid(
                "the id in the body differs from the one in the path: leave it out".to_owned(),
            ));
        }
        Ok(definition)
    }
}

/// Makes a POI again from the keys that the API was given.
pub fn define_stored(
    defaults: &PoiDefaults,
    id: &PoiId,
    keys: &str,
) -> Result<Definition, ConfigError> {
    let misfit = |problem: &dyn std::fmt::Display| {
        ConfigError(format!(
            "POI {:?}, made through the API, does not fit these settings: {problem}. \
             Undo the change and edit the POI first, or define the same id in the file",
            id.as_str()
        ))
    };
    let keys = serde_json::from_str(keys).map_err(|error| misfit(&error))?;
    defaults
        .define_from_api(keys)
        .map_err(|error| misfit(&error))
}
