//! All the POIs, checked against each other and sorted into groups.
//!
//! Two exclusive POIs are neighbours if their fences could come near each
//! other. Learned POIs that are joined by a chain of learned neighbours form
//! one group. Every other POI is a group of its own.

mod checks;
mod group;
mod reaches;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use self::checks::MAX_POIS;
pub use self::checks::PoiSetError;
use self::checks::{check_count, check_pair, check_reorders};
use self::group::form_groups;
pub(super) use self::group::{Group, Member};
use self::reaches::Reaches;
use super::Poi;
use super::multiset::Multiset;
use crate::model::{PoiId, Span};

/// POIs that are known to fit together.
#[derive(Clone, Debug, Default)]
pub struct PoiSet {
    /// The group of every POI.
    group_of: BTreeMap<PoiId, Arc<Group>>,
    reaches: Reaches,
    reorders: Multiset<Span>,
}

/// What an edit did to the groups. Give each one to [`Planner::regroup`], in
/// the order of the edits.
///
/// [`Planner::regroup`]: super::Planner::regroup
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Regrouping {
    /// The ids of the groups that are no more, in order.
    pub(super) dissolved: Vec<PoiId>,
    /// The groups that take their place, in the order of their ids.
    pub(super) formed: Vec<Arc<Group>>,
}

impl PoiSet {
    /// The order of `pois` makes no difference.
    pub fn new(mut pois: Vec<Arc<Poi>>) -> Result<Self, PoiSetError> {
        check_count(pois.len())?;
        pois.sort_by(|a, b| a.id.cmp(&b.id));
        if let Some(twins) = pois.windows(2).find(|pair| pair[0].id == pair[1].id) {
            return Err(PoiSetError::DuplicateId(twins[0].id.clone()));
        }
        let mut reorders = Multiset::default();
        for poi in &pois {
            reorders.insert(poi.rules.reorder);
        }
        check_reorders(&reorders)?;

        let reaches = Reaches::new(&pois);
        let mut members = Vec::with_capacity(pois.len());
        for poi in pois {
            let neighbours = reaches.neighbours_of(&poi);
            for neighbour in &neighbours {
                check_pair(&poi, neighbour)?;
            }
            members.push(Member { poi, neighbours });
        }
        Ok(Self {
            group_of: by_member(&form_groups(members)).collect(),
            reaches,
            reorders,
        })
    }

    /// Adds or replaces the POI with this id, or with `None` removes it.
    ///
    /// The checks and the groups are those of [`PoiSet::new`], but the cost
    /// follows only the POI's neighbours and their groups. A refused edit
    /// changes nothing.
    pub fn edit(&mut self, id: &PoiId, poi: Option<Arc<Poi>>) -> Result<Regrouping, PoiSetError> {
        if poi.as_ref().is_some_and(|poi| poi.id != *id) {
            return Err(PoiSetError::WrongId(id.clone()));
        }
        let old = self.member(id).cloned();
        if old.as_ref().map(|old| &old.poi) == poi.as_ref() {
            return Ok(Regrouping::default());
        }
        let new = poi.map(|poi| Member {
            neighbours: self.reaches.neighbours_of(&poi),
            poi,
        });

        let mut reorders = self.reorders.clone();
        if let Some(old) = &old {
            reorders.remove(&old.poi.rules.reorder);
        }
        if let Some(new) = &new {
            reorders.insert(new.poi.rules.reorder);
            check_count(self.group_of.len() + usize::from(old.is_none()))?;
            check_reorders(&reorders)?;
            check_both_ways(new)?;
        }

        self.reorders = reorders;
        if let Some(old) = &old {
            self.reaches.remove(&old.poi);
        }
        if let Some(new) = &new {
            self.reaches.insert(&new.poi);
        }
        let regrouping = self.regrouping(id, old.as_ref(), new.as_ref());
        self.group_of.remove(id);
        self.group_of.extend(by_member(&regrouping.formed));
        Ok(regrouping)
    }

    /// In the order of their ids.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Poi>> {
        let members = self.group_of.iter();
        members.filter_map(|(id, group)| Some(&group.member(id)?.poi))
    }

    /// In the order of their ids.
    pub(super) fn groups(&self) -> impl Iterator<Item = &Arc<Group>> {
        self.group_of
            .iter()
            .filter(|(id, group)| group.id() == *id)
            .map(|(_, group)| group)
    }

    pub(super) fn group_of(&self, id: &PoiId) -> Option<&Arc<Group>> {
        self.group_of.get(id)
    }

    fn member(&self, id: &PoiId) -> Option<&Member> {
        self.group_of(id)?.member(id)
    }

    /// Dissolves the groups of a POI and of its old and new neighbours, and
    /// forms new ones from their members. No other group can be affected.
    fn regrouping(&self, id: &PoiId, old: Option<&Member>, new: Option<&Member>) -> Regrouping {
        let neighbours = old.into_iter().chain(new).flat_map(|own| &own.neighbours);
        let mut dissolved = BTreeMap::new();
        for affected in neighbours.map(|poi| &poi.id).chain([id]) {
            if let Some(group) = self.group_of(affected) {
                dissolved.insert(group.id(), group);
            }
        }

        let mut members = Vec::new();
        for member in dissolved.values().flat_map(|group| &group.members) {
            if member.poi.id == *id {
                continue;
            }
            let mut member = member.clone();
            member.neighbours.retain(|neighbour| neighbour.id != *id);
            if let Some(new) = new.filter(|new| new.has_neighbour(&member.poi.id)) {
                member.add_neighbour(new.poi.clone());
            }
            members.push(member);
        }
        members.extend(new.cloned());
        members.sort_by(|a, b| a.poi.id.cmp(&b.poi.id));
        Regrouping {
            dissolved: dissolved.into_keys().cloned().collect(),
            formed: form_groups(members),
        }
    }
}

/// Checks every pair that a POI is in. They are taken in the order of
/// [`PoiSet::new`], so that the same fault is reported.
fn check_both_ways(member: &Member) -> Result<(), PoiSetError> {
    let mut pairs = Vec::new();
    for neighbour in &member.neighbours {
        pairs.push((&member.poi, neighbour));
        pairs.push((neighbour, &member.poi));
    }
    pairs.sort_by_key(|(first, second)| (&first.id, &second.id));
    for (first, second) in pairs {
        check_pair(first, second)?;
    }
    Ok(())
}

/// Each member's id, with its group.
fn by_member(groups: &[Arc<Group>]) -> impl Iterator<Item = (PoiId, Arc<Group>)> {
    groups
        .iter()
        .flat_map(|group| group.ids().map(|id| (id.clone(), group.clone())))
}
