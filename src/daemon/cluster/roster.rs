//! Who is in the cluster and who holds which lease: one document, changed only by compare-and-set.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::config::{Secret, Settings};
use crate::daemon::ledger::FORMAT_VERSION;
use crate::model::stable_hash;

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
    /// Learns and publishes the fences, takes the API's changes, and carries the status.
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
        Self(
            settings
                .behaviour()
                .into_iter()
                .map(|(key, value)| (key, stable_hash(value.to_string().as_bytes())))
                .collect(),
        )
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
    /// Those of its inputs that are subscribed right now.
    pub subscribed: Roles,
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

    /// Renews the node's leases, joining it if need be, and returns the roles that it should run.
    ///
    /// Roles of each kind are shared evenly, any remainder going to the oldest nodes. A lease is taken
    /// only when it is free, and one too many is given up only once its role has stopped `running`.
    pub fn beat(
        &mut self,
        node: &NodeId,
        all: &Roles,
        running: &Roles,
        subscribed: Roles,
    ) -> Roles {
        let rank = self
            .members
            .iter()
            .position(|member| member.node == *node)
            .unwrap_or_else(|| {
                self.members.push(Member {
                    node: node.clone(),
                    beat: 0,
                    leases: Roles::new(),
                    subscribed: Roles::new(),
                });
                self.members.len() - 1
            });
        let (nodes, held) = (self.members.len(), &self.members[rank].leases);
        let is_free = |role: &&Role| {
            self.members
                .iter()
                .all(|member| !member.leases.contains(*role))
        };
        let mut wanted = Roles::new();
        for kind in Role::KINDS {
            let of_kind = || all.iter().filter(|role| role.kind() == kind);
            let share = of_kind().count() / nodes + usize::from(rank < of_kind().count() % nodes);
            wanted.extend(
                of_kind()
                    .filter(|role| held.contains(*role))
                    .chain(of_kind().filter(is_free))
                    .take(share),
            );
        }
        let leases = &wanted | &(held & running);
        self.sessions.extend(&subscribed);
        self.members[rank] = Member {
            node: node.clone(),
            beat: self.members[rank].beat + 1,
            leases,
            subscribed,
        };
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
                let wanted = roster.beat(node, &all, running, Roles::new());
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
