//! Parameter sweeps: one fence for each value of a setting.

use std::str::FromStr;

use serde::Deserialize;
use serde_json::{Number, Value};

use super::flags::{Flags, to_table};
use super::setup::Setup;
use crate::cli::Usage;
use crate::model::Position;

const MOST_FENCES: usize = 64;

/// The values to try for one setting.
#[derive(Clone)]
pub(super) struct Sweep {
    key: String,
    values: Vec<Value>,
}

impl Sweep {
    pub(super) fn len(&self) -> usize {
        self.values.len()
    }
}

impl FromStr for Sweep {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (key, values) = text
            .split_once('=')
            .ok_or("give a setting and its values, like domain_wall=0,0.25,1")?;
        Ok(Self {
            key: key.trim().to_owned(),
            values: values.split(',').map(str::trim).map(parse_value).collect(),
        })
    }
}

/// Reads JSON, a number that JSON would refuse such as `.1`, or else text.
fn parse_value(text: &str) -> Value {
    if let Ok(value) = serde_json::from_str(text) {
        return value;
    }
    match text.parse().ok().and_then(Number::from_f64) {
        Some(number) => Value::Number(number),
        None => Value::from(text),
    }
}

/// The flags, with one value from each of the sweeps so far.
struct Combination {
    flags: Flags,
    swept: Vec<(String, Value)>,
}

impl Combination {
    fn with(&self, key: &str, value: &Value) -> Result<Self, Usage> {
        if self.swept.iter().any(|(earlier, _)| earlier == key) {
            return Err(Usage(format!(
                "{key} is swept twice: list its values in one --sweep"
            )));
        }
        // Going through serde sets a field by its name, and checks the type.
        let mut table = to_table(&self.flags);
        table.insert(key.to_owned(), value.clone());
        let flags =
            Flags::deserialize(table).map_err(|error| Usage(format!("--sweep {key}: {error}")))?;
        let mut swept = self.swept.clone();
        swept.push((key.to_owned(), value.clone()));
        Ok(Self { flags, swept })
    }
}

/// A setup for each combination of the sweeps' values, or just one if there are
/// no sweeps. The first sweep's value changes fastest.
pub(super) fn setups(flags: &Flags, sweeps: &[Sweep], poi: Position) -> Result<Vec<Setup>, Usage> {
    if sweeps.len() > 2 || sweeps.iter().map(Sweep::len).product::<usize>() > MOST_FENCES {
        return Err(Usage(format!(
            "give at most two sweeps, with at most {MOST_FENCES} fences in all"
        )));
    }
    let mut combinations = vec![Combination {
        flags: flags.clone(),
        swept: Vec::new(),
    }];
    for sweep in sweeps {
        let key = key_named(flags, &sweep.key)?;
        let mut extended = Vec::new();
        for value in &sweep.values {
            for combination in &combinations {
                extended.push(combination.with(&key, value)?);
            }
        }
        combinations = extended;
    }
    combinations
        .into_iter()
        .map(|Combination { flags, swept }| Setup::new(flags, poi, swept))
        .collect()
}

/// The key that `name` means. It may be written as its flag is, so `--radius`
/// means `radius_m`.
fn key_named(flags: &Flags, name: &str) -> Result<String, Usage> {
    let table = to_table(flags);
    let name = name.trim_start_matches('-').replace('-', "_");
    for key in [format!("{name}_m"), name.clone()] {
        if table.contains_key(&key) {
            return Ok(key);
        }
    }
    if ["walk", "walk_m", "streets"].contains(&name.as_str()) {
        return Err(Usage(format!(
            "--sweep cannot vary {name}: run design once for each value"
        )));
    }
    let nearest = table
        .keys()
        .min_by_key(|key| strsim::levenshtein(key, &name));
    let nearest = nearest.map_or("", String::as_str);
    Err(Usage(format!(
        "--sweep has no setting {name:?}: did you mean {nearest}?"
    )))
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::solver::Tuning;

    #[derive(Parser)]
    struct Line {
        #[command(flatten)]
        flags: Flags,
    }

    #[test]
    fn the_flags_default_to_the_daemons_settings() {
        assert_eq!(
            Line::parse_from(["design"]).flags.tuning(),
            Tuning::default()
        );
    }

    #[test]
    fn a_sweep_takes_keys_and_values_as_flags_spell_them() {
        let sweeps = ["radius=300,4e2", "max-area=.1,0.2"].map(|sweep| sweep.parse().unwrap());
        let flags = Line::parse_from(["design"]).flags;
        let poi = Position {
            lat: 47.0,
            lon: 8.0,
        };
        let setups = setups(&flags, &sweeps, poi).unwrap();
        let values: Vec<_> = setups
            .iter()
            .map(|setup| (setup.grid.radius().0, setup.tuning.max_area))
            .collect();
        assert_eq!(
            values,
            [(300.0, 0.1), (400.0, 0.1), (300.0, 0.2), (400.0, 0.2)]
        );
    }
}
