//! Counts and fences as an SVG figure of one or more panels.

use std::fmt::{self, Display, Formatter};

use ndarray::ArrayView2;

use super::svg::{self, SHADES, xml_text};
use crate::model::{Cell, CellSet, Grid, Position, Shape};

const FENCE_OUTLINE: &str = r##"stroke="#e0520a" stroke-width="2" stroke-linejoin="round""##;
const RIVAL_OUTLINE: &str = r##"stroke="#1f2937" stroke-width="1.4" stroke-dasharray="6 4""##;
/// The fence's colour lies mostly under the counts, and only thinly over them,
/// so that their shades stay true.
const FILL_UNDER: &str = r##"fill="#fff3e6""##;
const FILL_OVER: &str = r##"fill="#f97316" fill-opacity="0.12""##;
const FORBIDDEN: &str = r##"fill="#6b7280" fill-opacity="0.35""##;

// Lengths, in pixels.
const MARGIN: f64 = 16.0;
/// The title and the note, above each map.
const HEADING: f64 = 42.0;
/// The scale bar and the shades, under each map.
const FOOTING: f64 = 44.0;
const LEGEND: f64 = 28.0;
/// Wide enough for the longest legend.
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
            svg::write_scale_bar(f, map_size, 2.0 * panel.grid.radius().0)?;
            panel.write_shades(f, map_size)?;
            writeln!(f, "</g>")?;
        }
        self.write_legend(f, panels_end + 8.0)?;
        writeln!(f, "</svg>")
    }
}

impl Figure<'_> {
    /// `y` is the middle of the legend's one line.
    fn write_legend(&self, f: &mut Formatter, y: f64) -> fmt::Result {
        let mut entries = vec![
            (format!("{FILL_UNDER} {FENCE_OUTLINE}"), self.fence_caption),
            (
                format!(r#"fill="none" {RIVAL_OUTLINE}"#),
                self.rival_caption,
            ),
        ];
        if self.panels.iter().any(|panel| panel.allowed.is_some()) {
            entries.push((FORBIDDEN.to_owned(), "off limits"));
        }
        let top = y - 6.0;
        let baseline = y + 4.0;
        let mut x = MARGIN;
        for (style, caption) in entries {
            let text = xml_text(caption);
            writeln!(
                f,
                r#"<rect x="{x}" y="{top}" width="22" height="12" rx="2" {style}/>"#
            )?;
            writeln!(f, r#"<text x="{}" y="{baseline}">{text}</text>"#, x + 29.0)?;
            // A letter is about 6 pixels wide.
            x += 52.0 + 6.0 * caption.len() as f64;
        }
        write_poi(f, (x + 6.0, y))?;
        writeln!(f, r#"<text x="{}" y="{baseline}">POI</text>"#, x + 18.0)
    }
}

/// A panel's origin is the top left corner of its map, whose side is `size`.
impl Panel<'_> {
    /// North is up.
    fn write_map(&self, f: &mut Formatter, size: f64) -> fmt::Result {
        let cell_size = size / self.grid.side() as f64;
        let to_pixels = |position: Position| {
            let (row, column) = self.grid.locate(position);
            (column * cell_size, row * cell_size)
        };
        let fence = path(self.fence, to_pixels);
        let rival = path(self.rival, to_pixels);
        let square = format!(r#"width="{size}" height="{size}""#);

        // The inner `svg` clips whatever leaves the grid.
        write!(f, r#"<svg {square} fill-rule="evenodd">"#)?;
        writeln!(f, r#"<path {FILL_UNDER} d="{fence}"/>"#)?;
        writeln!(
            f,
            r#"<g transform="scale({cell_size})" shape-rendering="crispEdges">"#
        )?;
        self.write_counts(f)?;
        if let Some(allowed) = self.allowed {
            self.write_cells(f, FORBIDDEN, |cell| !allowed.contains(cell))?;
        }
        writeln!(f, "</g>")?;
        writeln!(f, r#"<path fill="none" {RIVAL_OUTLINE} d="{rival}"/>"#)?;
        writeln!(f, r#"<path {FILL_OVER} {FENCE_OUTLINE} d="{fence}"/>"#)?;
        write_poi(f, to_pixels(self.grid.centre()))?;
        writeln!(
            f,
            r##"</svg><rect {square} fill="none" stroke="#d1d5db"/>"##
        )
    }

    fn write_counts(&self, f: &mut Formatter) -> fmt::Result {
        let most_users = self.most_users();
        // Shades count from 1, and an empty cell has none. The square root
        // keeps quiet streets visible beside a hot spot.
        let shade_of = |cell: Cell| {
            let share = self.counts[(cell.row, cell.column)] / most_users;
            (share.sqrt() * SHADES.len() as f32).ceil() as usize
        };
        for (colour, shade) in SHADES.iter().zip(1..) {
            let style = format!(r#"fill="{colour}""#);
            self.write_cells(f, &style, |cell| shade_of(cell) == shade)?;
        }
        Ok(())
    }

    fn write_cells(
        &self,
        f: &mut Formatter,
        style: &str,
        includes: impl Fn(Cell) -> bool,
    ) -> fmt::Result {
        let cells: Vec<Cell> = self.grid.cells().filter(|cell| includes(*cell)).collect();
        svg::write_cells(f, style, &cells)
    }

    /// Writes the key to the shades.
    fn write_shades(&self, f: &mut Formatter, size: f64) -> fmt::Result {
        let y = size + 10.0;
        let left = size - 20.0 * SHADES.len() as f64;
        for (index, colour) in SHADES.iter().enumerate() {
            let x = left + 20.0 * index as f64;
            writeln!(
                f,
                r#"<rect x="{x}" y="{y}" width="20" height="9" fill="{colour}"/>"#
            )?;
        }
        let baseline = y + 24.0;
        let most_users = self.most_users().to_string();
        let labels = [
            (left, "start", "0"),
            (f64::midpoint(left, size), "middle", "users a cell"),
            (size, "end", &most_users),
        ];
        for (x, anchor, label) in labels {
            writeln!(
                f,
                r#"<text x="{x}" y="{baseline}" text-anchor="{anchor}">{label}</text>"#
            )?;
        }
        Ok(())
    }

    /// The highest count, and at least 1.
    fn most_users(&self) -> f32 {
        self.counts.fold(1.0, |most, count| count.max(most))
    }
}

/// A shape's outline, as the `d` of an SVG path.
fn path(shape: &Shape, to_pixels: impl Fn(Position) -> (f64, f64)) -> String {
    let mut path = String::new();
    for ring in shape.rings().into_iter().flatten() {
        let mut points = Vec::new();
        for (lon, lat) in ring {
            let (x, y) = to_pixels(Position { lat, lon });
            points.push(format!("{x:.1} {y:.1}"));
        }
        path.extend(["M", &points.join(" "), "Z"]);
    }
    path
}

fn write_poi(f: &mut Formatter, (x, y): (f64, f64)) -> fmt::Result {
    let style = r##"fill="#111827" stroke="white" stroke-width="2""##;
    writeln!(f, r#"<circle cx="{x:.1}" cy="{y:.1}" r="5" {style}/>"#)
}
