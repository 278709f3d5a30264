//! The planner's state as records. Their layout is part of the state's format
//! version.

use std::borrow::Cow;
use std::ops::Bound;

use serde::{Deserialize, Serialize};

use super::Planner;
use super::plan::Plan;
use super::site_plan::SitePlan;
use crate::engine::journal::{self, Journaled, Unreadable};
use crate::model::{FenceVersion, PoiId};

#[derive(Serialize, Deserialize)]
pub(super) enum Record<'a> {
    /// `None` once the POI is removed.
    Plan(PoiId, Option<Box<Cow<'a, Plan>>>),
    RetiredVersion(FenceVersion),
    Site(PoiId, Box<(Cow<'a, Plan>, Cow<'a, SitePlan>)>),
    FirstVersion(PoiId, FenceVersion),
}

impl<'a> Record<'a> {
    pub fn plan(id: &PoiId, plan: &'a Plan) -> Self {
        let stored = Cow::Borrowed(plan);
        match plan.site.as_deref() {
            Some(site) => Self::Site(id.clone(), Box::new((stored, Cow::Borrowed(site)))),
            None => Self::Plan(id.clone(), Some(Box::new(stored))),
        }
    }
}

impl Journaled for Planner {
    fn start_journal(&mut self) {
        self.publisher.journal.start();
    }

    fn changed_bytes(&self) -> usize {
        self.publisher.journal.len()
    }

    fn take_changes(&mut self) -> Vec<u8> {
        self.publisher.journal.take()
    }

    fn begin_compaction(&mut self) {
        self.last_compacted = None;
        self.publisher
            .journal
            .write(&Record::RetiredVersion(self.publisher.retired_version));
    }

    fn continue_compaction(&mut self, bytes: usize) -> bool {
        let journal = &mut self.publisher.journal;
        let enough = journal.len() + bytes;
        let start = match self.last_compacted.clone() {
            Some(last) => Bound::Excluded(last),
            None => Bound::Unbounded,
        };
        for (id, group_id) in self.group_of.range((start, Bound::Unbounded)) {
            if journal.len() >= enough {
                return false;
            }
            if let Some(state) = self.groups.get(group_id)
                && let Some(index) = state.group.index_of(id)
            {
                journal.write(&Record::plan(id, &state.plans[index]));
            }
            if let Some(version) = self.publisher.first_versions.get(id) {
                journal.write(&Record::FirstVersion(id.clone(), *version));
            }
            self.last_compacted = Some(id.clone());
        }
        true
    }

    fn restore(&mut self, changes: &[u8]) -> Result<(), Unreadable> {
        for record in journal::read(changes) {
            match record? {
                Record::Plan(id, Some(plan)) => {
                    self.unassigned.insert(id, (*plan).into_owned());
                }
                Record::Site(id, stored) => {
                    let (plan, site) = *stored;
                    let mut plan = plan.into_owned();
                    plan.site = Some(Box::new(site.into_owned()));
                    self.unassigned.insert(id, plan);
                }
                Record::Plan(id, None) => {
                    self.unassigned.remove(&id);
                    self.publisher.first_versions.remove(&id);
                }
                Record::FirstVersion(id, version) => {
                    self.publisher.first_versions.insert(id, version);
                }
                Record::RetiredVersion(version) => self.publisher.retired_version = version,
            }
        }
        Ok(())
    }
}
