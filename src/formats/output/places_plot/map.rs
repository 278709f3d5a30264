//! One map of the figure: the traffic, and a numbered circle for each place.

use std::fmt::{self, Formatter};

use geo::{Coord, Intersects, Rect};
use ndarray::Array2;

use super::view::View;
use crate::discovery::{History, Place};
use crate::formats::output::svg::{self, SHADES, xml_text};
use crate::model::Cell;

const PLACE: &str = r##"fill="#e0520a" fill-opacity="0.85" stroke="white" stroke-width="0.8""##;
/// A white outline under the digits keeps them legible over the traffic.
const LABEL: &str = r#"font-size="11" font-weight="600" text-anchor="middle" stroke="white" stroke-width="3" stroke-linejoin="round" paint-order="stroke""#;
const CLOSE_UP: &str =
    r##"fill="none" stroke="#1f2937" stroke-width="1.2" stroke-dasharray="4 3""##;
/// Only this many of the busiest places on a map get their number.
const MOST_LABELS: usize = 40;

// Lengths, in pixels.
const TRAFFIC_CELL: f64 = 2.0;
const LEAST_RADIUS: f64 = 1.6;
const GREATEST_RADIUS: f64 = 12.0;
const DIGIT_WIDTH: f64 = 7.5;
const LABEL_HEIGHT: f64 = 11.0;
/// Without it, 21 beside 49 would read as 2149.
const LABEL_GAP: f64 = 7.0;
/// A close-up of a city on the map of a continent still gets a visible frame.
const LEAST_FRAME: f64 = 28.0;

pub(super) struct Map<'a> {
    pub view: View,
    /// The places in view, the busiest first.
    markers: Vec<Marker<'a>>,
}

struct Marker<'a> {
    place: &'a Place,
    number: usize,
    centre: Coord,
    radius: f64,
}

impl<'a> Map<'a> {
    pub(super) fn new(view: View, places: &'a [Place]) -> Self {
        let most_stops = places.first().map_or(1, |place| place.stops);
        let mut markers = Vec::new();
        for (place, number) in places.iter().zip(1..) {
            let centre = view.pixel(place.centre);
            // Where many places are all equally busy, circles of the greatest
            // radius would cover the map.
            let greatest = GREATEST_RADIUS.min(view.size / 4.0 / (number as f64).sqrt());
            let share = place.stops as f64 / most_stops as f64;
            if view.shows(centre) {
                markers.push(Marker {
                    place,
                    number,
                    centre,
                    radius: LEAST_RADIUS + (greatest - LEAST_RADIUS) * share.sqrt(),
                });
            }
        }
        Self { view, markers }
    }

    /// Writes the map at the origin, with a frame around the area of `close_up`.
    pub(super) fn write(
        &self,
        f: &mut Formatter,
        history: &History,
        close_up: Option<&View>,
    ) -> fmt::Result {
        let size = self.view.size;
        let square = format!(r#"width="{size}" height="{size}""#);
        // The inner `svg` clips whatever leaves the map.
        writeln!(f, "<svg {square}>")?;
        self.write_traffic(f, history)?;
        self.write_circles(f)?;
        if let Some(close_up) = close_up {
            self.write_frame(f, close_up)?;
        }
        self.write_labels(f)?;
        writeln!(
            f,
            r##"</svg><rect {square} fill="none" stroke="#d1d5db"/>"##
        )?;
        svg::write_scale_bar(f, size, self.view.side_m)
    }

    fn write_traffic(&self, f: &mut Formatter, history: &History) -> fmt::Result {
        let side = (self.view.size / TRAFFIC_CELL).ceil() as usize;
        let mut counts = Array2::<u32>::zeros((side, side));
        for position in history.positions() {
            let pixel = self.view.pixel(position);
            if self.view.shows(pixel) {
                let cell = pixel / TRAFFIC_CELL;
                counts[(cell.y as usize, cell.x as usize)] += 1;
            }
        }

        // The darkest shades would compete with the circles, and the logarithm
        // keeps quiet streets visible beside a yard.
        let shades = &SHADES[1..5];
        let most = counts.iter().copied().max().unwrap_or_default();
        let mut cells_by_shade = vec![Vec::new(); shades.len()];
        for ((row, column), count) in counts.indexed_iter() {
            if *count > 0 {
                let share = f64::from(*count).ln() / f64::from(most).ln_1p();
                let shade = (share * shades.len() as f64) as usize;
                cells_by_shade[shade].push(Cell { row, column });
            }
        }
        writeln!(
            f,
            r#"<g transform="scale({TRAFFIC_CELL})" shape-rendering="crispEdges">"#
        )?;
        for (colour, cells) in shades.iter().zip(&cells_by_shade) {
            svg::write_cells(f, &format!(r#"fill="{colour}""#), cells)?;
        }
        writeln!(f, "</g>")
    }

    /// The busiest lie on top, and each has its id as a tooltip.
    fn write_circles(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "<g {PLACE}>")?;
        for marker in self.markers.iter().rev() {
            let Coord { x, y } = marker.centre;
            let radius = marker.radius;
            let id = xml_text(marker.place.id.as_str());
            let tooltip = format!("<title>{}: {id}</title>", marker.number);
            writeln!(
                f,
                r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}">{tooltip}</circle>"#
            )?;
        }
        writeln!(f, "</g>")
    }

    fn write_frame(&self, f: &mut Formatter, close_up: &View) -> fmt::Result {
        let side = (self.view.size * close_up.side_m / self.view.side_m).max(LEAST_FRAME);
        let centre = self.view.pixel(close_up.centre());
        let x = centre.x - side / 2.0;
        let y = centre.y - side / 2.0;
        writeln!(
            f,
            r#"<rect x="{x:.1}" y="{y:.1}" width="{side:.1}" height="{side:.1}" {CLOSE_UP}/>"#
        )
    }

    /// Puts each number beside its circle, the busiest first. A number is left
    /// out if it would touch another, or cover a busier place's circle.
    fn write_labels(&self, f: &mut Formatter) -> fmt::Result {
        let markers = &self.markers[..self.markers.len().min(MOST_LABELS)];
        let circles: Vec<Rect> = markers.iter().map(Marker::bounds).collect();
        let mut taken: Vec<Rect> = Vec::new();
        writeln!(f, "<g {LABEL}>")?;
        for (index, marker) in markers.iter().enumerate() {
            let is_free = |label: &Rect| {
                let is_on_map = self.view.shows(label.min()) && self.view.shows(label.max());
                is_on_map && overlaps(label, &taken) + overlaps(label, &circles[..index]) == 0
            };
            let free = marker.label_boxes().into_iter().filter(is_free);
            if let Some(label) = free.min_by_key(|label| overlaps(label, &circles)) {
                let x = label.center().x;
                let baseline = label.max().y - 1.5;
                let number = marker.number;
                writeln!(f, r#"<text x="{x:.1}" y="{baseline:.1}">{number}</text>"#)?;
                let half_width = label.width() / 2.0 + LABEL_GAP;
                taken.push(box_around(label.center(), half_width, LABEL_HEIGHT / 2.0));
            }
        }
        writeln!(f, "</g>")
    }
}

impl Marker<'_> {
    fn bounds(&self) -> Rect {
        box_around(self.centre, self.radius, self.radius)
    }

    /// Where its number could go: right of the circle, left, above or below.
    fn label_boxes(&self) -> [Rect; 4] {
        let half_width = DIGIT_WIDTH * self.number.to_string().len() as f64 / 2.0;
        let half_height = LABEL_HEIGHT / 2.0;
        let across = self.radius + 1.5 + half_width;
        let down = self.radius + 1.5 + half_height;
        [(across, 0.0), (-across, 0.0), (0.0, -down), (0.0, down)]
            .map(|offset| box_around(self.centre + offset.into(), half_width, half_height))
    }
}

fn overlaps(label: &Rect, boxes: &[Rect]) -> usize {
    boxes.iter().filter(|other| other.intersects(label)).count()
}

fn box_around(centre: Coord, half_width: f64, half_height: f64) -> Rect {
    let half = Coord::from((half_width, half_height));
    Rect::new(centre - half, centre + half)
}
