//! Catchments and their counts, as an SVG figure of one or more panels.

use std::fmt::{self, Display, Formatter};

use ndarray::ArrayView2;

use super::grid_map::{
    self, DrawnStreets, FOOTING, GridMap, HEADING, LEGEND, Legend, MARGIN, Shading,
};
use super::svg::{self, SHADES};
use crate::model::{CellSet, Grid, Shape};

const FORBIDDEN: &str = r##"fill="#6b7280" fill-opacity="0.35""##;
/// In pixels. It is wide enough for the longest legend.
const LEAST_WIDTH: f64 = 552.0;

/// Displays as an SVG document.
pub struct Figure<'a> {
    /// Row by row.
    pub panels: Vec<Panel<'a>>,
    pub columns: usize,
    /// What the legend calls each panel's `fence`.
    pub fence_caption: &'a str,
    /// What the legend calls each panel's `rival`.
    pub rival_caption: &'a str,
}

pub struct Panel<'a> {
    pub title: String,
    pub note: String,
    pub grid: &'a Grid,
    pub counts: ArrayView2<'a, f32>,
    pub allowed: Option<&'a CellSet>,
    pub fence: &'a Shape,
    /// The shape that the fence is compared with.
    pub rival: &'a Shape,
    pub streets: Option<&'a DrawnStreets>,
}

impl Display for Figure<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let columns = self.columns.max(1);
        let rows = self.panels.len().div_ceil(columns);
        let map_size = if self.panels.len() == 1 { 520.0 } else { 320.0 };
        let panel_width = map_size + MARGIN;
        let panel_height = HEADING + map_size + FOOTING + MARGIN / 2.0;
        let width = (MARGIN + panel_width * columns as f64).max(LEAST_WIDTH);
        let panels_end = MARGIN / 2.0 + panel_height * rows as f64;

        let title = format!(
            "Users around the POI, with the {} and the {}",
            self.fence_caption, self.rival_caption
        );
        svg::write_opening(f, width, panels_end + LEGEND, &title)?;
        for (index, panel) in self.panels.iter().enumerate() {
            let x = MARGIN + panel_width * (index % columns) as f64;
            let y = MARGIN / 2.0 + HEADING + panel_height * (index / columns) as f64;
            writeln!(f, r#"<g transform="translate({x} {y})">"#)?;
            svg::write_heading(f, &panel.title, &panel.note)?;
            panel.write_map(f, map_size)?;
            writeln!(f, "</g>")?;
        }
        let has_borders = self.panels.iter().any(|panel| panel.allowed.is_some());
        let legend = Legend {
            fence: self.fence_caption,
            rival: self.rival_caption,
            forbidden: has_borders.then_some(FORBIDDEN),
        };
        legend.write(f, panels_end + 8.0)?;
        writeln!(f, "</svg>")
    }
}

impl Panel<'_> {
    /// Writes a map whose side is `size` at the origin, with its key below.
    fn write_map(&self, f: &mut Formatter, size: f64) -> fmt::Result {
        let users = Shading {
            counts: self.counts.view(),
            colours: &SHADES,
            caption: "users a cell",
            shows_range: true,
        };
        let map = GridMap {
            grid: self.grid,
            size,
            fence: self.fence,
            rival: self.rival,
            streets: self.streets,
        };
        map.write(f, |f| {
            users.write(f, self.grid)?;
            if let Some(allowed) = self.allowed {
                grid_map::write_cells(f, self.grid, FORBIDDEN, |cell| !allowed.contains(cell))?;
            }
            Ok(())
        })?;
        users.write_key(f, size, size)
    }
}
