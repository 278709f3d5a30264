//! One POI as a tracker holds it.

use std::collections::HashSet;
use std::hash::BuildHasherDefault;
use std::ops::Deref;
use std::sync::Arc;

use ahash::AHasher;

use super::counts::Counts;
use super::fenced_poi::FencedPoi;
use super::keys::DeviceKey;
use super::prefetch::prefetch;
use super::site::SiteTally;
use crate::model::{Position, Span};

/// It is small, since each of a node's partitions has one for every POI.
pub(super) struct TrackedPoi {
    pub fenced: Arc<FencedPoi>,
    /// The `reorder` in effect. It follows `rules` once the fixes that were
    /// held under the old value are released.
    pub reorder: Span,
    /// `None` until one of this tracker's devices has come near.
    pub traffic: Option<Box<Traffic>>,
}

#[derive(Default)]
pub(super) struct Traffic {
    /// The devices with a visit here, whether or not its enter is confirmed.
    pub visitors: HashSet<DeviceKey, BuildHasherDefault<AHasher>>,
    /// How many of those visits are confirmed.
    pub occupants: u32,
    /// A catchment's counts.
    pub counts: Option<Counts>,
    /// A site's counts.
    pub site: Option<Box<SiteTally>>,
}

impl Deref for TrackedPoi {
    type Target = FencedPoi;

    #[inline]
    fn deref(&self) -> &FencedPoi {
        &self.fenced
    }
}

impl TrackedPoi {
    pub fn new(fenced: Arc<FencedPoi>) -> Self {
        Self {
            reorder: fenced.rules.reorder,
            fenced,
            traffic: None,
        }
    }

    pub fn visitors(&self) -> impl Iterator<Item = DeviceKey> {
        self.traffic
            .iter()
            .flat_map(|traffic| &traffic.visitors)
            .copied()
    }

    pub fn occupants(&self) -> u32 {
        self.traffic.as_ref().map_or(0, |traffic| traffic.occupants)
    }

    /// `None` unless a fix has been counted here.
    pub fn counts(&mut self) -> Option<&mut Counts> {
        self.traffic.as_mut()?.counts.as_mut()
    }

    /// `None` unless a stop or a pass has been counted here.
    pub fn site(&mut self) -> Option<&mut SiteTally> {
        self.traffic.as_mut()?.site.as_deref_mut()
    }

    /// Makes the counts if need be. `None` where it is no catchment.
    #[inline]
    pub fn begin_counts(&mut self) -> Option<(&FencedPoi, &mut Counts)> {
        if self.counts().is_none() {
            let (grid, layers) = self.fenced.catchment_layout()?;
            self.traffic.get_or_insert_default().counts = Some(Counts::new(grid, layers));
        }
        Some((&self.fenced, self.traffic.as_mut()?.counts.as_mut()?))
    }

    /// Makes the counts if need be. `None` where it is no site.
    pub fn begin_site(&mut self) -> Option<&mut SiteTally> {
        if self.site().is_none() {
            let (grid, window) = self.site_layout()?;
            self.traffic.get_or_insert_default().site =
                Some(Box::new(SiteTally::new(grid, window)));
        }
        self.site()
    }

    /// How much has happened since the last snapshot for learning.
    pub fn activity(&self) -> u32 {
        match self.traffic.as_deref() {
            Some(Traffic {
                counts: Some(counts),
                ..
            }) => counts.activity,
            Some(Traffic {
                site: Some(site), ..
            }) => site.activity(),
            _ => 0,
        }
    }

    #[inline]
    pub fn prefetch_parts(&self) {
        prefetch(&*self.fenced);
        if let Some(traffic) = &self.traffic {
            prefetch(&**traffic);
        }
    }

    /// Prefetches the counts and the shape. Call it once the parts are loaded.
    #[inline]
    pub fn prefetch_contents(&self, position: Position) {
        if let Some(Traffic {
            counts: Some(counts),
            ..
        }) = self.traffic.as_deref()
        {
            counts.prefetch();
        }
        self.prefetch_shape(position);
    }
}
