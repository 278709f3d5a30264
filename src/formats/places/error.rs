//! Why a polygon or a list of POIs cannot be read.

use std::fmt::{self, Display};

#[cfg(feature = "binary-files")]
use crate::formats::fields::archive::ArchiveError;
use crate::formats::fields::table::TableError;
use crate::formats::fields::text::{TextError, quoted};
use crate::formats::fields::xml::XmlError;
use crate::model::ShapeError;

/// Where in its file a record is. Each is counted from 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Location {
    Line(u64),
    Feature(u64),
}

impl Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Feature(number) => write!(f, "feature {number}"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum PlacesError {
    #[error("tag_columns has {0}, which is no column of it: check its spelling")]
    NoTagColumn(String),
    #[error(transparent)]
    Text(#[from] TextError),
    #[error(transparent)]
    Table(#[from] TableError),
    #[error(transparent)]
    Xml(#[from] XmlError),
    #[cfg(feature = "binary-files")]
    #[error(transparent)]
    Archive(#[from] ArchiveError),
    #[error(transparent)]
    Shape(#[from] ShapeError),
    #[error("{0}: {1}")]
    At(Location, Box<Self>),
    /// It is another kind of file, or a damaged one. This has the remedy too.
    #[error("{0}")]
    Unreadable(String),

    #[error("it is not JSON ({0}): export it again as GeoJSON")]
    NotJson(String),
    #[error("its coordinates are projected, in {}: export it in WGS 84 (EPSG:4326)", quoted(.0))]
    Projected(String),
    #[error("it holds {0} and no area: give a Polygon or a MultiPolygon")]
    NoArea(String),
    #[error("it holds a line and no area: set buffer_m to make a corridor of it")]
    OnlyLines,
    #[error(
        "the coordinates of a {0} are nested wrongly: a Polygon's are [[[longitude, latitude], …]]"
    )]
    Nesting(&'static str),
    #[error("its Point has no coordinates: write them as [longitude, latitude]")]
    NoCoordinates,

    #[error(
        "no header row names a latitude and a longitude, or a geometry: \
         begin the list with a line like id,lat,lon"
    )]
    NoHeader,
    #[error("it has two columns for {}: remove one", quoted(.0))]
    RepeatedColumn(String),
    #[error(
        "{0} has more cells than the header: quote any cell that holds the separator, and put no note beside the table"
    )]
    TooManyCells(Location),
    #[error("{0} is the sum of the rows above it: remove it")]
    Total(Location),
    #[error("{0} is past the limit of {1} POIs: split them over daemons")]
    TooMany(Location, usize),
    #[error("the {what} {} {problem}", quoted(cell))]
    BadCell {
        what: String,
        cell: String,
        problem: &'static str,
    },
    #[error("id_column {} is none of its columns, which are {}", quoted(.0), .1)]
    NoSuchColumn(String, String),
}

impl PlacesError {
    pub(super) fn at(self, location: Location) -> Self {
        Self::At(location, Box::new(self))
    }

    pub(super) fn bad_cell(what: &str, cell: &str, problem: &'static str) -> Self {
        Self::BadCell {
            what: what.to_owned(),
            cell: cell.to_owned(),
            problem,
        }
    }
}
