//! Presents a site as a short report and as a figure.

use ndarray::Array2;

use super::Site;
use super::replay::Replay;
use crate::cli::design::input::Trace;
use crate::engine::blurred;
use crate::formats::output::site_plot::SiteFigure;
use crate::model::{Arrivals, Cell, Position, Shape, Span};

const M2_A_HECTARE: f64 = 10_000.0;
/// The blur of through traffic in the plot, as a share of the map's side.
const STREET_BLUR: f64 = 1.0 / 64.0;
/// Traffic below this share of the busiest cell's is not drawn.
const FAINTEST_STREET: f32 = 0.03;

/// What goes to standard error.
pub(super) fn text(site: &Site, trace: &Trace, replay: &Replay) -> String {
    let mut lines = notes(site, replay);
    if let Some(cause) = replay.report.note() {
        lines.push(format!("warning: {cause}"));
        lines.push(format!("note: {}", remedy_for_circle(site, trace, replay)));
    }
    let mut row = |name: &str, value: String| lines.push(format!("{name:<11}{value}"));

    let report = &replay.report;
    let area = replay.fence.shape.area_m2();
    let circle = site.learner.default_circle();
    match &report.learned {
        Some(learned) => {
            let stops = counted(report.stops, "stop");
            let devices = counted(learned.users, "device");
            row("fence", format!("{area:.0} m2, from {stops} of {devices}"));
            let circle_area = Shape::circle(circle).area_m2();
            let radius = circle.radius;
            row(
                "circle",
                format!("{circle_area:.0} m2, the default of {radius}"),
            );
            let (energy, gap) = (learned.energy, 100.0 * learned.gap);
            row(
                "energy",
                format!("{energy:.1}, proven within {gap:.2}% of the best"),
            );
        }
        None => row(
            "fence",
            format!("{area:.0} m2, the default circle of {}", circle.radius),
        ),
    }
    let wait = report.enter_stop.seconds();
    row("wait", format!("{wait:.0} s from a halt to its enter"));

    let arrivals = &report.arrivals;
    let precision = match arrivals.precision() {
        Some(share) => format!("{share:.3} of the visits were real stops"),
        None => "unknown, as no visit has been judged".to_owned(),
    };
    row("precision", precision);
    let recall = match arrivals.recall() {
        Some(share) => format!("{share:.3} of the real stops had a visit"),
        None => "unknown, as no stop has been judged".to_owned(),
    };
    row("recall", recall);
    if let Some(calls) = judged_stops(arrivals) {
        row(
            "judged on",
            format!("about {calls} that came after the fence, the newest counting most"),
        );
    }
    lines.join("\n")
}

/// Where the replay did not use all of the trace, or not as the daemon would.
fn notes(site: &Site, replay: &Replay) -> Vec<String> {
    let learning = &site.learner.learning;
    let mut notes = Vec::new();
    for (rejection, count) in &replay.rejected {
        notes.push(format!(
            "note: rejected {count} ({}): {rejection}",
            rejection.label()
        ));
    }
    let (start, end) = replay.period;
    let window = learning.window;
    if end - start > window {
        let days = ((end - start).seconds() / Span::from_days(1).seconds()).ceil();
        notes.push(format!(
            "note: the fixes run from {start} to {end}, but a stop is forgotten after {window}: \
             --window {days}d keeps them all"
        ));
    }
    if replay.every > learning.every {
        notes.push(format!(
            "note: to save time on a long trace, the site learned every {}, not every {}",
            replay.every, learning.every
        ));
    }
    notes
}

/// What to try where the site has no shape.
fn remedy_for_circle(site: &Site, trace: &Trace, replay: &Replay) -> String {
    let grid = &site.learner.grid;
    let learning = &site.learner.learning;
    if let Some(miss) = trace.why_it_misses(grid) {
        return miss;
    }
    let Some(busiest) = busiest_spot(site, replay) else {
        return format!(
            "no device stayed {} within {} of one spot: lower --min-stop, or raise --stop-radius",
            learning.min_stop, learning.stop_radius_m
        );
    };
    let remedy = match replay.report.stops {
        0 if !site.learner.borders.allows(busiest) => "redraw --keep-out or --within",
        0 if learning.min_cell_users > 1 => "move --poi there, or lower --min-cell-users",
        0 => "move --poi there if that is the site",
        stops if stops < learning.min_stops => "give a longer trace, or lower --min-stops",
        _ => "give a longer trace, or lower --min-users",
    };
    let distance = busiest.distance(grid.centre());
    let Position { lat, lon } = busiest;
    format!("most stops are at {lat:.5},{lon:.5}, {distance} from the POI: {remedy}")
}

/// The middle of the cell with the most stops. `None` where there are none.
fn busiest_spot(site: &Site, replay: &Replay) -> Option<Position> {
    let used = replay
        .stops
        .indexed_iter()
        .filter(|(_, stops)| **stops > 0.0);
    let ((row, column), _) = used.max_by(|a, b| a.1.total_cmp(b.1))?;
    Some(site.learner.grid.cell_centre(Cell { row, column }))
}

pub(super) fn figure<'a>(site: &'a Site, replay: &'a Replay) -> SiteFigure<'a> {
    let learner = &site.learner;
    let report = &replay.report;
    let circle = Shape::circle(learner.default_circle());
    let mut notes = Vec::new();
    match report.note() {
        // A line has room for one sentence.
        Some(note) => notes.extend(
            note.split_inclusive(". ")
                .map(|line| line.trim().to_owned()),
        ),
        None => notes.push(format!(
            "A fence of {:.2} ha, learned from {}. The default circle has {:.2} ha.",
            replay.fence.shape.area_m2() / M2_A_HECTARE,
            counted(report.stops, "stop"),
            circle.area_m2() / M2_A_HECTARE
        )),
    }
    let mut scores = format!("An enter waits {:.0} s.", report.enter_stop.seconds());
    if let Some((precision, recall)) = report.arrivals.precision().zip(report.arrivals.recall()) {
        scores +=
            &format!(" On later traffic, precision is {precision:.2} and recall {recall:.2}.");
    }
    notes.push(scores);

    let mut allowed = learner.borders.allowed_cells(&learner.grid);
    learner.keep_walkable(&mut allowed);
    SiteFigure {
        title: site.id.as_str(),
        notes,
        grid: &learner.grid,
        stops: replay.stops.view(),
        passing: streets(&replay.passing),
        allowed: learner.is_bounded().then_some(allowed),
        streets: site.streets.as_ref(),
        fence: &replay.fence.shape,
        circle,
    }
}

/// The engine keeps only a sample of the through traffic, which looks like
/// noise until it is blurred.
fn streets(passing: &Array2<f32>) -> Array2<f32> {
    let traffic = blurred(passing, STREET_BLUR * passing.nrows() as f64);
    let faintest = FAINTEST_STREET * traffic.fold(0.0, |most, count| count.max(most));
    traffic.mapv_into(|count| if count < faintest { 0.0 } else { count })
}

/// How many stops the recall rests on, like `40 stops`, if on any.
fn judged_stops(arrivals: &Arrivals) -> Option<String> {
    let calls = arrivals.calls.round() as u32;
    (calls > 0).then(|| counted(calls, "stop"))
}

fn counted(count: u32, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{plural}")
}
