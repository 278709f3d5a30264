//! The learning settings as flags.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::engine::Learning;
use crate::model::{Border, SpanOrOff, Walls};
use crate::solver::{Cover, Tuning};

/// Each field is named as its key in `[learning]`, if it has one.
#[derive(Clone, clap::Args, Serialize, Deserialize)]
#[command(next_help_heading = "Learning", about = None, long_about = None)]
pub(super) struct Flags {
    /// Only fixes this near the POI count
    #[arg(long = "radius", alias = "radius-m", value_name = "M", default_value_t = Learning::default().radius_m.0)]
    pub radius_m: f64,
    /// The grid has 2^D cells a side, from 2 to 8
    #[arg(long, value_name = "D", default_value_t = Learning::default().resolution)]
    pub resolution: u8,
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
    pub domain_wall: f64,
    /// The cost of outline between cells with like counts
    #[arg(long, alias = "neighbor", value_name = "W", default_value_t = Tuning::default().neighbour)]
    pub neighbour: f64,
    /// How fast a cell's reward falls with its distance from the POI
    #[arg(long, value_name = "A", default_value_t = Tuning::default().alpha)]
    pub alpha: f64,
    /// How far apart two counts may be and still be alike, as a share of the
    /// largest
    #[arg(long, value_name = "S", default_value_t = Tuning::default().sigma)]
    sigma: f64,
    /// The cells that --neighbour compares: 4 or 8
    #[arg(long, alias = "neighbors", value_name = "N", default_value_t = Tuning::default().neighbours)]
    neighbours: u8,
    /// The form of the domain wall: four_way, or the paper's two_way
    #[arg(long, value_name = "FORM", default_value = "four_way", value_parser = named::<Walls>)]
    walls: Walls,
    /// Whether an outline along the grid's edge is paid for: closed, or the
    /// paper's open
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
    /// The paper's mu: what falling short of --circle-ucr costs, beside a
    /// radius in sides of the square
    #[arg(long, value_name = "W", default_value_t = 10.0)]
    pub circle_penalty: f64,
}

impl Flags {
    pub(super) fn tuning(&self) -> Tuning {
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

/// The fields of a struct of settings, by their keys.
pub(super) fn to_table(settings: &impl Serialize) -> Map<String, Value> {
    json!(settings).as_object().cloned().unwrap_or_default()
}

/// Parses the name of a variant as the settings do, with `-` allowed for `_`.
pub(super) fn named<T: DeserializeOwned>(name: &str) -> Result<T, serde_json::Error> {
    serde_json::from_value(json!(name.replace('-', "_")))
}
