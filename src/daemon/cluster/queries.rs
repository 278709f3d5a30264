//! Answering the HTTP API's queries from any node.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::Cluster;
use super::ask::{Edit, Question};
use super::roster::{Agreement, Role};
use crate::config::{Settings, Table};
use crate::daemon::reload;
use crate::daemon::service::{Edited, Query, Refusal, Reply};
use crate::engine::{CountsSnapshot, Occupant};
use crate::model::PoiId;

const QUERIES_AT_ONCE: usize = 64;
/// Other nodes log events too, so streams of them look this often.
const LOG_POLL: Duration = Duration::from_millis(250);

pub async fn serve(cluster: Cluster, mut queries: mpsc::Receiver<Query>) {
    let mut answering = JoinSet::new();
    while let Some(query) = queries.recv().await {
        if answering.len() >= QUERIES_AT_ONCE {
            answering.join_next().await;
        }
        answering.spawn(answer(cluster.clone(), query));
    }
}

async fn answer(cluster: Cluster, query: Query) {
    match query {
        Query::Occupants {
            poi,
            after,
            limit,
            reply,
        } => {
            let shares = cluster
                .ask_partitions::<Vec<Occupant>>(&Question::Occupants { poi, after, limit })
                .await;
            send(
                reply,
                shares.map(|shares| {
                    Ok({
                        let mut all = shares.concat();
                        all.sort_unstable_by(|a, b| a.device.cmp(&b.device));
                        all.truncate(limit);
                        all
                    })
                }),
            );
        }
        Query::Counts { poi, reply } => {
            send(
                reply,
                cluster
                    .ask_partitions(&Question::Counts(poi))
                    .await
                    .map(|shares| Ok(CountsSnapshot::sum(shares))),
            );
        }
        Query::Events {
            after,
            limit,
            reply,
        } => send(reply, cluster.nats.read_events(after, limit).await.map(Ok)),
        Query::Edit { poi, keys, reply } => send(reply, edit(cluster, poi, keys).await),
        Query::Reload(settings) => reload::report(
            check_reload(&cluster.settings, &settings),
            &cluster.shared.metrics,
        ),
    }
}

fn send<T>(reply: Reply<T>, answer: Result<Result<T, Refusal>>) {
    let _ =
        reply.send(answer.unwrap_or_else(|error| Err(Refusal::Unavailable(format!("{error:#}")))));
}

async fn edit(
    mut cluster: Cluster,
    poi: PoiId,
    keys: Option<Table>,
) -> Result<Result<Edited, Refusal>> {
    let keys = keys.map(|keys| serde_json::Value::from(keys).to_string());
    if keys
        .as_ref()
        .is_some_and(|keys| keys.len() + 1024 > cluster.nats.client.max_payload())
    {
        return Ok(Err(Refusal::Invalid(
            "the POI is larger than NATS's max_payload: simplify its polygons".to_owned(),
        )));
    }
    let answer: Result<(Edited, u64), Refusal> =
        cluster.nats.ask(Role::Planner, &Edit { poi, keys }).await?;
    if let Ok((_, bulletin)) = answer {
        tokio::time::timeout(
            Duration::from_secs(5),
            cluster.heard.wait_for(|heard| heard.number >= bulletin),
        )
        .await??;
    }
    Ok(answer.map(|(edited, _)| edited))
}

fn check_reload(running: &Settings, new: &Settings) -> Result<(), String> {
    match (
        Agreement::of(running).first_difference(&Agreement::of(new)),
        reload::needing_restart(running, new).first(),
    ) {
        (Some(key), _) => Err(format!(
            "{key} must be the same on every node: stop them all, and start them with the new settings"
        )),
        (None, Some(part)) => Err(format!("changes to {part} need a restart of this node")),
        (None, None) => Ok(()),
    }
}

/// Keeps up the parts of the view that no bulletin tells of.
pub async fn watch_partitions(cluster: Cluster) {
    let view = &cluster.shared.view;
    let occupancy = async {
        loop {
            if let Ok(shares) = cluster
                .ask_partitions::<Vec<(PoiId, u32)>>(&Question::Occupancy)
                .await
            {
                let mut totals: BTreeMap<PoiId, u32> = BTreeMap::new();
                shares
                    .into_iter()
                    .flatten()
                    .for_each(|(poi, occupants)| *totals.entry(poi).or_default() += occupants);
                view.post_occupancy(totals.iter().map(|(poi, occupants)| (poi, *occupants)));
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    };
    let log = async {
        loop {
            tokio::time::sleep(LOG_POLL).await;
            view.logged.send_replace(());
        }
    };
    tokio::join!(occupancy, log);
}
