//! Reading and writing the roster in NATS.

use anyhow::{Result, bail};
use serde::Deserialize;

use super::roster::Roster;
use crate::config::ConfigError;
use crate::store::format::FORMAT_VERSION;
use crate::store::jetstream::Nats;
use crate::store::jetstream::server::{Storable, Stream, WriteError};

const KEY: &str = "roster";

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

pub(super) fn parse(json: &[u8]) -> Result<Roster> {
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
