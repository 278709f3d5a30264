//! The walks that were worked out on a map. A POI that came through the API is defined anew
//! by each role of a cluster, and fixes wait for that after a reload.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::model::{Grid, Metres, Walk};

/// They share their distances with the POIs, so only those of removed POIs cost memory.
const MOST_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(super) struct KnownWalks(Mutex<Known>);

#[derive(Default)]
struct Known {
    /// By the bits of all that a walk depends on.
    walks: HashMap<[u64; 5], Walk>,
    bytes: usize,
}

impl KnownWalks {
    pub fn get_or<E>(
        &self,
        grid: &Grid,
        limit: Option<Metres>,
        work_out: impl FnOnce() -> Result<Walk, E>,
    ) -> Result<Walk, E> {
        let centre = grid.centre();
        let limit = limit.map_or(f64::INFINITY, |limit| limit.0);
        let key = [
            centre.lat,
            centre.lon,
            grid.radius().0,
            grid.cell_size().0,
            limit,
        ];
        let key = key.map(f64::to_bits);
        if let Some(walk) = self.lock().walks.get(&key) {
            return Ok(walk.clone());
        }
        let walk = work_out()?;
        let mut known = self.lock();
        if known.bytes > MOST_BYTES {
            *known = Known::default();
        }
        known.bytes += size_of_val(&key) + walk.bytes();
        known.walks.insert(key, walk.clone());
        Ok(walk)
    }

    fn lock(&self) -> MutexGuard<'_, Known> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
