//! Runs a trace through the engine, on a virtual clock, with one site.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use ndarray::Array2;

use super::Site;
use crate::cli::design::input::Trace;
use crate::engine::{
    Capacity, CountsScan, Engine, Filter, Learner, Notice, Output, Poi, PoiKind, PoiSet,
    VirtualTime,
};
use crate::model::{Fence, Fix, Metres, Reading, Rejection, SiteReport, Span, Time};

/// The engine follows a device until it is a few `StopRule::scale`s from the
/// fence. This many beyond the grid's corners are safely further.
const FOLLOWED_SCALES: f64 = 5.0;
/// The replay ends this long after the last fix near the site at the latest. A
/// device that next reports months later would otherwise age all the stops.
const LONGEST_TAIL: Span = Span::from_days(1);
/// Rounds of learning take most of the time. Where there could be more than
/// this many, they are spaced out.
const MOST_ROUNDS: usize = 5000;

/// How things stand at the end of a trace.
pub(super) struct Replay {
    /// The last one that the daemon would have published.
    pub fence: Arc<Fence>,
    pub report: SiteReport,
    /// The stops that touched each cell.
    pub stops: Array2<f32>,
    /// The devices that have lately gone through each cell.
    pub passing: Array2<f32>,
    /// The times of the first and the last fix that were replayed.
    pub period: (Time, Time),
    /// The time between rounds of learning.
    pub every: Span,
    pub rejected: BTreeMap<Rejection, usize>,
}

impl Replay {
    /// Each fix arrives at its own time, so `filter` finds none too old.
    pub(super) fn run(site: &Site, trace: &Trace, filter: Filter) -> anyhow::Result<Self> {
        let latest = trace.latest()?;
        let fixes = fixes_that_matter(trace, &site.learner);
        let time_of = |fix: Option<&Fix>| fix.map_or(latest, |fix| fix.reading.time);
        let (start, end) = (time_of(fixes.first()), time_of(fixes.last()));
        let every = time_between_rounds(&fixes, &site.learner);

        let mut engine = Engine::new(filter, Capacity::default(), start);
        engine.set_pois(&poi_set(site, every)?, start);
        let mut clock = VirtualTime::new(engine, start);
        let mut fence = None;
        let mut keep_fence = |_, output| {
            if let Output::Notice(Notice::Fence(published)) = output {
                fence = Some(published);
            }
            Ok::<(), Infallible>(())
        };

        let mut rejected = BTreeMap::new();
        let style = ProgressStyle::with_template("learning {wide_bar} {percent}% {eta}")?;
        let progress = ProgressBar::new(fixes.len() as u64).with_style(style);
        for fix in progress.wrap_iter(fixes.into_iter()) {
            let now = fix.reading.time;
            clock.advance(now, &mut keep_fence)?;
            if let Err(rejection) = clock.engine.handle_fix(fix, now) {
                *rejected.entry(rejection).or_default() += 1;
            }
        }
        progress.finish_and_clear();
        // One more round learns from the last fixes.
        clock.advance(end + every, &mut keep_fence)?;

        let scan = CountsScan::for_viewing(site.id.clone(), clock.now());
        let snapshot = scan.finish(&mut clock.engine.tracker);
        let counts = snapshot.and_then(|snapshot| snapshot.site);
        let counts = counts.context("the site has no counts")?;
        let fence = fence.context("the site has no fence")?;
        let report = fence.source.site().context("the fence is no site's")?;
        let Learner { grid, schedule, .. } = site.learner.as_ref();
        Ok(Self {
            report: report.clone(),
            fence,
            stops: counts.stop_matrix(grid, schedule, 0),
            passing: counts.passing_matrix(grid),
            period: (start, end),
            every,
            rejected,
        })
    }
}

fn poi_set(site: &Site, every: Span) -> anyhow::Result<PoiSet> {
    let mut learner = Learner::clone(&site.learner);
    learner.learning.every = every;
    let poi = Poi::new(
        site.id.clone(),
        site.rules,
        PoiKind::Learned(Arc::new(learner)),
    );
    Ok(PoiSet::new(vec![Arc::new(poi)])?)
}

/// The fixes around the site, in time order. They include each device's last
/// one before it comes and its first one after it leaves.
fn fixes_that_matter<'a>(trace: &'a Trace, learner: &Learner) -> Vec<Fix<'a>> {
    let grid = &learner.grid;
    let rule = learner.learning.site_rule();
    let margin = rule.map_or(0.0, |rule| rule.scales(FOLLOWED_SCALES).0);
    let reach = Metres(grid.radius().0 * std::f64::consts::SQRT_2 + margin);
    let is_near = |reading: &Reading| reading.position.distance(grid.centre()) <= reach;

    let mut fixes = Vec::new();
    let mut last_near = Time::MIN;
    for (device, readings) in trace.devices() {
        let near: Vec<bool> = readings.iter().map(is_near).collect();
        for (index, &reading) in readings.iter().enumerate() {
            let with_neighbours = index.saturating_sub(1)..near.len().min(index + 2);
            if near[with_neighbours].contains(&true) {
                fixes.push(Fix { device, reading });
            }
            if near[index] {
                last_near = last_near.max(reading.time);
            }
        }
    }
    fixes.retain(|fix| fix.reading.time - last_near <= LONGEST_TAIL);
    fixes.sort_by_key(|fix| fix.reading.time);
    fixes
}

/// The daemon's `every`, or the multiple of it that keeps to [`MOST_ROUNDS`].
/// A quiet site has few rounds however long its trace, as they follow fixes.
fn time_between_rounds(fixes: &[Fix], learner: &Learner) -> Span {
    let rounds = |every: Span| {
        let round_of = |fix: &Fix| fix.reading.time.floor(every);
        fixes.chunk_by(|a, b| round_of(a) == round_of(b)).count()
    };
    // The window must still hold many rounds, or stops would expire unseen.
    let longest = learner.learning.window.times(0.005);
    let mut every = learner.learning.every;
    while every < longest && rounds(every) > MOST_ROUNDS {
        every = every.times(2.0);
    }
    every
}
