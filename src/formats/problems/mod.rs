//! The files of `geofenced solve`: a problem, and its answer.

pub mod qubo;

use std::ops::RangeInclusive;

use ndarray::Array2;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::model::{Border, Cell, CellSet, Problem, Terms, Walls};

const LARGEST_SIDE: usize = 256;

/// What is wrong with a file. Each message names the key and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum ProblemError {
    #[error("it is not valid JSON: {0}")]
    NotJson(serde_json::Error),
    /// A key is unknown or missing, or its value is not allowed.
    #[error("{0}")]
    Key(String),
    #[error("counts has {0} rows: give 1 to {LARGEST_SIDE}")]
    RowCount(usize),
    #[error("counts[{row}] has length {length}: a square of {side} rows needs {side} in each")]
    NotSquare {
        row: usize,
        length: usize,
        side: usize,
    },
    #[error("counts[{row}][{column}] is {count}: use 0 or more users")]
    NegativeCount {
        row: usize,
        column: usize,
        count: f64,
    },
    #[error("{name} [{row}, {column}] is off the grid: rows and columns go from 0 to {last}")]
    OffGrid {
        name: &'static str,
        row: i64,
        column: i64,
        last: i64,
    },
    #[error("min_cells is {min}, but the grid has {all} cells: use 0 to {all}")]
    MinCells { min: i64, all: i64 },
    #[error("max_cells is {max}, below min_cells: use {min} to {all}")]
    MaxCells { min: i64, max: i64, all: i64 },
    #[error("max_cells is 0, but pin_poi needs a cell: raise max_cells")]
    NoCellForPoi,
}

/// Keys that are left out are as in the paper, with no size limit.
#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a problem: an object with counts and poi"
)]
struct ProblemFile {
    counts: Vec<Vec<f64>>,
    poi: (i64, i64),
    #[serde(default)]
    weights: Weights,
    alpha: Option<f64>,
    sigma: Option<f64>,
    domain_wall: Option<Walls>,
    neighbours: Option<u8>,
    border: Option<Border>,
    #[serde(default)]
    pin_poi: bool,
    #[serde(default)]
    min_cells: i64,
    max_cells: Option<i64>,
}

#[derive(Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    expecting = "an object with area, cover, domain_wall and neighbour"
)]
struct Weights {
    area: f64,
    cover: f64,
    domain_wall: f64,
    neighbour: f64,
}

impl Default for Weights {
    fn default() -> Self {
        Self {
            area: 0.0,
            cover: 60.0,
            domain_wall: 1.0,
            neighbour: 1.0,
        }
    }
}

/// What `solve` prints.
#[derive(Serialize)]
pub struct Answer {
    /// Each as its row and column.
    pub cells: Vec<(usize, usize)>,
    pub energy: f64,
    pub bound: f64,
    pub gap: f64,
}

pub fn parse_problem(json: &[u8]) -> Result<Problem, ProblemError> {
    let file: ProblemFile = parse(json)?;
    let counts = square(&file.counts)?;
    let terms = file.terms();
    terms
        .validate()
        .map_err(|problem| ProblemError::Key(problem.to_string()))?;
    Ok(Problem {
        poi: on_grid("poi", file.poi, counts.nrows())?,
        cells: file.size_limits(counts.len() as i64)?,
        counts,
        terms,
        pin_poi: file.pin_poi,
    })
}

impl ProblemFile {
    fn terms(&self) -> Terms {
        Terms {
            area: self.weights.area,
            cover: self.weights.cover,
            domain_wall: self.weights.domain_wall,
            neighbour: self.weights.neighbour,
            alpha: self.alpha.unwrap_or(0.5),
            sigma: self.sigma.unwrap_or(0.5),
            walls: self.domain_wall.unwrap_or(Walls::TwoWay),
            neighbours: self.neighbours.unwrap_or(4),
            border: self.border.unwrap_or(Border::Open),
        }
    }

    /// How many cells an answer may have, on a grid of `all` cells.
    fn size_limits(&self, all: i64) -> Result<RangeInclusive<usize>, ProblemError> {
        let min = self.min_cells;
        let max = self.max_cells.unwrap_or(all);
        if !(0..=all).contains(&min) {
            return Err(ProblemError::MinCells { min, all });
        }
        if max < min {
            return Err(ProblemError::MaxCells { min, max, all });
        }
        if max == 0 && self.pin_poi {
            return Err(ProblemError::NoCellForPoi);
        }
        Ok(min as usize..=max.min(all) as usize)
    }
}

/// The cells of an earlier answer, which must be on a grid with this side.
pub fn parse_cells(json: &[u8], side: usize) -> Result<CellSet, ProblemError> {
    #[derive(Deserialize)]
    #[serde(expecting = "an answer of `geofenced solve`: an object with cells")]
    struct EarlierAnswer {
        cells: Vec<(i64, i64)>,
    }

    let answer: EarlierAnswer = parse(json)?;
    let mut cells = Vec::new();
    for cell in answer.cells {
        cells.push(on_grid("the cell", cell, side)?);
    }
    Ok(CellSet::from_cells(side, cells))
}

fn parse<T: DeserializeOwned>(json: &[u8]) -> Result<T, ProblemError> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    serde_json::from_slice(json).map_err(|error| {
        // Tracking the path to each key is slow, so it is done only to explain
        // a failure.
        let mut again = serde_json::Deserializer::from_slice(json);
        match serde_path_to_error::deserialize::<_, T>(&mut again) {
            Err(with_path) if error.is_data() => ProblemError::Key(with_path.to_string()),
            _ => ProblemError::NotJson(error),
        }
    })
}

fn square(rows: &[Vec<f64>]) -> Result<Array2<f64>, ProblemError> {
    let side = rows.len();
    if !(1..=LARGEST_SIDE).contains(&side) {
        return Err(ProblemError::RowCount(side));
    }
    for (row, counts) in rows.iter().enumerate() {
        let length = counts.len();
        if length != side {
            return Err(ProblemError::NotSquare { row, length, side });
        }
        for (column, &count) in counts.iter().enumerate() {
            if count < 0.0 {
                return Err(ProblemError::NegativeCount { row, column, count });
            }
        }
    }
    let count_at = |(row, column): (usize, usize)| rows[row][column];
    Ok(Array2::from_shape_fn((side, side), count_at))
}

/// `name` is what an error calls the cell.
fn on_grid(
    name: &'static str,
    (row, column): (i64, i64),
    side: usize,
) -> Result<Cell, ProblemError> {
    let last = side as i64 - 1;
    if !(0..=last).contains(&row) || !(0..=last).contains(&column) {
        return Err(ProblemError::OffGrid {
            name,
            row,
            column,
            last,
        });
    }
    Ok(Cell {
        row: row as usize,
        column: column as usize,
    })
}
