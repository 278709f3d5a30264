//! Loading history into a stopped node's state.

use anyhow::Result;

use super::clock;
use super::state::State;
use super::store::Folder;
use crate::config::Settings;
use crate::engine::{Importer, Journaled};
use crate::formats::output::Topics;
use crate::model::Fix;

const COMMIT_BYTES: usize = 4 << 20;

/// Counts the fixes, which come in time order, and returns how many counted for any POI.
/// The daemon learns from them as it next starts. Importing the same fixes again changes nothing.
pub fn import<'a>(settings: &Settings, fixes: impl Iterator<Item = Fix<'a>>) -> Result<usize> {
    let now = clock::now();
    let mut state = State::open(Folder::lock(&settings.state_dir)?, settings, now)?;
    // Changed settings may have ended visits or removed fences. The daemon publishes that when it starts.
    let topics = Topics::new(&settings.mqtt.prefix);
    let (mut importer, mut counted) = (Importer::default(), 0);
    for fix in fixes {
        counted += usize::from(importer.import(&mut state.engine.tracker, &fix, now));
        if state.engine.tracker.changed_bytes() >= COMMIT_BYTES {
            state.save(&topics, now)?;
        }
    }
    state.save(&topics, now)?;
    Ok(counted)
}
