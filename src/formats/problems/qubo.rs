//! A QUBO as JSON for dimod's `BinaryQuadraticModel.from_serializable`.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Value, json};

use crate::model::Qubo;

/// A variable's name. A cell's is written as a list, which dimod reads as a
/// tuple.
#[derive(Serialize)]
#[serde(untagged)]
enum Label {
    Cell(usize, usize),
    Counter(String),
}

#[derive(Serialize)]
#[serde(tag = "type")]
struct BinaryQuadraticModel<'a> {
    version: Value,
    use_bytes: bool,
    index_type: &'a str,
    bias_type: &'a str,
    variable_type: &'a str,
    num_variables: usize,
    num_interactions: usize,
    info: Value,
    offset: f64,
    variable_labels: Vec<Label>,
    linear_biases: &'a [f64],
    quadratic_head: Vec<u32>,
    quadratic_tail: Vec<u32>,
    quadratic_biases: Vec<f64>,
}

/// Cells are labelled `(row, column)`, and the variables that count them
/// `count0`, `count1` and so on.
pub fn write(qubo: &Qubo, out: &mut impl Write) -> io::Result<()> {
    let label = |variable: usize| match variable.checked_sub(qubo.side * qubo.side) {
        None => Label::Cell(variable / qubo.side, variable % qubo.side),
        Some(number) => Label::Counter(format!("count{number}")),
    };
    let model = BinaryQuadraticModel {
        version: json!({"bqm_schema": "3.0.0"}),
        use_bytes: false,
        index_type: "int32",
        bias_type: "float64",
        variable_type: "BINARY",
        num_variables: qubo.linear.len(),
        num_interactions: qubo.quadratic.len(),
        info: json!({}),
        offset: qubo.offset,
        variable_labels: (0..qubo.linear.len()).map(label).collect(),
        linear_biases: &qubo.linear,
        quadratic_head: qubo.quadratic.iter().map(|pair| pair.0).collect(),
        quadratic_tail: qubo.quadratic.iter().map(|pair| pair.1).collect(),
        quadratic_biases: qubo.quadratic.iter().map(|pair| pair.2).collect(),
    };
    serde_json::to_writer(&mut *out, &model)?;
    writeln!(out)
}
