//! Adding up the engine's outputs for each POI and slot.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::{Notice, Output, Poi, PoiSet};
use crate::model::{Coverage, EventKind, FenceVersion, PoiId, Reason, SlotName, Time};

/// It prints as a table.
pub struct Scorecard(BTreeMap<PoiId, Card>);

struct Card {
    poi: Arc<Poi>,
    version: Option<FenceVersion>,
    rows: Vec<Row>,
}

struct Row {
    slot: SlotName,
    coverage: Coverage,
    visits: u64,
    changes: u64,
    events_from_changes: u64,
}

impl Scorecard {
    pub fn new(pois: &PoiSet) -> Self {
        let card = |poi: &Arc<Poi>| {
            let slots = poi.learner().map_or(vec![SlotName::all_day()], |learner| {
                learner.schedule.layers().to_vec()
            });
            let row = |slot| Row {
                slot,
                coverage: Coverage::default(),
                visits: 0,
                changes: 0,
                events_from_changes: 0,
            };
            (
                poi.id.clone(),
                Card {
                    poi: poi.clone(),
                    version: None,
                    rows: slots.into_iter().map(row).collect(),
                },
            )
        };
        Self(pois.iter().map(card).collect())
    }

    pub fn add(&mut self, output: &Output) -> Option<()> {
        match output {
            Output::Event(event) => {
                let row = self.0.get_mut(&event.poi)?.row_at(event.time);
                row.visits += u64::from(event.kind == EventKind::Enter);
                row.events_from_changes += u64::from(event.reason == Reason::FenceChanged);
            }
            Output::Notice(Notice::Fence(fence)) => {
                let card = self.0.get_mut(&fence.poi)?;
                let changed = card
                    .version
                    .replace(fence.version)
                    .is_some_and(|old| old != fence.version);
                card.row_at(fence.time).changes += u64::from(changed);
            }
            Output::Notice(Notice::Scored {
                poi,
                during,
                coverage,
            }) => {
                self.0
                    .get_mut(poi)?
                    .rows
                    .iter_mut()
                    .find(|row| row.slot == *during)?
                    .coverage
                    .add(*coverage);
            }
            Output::Notice(_) => {}
        }
        Some(())
    }
}

impl Card {
    fn row_at(&mut self, time: Time) -> &mut Row {
        &mut self.rows[self
            .poi
            .learner()
            .map_or(0, |learner| learner.schedule.layer_at(time))]
    }
}

impl fmt::Display for Scorecard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let share =
            |share: Option<f64>| share.map_or("-".to_owned(), |share| format!("{share:.3}"));
        let header = [
            "poi",
            "slot",
            "fixes",
            "coverage",
            "circle",
            "visits",
            "fence changes",
            "their events",
        ];
        let mut lines = vec![header.map(str::to_owned)];
        for (id, card) in &self.0 {
            // Where slots cover the whole week, no hours are left for the all-day row.
            let idle = |row: &Row| row.coverage.fixes + row.visits + row.changes == 0;
            let skipped = usize::from(card.rows.len() > 1 && idle(&card.rows[0]));
            lines.extend(card.rows[skipped..].iter().map(|row| {
                [
                    id.as_str().escape_debug().to_string(),
                    row.slot.as_str().escape_debug().to_string(),
                    row.coverage.fixes.to_string(),
                    share(row.coverage.fence_share()),
                    share(row.coverage.circle_share()),
                    row.visits.to_string(),
                    row.changes.to_string(),
                    row.events_from_changes.to_string(),
                ]
            }));
        }
        let width = |column: usize| {
            lines
                .iter()
                .map(|line| line[column].chars().count())
                .max()
                .unwrap_or(0)
        };
        let widths: [usize; 8] = std::array::from_fn(width);
        for line in &lines {
            write!(
                f,
                "{:2$}  {:3$}",
                line[0],
                line[1],
                widths[0],
                widths[1].min(64)
            )?;
            line.iter()
                .zip(widths)
                .skip(2)
                .try_for_each(|(text, width)| write!(f, "  {text:>width$}"))?;
            writeln!(f)?;
        }
        Ok(())
    }
}
