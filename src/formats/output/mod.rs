//! What geofenced writes: MQTT messages, GeoJSON, GBFS, plots and traces.

pub mod feature;
pub mod gbfs;
mod grid_map;
mod message;
pub mod places;
pub mod places_plot;
pub mod plot;
mod rounding;
pub mod site_figures;
pub mod site_plot;
mod svg;
pub mod trace_csv;
pub mod visits_csv;

pub use self::grid_map::DrawnStreets;
pub use self::rounding::rounded;
pub use message::{Message, Seconds, Topics, event_json, note_json, push_escaped};
