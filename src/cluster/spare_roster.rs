//! A copy of the roster in the state stream.
//!
//! It brings the roster back if the leases alone are lost. It is written only once
//! every role has a log, and so also shows when one of those is lost.

use anyhow::Result;

use super::roster::Roster;
use super::roster_store::parse;
use crate::store::LogName;
use crate::store::jetstream::server::{Storable, Stream};
use crate::store::jetstream::{CommitWriter, Nats, SPARE_ROSTER};

pub async fn store_spare_roster(nats: &Nats, roster: &Roster) -> Result<()> {
    // The claims would hide it.
    if has_lost_a_log(nats, roster.partitions).await? {
        nats.losses.report(Stream::State);
    }
    let subjects = nats.server.subjects(Stream::State).await?;
    for log in missing_logs(nats, roster.partitions, &subjects) {
        CommitWriter::claim(nats, log).await?;
    }
    let spare = Storable {
        subject: nats.subject_in(Stream::State, SPARE_ROSTER),
        id: Nats::writer_id(),
        after: None,
        payload: serde_json::to_vec(&roster.without_members())?.into(),
    };
    let sequence = nats.store(&spare).await?;
    let subject = Some(spare.subject.as_str());
    // The commit logs report a user that may not purge.
    let _ = nats.server.purge(Stream::State, subject, sequence).await;
    Ok(())
}

pub(super) async fn load_spare_roster(nats: &Nats) -> Result<Option<Roster>> {
    let subject = nats.subject_in(Stream::State, SPARE_ROSTER);
    let spare = nats.server.last(Stream::State, &subject).await?;
    spare.map(|spare| parse(&spare.payload)).transpose()
}

pub(super) async fn has_lost_a_log(nats: &Nats, partitions: u8) -> Result<bool> {
    let subjects = nats.server.subjects(Stream::State).await?;
    let has_spare = subjects.contains(&nats.subject_in(Stream::State, SPARE_ROSTER));
    Ok(has_spare && !missing_logs(nats, partitions, &subjects).is_empty())
}

fn missing_logs(nats: &Nats, partitions: u8, subjects: &[String]) -> Vec<LogName> {
    let mut logs: Vec<LogName> = (0..partitions).map(LogName::Partition).collect();
    logs.extend([LogName::Planner, LogName::mqtt_sink()]);
    logs.retain(|log| !subjects.contains(&nats.subject_in(Stream::State, log)));
    logs
}
