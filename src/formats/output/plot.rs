//! Counts and fences as an SVG figure of one or more panels.

use std::fmt::{self, Display, Formatter};

use ndarray::ArrayView2;
use quick_xml::escape::escape;

use crate::model::{Cell, CellSet, Grid, Position, Shape};

/// From few users to many. Blue and orange stay apart for every kind of colour
/// vision.
const SHADES: [&str; 8] = [
    "#e6eef7", "#cbdcee", "#a9c6e3", "#82abd4", "#5a8dc2", "#3a6fab", "#23528d", "#123566",
];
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

        self.write_opening(f, width, panels_end + LEGEND)?;
        for (index, panel) in self.panels.iter().enumerate() {
            let x = MARGIN + panel_width * (index % columns) as f64;
            let y = MARGIN / 2.0 + HEADING + panel_height * (index / columns) as f64;
            writeln!(f, r#"<g transform="translate({x} {y})">"#)?;
            panel.write_heading(f)?;
            panel.write_map(f, map_size)?;
            panel.write_scale_bar(f, map_size)?;
            panel.write_shades(f, map_size)?;
            writeln!(f, "</g>")?;
        }
        self.write_legend(f, panels_end + 8.0)?;
        writeln!(f, "</svg>")
    }
}

impl Figure<'_> {
    fn write_opening(&self, f: &mut Formatter, width: f64, height: f64) -> fmt::Result {
        let size = format!(r#"width="{width}" height="{height}""#);
        let view = format!(r#"viewBox="0 0 {width} {height}" role="img""#);
        let font =
            r##"font-family="Inter, Helvetica, Arial, sans-serif" font-size="12" fill="#1f2937""##;
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" {size} {view} {font}>"#
        )?;
        let fence = xml_text(self.fence_caption);
        let rival = xml_text(self.rival_caption);
        writeln!(
            f,
            "<title>Users around the POI, with the {fence} and the {rival}</title>"
        )?;
        writeln!(f, r#"<rect {size} fill="white"/>"#)
    }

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
    fn write_heading(&self, f: &mut Formatter) -> fmt::Result {
        let title = xml_text(&self.title);
        let note = xml_text(&self.note);
        writeln!(
            f,
            r#"<text y="-25" font-size="14" font-weight="600">{title}</text>"#
        )?;
        writeln!(f, r##"<text y="-8" fill="#4b5563">{note}</text>"##)
    }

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

    /// Writes one path, with a rectangle for each run of cells in a row.
    fn write_cells(
        &self,
        f: &mut Formatter,
        style: &str,
        includes: impl Fn(Cell) -> bool,
    ) -> fmt::Result {
        write!(f, r#"<path {style} d=""#)?;
        let cells: Vec<Cell> = self.grid.cells().filter(|cell| includes(*cell)).collect();
        for run in cells.chunk_by(|a, b| a.row == b.row && a.column + 1 == b.column) {
            let Cell { row, column } = run[0];
            let length = run.len();
            write!(f, "M{column} {row}h{length}v1h-{length}z")?;
        }
        writeln!(f, r#""/>"#)
    }

    fn write_scale_bar(&self, f: &mut Formatter, size: f64) -> fmt::Result {
        let side_m = 2.0 * self.grid.radius().0;
        let metres = round_below(side_m / 4.0);
        let label = if metres < 1000.0 {
            format!("{metres} m")
        } else {
            format!("{} km", metres / 1000.0)
        };
        let y = size + 10.0;
        let length = size * metres / side_m;
        let style = r##"fill="none" stroke="#1f2937" stroke-width="1.4""##;
        writeln!(f, r#"<path d="M0.7 {y}v8h{length:.1}v-8" {style}/>"#)?;
        writeln!(f, r#"<text y="{}">{label}</text>"#, y + 24.0)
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

/// The largest 1, 2 or 5 times a power of ten that is no more than `limit`.
fn round_below(limit: f64) -> f64 {
    let power = 10_f64.powi(limit.log10().floor() as i32);
    [5.0, 2.0]
        .into_iter()
        .map(|digit| digit * power)
        .find(|length| *length <= limit)
        .unwrap_or(power)
}

/// Escapes text for XML, and replaces the characters that XML cannot hold.
fn xml_text(raw: &str) -> String {
    let is_unwritable = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    escape(raw.replace(is_unwritable, "\u{fffd}")).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scale_bar_has_a_round_length() {
        assert_eq!(
            [5.0, 9.9, 150.0, 250.0, 50_000.0].map(round_below),
            [5.0, 5.0, 100.0, 200.0, 50_000.0]
        );
    }

    #[test]
    fn a_name_stays_text() {
        assert_eq!(xml_text("<b>&\u{1}"), "&lt;b&gt;&amp;\u{fffd}");
    }
}
