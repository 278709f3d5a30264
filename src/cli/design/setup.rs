//! The validated settings for one fence.

use std::fmt::Write;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::flags::{Flags, to_table};
use crate::cli::Usage;
use crate::engine::{Learning, within};
use crate::model::{Grid, Metres, Position};
use crate::solver::Tuning;

/// The settings that `--tune` chooses.
const TUNED_KEYS: [&str; 3] = ["alpha", "domain_wall", "neighbour"];

#[derive(Clone)]
pub(super) struct Setup {
    pub flags: Flags,
    pub grid: Grid,
    pub tuning: Tuning,
    /// The keys and values that sweeps have set.
    pub swept: Vec<(String, Value)>,
}

impl Setup {
    pub(super) fn new(
        flags: Flags,
        poi: Position,
        swept: Vec<(String, Value)>,
    ) -> Result<Self, Usage> {
        let grid = Grid::new(poi, Metres(flags.radius_m), flags.resolution).map_err(Usage::new)?;
        let tuning = flags.tuning();
        tuning.validate(&grid).map_err(Usage::new)?;
        let check = |key, value, least, most| within(key, value, least, most).map_err(Usage::new);
        check("min_users", f64::from(flags.min_users), 1.0, 1e9)?;
        check("stop_radius_m", flags.stop_radius_m, 1.0, 1e5)?;
        check("circle_ucr", flags.circle_ucr, 0.0, 1.0)?;
        check("circle_penalty", flags.circle_penalty, 0.0, 1e9)?;
        Ok(Self {
            flags,
            grid,
            tuning,
            swept,
        })
    }

    /// The same setup with what `--tune` has chosen.
    pub(super) fn with_weights(&self, tuning: Tuning) -> Self {
        let mut setup = self.clone();
        setup.flags.alpha = tuning.alpha;
        setup.flags.domain_wall = tuning.domain_wall;
        setup.flags.neighbour = tuning.neighbour;
        setup.tuning = tuning;
        setup
    }

    /// What sweeps have set, like `cover = 30, domain_wall = 1`, if anything.
    pub(super) fn label(&self) -> Option<String> {
        if self.swept.is_empty() {
            return None;
        }
        let mut settings = Vec::new();
        for (key, value) in &self.swept {
            settings.push(match value {
                Value::String(text) => format!("{key} = {text}"),
                other => format!("{key} = {other}"),
            });
        }
        Some(settings.join(", "))
    }

    /// A `[learning]` block of TOML, with the tuned settings and any others
    /// that are not at their defaults.
    pub(super) fn learning_block(
        &self,
        files: [(&str, &Option<PathBuf>); 3],
        walk_m: Option<f64>,
    ) -> String {
        let mut defaults = to_table(&Tuning::default());
        defaults.extend(to_table(&Learning::default()));
        let mut settings = to_table(&self.flags);
        settings.retain(|key, value| match defaults.get(key) {
            Some(default) => default != value || TUNED_KEYS.contains(&key.as_str()),
            // The flag is no setting of the daemon.
            None => false,
        });
        settings.extend(walk_m.map(|metres| ("walk_m".to_owned(), json!(metres))));
        for (key, path) in files {
            // The block may be pasted into a file in any folder.
            if let Some(path) = path
                && let Ok(absolute) = std::path::absolute(path)
            {
                settings.insert(key.to_owned(), json!(absolute.to_string_lossy()));
            }
        }

        let mut block = "[learning]".to_owned();
        for (key, value) in &settings {
            let _ = write!(block, "\n{key} = {value}");
        }
        block
    }
}
