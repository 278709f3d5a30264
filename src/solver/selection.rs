//! A set of cells that keeps its energy, and the cost of every flip, up to date.

use super::energy::{Energy, Rule};
use super::lattice::{Mask, Site};

#[derive(Clone)]
pub(super) struct Selection<'a> {
    pub energy: &'a Energy,
    pub on: Mask,
    /// The energy with each site less the energy without it.
    margin: Vec<f64>,
    pub size: usize,
    pub value: f64,
}

impl<'a> Selection<'a> {
    pub fn new(energy: &'a Energy, mask: &[bool]) -> Self {
        let margin = energy
            .own
            .iter()
            .zip(&energy.pairs)
            .map(|(own, pairs)| own + pairs.iter().sum::<f64>());
        let on = energy.lattice.filled(false);
        let mut selection = Self {
            energy,
            on,
            margin: margin.collect(),
            size: 0,
            value: 0.0,
        };
        energy
            .lattice
            .members(mask)
            .for_each(|site| selection.flip(site));
        selection
    }

    /// Only the pinned sites.
    pub fn pinned(energy: &'a Energy) -> Self {
        Self::new(energy, &energy.lattice.mask(energy.sites_with(Rule::In)))
    }

    /// By how much flipping a site would raise the energy.
    #[inline]
    pub fn cost(&self, site: Site) -> f64 {
        if self.on[site] {
            -self.margin[site]
        } else {
            self.margin[site]
        }
    }

    #[inline]
    pub fn flip(&mut self, site: Site) {
        self.value += self.cost(site);
        self.on[site] ^= true;
        let factor = if self.on[site] { -2.0 } else { 2.0 };
        self.size = if self.on[site] {
            self.size + 1
        } else {
            self.size - 1
        };
        for (other, weight) in self
            .energy
            .lattice
            .around(site)
            .into_iter()
            .zip(&self.energy.pairs[site])
        {
            self.margin[other] += factor * weight;
        }
    }

    pub fn set(&mut self, sites: &[Site], on: bool) {
        for &site in sites {
            if self.on[site] != on {
                self.flip(site);
            }
        }
    }

    /// Whether a site has a side neighbour in the other state.
    #[inline]
    pub fn is_on_outline(&self, site: Site) -> bool {
        let sides = self
            .energy
            .lattice
            .sides(site)
            .map(|side| u8::from(self.on[side]));
        sides.iter().sum::<u8>() != 4 * u8::from(self.on[site])
    }

    pub fn fits(&self) -> bool {
        self.energy.limits.hold(self.size)
    }

    /// Keeping to the size limits comes before a low energy.
    pub fn beats(&self, other: &Self) -> bool {
        self.fits() && (!other.fits() || self.value < other.value - self.energy.tolerance())
    }

    pub fn keep_better(&mut self, other: Self) {
        if other.beats(self) {
            *self = other;
        }
    }
}

/// The guard that permits every flip.
pub(super) fn any_flip(_: &Selection, _: Site) -> bool {
    true
}
