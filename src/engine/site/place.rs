//! Finds a site among the stops around its POI, and says how much each cell
//! belongs to it.
//!
//! The stops are blurred into a density, which has a hill wherever vehicles
//! gather. The site starts from the best hill near the POI, and takes in the
//! hills that are joined to it. Any other hill is a neighbour's.
//!
//! Lengths are in units of `StopRule::scale`, which is 35 m by default.

use std::collections::BTreeSet;

use ndarray::Array2;

use super::claims::Claims;
use super::counts::total;
use super::hills::{Saddle, Spot, Terrain, cell_of};
use super::memory::Memory;
use super::streets::Streets;
use super::survey::{BLUR, Survey};
use crate::engine::poi::Learner;
use crate::model::{Cell, CellSet};
use crate::solver::SITE_BREAK_EVEN;

/// The blur for `n` stops is wider by this over the root of `n`, since a few
/// stops say little about where the next will be.
const BLUR_FOR_FEW: f64 = 2.0;
/// The stops within this distance of the anchor are those `n`.
const SAME_PLACE: f64 = 3.0;

/// The blur for choosing a hill. It is wide, so that a yard in which vehicles
/// spread out is not outdone by a small rank.
const CHOICE_BLUR: f64 = 0.6;

/// With a street between them, two hills are one site only if the saddle has
/// this share of the lower one's height, or more beside a busier hill.
const SADDLE_ON_A_STREET: f32 = 0.5;
/// A hill in the present fence needs only this share of the saddle.
const SADDLE_TO_STAY: f32 = 0.7;

/// A POI within this distance of a peak is on that hill.
const ON_THE_HILL: f64 = 1.0;
/// A hill overshadows it if it is this many times as high,
const FAR_BUSIER: f32 = 4.0;
/// and no further off than this.
const SHADOW: f64 = 5.0;
/// The site then takes in only the hills within this distance.
const OWN_GROUND: f64 = 2.0;

/// A cell has the full reward from this share of the site's peak.
const FULL_REWARD: f32 = 0.3;
/// A street's cells lose this share of the full reward,
const STREET_COST: f64 = 0.15;
/// and all of it at this distance from the site's middle. Stops that far
/// along a street are most likely someone else's.
const STREET_REACH: f64 = 2.7;

/// Where a site is, as the solver needs it.
#[derive(Clone)]
pub struct Place {
    pub anchor: Cell,
    /// From 0 to 1.
    pub rewards: Array2<f32>,
    /// The stops on it, and their devices.
    pub stops: u32,
    pub users: u32,
}

impl Place {
    /// `None` where nobody has stopped near the POI.
    pub fn find(survey: &Survey) -> Option<Self> {
        let mut stops = survey.usable_stops();
        let window = survey.learner.learning.window;
        let counts = survey.faded_counts(&stops, Memory::shape(window));
        let recent = survey.faded_counts(&stops, Memory::choice(window));
        let recent = survey.blur(&recent, CHOICE_BLUR);

        // The blur depends on how many stops the site has, so it takes a first
        // look to find out.
        let first_look = Terrain::new(survey.blur(&counts, BLUR));
        let anchor = Claims::new(survey, &first_look, &recent, &stops).best()?;
        let mut nearby = stops.clone();
        nearby.retain(|stop| survey.distance(survey.spot_of(stop), anchor) <= SAME_PLACE);
        let widening = 1.0 + BLUR_FOR_FEW / total(&nearby).max(1.0).sqrt();

        let terrain = Terrain::new(survey.blur(&counts, BLUR * widening));
        let claims = Claims::new(survey, &terrain, &recent, &stops);
        let anchor = claims.best().unwrap_or(anchor);
        let first_peak = terrain.hills.peaks[anchor]?;
        let streets = survey.streets(&nearby);
        let mut peaks = joined_peaks(survey, &terrain, &streets, first_peak);
        for twin in claims.twins_of(first_peak) {
            if !streets.meets(first_peak, twin) {
                peaks.extend(joined_peaks(survey, &terrain, &streets, twin));
            }
        }
        let is_own = |spot: Spot| terrain.hills.peaks[spot].is_some_and(|at| peaks.contains(&at));

        let heights = peaks.iter().map(|peak| terrain.density[*peak]);
        let full = FULL_REWARD * heights.fold(0.0, f32::max);
        let middle = middle_of(&terrain.density, is_own).unwrap_or(first_peak);
        let reward = |spot: Spot| {
            let along = survey.distance(spot, middle) / STREET_REACH;
            let cost = streets.at(spot) * (STREET_COST + along.powi(4)) as f32;
            (terrain.density[spot] / full - cost).clamp(0.0, 1.0)
        };
        let rewards = Array2::from_shape_fn(counts.dim(), |spot| match is_own(spot) {
            true => reward(spot),
            false => 0.0,
        });

        stops.retain(|stop| is_own(survey.spot_of(stop)));
        let users: BTreeSet<_> = stops.iter().map(|stop| stop.user).collect();
        Some(Self {
            anchor: cell_of(anchor),
            rewards,
            stops: total(&stops).round() as u32,
            users: users.len() as u32,
        })
    }

    /// A place that only repeats a fence, for where there are no stops.
    pub fn of_fence(learner: &Learner, fence: &CellSet) -> Self {
        let side = fence.side();
        let is_inside = |spot: Spot| fence.contains(cell_of(spot));
        Self {
            anchor: learner.anchor_in(fence),
            rewards: Array2::from_shape_fn((side, side), |spot| is_inside(spot).into()),
            stops: 0,
            users: 0,
        }
    }
}

/// The centre of mass of the site's cells. It goes by the square of the density,
/// so that the fringe hardly moves it. A peak would hop along a level ridge.
fn middle_of(density: &Array2<f32>, is_own: impl Fn(Spot) -> bool) -> Option<Spot> {
    let (mut mass, mut rows, mut columns) = (0.0, 0.0, 0.0);
    for (spot, height) in density.indexed_iter().filter(|(spot, _)| is_own(*spot)) {
        let weight = f64::from(*height).powi(2);
        mass += weight;
        rows += weight * spot.0 as f64;
        columns += weight * spot.1 as f64;
    }
    let mean = |sum: f64| (sum / mass).round() as usize;
    (mass > 0.0).then(|| (mean(rows), mean(columns)))
}

/// Whether the POI is on a small hill of its own beside a far busier place. It
/// then means that hill, and the stray stops around are most likely the other's.
fn is_overshadowed(survey: &Survey, terrain: &Terrain, own: Spot) -> bool {
    let overshadows = |peak: Spot| {
        (OWN_GROUND..SHADOW).contains(&survey.distance(own, peak))
            && terrain.density[peak] > FAR_BUSIER * terrain.density[own]
    };
    let saddles = terrain.hills.saddles.iter();
    let mut peaks = saddles.flat_map(|saddle| saddle.peaks);
    survey.distance_from_poi(own) <= ON_THE_HILL && peaks.any(overshadows)
}

/// The peaks of the site's hills: the first, and all that are joined to it.
fn joined_peaks(
    survey: &Survey,
    terrain: &Terrain,
    streets: &Streets,
    first: Spot,
) -> BTreeSet<Spot> {
    let mut own = BTreeSet::from([first]);
    let mut highest = terrain.density[first];
    let is_exact = survey.is_pinpointed(first);
    let keeps_close = is_overshadowed(survey, terrain, first);
    loop {
        let leads_on = |saddle: &Saddle| {
            let other = match saddle.peaks.map(|peak| own.contains(&peak)) {
                [true, false] => saddle.peaks[1],
                [false, true] => saddle.peaks[0],
                _ => return None,
            };
            if is_exact && streets.runs_between(first, other) {
                return None;
            }
            if keeps_close && survey.distance(first, other) > OWN_GROUND {
                return None;
            }
            let height = terrain.density[other];
            // Off the street, it is enough that the saddle pays for its own cells.
            let off_street = SITE_BREAK_EVEN as f32 * FULL_REWARD * highest.max(height);
            let on_street = SADDLE_ON_A_STREET * (highest.min(height) * height).sqrt();
            let mut needed = off_street.max(on_street * streets.at(saddle.spot));
            if survey.is_fenced(other) {
                needed *= SADDLE_TO_STAY;
            }
            (saddle.height >= needed && survey.home.contains(cell_of(other))).then_some(other)
        };
        let Some(next) = terrain.hills.saddles.iter().find_map(leads_on) else {
            return own;
        };
        own.insert(next);
        highest = highest.max(terrain.density[next]);
    }
}
