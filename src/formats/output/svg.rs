//! What the plots have in common.

use std::fmt::{self, Formatter};

use quick_xml::escape::escape;

use crate::model::Cell;

/// From little to much. Blue and orange stay apart for every kind of colour
/// vision.
pub(super) const SHADES: [&str; 8] = [
    "#e6eef7", "#cbdcee", "#a9c6e3", "#82abd4", "#5a8dc2", "#3a6fab", "#23528d", "#123566",
];

/// Opens a document with a white background. Screen readers say its `title`.
pub(super) fn write_opening(
    f: &mut Formatter,
    width: f64,
    height: f64,
    title: &str,
) -> fmt::Result {
    let size = format!(r#"width="{width}" height="{height}""#);
    let view = format!(r#"viewBox="0 0 {width} {height}" role="img""#);
    let font =
        r##"font-family="Inter, Helvetica, Arial, sans-serif" font-size="12" fill="#1f2937""##;
    writeln!(
        f,
        r#"<svg xmlns="http://www.w3.org/2000/svg" {size} {view} {font}>"#
    )?;
    writeln!(f, "<title>{}</title>", xml_text(title))?;
    writeln!(f, r#"<rect {size} fill="white"/>"#)
}

/// Writes a title and a note above the origin.
pub(super) fn write_heading(f: &mut Formatter, title: &str, note: &str) -> fmt::Result {
    let title = xml_text(title);
    writeln!(
        f,
        r#"<text y="-25" font-size="14" font-weight="600">{title}</text>"#
    )?;
    write_note(f, note, 0.0)
}

/// Writes a line of text this many pixels below a heading's own note.
pub(super) fn write_note(f: &mut Formatter, note: &str, below: f64) -> fmt::Result {
    let note = xml_text(note);
    let y = below - 8.0;
    writeln!(f, r##"<text y="{y}" fill="#4b5563">{note}</text>"##)
}

/// Writes the bar under a square map at the origin, whose side is `size` pixels
/// and `side_m` metres.
pub(super) fn write_scale_bar(f: &mut Formatter, size: f64, side_m: f64) -> fmt::Result {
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

/// Writes one path of unit squares, with a rectangle for each run of them in a
/// row. `cells` must be sorted.
pub(super) fn write_cells(f: &mut Formatter, style: &str, cells: &[Cell]) -> fmt::Result {
    write!(f, r#"<path {style} d=""#)?;
    for run in cells.chunk_by(|a, b| a.row == b.row && a.column + 1 == b.column) {
        let Cell { row, column } = run[0];
        let length = run.len();
        write!(f, "M{column} {row}h{length}v1h-{length}z")?;
    }
    writeln!(f, r#""/>"#)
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
pub(super) fn xml_text(raw: &str) -> String {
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
