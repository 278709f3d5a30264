//! What a list's columns mean, by their names and their first values.

use std::cell::Cell;
use std::rc::Rc;

use super::cells::Cells;
use super::geometry;
use super::names::ColumnName;
use super::radius::Unit;
use crate::formats::fields::coordinate::{self, Axis, PairOrder};
use crate::formats::fields::header::{Header, Rank};

/// From this rank on, a name only hints at a coordinate, as `name_lat` does.
const VAGUE_COORDINATE: Rank = 2;

#[derive(Debug)]
pub struct Columns {
    pub(super) names: Vec<Rc<ColumnName>>,
    /// The key of `[[pois]]` that each would give.
    pub(super) keys: Vec<Rc<str>>,
    /// The columns of `id` and `name`.
    pub(super) id: Option<usize>,
    pub(super) name: Option<usize>,
    /// It is taken away if the whole list shows that it holds no lengths.
    pub(super) radius: Cell<Option<Radius>>,
    pub(super) combined: Option<Combined>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Radius {
    pub column: usize,
    pub unit: Unit,
}

/// A column that holds both coordinates, or a whole geometry.
#[derive(Clone, Copy, Debug)]
pub(super) struct Combined {
    pub column: usize,
    /// `None` where its name does not say.
    pub order: Option<PairOrder>,
}

impl Columns {
    /// Of several synonyms the surest is taken, and the others keep their own names.
    pub(super) fn new(names: Vec<Rc<ColumnName>>, sample: &[&Cells]) -> Self {
        let mostly = |column: usize, test: &dyn Fn(&str) -> bool| {
            let cells = sample.iter().map(|cells| cells.get(column).text);
            let filled: Vec<&str> = cells.filter(|cell| !cell.is_empty()).collect();
            let passed = filled.iter().filter(|cell| test(cell)).count();
            sample.is_empty() || (passed > 0 && 2 * passed >= filled.len())
        };
        let by_axis = |axis, rank_of: fn(&ColumnName) -> Option<Rank>| {
            let is_degrees = |cell: &str| coordinate::degrees(cell, axis, None).is_some();
            surest(&names, |column, name| {
                rank_of(name).filter(|rank| *rank < VAGUE_COORDINATE || mostly(column, &is_degrees))
            })
        };
        let recognised = [
            ("id", surest(&names, |_, name| name.id)),
            ("name", surest(&names, |_, name| name.name)),
            ("lat", by_axis(Axis::Lat, |name| name.lat)),
            ("lon", by_axis(Axis::Lon, |name| name.lon)),
            ("circle_m", surest(&names, |_, name| name.circle_m)),
        ];
        let mut keys = Vec::from_iter(names.iter().map(|name| name.key.clone()));
        for (key, column) in recognised {
            if let Some(column) = column.filter(|column| *keys[*column] != *key) {
                keys[column] = key.into();
            }
        }
        let is_answer =
            |cell: &str| ["yes", "no", "y", "n", "true", "false"].contains(&&*cell.to_lowercase());
        for (column, key) in keys.iter_mut().enumerate() {
            if **key == *"polygon" && !sample.is_empty() && mostly(column, &is_answer) {
                *key = "has_polygon".into();
            }
        }

        let combined = (0..names.len())
            .find(|&column| names[column].may_hold_places && mostly(column, &geometry::is_in_cell));
        let combined = combined.map(|column| Combined {
            column,
            order: names[column].header.stated_pair_order(),
        });
        let radius = (0..names.len()).find_map(|column| {
            let unit = names[column].radius?;
            Some(Radius { column, unit })
        });
        Self {
            id: recognised[0].1,
            name: recognised[1].1,
            names,
            keys,
            radius: radius.into(),
            combined,
        }
    }

    pub(super) fn headers(&self) -> impl Iterator<Item = &Header> {
        self.names.iter().map(|name| &name.header)
    }

    pub(super) fn column_of(&self, key: &str) -> Option<usize> {
        self.keys.iter().position(|own| **own == *key)
    }

    /// The column with this name, or else with this name in any case and punctuation.
    pub(super) fn named(&self, name: &str) -> Option<usize> {
        let exact = self.headers().position(|header| header.name == name);
        exact.or_else(|| {
            let key = Header::new(name).key();
            self.names
                .iter()
                .position(|own| !key.is_empty() && *own.key == key)
        })
    }

    /// Whether it has columns for both coordinates, or one for a polygon.
    pub(super) fn has_usual_place(&self) -> bool {
        let has = |key| self.column_of(key).is_some();
        (has("lat") && has("lon")) || has("polygon")
    }
}

fn surest(
    names: &[Rc<ColumnName>],
    rank_of: impl Fn(usize, &ColumnName) -> Option<Rank>,
) -> Option<usize> {
    let numbered = names.iter().enumerate();
    let ranked = numbered.filter_map(|(column, name)| Some((rank_of(column, name)?, column)));
    ranked.min().map(|(_, column)| column)
}
