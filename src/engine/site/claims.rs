//! Which hill of stops near the POI is the site's.
//!
//! A cell's claim grows with its nearness to the POI and with its recent stops,
//! but the stops level off. So stray stops at the POI do not win, and nor does a
//! busier rank further off.
//!
//! Lengths are in units of `StopRule::scale`, which is 35 m by default.

use std::collections::BTreeSet;

use ndarray::Array2;

use super::counts::{CountedStop, total};
use super::hills::{Spot, Terrain, cell_of};
use super::memory::Memory;
use super::survey::{REACH, Survey};

/// A cell can be the anchor from this share of its hill's height.
const SHOULDER: f32 = 0.6;
/// At this distance from the POI, a cell's claim to be the anchor falls to 1/e.
const NEARNESS: f64 = 2.6;
/// With this share of the busiest cell's recent stops, a claim is halved.
const HALF_CLAIM: f64 = 0.25;
/// A lone spot that has its own regular stops claims at least this much, however
/// busy a neighbour is. It then loses only to a hill that is about as near.
const REGULARS_CLAIM: f64 = 0.7;
/// A spot is lone if it has this share of the stops within twice its radius.
const LONE_SHARE: f64 = 0.75;
/// It is given up once it has gone without a stop for this many of its usual
/// intervals.
const MISSED_INTERVALS: f64 = 3.0;
/// On a street it must be this near the POI, since it may be a neighbour's rank.
const ON_THE_POI: f64 = 0.7;
/// A claim inside the present fence is this much stronger.
const INCUMBENCY: f64 = 1.4;
/// Two hills are twins if their distances from the POI differ by less than this,
const TWIN_DISTANCE: f64 = 0.4;
/// and each has this much of a claim by its stops.
const TWIN_CLAIM: f64 = 0.6;
/// For a twin in the present fence, the distances may differ by this much.
const TWIN_DISTANCE_TO_STAY: f64 = 1.2;
/// A peak in the present fence may be this much further off than `REACH`.
const REACH_LEEWAY: f64 = 0.7;

pub(super) struct Claims<'a> {
    survey: &'a Survey<'a>,
    candidates: Vec<Candidate>,
}

/// A cell that could be the anchor.
struct Candidate {
    spot: Spot,
    peak: Spot,
    /// Its claim by its stops alone, from 0 to 1.
    by_stops: f64,
}

impl<'a> Claims<'a> {
    /// `recent` is the density of the recent stops.
    pub fn new(
        survey: &'a Survey,
        terrain: &Terrain,
        recent: &Array2<f32>,
        newest_first: &[&CountedStop],
    ) -> Self {
        let is_eligible = |(spot, peak): &(Spot, Spot)| {
            terrain.density[*spot] >= SHOULDER * terrain.density[*peak]
                && survey.distance_from_poi(*spot) <= REACH
                && is_within_reach(survey, *peak)
                && survey.usable.contains(cell_of(*spot))
                && survey.home.contains(cell_of(*peak))
        };
        let on_hills = terrain.hills.peaks.indexed_iter();
        let on_hills = on_hills.filter_map(|(spot, peak)| Some((spot, (*peak)?)));
        let mut eligible: Vec<(Spot, Spot)> = on_hills.filter(is_eligible).collect();
        let mut regular: BTreeSet<Spot> = eligible.iter().map(|(_, peak)| *peak).collect();
        regular.retain(|peak| has_regular_stops(survey, terrain, *peak, newest_first));
        if let Some(&own) = regular.iter().find(|peak| survey.is_pinpointed(**peak)) {
            let streets = survey.streets(&stops_within(survey, own, 1.0, newest_first));
            eligible.retain(|(_, peak)| !streets.runs_between(own, *peak));
        }
        let busiest = eligible.iter().map(|(spot, _)| recent[*spot]);
        let busiest = busiest.fold(f32::MIN_POSITIVE, f32::max);

        let candidate = |(spot, peak): (Spot, Spot)| {
            let share = f64::from(recent[spot] / busiest);
            let least = if regular.contains(&peak) {
                REGULARS_CLAIM
            } else {
                0.0
            };
            let by_stops = share.powi(2) / (share.powi(2) + HALF_CLAIM.powi(2));
            Candidate {
                spot,
                peak,
                by_stops: by_stops.max(least),
            }
        };
        Self {
            survey,
            candidates: eligible.into_iter().map(candidate).collect(),
        }
    }

    /// The cell with the best claim. `None` where no hill is within reach.
    pub fn best(&self) -> Option<Spot> {
        let claim = |candidate: &&Candidate| {
            let distance = self.survey.distance_from_poi(candidate.spot);
            let by_nearness = (-(distance / NEARNESS).powi(2)).exp();
            let is_fenced = self.survey.is_fenced(candidate.spot);
            candidate.by_stops * by_nearness * if is_fenced { INCUMBENCY } else { 1.0 }
        };
        let best = self
            .candidates
            .iter()
            .max_by(|a, b| claim(a).total_cmp(&claim(b)))?;
        Some(best.spot)
    }

    /// The peaks of the other hills that are as likely to be meant, such as two
    /// docks with the POI halfway between them.
    pub fn twins_of(&self, first: Spot) -> BTreeSet<Spot> {
        let distance = |peak: Spot| self.survey.distance_from_poi(peak);
        let is_twin = |candidate: &&Candidate| {
            let is_fenced = self.survey.is_fenced(candidate.peak);
            let (most_apart, leeway) = match is_fenced {
                true => (TWIN_DISTANCE_TO_STAY, INCUMBENCY),
                false => (TWIN_DISTANCE, 1.0),
            };
            candidate.peak != first
                && (distance(candidate.peak) - distance(first)).abs() < most_apart
                && candidate.by_stops * leeway >= TWIN_CLAIM
        };
        let twins = self.candidates.iter().filter(is_twin);
        twins.map(|candidate| candidate.peak).collect()
    }
}

fn is_within_reach(survey: &Survey, peak: Spot) -> bool {
    let leeway = if survey.is_fenced(peak) {
        REACH_LEEWAY
    } else {
        0.0
    };
    survey.distance_from_poi(peak) <= REACH + leeway
}

/// Whether devices keep coming to this very spot, as a weekly van does to a
/// door. Stray stops along a street have others all around them.
fn has_regular_stops(
    survey: &Survey,
    terrain: &Terrain,
    peak: Spot,
    newest_first: &[&CountedStop],
) -> bool {
    let mut own = stops_within(survey, peak, 1.0, newest_first);
    let mut around = stops_within(survey, peak, 2.0, newest_first);
    if survey.is_pinpointed(peak) {
        let streets = survey.streets(&own);
        // The fringe of a busy place further off does not make it a stray.
        around.retain(|stop| {
            let spot = survey.spot_of(stop);
            let hill = terrain.hills.peaks[spot].unwrap_or(spot);
            survey.distance(spot, peak) <= 1.0 || survey.distance(hill, peak) <= 2.0
        });
        let is_on_this_side =
            |stop: &&CountedStop| !streets.runs_between(peak, survey.spot_of(stop));
        own.retain(is_on_this_side);
        around.retain(is_on_this_side);
    }
    let (Some(last), Some(first)) = (own.first(), own.last()) else {
        return false;
    };
    let learning = &survey.learner.learning;
    let count = total(&own);
    let interval = (last.start - first.start).times(1.0 / (count - 1.0).max(1.0));
    let patience = interval
        .times(MISSED_INTERVALS)
        .max(Memory::choice(learning.window).span);
    count >= f64::from(learning.min_stops.max(2))
        && count >= LONE_SHARE * total(&around)
        && newest_first[0].start - last.start <= patience
        && (survey.distance_from_poi(peak) <= ON_THE_POI || !survey.streets(&own).holds(peak))
}

fn stops_within<'a>(
    survey: &Survey,
    centre: Spot,
    scales: f64,
    stops: &[&'a CountedStop],
) -> Vec<&'a CountedStop> {
    let is_near = |stop: &&CountedStop| survey.distance(survey.spot_of(stop), centre) <= scales;
    stops.iter().copied().filter(is_near).collect()
}
