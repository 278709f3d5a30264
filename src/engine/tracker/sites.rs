//! The POIs as a tracker holds them.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use geo::{BoundingRect, Contains, Coord, Intersects, MultiPolygon, Rect};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::counts::Counts;
use super::tree::SiteTree;
use crate::engine::{EventRules, Learner, Poi};
use crate::model::{Fence, FenceVersion, Metres, PoiId, Position, Shape, Span, boxes};

/// A place in [`Sites`], which a POI keeps for as long as it exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct SiteKey(pub u32);

pub(super) type Nearby = SmallVec<[SiteKey; 8]>;

pub(super) struct Site {
    pub id: PoiId,
    pub shape: Arc<Shape>,
    /// Around the whole shape. This and `plain_window` spare most fixes a look at what is behind a pointer.
    bounds: Rect,
    /// The learner's window, where it has neither slots nor `min_stop`.
    pub plain_window: Option<Span>,
    pub version: FenceVersion,
    pub rules: EventRules,
    /// The `reorder` in effect. It follows `rules` once the fixes held under the old one are released.
    pub wait: Span,
    pub occupants: u32,
    pub learner: Option<Arc<Learner>>,
    pub counts: Option<Counts>,
}

impl Site {
    /// A site with no fence, as a restored one is until its POI is known.
    pub fn blank(id: PoiId) -> Self {
        Self {
            id,
            shape: Arc::new(Shape::from_valid(&MultiPolygon(Vec::new()))),
            bounds: Rect::new(Coord::zero(), Coord::zero()),
            plain_window: None,
            version: FenceVersion::default(),
            rules: EventRules::default(),
            wait: Span::ZERO,
            occupants: 0,
            learner: None,
            counts: None,
        }
    }

    pub fn is_blank(&self) -> bool {
        self.shape.polygons().0.is_empty()
    }

    pub fn set(&mut self, poi: &Poi, fence: &Fence) {
        (self.rules, self.learner) = (poi.rules, poi.learner().cloned());
        (self.shape, self.version) = (fence.shape.clone(), fence.version);
        self.bounds = fence
            .shape
            .polygons()
            .bounding_rect()
            .unwrap_or(self.bounds);
        let plain = poi
            .learner()
            .filter(|own| own.schedule.slots().is_empty() && own.learning.min_stop.0.is_none());
        self.plain_window = plain.map(|learner| learner.learning.window);
    }

    /// Brings what a fix reads into the cache.
    pub fn fetch(&self) {
        let counts = self
            .counts
            .as_ref()
            .map(|counts| (counts.grid, counts.activity));
        black_box((
            self.bounds,
            self.plain_window,
            self.wait,
            self.learner.is_some(),
            counts,
        ));
    }

    /// The same for what is behind its pointers, once the site itself has come.
    pub fn fetch_more(&self, position: Position) {
        black_box(self.counts.as_ref().and_then(Counts::last_uncounted));
        if self.bounds.intersects(&position.coord()) {
            self.shape.fetch();
        }
    }

    pub fn contains(&self, position: Position) -> bool {
        self.bounds.intersects(&position.coord()) && self.shape.contains(position)
    }

    /// Boxes around the grid and the fence. A learned fence moves within its grid, so they rarely change.
    pub fn extent(&self) -> Vec<Rect> {
        let grid = self
            .counts
            .iter()
            .flat_map(|counts| boxes(counts.grid.bounds(), Metres(0.01)));
        let mut extent: Vec<Rect> = grid.collect();
        let squares = extent.len();
        for part in self.shape.bounds() {
            if !extent[..squares]
                .iter()
                .any(|square| square.contains(&part))
            {
                extent.push(part);
            }
        }
        extent
    }
}

#[derive(Default)]
pub(super) struct Sites {
    /// A removed POI leaves a blank site, which `vacant` lists for the next one.
    all: Vec<Site>,
    vacant: Vec<SiteKey>,
    by_id: BTreeMap<PoiId, SiteKey>,
    pub tree: SiteTree,
}

impl Sites {
    pub fn key_of(&self, id: &PoiId) -> Option<SiteKey> {
        self.by_id.get(id).copied()
    }

    pub fn holds(&self, key: SiteKey) -> bool {
        self.all
            .get(key.0 as usize)
            .is_some_and(|site| self.key_of(&site.id) == Some(key))
    }

    /// In the order of their ids.
    pub fn iter(&self) -> impl Iterator<Item = (SiteKey, &Site)> {
        self.by_id.values().map(|key| (*key, &self[*key]))
    }

    /// Vacant ones too.
    pub fn places(&mut self) -> &mut [Site] {
        &mut self.all
    }

    pub fn find_or_add(&mut self, id: &PoiId) -> SiteKey {
        self.key_of(id).unwrap_or_else(|| {
            let key = self
                .vacant
                .last()
                .copied()
                .unwrap_or(SiteKey(self.all.len() as u32));
            self.put(key, id);
            key
        })
    }

    /// Gives a free key to a POI.
    pub fn put(&mut self, key: SiteKey, id: &PoiId) {
        while self.all.len() <= key.0 as usize {
            self.vacant.push(SiteKey(self.all.len() as u32));
            self.all.push(Site::blank(PoiId::default()));
        }
        if let Some(place) = self.vacant.iter().rposition(|vacant| *vacant == key) {
            self.vacant.swap_remove(place);
        }
        self[key].id = id.clone();
        self.by_id.insert(id.clone(), key);
    }

    pub fn remove(&mut self, key: SiteKey) {
        let site = std::mem::replace(&mut self[key], Site::blank(PoiId::default()));
        self.by_id.remove(&site.id);
        self.vacant.push(key);
    }

    pub fn rebuild_tree(&mut self) {
        self.tree = SiteTree::new(self.iter().map(|(key, site)| (key, site.extent())));
    }
}

impl Index<SiteKey> for Sites {
    type Output = Site;

    fn index(&self, key: SiteKey) -> &Site {
        &self.all[key.0 as usize]
    }
}

impl IndexMut<SiteKey> for Sites {
    fn index_mut(&mut self, key: SiteKey) -> &mut Site {
        &mut self.all[key.0 as usize]
    }
}
