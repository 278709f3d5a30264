//! An engine together with its stored state.

use anyhow::Result;

use super::catalogue::Catalogue;
use super::ledger::Ledger;
use super::store::{Folder, Store};
use crate::config::{ConfigError, Settings};
use crate::daemon::ledger::Extent;
use crate::engine::{Engine, Journaled, Output, Regridded};
use crate::formats::output::Topics;
use crate::model::Time;

pub struct State {
    pub engine: Engine,
    pub ledger: Ledger,
    pub catalogue: Catalogue,
    pub store: Store,
}

impl State {
    /// Restores the engine and gives it today's POIs. Its outputs then hold every fence.
    pub fn open(folder: Folder, settings: &Settings, now: Time) -> Result<Self> {
        let (mut engine, mut ledger) = (
            Engine::new(settings.filter, settings.capacity, now),
            Ledger::default(),
        );
        folder.replay(|commit| ledger.restore(commit, &mut (&mut engine).into()))?;
        let catalogue = Catalogue::new(settings, &ledger.api_pois).map_err(ConfigError)?;
        engine.tracker.start_journal();
        engine.planner.start_journal();
        let mut state = Self {
            engine,
            ledger,
            catalogue,
            store: Store::open(folder, settings.store)?,
        };
        state.adopt_catalogue(now);
        Ok(state)
    }

    /// For a driver without a broker: queues the engine's outputs, and stores them with its changes.
    pub fn save(&mut self, topics: &Topics, now: Time) -> Result<()> {
        while let Some(output) = self.engine.poll_output() {
            match output {
                Output::Event(event) => self.ledger.queue_event(&event, topics),
                Output::Notice(notice) => self.ledger.queue_notice(&notice, topics),
            }
        }
        let commit = self
            .ledger
            .prepare((&mut self.engine).into(), Extent::All, now);
        self.store.write(&commit, now)?;
        self.ledger.confirm(&commit);
        Ok(())
    }

    pub fn adopt_catalogue(&mut self, now: Time) {
        self.ledger.set_api_pois(self.catalogue.api_pois());
        report(&self.engine.set_pois(&self.catalogue.pois, now));
    }
}

pub fn report(regridded: &[Regridded]) {
    for Regridded { poi, kept, lost } in regridded {
        let poi = poi.as_str();
        tracing::warn!(
            ?poi,
            kept,
            lost,
            "the POI's grid or slots changed: (cell, user) pairs that no longer apply are dropped"
        );
    }
}
