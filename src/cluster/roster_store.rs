//! Reading and writing the roster in NATS.

use anyhow::{Result, bail};
use serde::Deserialize;

use super::roster::Roster;
use crate::config::ConfigError;
use crate::store::format::FORMAT_VERSION;
use crate::store::jetstream::Nats;
use crate::store::jetstream::server::{Storable, Stream, WriteError};

const KEY: &str = "roster";
/// The subject in the state stream that has a copy, in case the leases alone are lost.
pub const SPARE_ROSTER: &str = "roster";

/// The roster, and what to give [`replace_roster`]. `None` for a cluster that has never run.
pub async fn load_roster(nats: &Nats) -> Result<(Option<Roster>, u64)> {
    let subject = nats.subject_in(Stream::Leases, KEY);
    let Some(entry) = nats.server.last(Stream::Leases, &subject).await? else {
        return Ok((None, 0));
    };
    // That is how a bucket marks a key as deleted.
    if entry.payload.is_empty() {
        return Ok((None, entry.sequence));
    }
    Ok((Some(parse(&entry.payload)?), entry.sequence))
}

fn parse(json: &[u8]) -> Result<Roster> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let Versioned { format } = serde_json::from_slice(json)?;
    if format > FORMAT_VERSION {
        bail!(ConfigError(format!(
            "the cluster's state has format {format}, from a newer geofenced: run that release"
        )));
    }
    Ok(serde_json::from_slice(json)?)
}

pub async fn store_spare_roster(nats: &Nats, roster: &Roster) -> Result<()> {
    let spare = Storable {
        subject: nats.subject_in(Stream::State, SPARE_ROSTER),
        id: Nats::writer_id(),
        after: None,
        payload: serde_json::to_vec(&roster.without_members())?.into(),
    };
    let sequence = nats.store(&spare).await?;
    let older = nats
        .server
        .purge(Stream::State, Some(&spare.subject), sequence);
    // The commit logs report a user that may not purge.
    let _ = older.await;
    Ok(())
}

pub(super) async fn load_spare_roster(nats: &Nats) -> Result<Option<Roster>> {
    let subject = nats.subject_in(Stream::State, SPARE_ROSTER);
    let spare = nats.server.last(Stream::State, &subject).await?;
    spare.map(|spare| parse(&spare.payload)).transpose()
}

/// Compare-and-set. Says whether `loaded` was still the latest.
pub async fn replace_roster(nats: &Nats, roster: &Roster, loaded: u64) -> Result<bool> {
    let message = Storable {
        subject: nats.subject_in(Stream::Leases, KEY),
        id: Nats::writer_id(),
        after: Some(loaded),
        payload: serde_json::to_vec(roster)?.into(),
    };
    match nats.server.store(&message).await {
        Ok(_) => Ok(true),
        Err(WriteError::Overtaken) => Ok(false),
        Err(error) => Err(error.into()),
    }
}
