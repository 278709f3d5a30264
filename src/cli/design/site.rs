//! `design --purpose site`: the fence that the daemon would have for a site at
//! the end of a trace.

mod flags;
mod replay;
mod report;

use std::io::Write;
use std::sync::Arc;

pub(super) use self::flags::{SiteFlags, purpose_help, refuse_site_flags};
use self::replay::Replay;
use super::input::Trace;
use super::{Args, write_plot};
use crate::cli::Usage;
use crate::cli::stderr::say;
use crate::config;
use crate::engine::{EventRules, Learner, Learning};
use crate::formats::output::DrawnStreets;
use crate::formats::output::feature::Feature;
use crate::model::{PoiId, Schedule};
use crate::solver::Tuning;

/// A site with its validated settings.
struct Site {
    id: PoiId,
    rules: EventRules,
    learner: Arc<Learner>,
    streets: Option<DrawnStreets>,
}

pub(super) fn run(args: &Args) -> anyhow::Result<()> {
    let site = Site::new(args)?;
    let settings = config::load(args.config.as_deref())?;
    let grid = &site.learner.grid;
    let trace = Trace::read_whole(&args.trace, &args.files, &settings, grid)?;
    let replay = Replay::run(&site, &trace, settings.filter)?;
    say(&report::text(&site, &trace, &replay));

    // The result and the plot are each written even if the other cannot be.
    let feature = serde_json::to_string(&Feature::from(replay.fence.as_ref()))?;
    let printed = writeln!(std::io::stdout(), "{feature}");
    if let Some(path) = &args.plot {
        write_plot(path, &report::figure(&site, &replay))?;
    }
    Ok(printed?)
}

impl Site {
    /// A site's defaults, with the flags that were given written over them.
    fn new(args: &Args) -> Result<Self, Usage> {
        flags::refuse_catchment_flags(&args.given)?;
        let own = &args.site_flags;
        let learning = Learning {
            min_stops: own.min_stops,
            window: own.window,
            ..flags::overridden(&Learning::for_sites(), &args.flags, &args.given)?
        };
        let tuning = flags::overridden(&Tuning::for_sites(), &args.flags, &args.given)?;
        let rules = EventRules {
            enter_stop: own.enter_stop,
            stop_radius_m: learning.stop_radius_m,
            stop_lapse: learning.stop_lapse(),
            ..EventRules::for_sites()
        };
        let borders = args.read_borders()?;
        let no_slots = Schedule::new(&[]).map_err(Usage::new)?;
        let learner = Learner::new(args.poi, learning, tuning, borders, &no_slots);
        let mut learner = learner.map_err(Usage::new)?;
        let streets = args.street_flags.read()?;
        if let Some(streets) = streets.as_ref().filter(|it| it.limit.is_some()) {
            learner.walk = Some(streets.walk(&learner.grid)?);
        }
        Ok(Self {
            streets: streets.map(|it| it.drawn(&learner.grid)).transpose()?,
            id: args.id.as_str().into(),
            rules,
            learner: Arc::new(learner),
        })
    }
}
