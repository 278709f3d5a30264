//! The records of one file, whatever its format.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use super::cells::Cells;
use super::columns::Columns;
use super::error::{Location, PlacesError};
use super::names::ColumnName;
use super::radius::{is_blank, is_length};
use crate::formats::fields::text::quoted;

/// Beyond this many sets of columns, the features have too little in common to share.
const KNOWN_SETS: usize = 1000;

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
    known_names: HashMap<String, Rc<ColumnName>>,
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
            known_names: HashMap::new(),
            placeless: None,
        }
    }

    /// For records that each name their own columns. Most have the same ones.
    pub(super) fn columns(&mut self, names: Vec<String>, first: &Cells) -> Rc<Columns> {
        if let Some(known) = self.known_columns.get(&names) {
            return known.clone();
        }
        let shared = names.iter().map(|name| {
            let known = self.known_names.entry(name.clone());
            known.or_insert_with(|| ColumnName::new(name)).clone()
        });
        let columns = Rc::new(Columns::new(shared.collect(), &[first]));
        if self.known_columns.len() < KNOWN_SETS {
            self.known_columns.insert(names, columns.clone());
        }
        columns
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
                Some(record.columns.keys[column].to_string())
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
        self.review_radii();
        self.drop_copies();
        self
    }

    fn review_radii(&mut self) {
        let radii = self.records.iter().map(Record::radius_text);
        let filled = radii.filter(|cell| !is_blank(cell));
        // A radius such as "wide" is the list's own.
        if 2 * filled.clone().filter(|cell| is_length(cell)).count() < filled.count() {
            for record in &self.records {
                record.columns.radius.set(None);
            }
        }
        let mut names = self.records.iter().flat_map(|record| &record.columns.names);
        if let Some(name) =
            names.find(|name| *name.key == *"radius_m" && name.header.name != "radius_m")
        {
            self.notes.push(format!(
                "{} is read as radius_m, within which a fence is learned: for circles, name it Radius",
                quoted(&name.header.name)
            ));
        }
    }

    /// A row that was pasted twice must not cost the whole list its ids.
    fn drop_copies(&mut self) {
        let mut seen = HashSet::new();
        let is_copy = self.records.iter().map(|record| {
            let has_id = record.own_id.is_some() || !record.text_in(record.columns.id).is_empty();
            has_id && !seen.insert((&record.cells, &record.own_id, &record.geometry))
        });
        let is_copy = Vec::from_iter(is_copy);
        let Some(first) = is_copy.iter().position(|it| *it) else {
            return;
        };
        let location = self.records[first].location;
        self.notes.push(format!(
            "what only repeats an earlier POI is left out, from {location} on"
        ));
        let mut is_copy = is_copy.into_iter();
        self.records.retain(|_| is_copy.next() == Some(false));
    }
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

    pub(super) fn radius_text(&self) -> &str {
        self.text_in(self.columns.radius.get().map(|radius| radius.column))
    }

    pub(super) fn has_place(&self) -> bool {
        let combined = self.columns.combined.map(|combined| combined.column);
        let texts = ["lat", "lon", "polygon"].map(|key| self.text_of(key));
        self.geometry.is_some() || texts != [""; 3] || !self.text_in(combined).is_empty()
    }
}
