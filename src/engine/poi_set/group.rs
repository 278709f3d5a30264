//! POIs whose fences must be solved together.

use std::sync::Arc;

use petgraph::unionfind::UnionFind;

use crate::engine::{Learner, Poi};
use crate::model::PoiId;

/// A POI and the exclusive POIs that it must keep clear of.
#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub poi: Arc<Poi>,
    /// In the order of their ids. The learned neighbours of a learned POI are
    /// members of its group.
    pub neighbours: Vec<Arc<Poi>>,
}

impl Member {
    pub(super) fn has_neighbour(&self, id: &PoiId) -> bool {
        let found = self.neighbours.binary_search_by(|poi| poi.id.cmp(id));
        found.is_ok()
    }

    pub(super) fn add_neighbour(&mut self, neighbour: Arc<Poi>) {
        let index = self.neighbours.partition_point(|poi| poi.id < neighbour.id);
        self.neighbours.insert(index, neighbour);
    }
}

/// One fixed POI, or one or more learned ones. Most groups have one member.
#[derive(Debug, PartialEq)]
pub struct Group {
    /// In the order of their ids, and never empty.
    pub members: Vec<Member>,
}

impl Group {
    /// A group goes by the id of its first member.
    pub fn id(&self) -> &PoiId {
        &self.members[0].poi.id
    }

    pub fn ids(&self) -> impl Iterator<Item = &PoiId> {
        self.members.iter().map(|member| &member.poi.id)
    }

    pub fn is_fixed(&self) -> bool {
        self.members[0].poi.learner().is_none()
    }

    /// One for each member, or none for a fixed POI.
    pub fn learners(&self) -> impl Iterator<Item = &Arc<Learner>> {
        let members = self.members.iter();
        members.filter_map(|member| member.poi.learner())
    }

    pub fn index_of(&self, id: &PoiId) -> Option<usize> {
        index_of(&self.members, id)
    }

    pub(super) fn member(&self, id: &PoiId) -> Option<&Member> {
        Some(&self.members[self.index_of(id)?])
    }
}

fn index_of(members: &[Member], id: &PoiId) -> Option<usize> {
    let found = members.binary_search_by(|member| member.poi.id.cmp(id));
    found.ok()
}

/// The connected components of the graph of learned neighbours. Both `members`
/// and the groups are in the order of their ids.
pub(super) fn form_groups(members: Vec<Member>) -> Vec<Arc<Group>> {
    let mut components = UnionFind::new(members.len());
    for (index, member) in members.iter().enumerate() {
        for neighbour in &member.neighbours {
            if member.poi.learner().is_some()
                && neighbour.learner().is_some()
                && let Some(other) = index_of(&members, &neighbour.id)
            {
                components.union(index, other);
            }
        }
    }

    let mut groups = Vec::new();
    let mut group_of_component = vec![None; members.len()];
    for (member, component) in members.into_iter().zip(components.into_labeling()) {
        let index = *group_of_component[component].get_or_insert(groups.len());
        if index == groups.len() {
            // Made with space for one, since most groups get no second member.
            let members = vec![member];
            groups.push(Group { members });
        } else {
            groups[index].members.push(member);
        }
    }
    groups.into_iter().map(Arc::new).collect()
}
