//! The learning settings as flags, and sweeps over them.

use std::fmt::Write;
use std::path::PathBuf;
use std::str::FromStr;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::engine::{Learning, within};
use crate::model::{Border, Grid, Metres, Position, SpanOrOff, Walls};
use crate::solver::{Cover, Tuning};

const MOST_PANELS: usize = 64;

/// Each field is named as its key in `[learning]`, if it has one.
#[derive(Clone, clap::Args, Serialize, Deserialize)]
#[command(next_help_heading = "Learning", about = None, long_about = None)]
pub struct Flags {
    /// Only fixes this near the POI count
    #[arg(long = "radius", alias = "radius-m", value_name = "M", default_value_t = Learning::default().radius_m.0)]
    radius_m: f64,
    /// The grid has 2^D cells a side, from 2 to 8
    #[arg(long, value_name = "D", default_value_t = Learning::default().resolution)]
    resolution: u8,
    /// The largest fence, as a share of the grid's square
    #[arg(long, value_name = "F", default_value_t = Tuning::default().max_area)]
    max_area: f64,
    /// The smallest fence [default: 0.8 of --max-area]
    #[arg(long, value_name = "F")]
    min_area: Option<f64>,
    /// The cost of each cell
    #[arg(long, value_name = "W", default_value_t = Tuning::default().area_weight)]
    area_weight: f64,
    /// The reward for covering users: auto or a number
    #[arg(long, value_name = "W", default_value = "auto")]
    cover: Cover,
    /// The cost of outline
    #[arg(long, value_name = "W", default_value_t = Tuning::default().domain_wall)]
    domain_wall: f64,
    /// The cost of outline between cells with like counts
    #[arg(long, alias = "neighbor", value_name = "W", default_value_t = Tuning::default().neighbour)]
    neighbour: f64,
    /// How fast a cell's reward falls with its distance from the POI
    #[arg(long, value_name = "A", default_value_t = Tuning::default().alpha)]
    alpha: f64,
    /// How far apart two counts may be and still be alike, as a share of the largest
    #[arg(long, value_name = "S", default_value_t = Tuning::default().sigma)]
    sigma: f64,
    /// The cells that --neighbour compares: 4 or 8
    #[arg(long, alias = "neighbors", value_name = "N", default_value_t = Tuning::default().neighbours)]
    neighbours: u8,
    /// The form of the domain wall: four_way, or the paper's two_way
    #[arg(long, value_name = "FORM", default_value = "four_way", value_parser = named::<Walls>)]
    walls: Walls,
    /// Whether an outline along the grid's edge is paid for: closed, or the paper's open
    #[arg(long, value_name = "FORM", default_value = "closed", value_parser = named::<Border>)]
    border: Border,
    /// The fence must hold the POI's cell
    #[arg(long, value_name = "BOOL", action = clap::ArgAction::Set, default_value_t = Tuning::default().pin_poi)]
    pin_poi: bool,
    /// One piece without holes. With false, the paper's raw result
    #[arg(long, value_name = "BOOL", action = clap::ArgAction::Set, default_value_t = Tuning::default().connected)]
    connected: bool,
    /// The least width of the corridors that join a fence's parts
    #[arg(long = "corridor", alias = "corridor-m", value_name = "M", default_value_t = Tuning::default().corridor_m)]
    corridor_m: f64,
    /// The same seed gives the same fence
    #[arg(long, value_name = "N", default_value_t = Tuning::default().seed)]
    seed: u64,
    /// With fewer users, the fence is the default circle
    #[arg(long, value_name = "N", default_value_t = Learning::default().min_users)]
    pub min_users: u32,
    /// A cell with fewer users counts as empty
    #[arg(long, value_name = "N", default_value_t = Learning::default().min_cell_users)]
    pub min_cell_users: u32,
    /// Count a fix only once its device has stayed this long, like 2m
    #[arg(long, value_name = "DURATION", default_value_t = Learning::default().min_stop)]
    pub min_stop: SpanOrOff,
    /// How far a device may stray and still be staying
    #[arg(long = "stop-radius", alias = "stop-radius-m", value_name = "M")]
    #[arg(default_value_t = Learning::default().stop_radius_m.0)]
    pub stop_radius_m: f64,
    /// Drop users with fewer fixes near the POI. The paper uses 100
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub min_fixes: usize,
    /// The share of users that the paper's circle should reach
    #[arg(long, value_name = "F", default_value_t = 0.5)]
    pub circle_ucr: f64,
    /// The paper's mu: what falling short of --circle-ucr costs, beside a radius in sides of the square
    #[arg(long, value_name = "W", default_value_t = 10.0)]
    pub circle_penalty: f64,
}

/// The values to try for one setting.
#[derive(Clone)]
pub struct Sweep {
    key: String,
    values: Vec<Value>,
}

/// Valid settings for one fence.
#[derive(Clone)]
pub struct Setup {
    pub flags: Flags,
    pub grid: Grid,
    pub tuning: Tuning,
    /// What a sweep has set.
    pub swept: Vec<(String, Value)>,
}

impl Flags {
    /// One for each combination of the sweeps' values. The first sweep's changes fastest.
    pub fn setups(&self, sweeps: &[Sweep], poi: Position) -> Result<Vec<Setup>, String> {
        if sweeps.len() > 2 || sweeps.iter().map(Sweep::len).product::<usize>() > MOST_PANELS {
            return Err(format!(
                "give at most two sweeps, with at most {MOST_PANELS} fences in all"
            ));
        }
        let mut setups = vec![(self.clone(), Vec::new())];
        for sweep in sweeps {
            let key = self.key_named(&sweep.key)?;
            let mut combined = Vec::new();
            for (value, (flags, swept)) in sweep
                .values
                .iter()
                .flat_map(|value| setups.iter().map(move |setup| (value, setup)))
            {
                if swept.iter().any(|(earlier, _)| *earlier == key) {
                    return Err(format!(
                        "{key} is swept twice: list its values in one --sweep"
                    ));
                }
                let mut changed = table(flags);
                changed.insert(key.clone(), value.clone());
                let flags = Self::deserialize(changed)
                    .map_err(|error| format!("--sweep {key}: {error}"))?;
                combined.push((
                    flags,
                    [&swept[..], &[(key.clone(), value.clone())]].concat(),
                ));
            }
            setups = combined;
        }
        setups
            .into_iter()
            .map(|(flags, swept)| Setup::new(flags, poi, swept))
            .collect()
    }

    /// A sweep may spell a key as its flag does.
    fn key_named(&self, name: &str) -> Result<String, String> {
        let (keys, name) = (table(self), name.trim_start_matches('-').replace('-', "_"));
        let found = [format!("{name}_m"), name.clone()]
            .into_iter()
            .find(|key| keys.contains_key(key));
        found.ok_or_else(|| {
            let nearest = keys
                .keys()
                .min_by_key(|key| strsim::levenshtein(key, &name));
            format!(
                "--sweep has no setting {name:?}: did you mean {}?",
                nearest.map_or("", String::as_str)
            )
        })
    }

    fn tuning(&self) -> Tuning {
        Tuning {
            max_area: self.max_area,
            min_area: self.min_area,
            area_weight: self.area_weight,
            cover: self.cover,
            domain_wall: self.domain_wall,
            neighbour: self.neighbour,
            alpha: self.alpha,
            sigma: self.sigma,
            neighbours: self.neighbours,
            walls: self.walls,
            border: self.border,
            pin_poi: self.pin_poi,
            connected: self.connected,
            corridor_m: self.corridor_m,
            seed: self.seed,
        }
    }
}

impl Setup {
    fn new(flags: Flags, poi: Position, swept: Vec<(String, Value)>) -> Result<Self, String> {
        let grid = Grid::new(poi, Metres(flags.radius_m), flags.resolution)
            .map_err(|error| error.to_string())?;
        let tuning = flags.tuning();
        tuning.validate(&grid)?;
        within("min_users", flags.min_users.into(), 1.0, 1e9)?;
        within("stop_radius_m", flags.stop_radius_m, 1.0, 1e5)?;
        within("circle_ucr", flags.circle_ucr, 0.0, 1.0)?;
        within("circle_penalty", flags.circle_penalty, 0.0, 1e9)?;
        Ok(Self {
            flags,
            grid,
            tuning,
            swept,
        })
    }

    pub fn with_weights(&self, tuning: Tuning) -> Self {
        let Tuning {
            domain_wall,
            neighbour,
            alpha,
            ..
        } = tuning;
        Self {
            flags: Flags {
                domain_wall,
                neighbour,
                alpha,
                ..self.flags.clone()
            },
            tuning,
            ..self.clone()
        }
    }

    /// Like `cover = 30, domain_wall = 1`. Empty without a sweep.
    pub fn label(&self) -> String {
        let text = |value: &Value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned)
        };
        Vec::from_iter(
            self.swept
                .iter()
                .map(|(key, value)| format!("{key} = {}", text(value))),
        )
        .join(", ")
    }

    /// The tuned settings, and the others that are not at their defaults, as TOML.
    pub fn learning_block(&self, borders: [&Option<PathBuf>; 2]) -> String {
        let mut defaults = table(&Tuning::default());
        defaults.extend(table(&Learning::default()));
        let is_tuned = |key: &str| ["alpha", "domain_wall", "neighbour"].contains(&key);
        let mut settings = table(&self.flags);
        settings.retain(|key, value| {
            defaults
                .get(key)
                .is_some_and(|default| default != value || is_tuned(key))
        });
        for (key, path) in ["keep_out", "within"].into_iter().zip(borders) {
            // The settings file may be in any folder.
            let absolute = path
                .as_ref()
                .and_then(|path| std::path::absolute(path).ok());
            settings.extend(absolute.map(|path| (key.to_owned(), json!(path.to_string_lossy()))));
        }
        settings
            .iter()
            .fold("[learning]".to_owned(), |mut block, (key, value)| {
                let _ = write!(block, "\n{key} = {value}");
                block
            })
    }
}

impl Sweep {
    pub fn len(&self) -> usize {
        self.values.len()
    }
}

impl FromStr for Sweep {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (key, values) = text
            .split_once('=')
            .ok_or("give a setting and its values, like domain_wall=0,0.25,1")?;
        let value = |text: &str| {
            let number = text
                .parse()
                .ok()
                .and_then(serde_json::Number::from_f64)
                .map(Value::Number);
            serde_json::from_str(text)
                .ok()
                .or(number)
                .unwrap_or_else(|| json!(text))
        };
        Ok(Self {
            key: key.trim().to_owned(),
            values: values.split(',').map(str::trim).map(value).collect(),
        })
    }
}

fn table(settings: &impl Serialize) -> Map<String, Value> {
    json!(settings).as_object().cloned().unwrap_or_default()
}

fn named<T: DeserializeOwned>(name: &str) -> Result<T, serde_json::Error> {
    serde_json::from_value(json!(name.replace('-', "_")))
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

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
        let setups = Line::parse_from(["design"])
            .flags
            .setups(
                &sweeps,
                Position {
                    lat: 47.0,
                    lon: 8.0,
                },
            )
            .unwrap();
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
