//! The file of `backtest --visits`.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::formats::output::visits_csv;
use crate::model::{Event, EventId, VisitReport};

const ROWS_AT_ONCE: usize = 10_000;

pub(super) struct VisitFile {
    path: PathBuf,
    file: File,
    /// An exit takes the place of its enter.
    visits: HashMap<EventId, VisitReport>,
}

impl VisitFile {
    /// A wrong path fails here, before the long work.
    pub fn create(path: PathBuf) -> Result<Self> {
        Ok(Self {
            file: File::create(&path).with_context(|| cannot_write(&path))?,
            path,
            visits: HashMap::new(),
        })
    }

    pub fn add(&mut self, event: &Event) {
        if let Some(visit) = VisitReport::of(event) {
            self.visits.insert(visit.start.id, visit);
        }
    }

    pub fn write(mut self) -> Result<()> {
        let mut visits = Vec::from_iter(self.visits.values());
        visits.sort_by_key(|visit| visit.start);
        let mut write = |bytes: &[u8]| {
            self.file
                .write_all(bytes)
                .with_context(|| cannot_write(&self.path))
        };
        write(visits_csv::HEADER.as_bytes())?;
        for part in visits.chunks(ROWS_AT_ONCE) {
            write(&visits_csv::rows(part.iter().copied())?)?;
        }
        Ok(())
    }
}

fn cannot_write(path: &Path) -> String {
    format!(
        "cannot write the visits to {}: give --visits another path",
        path.display()
    )
}
