//! Who is in the cluster and who holds which lease: one document, changed only by compare-and-set.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::config::{Secret, Settings};
use crate::model::stable_hash;
use crate::store::format::FORMAT_VERSION;

/// New with every start of a process.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NodeId(String);

impl NodeId {
    pub fn random() -> Self {
        Self(Secret::random().expose()[..8].to_owned())
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A job that one node at a time does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// The planner, and beside it the sinks.
    Planner,
    /// One MQTT session.
    Input(usize),
    Partition(u8),
}

impl Role {
    pub const KINDS: [&str; 3] = ["planner", "input", "partition"];

    pub fn kind(self) -> &'static str {
        match self {
            Self::Planner => "planner",
            Self::Input(_) => "input",
            Self::Partition(_) => "partition",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Planner => f.write_str("planner"),
            Self::Input(number) => write!(f, "input-{number}"),
            Self::Partition(number) => write!(f, "partition-{number}"),
        }
    }
}

pub type Roles = BTreeSet<Role>;

/// A hash of each setting that the nodes must agree on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Agreement(BTreeMap<String, u64>);

impl Agreement {
    pub fn of(settings: &Settings) -> Self {
        let mut hashes = BTreeMap::new();
        for (key, value) in settings.behaviour() {
            hashes.insert(key, stable_hash(value.to_string().as_bytes()));
        }
        Self(hashes)
    }

    /// A key that only one side knows comes from a newer release, and is no disagreement.
    pub fn first_difference(&self, other: &Self) -> Option<&str> {
        self.0
            .iter()
            .find(|(key, hash)| other.0.get(*key).is_some_and(|theirs| theirs != *hash))
            .map(|(key, _)| key.as_str())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Roster {
    pub format: u32,
    /// What the cluster's MQTT client ids begin with.
    pub client_id: String,
    /// The filters in the MQTT session of the single node that the cluster was made from.
    pub inherited: Vec<String>,
    pub partitions: u8,
    pub settings: Agreement,
    /// Grows each time the cluster is started with other settings.
    pub generation: u64,
    /// The inputs whose MQTT session exists, so that the broker keeps fixes for them.
    pub sessions: Roles,
    /// The oldest first.
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub node: NodeId,
    /// Its leases last for as long as this keeps changing.
    pub beat: u64,
    pub leases: Roles,
    /// Those of its inputs that are subscribed right now, and the planner if its
    /// sinks are running.
    #[serde(rename = "subscribed")]
    pub serving: Roles,
    #[serde(default)]
    pub is_outbox_full: bool,
}

/// What a node says of itself with each heartbeat.
#[derive(Default)]
pub struct Report {
    pub running: Roles,
    pub serving: Roles,
    pub is_outbox_full: bool,
}

impl Roster {
    pub fn new(client_id: String, settings: &Settings) -> Self {
        Self {
            format: FORMAT_VERSION,
            client_id,
            inherited: Vec::new(),
            partitions: settings.cluster.partitions,
            settings: Agreement::of(settings),
            generation: 0,
            sessions: Roles::new(),
            members: Vec::new(),
        }
    }

    /// Renews the node's leases, joining it if need be, and returns the roles that
    /// it should run.
    ///
    /// A lease is taken only when it is free, and one too many is given up only
    /// once its role has stopped running.
    pub fn heartbeat(&mut self, node: &NodeId, all: &Roles, report: &Report) -> Roles {
        let known = self.members.iter().position(|member| member.node == *node);
        let rank = known.unwrap_or(self.members.len());
        if known.is_none() {
            self.members.push(Member {
                node: node.clone(),
                beat: 0,
                leases: Roles::new(),
                serving: Roles::new(),
                is_outbox_full: false,
            });
        }
        let wanted = self.even_share(rank, all);
        let member = &mut self.members[rank];
        member.beat += 1;
        member.leases.retain(|role| report.running.contains(role));
        member.leases.extend(&wanted);
        member.serving = report.serving.clone();
        member.is_outbox_full = report.is_outbox_full;
        let inputs = report
            .serving
            .iter()
            .filter(|role| matches!(role, Role::Input(_)));
        self.sessions.extend(inputs);
        wanted
    }

    /// The roles of each kind are shared evenly, and any remainder goes to the
    /// oldest nodes. A node keeps those that it has, and adds free ones.
    fn even_share(&self, rank: usize, all: &Roles) -> Roles {
        let nodes = self.members.len();
        let is_held = |role: &&Role| self.members[rank].leases.contains(*role);
        let is_free = |role: &&Role| {
            self.members
                .iter()
                .all(|member| !member.leases.contains(*role))
        };
        let mut wanted = Roles::new();
        for kind in Role::KINDS {
            let of_kind = all.iter().filter(|role| role.kind() == kind);
            let count = of_kind.clone().count();
            let share = count / nodes + usize::from(rank < count % nodes);
            let held = of_kind.clone().filter(is_held);
            wanted.extend(held.chain(of_kind.filter(is_free)).take(share));
        }
        wanted
    }

    pub fn leases_of(&self, node: &NodeId) -> Roles {
        self.members
            .iter()
            .filter(|member| member.node == *node)
            .flat_map(|member| member.leases.clone())
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn leases_are_never_shared_and_even_out_as_nodes_come_and_go() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut roster = Roster::new(
            "test".to_owned(),
            &crate::config::from_text("", None).unwrap(),
        );
        let all: Roles = [Role::Planner, Role::Input(0), Role::Input(1)]
            .into_iter()
            .chain((0..12).map(Role::Partition))
            .collect();
        let mut nodes: Vec<(NodeId, Roles)> = Vec::new();
        for (round, size) in [1, 3, 2, 5, 4, 1, 3].into_iter().enumerate() {
            while nodes.len() > size {
                let (dead, _) = nodes.remove(random.usize(..nodes.len()));
                roster.members.retain(|member| member.node != dead);
            }
            nodes.extend(
                (nodes.len()..size)
                    .map(|number| (NodeId(format!("{round}-{number}")), Roles::new())),
            );
            for _ in 0..200 {
                let (node, running) = &mut nodes[random.usize(..size)];
                let report = Report {
                    running: running.clone(),
                    ..Report::default()
                };
                let wanted = roster.heartbeat(node, &all, &report);
                // A role that is no longer wanted takes a while to stop.
                running.retain(|_| random.bool());
                running.extend(wanted);
                let runs: Vec<&Role> = nodes.iter().flat_map(|(_, running)| running).collect();
                assert_eq!(runs.len(), runs.iter().collect::<BTreeSet<_>>().len());
            }
            assert_eq!(
                nodes
                    .iter()
                    .flat_map(|(_, running)| running.clone())
                    .collect::<Roles>(),
                all
            );
            for (_, running) in &nodes {
                let partitions = running
                    .iter()
                    .filter(|role| role.kind() == "partition")
                    .count();
                assert!((12 / size..=12_usize.div_ceil(size)).contains(&partitions));
            }
        }
    }
}
