//! Who is in the cluster and who holds which lease. It is one document, changed
//! by compare-and-set, and only when a node or a role comes or goes.

use serde::{Deserialize, Serialize};

use super::agreement::Agreement;
use super::role::{NodeId, Role, Roles};
use super::sessions::Sessions;
use crate::config::Settings;
use crate::store::format::FORMAT_VERSION;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Roster {
    pub format: u32,
    /// What the cluster's MQTT client ids begin with, without `mqtt.client_id`.
    pub client_id: String,
    /// In format 1, the filters in the MQTT session of the single node that the
    /// cluster was made from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub inherited: Vec<String>,
    pub partitions: u8,
    pub settings: Agreement,
    /// The highest `cluster.revision` that has had these settings.
    #[serde(default)]
    pub revision: u32,
    /// Grows each time the cluster takes other settings.
    pub generation: u64,
    /// `None` in format 1, which named the sessions after the settings.
    pub inputs: Option<Sessions>,
    /// The oldest first.
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub node: NodeId,
    /// In format 1, this kept changing while the node lived.
    #[serde(default, skip_serializing)]
    pub beat: u64,
    pub leases: Roles,
    /// The settings that it runs roles with. `None` while it stands by.
    pub generation: Option<u64>,
}

impl Roster {
    pub fn new(client_id: String, settings: &Settings) -> Self {
        let mut roster = Self {
            format: FORMAT_VERSION,
            client_id,
            inherited: Vec::new(),
            partitions: settings.cluster.partitions,
            settings: Agreement::of(settings),
            revision: settings.cluster.revision,
            generation: 0,
            inputs: None,
            members: Vec::new(),
        };
        let none = Sessions::none(roster.client_id(settings));
        roster.inputs = Some(none.following(settings, roster.client_id(settings)));
        roster
    }

    pub fn client_id<'a>(&'a self, settings: &'a Settings) -> &'a str {
        settings
            .mqtt
            .client_id
            .as_deref()
            .unwrap_or(&self.client_id)
    }

    pub fn without_members(&self) -> Self {
        Self {
            members: Vec::new(),
            ..self.clone()
        }
    }

    /// Whether an earlier release wrote it.
    pub fn is_outdated(&self) -> bool {
        self.format < FORMAT_VERSION || self.inputs.is_none()
    }

    /// Begins a generation with these settings, whose agreement is given.
    pub fn adopt(&mut self, settings: &Settings, agreement: Agreement) {
        let client_id = self.client_id(settings).to_owned();
        let inherited = std::mem::take(&mut self.inherited);
        let old = self.inputs.take();
        let old = old.unwrap_or_else(|| Sessions::of_format_1(settings, &client_id, &inherited));
        self.inputs = Some(old.following(settings, &client_id));
        self.format = FORMAT_VERSION;
        self.settings = agreement;
        self.revision = settings.cluster.revision;
        self.generation += 1;
    }

    pub fn all_roles(&self) -> Roles {
        let mut roles = Roles::from([Role::Planner]);
        match &self.inputs {
            Some(inputs) if inputs.retired.is_empty() => {
                roles.extend((0..inputs.current.len()).map(Role::Input))
            }
            _ => roles.extend([Role::Handover]),
        }
        roles.extend((0..self.partitions).map(Role::Partition));
        roles
    }

    /// Brings the node's entry up to date, adding it if need be.
    ///
    /// A lease is taken only when it is free, and one too many is given up only
    /// once its role has stopped running.
    pub fn take_part(&mut self, node: &NodeId, generation: Option<u64>, running: &Roles) {
        let known = self.members.iter().position(|member| member.node == *node);
        let index = known.unwrap_or(self.members.len());
        if known.is_none() {
            self.members.push(Member {
                node: node.clone(),
                beat: 0,
                leases: Roles::new(),
                generation,
            });
        }
        self.members[index].generation = generation;
        let wanted = self.share_of(node);
        let leases = &mut self.members[index].leases;
        leases.retain(|role| running.contains(role));
        leases.extend(wanted);
    }

    /// The roles of each kind are shared evenly, and any remainder goes to the
    /// oldest nodes. A node keeps those that it has, and adds free ones.
    pub fn share_of(&self, node: &NodeId) -> Roles {
        let is_current = |member: &&Member| member.generation == Some(self.generation);
        let current: Vec<&Member> = self.members.iter().filter(is_current).collect();
        // No role runs with new settings while any still runs with the old ones.
        let mut others = self.members.iter().filter(|member| !is_current(member));
        let has_stragglers = others.any(|member| !member.leases.is_empty());
        let rank = current.iter().position(|member| member.node == *node);
        let Some(rank) = rank.filter(|_| !has_stragglers) else {
            return Roles::new();
        };

        let is_held = |role: &&Role| current[rank].leases.contains(*role);
        let is_free = |role: &&Role| current.iter().all(|member| !member.leases.contains(*role));
        let all = self.all_roles();
        let mut wanted = Roles::new();
        for kind in Role::KINDS {
            let of_kind = all.iter().filter(|role| role.kind() == kind);
            let count = of_kind.clone().count();
            let share = count / current.len() + usize::from(rank < count % current.len());
            let held = of_kind.clone().filter(is_held);
            wanted.extend(held.chain(of_kind.filter(is_free)).take(share));
        }
        wanted
    }

    /// Whether the node may stand by: it holds nothing that the others would wait for,
    /// and one of them takes roles.
    pub fn can_spare(&self, node: &NodeId) -> bool {
        let mut others = self.members.iter().filter(|member| member.node != *node);
        self.leases_of(node).is_empty()
            && others.any(|member| member.generation == Some(self.generation))
    }

    pub fn leases_of(&self, node: &NodeId) -> Roles {
        let member = self.members.iter().find(|member| member.node == *node);
        member
            .map(|member| member.leases.clone())
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newcomer_can_be_spared_even_while_the_planner_changes_hands() {
        let settings = crate::config::from_text("", None).unwrap();
        let mut roster = Roster::new("test".to_owned(), &settings);
        let [leaver, older, newcomer] = [(); 3].map(|()| NodeId::random());
        assert!(!roster.can_spare(&leaver));
        roster.take_part(&leaver, Some(0), &Roles::new());
        roster.take_part(&older, Some(0), &Roles::new());
        assert!(!roster.can_spare(&leaver));

        roster.members.retain(|member| member.node != leaver);
        assert!(roster.leases_of(&older).is_empty());
        assert!(roster.can_spare(&newcomer));
    }

    #[test]
    fn leases_are_never_shared_and_even_out_as_nodes_come_and_go() {
        let mut random = fastrand::Rng::with_seed(3);
        let settings =
            crate::config::from_text("inputs = [{topic = 'a'}, {topic = 'b'}]", None).unwrap();
        let mut roster = Roster::new("test".to_owned(), &settings);
        let mut nodes: Vec<(NodeId, Roles)> = Vec::new();
        for size in [1, 3, 2, 5, 4, 1, 3] {
            while nodes.len() > size {
                let (dead, _) = nodes.remove(random.usize(..nodes.len()));
                roster.members.retain(|member| member.node != dead);
            }
            nodes.resize_with(size, || (NodeId::random(), Roles::new()));
            for _ in 0..200 {
                let (node, running) = &mut nodes[random.usize(..size)];
                roster.take_part(node, Some(0), running);
                // A role that is no longer wanted takes a while to stop.
                running.retain(|_| random.bool());
                running.extend(roster.share_of(node));
                let runs: Vec<Role> = nodes
                    .iter()
                    .flat_map(|(_, running)| running.clone())
                    .collect();
                assert_eq!(runs.len(), Roles::from_iter(runs).len());
            }
            let runs: Roles = nodes
                .iter()
                .flat_map(|(_, running)| running.clone())
                .collect();
            assert_eq!(runs, roster.all_roles());
            for (node, running) in &nodes {
                let partitions = running
                    .iter()
                    .filter(|role| role.kind() == "partition")
                    .count();
                assert!((12 / size..=12_usize.div_ceil(size)).contains(&partitions));
                let before = roster.clone();
                roster.take_part(node, Some(0), running);
                assert_eq!(roster, before, "a quiet cluster writes nothing");
            }
        }
    }
}
