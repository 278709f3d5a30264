//! The parts of a map of one POI's grid, which the plots of catchments and of
//! sites are made from.

use std::fmt::{self, Formatter};

use ndarray::ArrayView2;

use super::svg::{self, xml_text};
use crate::model::{Cell, Grid, Position, Segment, Shape};

const FENCE_OUTLINE: &str = r##"stroke="#e0520a" stroke-width="2" stroke-linejoin="round""##;
const RIVAL_OUTLINE: &str = r##"stroke="#1f2937" stroke-width="1.4" stroke-dasharray="6 4""##;
/// The fence's colour lies mostly under the counts, and only thinly over them,
/// so that their shades stay true.
const FILL_UNDER: &str = r##"fill="#fff3e6""##;
const FILL_OVER: &str = r##"fill="#f97316" fill-opacity="0.12""##;
const STREETS: &str = r##"stroke="#374151" stroke-opacity="0.4" stroke-width="0.6""##;
const CREDIT: &str =
    r#"text-anchor="end" font-size="10" stroke="white" stroke-width="3" paint-order="stroke""#;

// Lengths, in pixels.
pub(super) const MARGIN: f64 = 16.0;
/// The title and the note, above each map.
pub(super) const HEADING: f64 = 42.0;
/// The scale bar and the shades, under each map.
pub(super) const FOOTING: f64 = 44.0;
pub(super) const LEGEND: f64 = 28.0;
/// The width of the key to one [`Shading`].
pub(super) const KEY_WIDTH: f64 = 160.0;

pub struct DrawnStreets {
    pub segments: Vec<Segment>,
    pub credit: String,
}

/// A square map with north up, whose top left corner is the origin.
pub(super) struct GridMap<'a> {
    pub grid: &'a Grid,
    /// The side in pixels.
    pub size: f64,
    pub fence: &'a Shape,
    /// The shape that the fence is compared with.
    pub rival: &'a Shape,
    pub streets: Option<&'a DrawnStreets>,
}

impl GridMap<'_> {
    /// `write_cells` draws what lies under the outlines, in units of one cell.
    pub(super) fn write(
        &self,
        f: &mut Formatter,
        write_cells: impl FnOnce(&mut Formatter) -> fmt::Result,
    ) -> fmt::Result {
        let size = self.size;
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
        write_cells(f)?;
        writeln!(f, "</g>")?;
        if let Some(streets) = self.streets {
            streets.write(f, size, to_pixels)?;
        }
        writeln!(f, r#"<path fill="none" {RIVAL_OUTLINE} d="{rival}"/>"#)?;
        writeln!(f, r#"<path {FILL_OVER} {FENCE_OUTLINE} d="{fence}"/>"#)?;
        write_poi(f, to_pixels(self.grid.centre()))?;
        writeln!(
            f,
            r##"</svg><rect {square} fill="none" stroke="#d1d5db"/>"##
        )?;
        svg::write_scale_bar(f, size, 2.0 * self.grid.radius().0)
    }
}

impl DrawnStreets {
    fn write(
        &self,
        f: &mut Formatter,
        size: f64,
        to_pixels: impl Fn(Position) -> (f64, f64),
    ) -> fmt::Result {
        write!(f, r#"<path fill="none" {STREETS} d=""#)?;
        let mut last = None;
        for segment in &self.segments {
            let [from, to] = segment.ends.map(&to_pixels);
            if last != Some(from) {
                write!(f, "M{:.0} {:.0}", from.0, from.1)?;
            }
            write!(f, " {:.0} {:.0}", to.0, to.1)?;
            last = Some(to);
        }
        let corner = size - 5.0;
        let credit = xml_text(&self.credit);
        writeln!(
            f,
            r#""/><text x="{corner}" y="{corner}" {CREDIT}>{credit}</text>"#
        )
    }
}

/// A count for each cell, drawn in shades.
pub(super) struct Shading<'a> {
    pub counts: ArrayView2<'a, f32>,
    /// From little to much.
    pub colours: &'a [&'a str],
    /// What the key calls the counts.
    pub caption: &'a str,
    /// Whether the key gives the range. Rough estimates have none.
    pub shows_range: bool,
}

impl Shading<'_> {
    pub(super) fn write(&self, f: &mut Formatter, grid: &Grid) -> fmt::Result {
        let most = self.most();
        // Shades count from 1, and an empty cell has none. The square root
        // keeps quiet streets visible beside a hot spot.
        let shade_of = |cell: Cell| {
            let share = self.counts[(cell.row, cell.column)] / most;
            (share.sqrt() * self.colours.len() as f32).ceil() as usize
        };
        for (colour, shade) in self.colours.iter().zip(1..) {
            let style = format!(r#"fill="{colour}""#);
            write_cells(f, grid, &style, |cell| shade_of(cell) == shade)?;
        }
        Ok(())
    }

    /// Writes the key to the shades under a map of this size, ending at `right`.
    pub(super) fn write_key(&self, f: &mut Formatter, size: f64, right: f64) -> fmt::Result {
        let y = size + 10.0;
        let left = right - KEY_WIDTH;
        let width = KEY_WIDTH / self.colours.len() as f64;
        for (index, colour) in self.colours.iter().enumerate() {
            let x = left + width * index as f64;
            writeln!(
                f,
                r#"<rect x="{x}" y="{y}" width="{width}" height="9" fill="{colour}"/>"#
            )?;
        }
        let baseline = y + 24.0;
        let most = self.most().round().to_string();
        let labels = [
            (left, "start", "0"),
            (f64::midpoint(left, right), "middle", self.caption),
            (right, "end", &most),
        ];
        let shown = if self.shows_range { 0..3 } else { 1..2 };
        for (x, anchor, label) in &labels[shown] {
            writeln!(
                f,
                r#"<text x="{x}" y="{baseline}" text-anchor="{anchor}">{label}</text>"#
            )?;
        }
        Ok(())
    }

    /// The highest count, and at least 1.
    fn most(&self) -> f32 {
        self.counts.fold(1.0, |most, count| count.max(most))
    }
}

pub(super) fn write_cells(
    f: &mut Formatter,
    grid: &Grid,
    style: &str,
    includes: impl Fn(Cell) -> bool,
) -> fmt::Result {
    let cells: Vec<Cell> = grid.cells().filter(|cell| includes(*cell)).collect();
    svg::write_cells(f, style, &cells)
}

/// One line that names what is on the maps.
pub(super) struct Legend<'a> {
    pub fence: &'a str,
    pub rival: &'a str,
    /// The style of the cells that are off limits, if there are borders.
    pub forbidden: Option<&'a str>,
}

impl Legend<'_> {
    /// `y` is the middle of the line.
    pub(super) fn write(&self, f: &mut Formatter, y: f64) -> fmt::Result {
        let mut entries = vec![
            (format!("{FILL_UNDER} {FENCE_OUTLINE}"), self.fence),
            (format!(r#"fill="none" {RIVAL_OUTLINE}"#), self.rival),
        ];
        if let Some(style) = self.forbidden {
            entries.push((style.to_owned(), "off limits"));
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
