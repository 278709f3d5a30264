//! Gives each record of a list its id.

use std::collections::HashSet;

use super::error::PlacesError;
use super::layer::{Layer, Record};
use super::names::{ID, group_of};
use crate::formats::fields::coordinate;
use crate::formats::fields::header::{Header, Rank};
use crate::formats::fields::table::is_rounded_by_spreadsheet;
use crate::formats::fields::text::quoted;
use crate::model::{MAX_ID_BYTES, Span};

/// The numbers that a GIS gives its rows. They can change with each export.
const ROW_NUMBERS: &str = "objectid objectid1 fid ogcfid oid gid cartodbid index";
const ID_ENDINGS: [&str; 8] = ["id", "no", "nr", "num", "number", "code", "ref", "key"];

pub struct Ids {
    /// One for each record.
    pub ids: Vec<String>,
    /// The key of the column that they come from, if that is not the usual one.
    pub key: Option<String>,
    /// What had to be assumed.
    pub note: Option<String>,
}

/// `chosen` is the user's `id_column`. `stem` begins the ids where the records
/// have to be numbered.
pub fn find_ids(layer: &Layer, chosen: Option<&str>, stem: &str) -> Result<Ids, PlacesError> {
    let records = &layer.records[..];
    let ids = match chosen.or(layer.id_column) {
        Some(name) => chosen_ids(records, name)?,
        None => found_ids(records, stem),
    };
    for (record, id) in records.iter().zip(&ids.ids) {
        if is_rounded_by_spreadsheet(id) {
            let problem =
                "was rounded by a spreadsheet: format the column as text and enter it again";
            return Err(PlacesError::bad_cell("id", id, problem).at(record.location));
        }
    }
    Ok(ids)
}

fn chosen_ids(records: &[Record], name: &str) -> Result<Ids, PlacesError> {
    if let Some(first) = records.first()
        && records.iter().all(|it| it.columns.named(name).is_none())
    {
        let headers = first.columns.headers().take(30);
        let names: Vec<String> = headers.map(|header| quoted(&header.name)).collect();
        return Err(PlacesError::NoSuchColumn(name.to_owned(), names.join(", ")));
    }
    let id_of = |record: &Record| in_column(record, name).to_owned();
    let ids = distinct(records, &id_of).map_err(|record| {
        let problem =
            "is empty, too long or not the only one: mend it, or choose another id_column";
        PlacesError::bad_cell("id", &id_of(record), problem).at(record.location)
    })?;
    Ok(Ids {
        ids,
        key: Some(Header::new(name).key()),
        note: None,
    })
}

fn found_ids(records: &[Record], stem: &str) -> Ids {
    let faulty = match distinct(records, &|record| usual_id(record).to_owned()) {
        Ok(ids) => {
            return Ids {
                ids,
                key: None,
                note: None,
            };
        }
        Err(record) => record,
    };
    let why = match usual_id(faulty) {
        "" => format!("{} has no id or name", faulty.location),
        id if id.len() > MAX_ID_BYTES => format!("the id of {} is too long", faulty.location),
        id => format!("{} repeats the id {}", faulty.location, quoted(id)),
    };
    let with_note = |ids, key, source: &str| Ids {
        ids,
        key,
        note: Some(format!("{why}, so {source}; id_column chooses")),
    };

    let columns = &records[0].columns;
    let mut candidates = Vec::new();
    for (column, header) in columns.headers().enumerate() {
        let is_name = columns.name == Some(column);
        let rank = id_rank(header, is_name, records[0].cells.get(column).text);
        let is_place = columns.combined.is_some_and(|it| it.column == column)
            || columns.radius.get().is_some_and(|it| it.column == column)
            || ["lat", "lon", "polygon", "circle_m", "radius_m"].contains(&&*columns.keys[column]);
        candidates.extend(rank.filter(|_| !is_place).map(|rank| (rank, Some(column))));
    }
    candidates.push((OWN_ID, None));
    candidates.sort_unstable();
    for (_, column) in candidates {
        let header = column.map(|column| &columns.names[column].header);
        let id_of = |record: &Record| match header {
            Some(header) => in_column(record, &header.name).to_owned(),
            None => record.own_id.clone().unwrap_or_default(),
        };
        if let Ok(ids) = distinct(records, &id_of) {
            let source = match header {
                Some(header) => format!("the column {} gives the ids", quoted(&header.name)),
                None => "the features' own ids are taken".to_owned(),
            };
            return with_note(ids, header.map(Header::key), &source);
        }
    }
    let ids: Vec<String> = (1..=records.len()).map(|n| format!("{stem}-{n}")).collect();
    let source = format!(
        "they are numbered from {}, which changes their ids if their order changes",
        quoted(&ids[0])
    );
    with_note(ids, None, &source)
}

/// A GIS numbers its features, so an id among the properties comes first.
fn usual_id(record: &Record) -> &str {
    let ids = [
        record.text_in(record.columns.id),
        record.own_id.as_deref().unwrap_or_default(),
        record.text_in(record.columns.name),
    ];
    ids.into_iter()
        .find(|id| !id.is_empty())
        .unwrap_or_default()
}

fn in_column<'a>(record: &'a Record, name: &str) -> &'a str {
    record.text_in(record.columns.named(name))
}

/// The rank of a feature's own id among those of [`id_rank`].
const OWN_ID: Rank = 5;

/// How fit a column is to give the ids, if it is unique. A measure, such as an
/// area, is unique only by chance.
fn id_rank(header: &Header, is_name: bool, first: &str) -> Option<Rank> {
    let key = header.key();
    let is_contact = header.has("phone tel fax zip postal post postcode zipcode house");
    if let Some(rank) = group_of(header, ID) {
        Some(rank)
    } else if is_name {
        Some(4)
    } else if header.is(ROW_NUMBERS) {
        Some(OWN_ID + 1)
    } else if !is_contact && ID_ENDINGS.iter().any(|ending| key.ends_with(ending)) {
        Some(3)
    } else if is_measure(first) {
        None
    } else if key.contains("name") {
        Some(OWN_ID + 2)
    } else {
        Some(OWN_ID + 3)
    }
}

fn is_measure(cell: &str) -> bool {
    let is_fraction = cell.contains(['.', ',']) && coordinate::number(cell).is_some();
    is_fraction || cell.parse::<Span>().is_ok()
}

/// Every record's id, or else the first record whose id will not do.
fn distinct<'a>(
    records: &'a [Record],
    id_of: &dyn Fn(&Record) -> String,
) -> Result<Vec<String>, &'a Record> {
    let mut seen = HashSet::new();
    let mut ids = Vec::new();
    for record in records {
        let id = id_of(record);
        if !(1..=MAX_ID_BYTES).contains(&id.len()) || !seen.insert(id.clone()) {
            return Err(record);
        }
        ids.push(id);
    }
    Ok(ids)
}
