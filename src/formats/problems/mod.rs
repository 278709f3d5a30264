//! The files of `geofenced solve`: a problem, and its answer.

pub mod qubo;

use ndarray::Array2;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::model::{Border, Cell, CellSet, Problem, Terms, Walls};

const LARGEST_SIDE: usize = 256;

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
    /// (row, column)
    pub cells: Vec<(usize, usize)>,
    pub energy: f64,
    pub bound: f64,
    pub gap: f64,
}

/// The error is one line that names the key and the remedy.
pub fn parse_problem(json: &[u8]) -> Result<Problem, String> {
    let file: ProblemFile = parse(json)?;
    let counts = square(&file.counts)?;
    let Weights {
        area,
        cover,
        domain_wall,
        neighbour,
    } = file.weights;
    let terms = Terms {
        area,
        cover,
        domain_wall,
        neighbour,
        alpha: file.alpha.unwrap_or(0.5),
        sigma: file.sigma.unwrap_or(0.5),
        walls: file.domain_wall.unwrap_or(Walls::TwoWay),
        neighbours: file.neighbours.unwrap_or(4),
        border: file.border.unwrap_or(Border::Open),
    };
    terms.validate()?;
    let poi = on_grid("poi", file.poi, counts.nrows())?;

    let all = counts.len() as i64;
    let (min, max) = (file.min_cells, file.max_cells.unwrap_or(all));
    if !(0..=all).contains(&min) {
        return Err(format!(
            "min_cells is {min}, but the grid has {all} cells: use 0 to {all}"
        ));
    }
    if max < min {
        return Err(format!(
            "max_cells is {max}, below min_cells: use {min} to {all}"
        ));
    }
    if max == 0 && file.pin_poi {
        return Err("max_cells is 0, but pin_poi needs a cell: raise max_cells".into());
    }
    Ok(Problem {
        counts,
        poi,
        terms,
        pin_poi: file.pin_poi,
        cells: min as usize..=max.min(all) as usize,
    })
}

/// The cells of an earlier answer, which must be on a grid with this side.
pub fn parse_cells(json: &[u8], side: usize) -> Result<CellSet, String> {
    #[derive(Deserialize)]
    #[serde(expecting = "an answer of `geofenced solve`: an object with cells")]
    struct Earlier {
        cells: Vec<(i64, i64)>,
    }
    let cells = parse::<Earlier>(json)?
        .cells
        .into_iter()
        .map(|cell| on_grid("the cell", cell, side));
    Ok(CellSet::from_cells(
        side,
        cells.collect::<Result<Vec<_>, _>>()?,
    ))
}

fn parse<T: DeserializeOwned>(json: &[u8]) -> Result<T, String> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    serde_json::from_slice(json).map_err(|error| {
        // Tracking the path is slow, so it is done only to explain a failure.
        let again = serde_path_to_error::deserialize::<_, T>(
            &mut serde_json::Deserializer::from_slice(json),
        );
        match again {
            Err(traced) if error.is_data() => traced.to_string(),
            _ => format!("it is not valid JSON: {error}"),
        }
    })
}

fn square(rows: &[Vec<f64>]) -> Result<Array2<f64>, String> {
    let side = rows.len();
    if !(1..=LARGEST_SIDE).contains(&side) {
        return Err(format!("counts has {side} rows: give 1 to {LARGEST_SIDE}"));
    }
    for (row, counts) in rows.iter().enumerate() {
        if counts.len() != side {
            let length = counts.len();
            return Err(format!(
                "counts[{row}] has length {length}: a square of {side} rows needs {side} in each"
            ));
        }
        if let Some(column) = counts.iter().position(|count| *count < 0.0) {
            return Err(format!(
                "counts[{row}][{column}] is {}: use 0 or more users",
                counts[column]
            ));
        }
    }
    Ok(Array2::from_shape_fn((side, side), |(row, column)| {
        rows[row][column]
    }))
}

fn on_grid(name: &str, (row, column): (i64, i64), side: usize) -> Result<Cell, String> {
    if [row, column]
        .iter()
        .all(|index| (0..side as i64).contains(index))
    {
        return Ok(Cell {
            row: row as usize,
            column: column as usize,
        });
    }
    Err(format!(
        "{name} [{row}, {column}] is off the grid: rows and columns go from 0 to {}",
        side - 1
    ))
}
