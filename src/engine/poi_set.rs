//! All the POIs, checked against each other and grouped by who competes for ground.

use std::collections::BTreeMap;
use std::sync::Arc;

use geo::{CoordsIter, Intersects, Rect, Relate};
use petgraph::unionfind::UnionFind;
use rstar::RTree;

use super::bounds::{Bounded, envelope};
use super::planner::shadow;
use super::{Learner, Poi, PoiKind};
use crate::model::{CellSet, Metres, Position, Span, boxes};

pub const MAX_POIS: usize = 200_000;
/// Each different `reorder` keeps its own queue of every device's fixes.
const MAX_REORDER_SPANS: usize = 8;

/// A POI and the exclusive POIs that it must keep clear of.
#[derive(Debug, PartialEq)]
pub(super) struct Member {
    pub poi: Arc<Poi>,
    pub neighbours: Vec<Arc<Poi>>,
}

impl Member {
    pub fn separation_from(&self, other: &Poi) -> Metres {
        let metres = |poi: &Poi| poi.separation().unwrap_or_default().0;
        Metres(metres(&self.poi).max(metres(other)))
    }
}

/// POIs that are solved together, in the order of their ids. Most groups have one member.
#[derive(Debug, PartialEq)]
pub(super) struct Group {
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, Default)]
pub struct PoiSet {
    pub(super) groups: Vec<Arc<Group>>,
}

impl PoiSet {
    /// The order of `pois` makes no difference.
    pub fn new(mut pois: Vec<Arc<Poi>>) -> Result<Self, String> {
        pois.sort_by(|a, b| a.id.cmp(&b.id));
        check_totals(&pois)?;
        let neighbours = find_neighbours(&pois);
        let mut together = UnionFind::new(pois.len());
        let mut members = Vec::new();
        for (index, poi) in pois.iter().enumerate() {
            let member = Member {
                poi: poi.clone(),
                neighbours: neighbours[index].iter().map(|&n| pois[n].clone()).collect(),
            };
            for &other in &neighbours[index] {
                check_pair(&member, &pois[other])?;
                if poi.learner().is_some() && pois[other].learner().is_some() {
                    together.union(index, other);
                }
            }
            members.push(member);
        }
        let mut groups: BTreeMap<usize, Vec<Member>> = BTreeMap::new();
        for (index, member) in members.into_iter().enumerate() {
            groups
                .entry(together.find_mut(index))
                .or_default()
                .push(member);
        }
        Ok(Self {
            groups: groups
                .into_values()
                .map(|members| Arc::new(Group { members }))
                .collect(),
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Poi>> {
        self.groups
            .iter()
            .flat_map(|group| &group.members)
            .map(|member| &member.poi)
    }
}

fn check_totals(pois: &[Arc<Poi>]) -> Result<(), String> {
    if pois.len() > MAX_POIS {
        return Err(format!(
            "there are {} POIs and the limit is {MAX_POIS}: split them over daemons",
            pois.len()
        ));
    }
    if let Some(twins) = pois.windows(2).find(|pair| pair[0].id == pair[1].id) {
        return Err(format!(
            "two POIs have the id {:?}: rename one",
            twins[0].id.as_str()
        ));
    }
    let mut spans: Vec<Span> = pois.iter().map(|poi| poi.rules.reorder).collect();
    spans.sort();
    spans.dedup();
    if spans.len() > MAX_REORDER_SPANS {
        return Err(format!(
            "POIs have {} different values of reorder: use at most {MAX_REORDER_SPANS}",
            spans.len()
        ));
    }
    Ok(())
}

/// Everywhere that an exclusive POI's fence could reach, with its separation.
fn reach(poi: &Poi) -> Vec<Rect> {
    let Some(separation) = poi.separation() else {
        return Vec::new();
    };
    match &poi.kind {
        PoiKind::Fixed { shape, .. } => shape
            .bounds()
            .flat_map(|part| boxes(part, separation))
            .collect(),
        PoiKind::Learned(learner) => {
            let overhang = (learner.default_circle().radius.0 - learner.grid.radius().0).max(0.0);
            boxes(learner.grid.bounds(), separation + Metres(overhang + 1.0)).collect()
        }
    }
}

fn find_neighbours(pois: &[Arc<Poi>]) -> Vec<Vec<usize>> {
    let reaches = pois
        .iter()
        .enumerate()
        .flat_map(|(index, poi)| reach(poi).into_iter().map(move |area| (area, index)));
    let tree: RTree<Bounded<usize>> = RTree::bulk_load(
        reaches
            .map(|(area, index)| Bounded::new(area, index))
            .collect(),
    );
    let near = |(index, poi): (usize, &Arc<Poi>)| {
        let hits = reach(poi)
            .into_iter()
            .flat_map(|area| tree.locate_in_envelope_intersecting(envelope(area)));
        let mut others: Vec<usize> = hits
            .map(|hit| hit.item)
            .filter(|other| *other != index)
            .collect();
        others.sort_unstable();
        others.dedup();
        others
    };
    pois.iter().enumerate().map(near).collect()
}

fn check_pair(member: &Member, other: &Poi) -> Result<(), String> {
    let separation = member.separation_from(other);
    let poi_cell =
        |learner: &Learner| CellSet::from_cells(learner.grid.side(), [learner.grid.poi_cell()]);
    let problem = match (&member.poi.kind, &other.kind) {
        (PoiKind::Learned(own), PoiKind::Learned(theirs)) => {
            if shadow(&poi_cell(theirs), &theirs.grid, &own.grid, separation)
                .contains(own.grid.poi_cell())
            {
                "are in one spot, with no room for a cell each: move one, raise resolution or lower separation_m"
            } else if !own.schedule.slots().is_empty()
                && own.schedule.zone_name() != theirs.schedule.zone_name()
            {
                "are neighbours in different time zones: give them the same time_zone"
            } else {
                return Ok(());
            }
        }
        (PoiKind::Learned(own), PoiKind::Fixed { shape, .. })
            if shape
                .cells_touched(&own.grid, separation)
                .contains(own.grid.poi_cell()) =>
        {
            "are in one spot, the first inside or against the fence of the second: move one"
        }
        (PoiKind::Fixed { shape: own, .. }, PoiKind::Fixed { shape: theirs, .. })
            if own.polygons().intersects(theirs.polygons())
                && !own.polygons().relate(theirs.polygons()).is_touches() =>
        {
            "have fixed fences that overlap: redraw one"
        }
        (PoiKind::Fixed { shape: own, .. }, PoiKind::Fixed { shape: theirs, .. })
            if separation.0 > 0.0
                && own.polygons().coords_iter().any(|corner| {
                    theirs.edge_within(
                        Position {
                            lat: corner.y,
                            lon: corner.x,
                        },
                        separation,
                    )
                }) =>
        {
            "have fixed fences that are too close: redraw one, or lower separation_m"
        }
        _ => return Ok(()),
    };
    Err(format!(
        "the exclusive POIs {:?} and {:?} {problem}",
        member.poi.id.as_str(),
        other.id.as_str()
    ))
}
