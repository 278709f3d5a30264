//! Discovered places over a fleet's traffic, as an SVG figure.
//!
//! It has a map of all places, a close-up where they crowd, and a table of the
//! busiest. Places are numbered in their order.

mod map;
mod view;

use std::fmt::{self, Display, Formatter};

use self::map::Map;
use self::view::View;
use super::svg::{self, xml_text};
use crate::discovery::{History, Place};
use crate::model::{Position, Span};

/// More circles than this would only hide each other and the traffic.
const MOST_DRAWN: usize = 2000;
/// About this many fixes decide how far the traffic reaches.
const TRAFFIC_SAMPLE: usize = 10_000;

// Lengths, in pixels.
const MARGIN: f64 = 16.0;
/// Above each map.
const HEADING: f64 = 50.0;
/// Under each map.
const FOOTING: f64 = 50.0;
const MAIN_SIZE: f64 = 780.0;
/// The width of the close-up and of the table.
const SIDE_SIZE: f64 = 420.0;
const ROW_HEIGHT: f64 = 18.0;

/// Displays as an SVG document.
pub struct PlacesFigure<'a> {
    pub title: String,
    pub note: String,
    pub history: &'a History,
    /// The busiest first.
    pub places: &'a [Place],
}

impl Display for PlacesFigure<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let places = &self.places[..self.places.len().min(MOST_DRAWN)];
        let centres: Vec<Position> = places.iter().map(|place| place.centre).collect();
        let step = self.history.fix_count() / TRAFFIC_SAMPLE + 1;
        let traffic: Vec<Position> = self.history.positions().step_by(step).collect();
        let main = Map::new(View::of_fleet(&centres, &traffic, MAIN_SIZE), places);
        let close_up = main.view.close_up(&centres, SIDE_SIZE);

        let side_x = MAIN_SIZE + 2.5 * MARGIN;
        let width = side_x + SIDE_SIZE + MARGIN;
        svg::write_opening(f, width, HEADING + MAIN_SIZE + FOOTING, &self.title)?;

        writeln!(f, r#"<g transform="translate({MARGIN} {HEADING})">"#)?;
        svg::write_heading(f, &self.title, &self.note)?;
        main.write(f, self.history, close_up.as_ref())?;
        self.write_legend(f)?;
        writeln!(f, "</g>")?;

        writeln!(f, r#"<g transform="translate({side_x} {HEADING})">"#)?;
        let mut table_top = 0.0;
        if let Some(view) = close_up {
            svg::write_heading(f, "Close-up", "The dashed square on the map")?;
            Map::new(view, places).write(f, self.history, None)?;
            table_top = SIDE_SIZE + FOOTING;
        }
        write_table(f, places, table_top)?;
        writeln!(f, "</g>\n</svg>")
    }
}

impl PlacesFigure<'_> {
    fn write_legend(&self, f: &mut Formatter) -> fmt::Result {
        let mut legend = "Darker blue is more traffic. A larger circle is more stops.".to_owned();
        if self.places.len() > MOST_DRAWN {
            legend += &format!(" The {MOST_DRAWN} busiest are drawn.");
        }
        let y = MAIN_SIZE + 22.0;
        let style = r##"text-anchor="end" fill="#4b5563""##;
        writeln!(
            f,
            r#"<text x="{MAIN_SIZE}" y="{y}" {style}>{legend}</text>"#
        )
    }
}

/// Lists as many places as fit between `top` and the foot of the main map.
fn write_table(f: &mut Formatter, places: &[Place], top: f64) -> fmt::Result {
    if places.is_empty() {
        return Ok(());
    }
    let mut y = top + 12.0;
    writeln!(f, r#"<g font-weight="600">"#)?;
    write_row(f, y, ["#", "id", "stops", "devices", "median stay"])?;
    writeln!(f, "</g>")?;
    for (place, number) in places.iter().zip(1..) {
        y += ROW_HEIGHT;
        if y > MAIN_SIZE + ROW_HEIGHT {
            break;
        }
        let cells = [
            &format!("{number}"),
            place.id.as_str(),
            &place.stops.to_string(),
            &place.devices.to_string(),
            &roughly(place.median_stay),
        ];
        write_row(f, y, cells)?;
    }
    Ok(())
}

fn write_row(f: &mut Formatter, y: f64, cells: [&str; 5]) -> fmt::Result {
    let columns = [
        (18.0, "end"),
        (32.0, "start"),
        (230.0, "end"),
        (315.0, "end"),
        (SIDE_SIZE, "end"),
    ];
    for (cell, (x, anchor)) in cells.into_iter().zip(columns) {
        let text = xml_text(cell);
        writeln!(
            f,
            r#"<text x="{x}" y="{y}" text-anchor="{anchor}">{text}</text>"#
        )?;
    }
    Ok(())
}

fn roughly(span: Span) -> String {
    match span.seconds() {
        seconds @ ..120.0 => format!("{seconds:.0} s"),
        seconds @ ..7200.0 => format!("{:.0} min", seconds / 60.0),
        seconds => format!("{:.0} h", seconds / 3600.0),
    }
}
