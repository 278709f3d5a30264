//! A site's stops, its through traffic and its fence, as an SVG figure.

use std::fmt::{self, Display, Formatter};

use ndarray::{Array2, ArrayView2};

use super::grid_map::{
    self, DrawnStreets, FOOTING, GridMap, HEADING, KEY_WIDTH, LEGEND, Legend, MARGIN, Shading,
};
use super::svg::{self, SHADES};
use crate::model::{CellSet, Grid, Shape};

/// Through traffic is the background, so it has pale greys.
const GREYS: [&str; 4] = ["#f2f1ef", "#e2e0dd", "#cfccc8", "#b8b4ae"];
/// It is not grey, to stand apart from the traffic.
const FORBIDDEN: &str = r##"fill="#be185d" fill-opacity="0.16""##;

// Lengths, in pixels.
const MAP_SIZE: f64 = 520.0;
const NOTE_HEIGHT: f64 = 17.0;
const KEY_GAP: f64 = 30.0;

/// Displays as an SVG document.
pub struct SiteFigure<'a> {
    pub title: &'a str,
    /// The lines under the title.
    pub notes: Vec<String>,
    pub grid: &'a Grid,
    /// The stops that touched each cell.
    pub stops: ArrayView2<'a, f32>,
    /// How much traffic goes through each cell.
    pub passing: Array2<f32>,
    pub allowed: Option<CellSet>,
    pub fence: &'a Shape,
    /// The default circle.
    pub circle: Shape,
    pub streets: Option<&'a DrawnStreets>,
}

impl Display for SiteFigure<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let more_notes = self.notes.get(1..).unwrap_or_default();
        let heading_end = MARGIN / 2.0 + HEADING;
        let map_top = heading_end + NOTE_HEIGHT * more_notes.len() as f64;
        let map_end = map_top + MAP_SIZE + FOOTING + MARGIN / 2.0;
        let title =
            "Stops and through traffic around the POI, with the fence and the default circle";
        svg::write_opening(f, MAP_SIZE + 2.0 * MARGIN, map_end + LEGEND, title)?;

        writeln!(f, r#"<g transform="translate({MARGIN} {heading_end})">"#)?;
        svg::write_heading(f, self.title, self.notes.first().map_or("", String::as_str))?;
        for (note, line) in more_notes.iter().zip(1..) {
            svg::write_note(f, note, NOTE_HEIGHT * f64::from(line))?;
        }
        writeln!(f, r#"</g><g transform="translate({MARGIN} {map_top})">"#)?;
        self.write_map(f)?;
        writeln!(f, "</g>")?;

        let legend = Legend {
            fence: "fence",
            rival: "default circle",
            forbidden: self.allowed.is_some().then_some(FORBIDDEN),
        };
        legend.write(f, map_end + 8.0)?;
        writeln!(f, "</svg>")
    }
}

impl SiteFigure<'_> {
    /// Writes the map at the origin, with its keys below.
    fn write_map(&self, f: &mut Formatter) -> fmt::Result {
        let passing = Shading {
            counts: self.passing.view(),
            colours: &GREYS,
            caption: "through traffic",
            shows_range: false,
        };
        let stops = Shading {
            counts: self.stops.view(),
            // The palest blue would be lost among the greys.
            colours: &SHADES[1..],
            caption: "stops a cell",
            shows_range: true,
        };
        let map = GridMap {
            grid: self.grid,
            size: MAP_SIZE,
            fence: self.fence,
            rival: &self.circle,
            streets: self.streets,
        };
        map.write(f, |f| {
            passing.write(f, self.grid)?;
            stops.write(f, self.grid)?;
            if let Some(allowed) = &self.allowed {
                grid_map::write_cells(f, self.grid, FORBIDDEN, |cell| !allowed.contains(cell))?;
            }
            Ok(())
        })?;
        passing.write_key(f, MAP_SIZE, MAP_SIZE - KEY_WIDTH - KEY_GAP)?;
        stops.write_key(f, MAP_SIZE, MAP_SIZE)
    }
}
