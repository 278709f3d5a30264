//! Which part of the Earth a map shows.

use geo::{Coord, Rect};

use crate::model::Position;

/// A map of one place still shows its surroundings.
const LEAST_SIDE_M: f64 = 500.0;
/// A map's side, as a multiple of what it must show.
const PADDING: f64 = 1.12;
/// This share of the traffic may lie beyond each edge, so that a few wild
/// fixes do not shrink all the rest.
const STRAY_TRAFFIC: f64 = 0.01;
/// A place is crowded if another is within this many pixels.
const CROWDED_PIXELS: f64 = 12.0;
/// A close-up is only worth drawing for this many crowded places.
const FEWEST_CROWDED: usize = 3;
/// A close-up shows at most about this share of its map's side.
const CLOSE_UP_SHARE: f64 = 0.08;

/// A square map in the equirectangular projection, with north up.
#[derive(Clone, Copy, Debug)]
pub(super) struct View {
    /// The scale is true at this latitude.
    origin: Position,
    /// The middle of the map, in metres east and north of `origin`.
    middle: Coord,
    pub side_m: f64,
    /// The side in pixels.
    pub size: f64,
}

impl View {
    /// Shows all of `places`, and nearly all of `traffic`.
    pub(super) fn of_fleet(places: &[Position], traffic: &[Position], size: f64) -> Self {
        let origin = origin_for(&[places, traffic].concat());
        let project = |position: &Position| Coord::from(position.offset_from(origin));
        let mut shown: Vec<Coord> = places.iter().map(project).collect();
        let traffic: Vec<Coord> = traffic.iter().map(project).collect();
        if let Some(bounds) = bounds(&traffic, STRAY_TRAFFIC) {
            shown.extend([bounds.min(), bounds.max()]);
        }
        let bounds = bounds(&shown, 0.0).unwrap_or(Rect::new(Coord::zero(), Coord::zero()));
        Self {
            origin,
            middle: bounds.center(),
            side_m: (bounds.width().max(bounds.height()) * PADDING).max(LEAST_SIDE_M),
            size,
        }
    }

    /// A view of the area where this one's places crowd most, if they do.
    /// `places` has the busiest first, and those count for most.
    pub(super) fn close_up(&self, places: &[Position], size: f64) -> Option<Self> {
        let pixels: Vec<Coord> = places.iter().map(|place| self.pixel(*place)).collect();
        let within = |reach: f64, a: usize, b: usize| {
            let offset = pixels[a] - pixels[b];
            offset.x.abs().max(offset.y.abs()) <= reach
        };
        let all = 0..places.len();
        let is_crowded = |a: &usize| {
            all.clone()
                .any(|b| *a != b && within(CROWDED_PIXELS, *a, b))
        };
        let crowded: Vec<usize> = all.clone().filter(is_crowded).collect();

        let reach = self.size * CLOSE_UP_SHARE / 2.0;
        let mut best = Vec::new();
        let mut best_weight = 0.0;
        for &middle in &crowded {
            let mut group = crowded.clone();
            group.retain(|other| within(reach, middle, *other));
            let weight = group.iter().map(|rank| 1.0 / (rank + 10) as f64).sum();
            if group.len() >= FEWEST_CROWDED && weight > best_weight {
                best = group;
                best_weight = weight;
            }
        }
        if best.is_empty() {
            return None;
        }

        // An origin of its own keeps its scale true, however far north or
        // south in this view it is.
        let group: Vec<Position> = best.iter().map(|rank| places[*rank]).collect();
        Some(Self::of_fleet(&group, &[], size))
    }

    /// Pixels right of and below the top left corner.
    pub(super) fn pixel(&self, position: Position) -> Coord {
        let point = Coord::from(position.offset_from(self.origin));
        let offset = (point - self.middle) / self.side_m;
        Coord {
            x: (0.5 + offset.x) * self.size,
            y: (0.5 - offset.y) * self.size,
        }
    }

    pub(super) fn shows(&self, pixel: Coord) -> bool {
        let side = 0.0..self.size;
        side.contains(&pixel.x) && side.contains(&pixel.y)
    }

    /// The position in the middle of the map.
    pub(super) fn centre(&self) -> Position {
        self.origin.moved(self.middle.x, self.middle.y)
    }
}

/// The box around `points`, without the share `stray` of them on each side.
fn bounds(points: &[Coord], stray: f64) -> Option<Rect> {
    let skipped = (points.len() as f64 * stray) as usize;
    let range = |axis: fn(&Coord) -> f64| {
        let values = sorted(points.iter().map(axis));
        Some((*values.get(skipped)?, *values.iter().nth_back(skipped)?))
    };
    let (west, east) = range(|point| point.x)?;
    let (south, north) = range(|point| point.y)?;
    Some(Rect::new((west, south), (east, north)))
}

/// The origin for a map of `positions`. The map's seam lies opposite, in the
/// widest band of longitudes that has none of them, so that a fleet across the
/// antimeridian stays in one piece.
fn origin_for(positions: &[Position]) -> Position {
    let lats = sorted(positions.iter().map(|position| position.lat));
    let mut lons = sorted(positions.iter().map(|position| position.lon));
    if let Some(first) = lons.first() {
        lons.push(first + 360.0);
    }
    let widest_gap = lons
        .windows(2)
        .max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])));
    let seam = widest_gap.map_or(180.0, |gap| f64::midpoint(gap[0], gap[1]));
    Position {
        lat: lats.get(lats.len() / 2).copied().unwrap_or_default(),
        lon: seam.rem_euclid(360.0) - 180.0,
    }
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(lat: f64, lon: f64) -> Position {
        Position { lat, lon }
    }

    #[test]
    fn a_fleet_across_the_antimeridian_stays_in_one_piece() {
        let places = [at(0.0, 179.5), at(0.0, -179.5)];
        let view = View::of_fleet(&places, &[], 112.0);
        assert_eq!(
            places.map(|place| view.pixel(place).x.round()),
            [6.0, 106.0]
        );
        assert_eq!((view.side_m / 1000.0).round(), 125.0);
    }

    #[test]
    fn a_wild_fix_does_not_widen_the_view() {
        let mut traffic = vec![at(47.0, 8.0); 200];
        traffic.push(at(-30.0, 100.0));
        assert_eq!(View::of_fleet(&[], &traffic, 100.0).side_m, LEAST_SIDE_M);
    }

    #[test]
    fn only_crowded_places_get_a_close_up() {
        let mut places = vec![at(40.0, -120.0), at(35.0, -100.0), at(40.0, -74.0)];
        let view = View::of_fleet(&places, &[], 800.0);
        assert!(view.close_up(&places, 400.0).is_none());

        places.extend([at(40.01, -74.0), at(40.02, -74.0)]);
        let close_up = view.close_up(&places, 400.0).unwrap();
        assert!(close_up.centre().distance(at(40.01, -74.0)).0 < 1.0);
        assert_eq!(close_up.side_m.round(), 2491.0);
    }
}
