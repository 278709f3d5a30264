//! The records of one file, whatever its format.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use super::cells::Cells;
use super::columns::Columns;
use super::error::{Location, PlacesError};
use crate::formats::fields::text::quoted;

#[derive(Debug)]
pub struct Record {
    pub location: Location,
    pub(super) columns: Rc<Columns>,
    pub(super) cells: Cells,
    /// A GeoJSON feature's `id`.
    pub(super) own_id: Option<String>,
    /// As GeoJSON. A table has its geometries in cells.
    pub(super) geometry: Option<String>,
}

#[derive(Debug)]
pub struct Layer {
    pub records: Vec<Record>,
    /// What was assumed or left out, for the user.
    pub notes: Vec<String>,
    /// The column that the format itself makes the id.
    pub(super) id_column: Option<&'static str>,
    /// The limit on POIs, and how many are defined elsewhere.
    room: Room,
    known_columns: HashMap<Vec<String>, Rc<Columns>>,
    /// The first record that was left out for having no position, and how many were.
    placeless: Option<(Location, usize)>,
}

#[derive(Clone, Copy, Debug)]
pub struct Room {
    pub limit: usize,
    pub used: usize,
}

impl Layer {
    pub(super) fn new(room: Room) -> Self {
        Self {
            records: Vec::new(),
            notes: Vec::new(),
            id_column: None,
            room,
            known_columns: HashMap::new(),
            placeless: None,
        }
    }

    /// For records that each name their own columns. Most have the same ones.
    pub(super) fn columns(&mut self, names: Vec<String>, first: &Cells) -> Rc<Columns> {
        let new = |names: &Vec<String>| Rc::new(Columns::new(names, &[first]));
        // An empty cell says nothing of what its column holds in later records.
        if (0..names.len()).any(|column| is_undecided(&names[column], first, column)) {
            return new(&names);
        }
        self.known_columns
            .entry(names)
            .or_insert_with_key(new)
            .clone()
    }

    pub(super) fn add(&mut self, record: Record) -> Result<(), PlacesError> {
        if self.room.used + self.records.len() >= self.room.limit {
            return Err(PlacesError::TooMany(record.location, self.room.limit));
        }
        self.records.push(record);
        Ok(())
    }

    /// A GIS keeps features that have no geometry, and shows them nowhere.
    pub(super) fn add_feature(&mut self, record: Record) -> Result<(), PlacesError> {
        if record.has_place() {
            return self.add(record);
        }
        self.leave_out(record.location);
        Ok(())
    }

    /// The keys that the columns with these names would give. Each must exist.
    pub fn keys_of_columns(&self, names: &[String]) -> Result<BTreeSet<String>, PlacesError> {
        let mut keys = BTreeSet::new();
        for name in names.iter().filter(|_| !self.records.is_empty()) {
            let key = self.records.iter().find_map(|record| {
                let column = record.columns.named(name)?;
                Some(record.columns.keys[column].clone())
            });
            keys.insert(key.ok_or_else(|| PlacesError::NoTagColumn(quoted(name)))?);
        }
        Ok(keys)
    }

    pub(super) fn leave_out(&mut self, location: Location) {
        self.placeless.get_or_insert((location, 0)).1 += 1;
    }

    pub(super) fn finish(mut self) -> Self {
        if let Some((first, count)) = self.placeless.take() {
            self.notes.push(format!(
                "what has no position is left out: {count} in all, from {first} on"
            ));
        }
        self
    }
}

fn is_undecided(name: &str, cells: &Cells, column: usize) -> bool {
    cells.get(column).text.is_empty() && name.to_lowercase().contains("radius")
}

impl Record {
    /// The text in the column with this name, which is empty where there is none.
    pub fn text_under(&self, name: &str) -> &str {
        self.text_in(self.columns.named(name))
    }

    /// The text under a key, which is empty where there is none.
    pub(super) fn text_of(&self, key: &str) -> &str {
        self.text_in(self.columns.column_of(key))
    }

    pub(super) fn text_in(&self, column: Option<usize>) -> &str {
        column.map_or("", |column| self.cells.get(column).text)
    }

    pub(super) fn has_place(&self) -> bool {
        let combined = self.columns.combined.map(|combined| combined.column);
        let texts = ["lat", "lon", "polygon"].map(|key| self.text_of(key));
        self.geometry.is_some() || texts != [""; 3] || !self.text_in(combined).is_empty()
    }
}
