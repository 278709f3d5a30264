//! Counts and fences as an SVG figure of one or more panels.

use std::fmt::{self, Display, Formatter};

use ndarray::ArrayView2;
use quick_xml::escape::escape;

use crate::model::{Cell, CellSet, Grid, Position, Shape};

/// From few users to many. Blue and orange stay apart for every kind of colour vision.
const SHADES: [&str; 8] = [
    "#e6eef7", "#cbdcee", "#a9c6e3", "#82abd4", "#5a8dc2", "#3a6fab", "#23528d", "#123566",
];
/// The fence and what it is compared with.
const OUTLINES: [&str; 2] = [
    r##"stroke="#e0520a" stroke-width="2" stroke-linejoin="round""##,
    r##"stroke="#1f2937" stroke-width="1.4" stroke-dasharray="6 4""##,
];
/// The fence's colour lies mostly under the counts, and only thinly over them, so that their shades stay true.
const TINT: &str = r##"fill="#fff3e6""##;
const GLAZE: &str = r##"fill="#f97316" fill-opacity="0.12""##;
const FORBIDDEN: &str = r##"fill="#6b7280" fill-opacity="0.35""##;
const MARGIN: f64 = 16.0;
const HEADING: f64 = 42.0;
/// The scale bar and the shades, under each map.
const FOOTING: f64 = 44.0;
const LEGEND: f64 = 28.0;
/// Room for the longest legend.
const LEAST_WIDTH: f64 = 552.0;

/// It prints as an SVG document.
pub struct Figure<'a> {
    /// Row by row.
    pub panels: Vec<Panel<'a>>,
    pub columns: usize,
    /// What the two shapes of every panel are.
    pub captions: [&'a str; 2],
}

pub struct Panel<'a> {
    pub title: String,
    pub note: String,
    pub grid: &'a Grid,
    pub counts: ArrayView2<'a, f32>,
    pub allowed: Option<&'a CellSet>,
    /// The fence, and what it is compared with.
    pub shapes: [&'a Shape; 2],
}

impl Display for Figure<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let (columns, size) = (
            self.columns.max(1),
            if self.panels.len() == 1 { 520.0 } else { 320.0 },
        );
        let (across, down) = (size + MARGIN, HEADING + size + FOOTING + MARGIN / 2.0);
        let width = (MARGIN + across * columns as f64).max(LEAST_WIDTH);
        let bottom = MARGIN / 2.0 + down * self.panels.len().div_ceil(columns) as f64;
        let height = bottom + LEGEND;
        writeln!(
            f,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" font-family="Inter, Helvetica, Arial, sans-serif" font-size="12" fill="#1f2937">"##
        )?;
        writeln!(
            f,
            "<title>Users around the POI, with the {} and the {}</title>",
            text(self.captions[0]),
            text(self.captions[1])
        )?;
        writeln!(
            f,
            r#"<rect width="{width}" height="{height}" fill="white"/>"#
        )?;
        for (index, panel) in self.panels.iter().enumerate() {
            let (x, y) = (
                across * (index % columns) as f64,
                down * (index / columns) as f64,
            );
            writeln!(
                f,
                r#"<g transform="translate({} {})">"#,
                MARGIN + x,
                MARGIN / 2.0 + HEADING + y
            )?;
            writeln!(
                f,
                r#"<text y="-25" font-size="14" font-weight="600">{}</text>"#,
                text(&panel.title)
            )?;
            writeln!(
                f,
                r##"<text y="-8" fill="#4b5563">{}</text>"##,
                text(&panel.note)
            )?;
            panel.map(f, size)?;
            panel.scales(f, size)?;
            writeln!(f, "</g>")?;
        }
        self.legend(f, bottom + 8.0)?;
        writeln!(f, "</svg>")
    }
}

impl Figure<'_> {
    fn legend(&self, f: &mut Formatter, y: f64) -> fmt::Result {
        let has_borders = self.panels.iter().any(|panel| panel.allowed.is_some());
        let mut x = MARGIN;
        let styles = [
            format!("{TINT} {}", OUTLINES[0]),
            format!(r#"fill="none" {}"#, OUTLINES[1]),
        ];
        for (style, caption) in styles
            .iter()
            .map(String::as_str)
            .zip(self.captions)
            .chain(has_borders.then_some((FORBIDDEN, "off limits")))
        {
            writeln!(
                f,
                r#"<rect x="{x}" y="{}" width="22" height="12" rx="2" {style}/>"#,
                y - 6.0
            )?;
            writeln!(
                f,
                r#"<text x="{}" y="{}">{}</text>"#,
                x + 29.0,
                y + 4.0,
                text(caption)
            )?;
            x += 52.0 + 6.0 * caption.len() as f64;
        }
        poi(f, (x + 6.0, y))?;
        writeln!(f, r#"<text x="{}" y="{}">POI</text>"#, x + 18.0, y + 4.0)
    }
}

impl Panel<'_> {
    /// North is up. The inner `svg` clips what leaves the grid.
    fn map(&self, f: &mut Formatter, size: f64) -> fmt::Result {
        let (zoom, top) = (size / self.grid.side() as f64, self.most_users());
        let place = |position: Position| {
            let (row, column) = self.grid.locate(position);
            (column * zoom, row * zoom)
        };
        let [fence, rival] = self.shapes.map(|shape| path(shape, place));
        writeln!(
            f,
            r#"<svg width="{size}" height="{size}" fill-rule="evenodd"><path {TINT} d="{fence}"/>"#
        )?;
        writeln!(
            f,
            r#"<g transform="scale({zoom})" shape-rendering="crispEdges">"#
        )?;
        // The square root keeps quiet streets visible beside a hot spot.
        let shade = |cell: Cell| {
            ((self.counts[(cell.row, cell.column)] / top).sqrt() * SHADES.len() as f32).ceil()
                as usize
        };
        for (index, colour) in SHADES.iter().enumerate() {
            self.cells(f, &format!(r#"fill="{colour}""#), |cell| {
                shade(cell) == index + 1
            })?;
        }
        if let Some(allowed) = self.allowed {
            self.cells(f, FORBIDDEN, |cell| !allowed.contains(cell))?;
        }
        writeln!(f, "</g>")?;

        writeln!(f, r#"<path fill="none" {} d="{rival}"/>"#, OUTLINES[1])?;
        writeln!(f, r#"<path {GLAZE} {} d="{fence}"/>"#, OUTLINES[0])?;
        poi(f, place(self.grid.centre()))?;
        writeln!(
            f,
            r##"</svg><rect width="{size}" height="{size}" fill="none" stroke="#d1d5db"/>"##
        )
    }

    /// One path, with a rectangle for each run of cells in a row.
    fn cells(
        &self,
        f: &mut Formatter,
        style: &str,
        includes: impl Fn(Cell) -> bool,
    ) -> fmt::Result {
        write!(f, r#"<path {style} d=""#)?;
        let cells: Vec<Cell> = self.grid.cells().filter(|cell| includes(*cell)).collect();
        for run in cells.chunk_by(|a, b| a.row == b.row && a.column + 1 == b.column) {
            write!(
                f,
                "M{} {}h{length}v1h-{length}z",
                run[0].column,
                run[0].row,
                length = run.len()
            )?;
        }
        writeln!(f, r#""/>"#)
    }

    /// The scale bar, and what the shades mean.
    fn scales(&self, f: &mut Formatter, size: f64) -> fmt::Result {
        let (side_m, y) = (2.0 * self.grid.radius().0, size + 10.0);
        let metres = round_below(side_m / 4.0);
        let label = if metres < 1000.0 {
            format!("{metres} m")
        } else {
            format!("{} km", metres / 1000.0)
        };
        let length = size * metres / side_m;
        writeln!(
            f,
            r##"<path d="M0.7 {y}v8h{length:.1}v-8" fill="none" stroke="#1f2937" stroke-width="1.4"/>"##
        )?;
        writeln!(f, r#"<text y="{}">{label}</text>"#, y + 24.0)?;

        let left = size - 20.0 * SHADES.len() as f64;
        for (index, colour) in SHADES.iter().enumerate() {
            writeln!(
                f,
                r#"<rect x="{}" y="{y}" width="20" height="9" fill="{colour}"/>"#,
                left + 20.0 * index as f64
            )?;
        }
        let labels = [
            (left, "start", "0".to_owned()),
            (
                f64::midpoint(left, size),
                "middle",
                "users a cell".to_owned(),
            ),
        ];
        for (x, anchor, label) in
            labels
                .into_iter()
                .chain([(size, "end", self.most_users().to_string())])
        {
            writeln!(
                f,
                r#"<text x="{x}" y="{}" text-anchor="{anchor}">{label}</text>"#,
                y + 24.0
            )?;
        }
        Ok(())
    }

    fn most_users(&self) -> f32 {
        self.counts.fold(1.0, |most, count| count.max(most))
    }
}

fn path(shape: &Shape, place: impl Fn(Position) -> (f64, f64)) -> String {
    let ring = |ring: Vec<(f64, f64)>| {
        let points = ring
            .into_iter()
            .map(|(lon, lat)| place(Position { lat, lon }));
        format!(
            "M{}Z",
            Vec::from_iter(points.map(|(x, y)| format!("{x:.1} {y:.1}"))).join(" ")
        )
    };
    shape.rings().into_iter().flatten().map(ring).collect()
}

fn poi(f: &mut Formatter, (x, y): (f64, f64)) -> fmt::Result {
    writeln!(
        f,
        r##"<circle cx="{x:.1}" cy="{y:.1}" r="5" fill="#111827" stroke="white" stroke-width="2"/>"##
    )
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

/// XML has no way to write most control characters, or the last two of the basic plane.
fn text(raw: &str) -> String {
    escape(raw.replace(
        |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'),
        "\u{fffd}",
    ))
    .into_owned()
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
        assert_eq!(text("<b>&\u{1}"), "&lt;b&gt;&amp;\u{fffd}");
    }
}
