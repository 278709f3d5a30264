//! Telling the living from the dead.
//!
//! Heartbeats are plain messages that every node hears, so no two nodes contend
//! for anything. Each node judges by its own clock, and only while it hears itself.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};

use super::role::{NodeId, Roles};
use super::roster::Roster;
use crate::store::jetstream::Nats;
use crate::store::jetstream::server::Notice;

pub const HEARTBEAT: Duration = Duration::from_millis(500);
/// A node whose heartbeat has not been seen for this long is dead, and its
/// leases are free.
pub const LEASE: Duration = Duration::from_secs(4);
/// An older report no longer shows that its node's inputs are listening.
const FRESH: Duration = Duration::from_millis(1200);
const MOST_NODES: usize = 4096;

/// What a node says of itself with each heartbeat.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    /// Those of its inputs that are subscribed right now, and the planner if its
    /// sinks are running.
    pub serving: Roles,
    /// Its inputs' fixes are not getting through.
    pub is_stalled: bool,
    pub is_outbox_full: bool,
    /// The digest of other settings that it wants the cluster to take.
    pub offer: Option<u64>,
}

#[derive(Serialize, Deserialize)]
struct Heartbeat {
    node: NodeId,
    report: Report,
}

/// Dropping it makes this node fall silent.
pub struct Heartbeats {
    pub node: NodeId,
    report: watch::Sender<Report>,
    heard: Arc<Mutex<Heard>>,
    _tasks: JoinSet<()>,
}

#[derive(Default)]
struct Heard {
    /// Each node's last report. `None` for a member that has not been heard yet.
    nodes: BTreeMap<NodeId, (Option<Report>, Instant)>,
    /// The first and the last of this node's own that came back without a break.
    echoes: Option<(Instant, Instant)>,
}

fn lock(heard: &Mutex<Heard>) -> MutexGuard<'_, Heard> {
    heard.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Heard {
    fn note(&mut self, heartbeat: Heartbeat, own: &NodeId) {
        let now = Instant::now();
        if heartbeat.node == *own {
            let unbroken = self.echoes.filter(|(_, last)| now - *last <= 3 * HEARTBEAT);
            self.echoes = Some((unbroken.map_or(now, |(first, _)| first), now));
        }
        if self.nodes.len() < MOST_NODES || self.nodes.contains_key(&heartbeat.node) {
            self.nodes
                .insert(heartbeat.node, (Some(heartbeat.report), now));
        }
    }
}

impl Heartbeats {
    pub async fn start(nats: &Nats) -> Result<Self> {
        let node = NodeId::random();
        let subject = nats.subject("nodes", "heartbeats");
        let mut notices = nats.server.subscribe(subject.clone()).await?;
        let heard = Arc::<Mutex<Heard>>::default();
        let report = watch::Sender::default();
        let mut tasks = JoinSet::new();
        tasks.spawn(beat(
            nats.clone(),
            subject,
            node.clone(),
            report.subscribe(),
        ));
        let own = node.clone();
        let log = heard.clone();
        tasks.spawn(async move {
            while let Some(notice) = notices.next().await {
                if let Ok(heartbeat) = serde_json::from_slice(&notice.payload) {
                    lock(&log).note(heartbeat, &own);
                }
            }
        });
        Ok(Self {
            node,
            report,
            heard,
            _tasks: tasks,
        })
    }

    pub fn set_report(&self, report: Report) {
        if *self.report.borrow() != report {
            self.report.send_replace(report);
        }
    }

    pub fn beat_now(&self) {
        self.report.send_modify(|_| {});
    }

    /// The members' last reports, each with whether it is fresh.
    pub fn reports(&self, roster: &Roster) -> Vec<(NodeId, Report, bool)> {
        let heard = lock(&self.heard);
        let report_of = |node: &NodeId| {
            if *node == self.node {
                return Some((node.clone(), self.report.borrow().clone(), true));
            }
            let (report, time) = heard.nodes.get(node)?;
            Some((node.clone(), report.clone()?, time.elapsed() < FRESH))
        };
        roster
            .members
            .iter()
            .filter_map(|member| report_of(&member.node))
            .collect()
    }

    pub fn drop_the_dead(&self, roster: &mut Roster) {
        let mut heard = lock(&self.heard);
        let is_member = |node: &NodeId| roster.members.iter().any(|member| member.node == *node);
        heard
            .nodes
            .retain(|node, (_, time)| time.elapsed() < LEASE || is_member(node));
        let echoes = heard.echoes;
        roster.members.retain(|member| {
            let entry = heard.nodes.entry(member.node.clone());
            let (_, time) = entry.or_insert((None, Instant::now()));
            // While this node could not reach NATS, the others may not have either.
            echoes.is_none_or(|(first, last)| last.duration_since(first.max(*time)) < LEASE)
        });
    }
}

async fn beat(nats: Nats, subject: String, node: NodeId, mut report: watch::Receiver<Report>) {
    loop {
        let heartbeat = Heartbeat {
            node: node.clone(),
            report: report.borrow_and_update().clone(),
        };
        // A node that has dropped its roles must let the others take them.
        if nats.has_leases()
            && let Ok(payload) = serde_json::to_vec(&heartbeat)
        {
            let notice = Notice {
                reply: None,
                payload: payload.into(),
            };
            // The next one makes up for it.
            let _ = timeout(HEARTBEAT, nats.server.publish(subject.clone(), notice)).await;
        }
        if let Ok(Err(_)) = timeout(HEARTBEAT, report.changed()).await {
            return;
        }
    }
}
