//! Which settings a node runs with, while the cluster's are being changed.
//!
//! A node offers the settings that it has reloaded, or was started with under a
//! higher `cluster.revision`. The cluster takes them once half of its nodes do.

use std::sync::Arc;

use tokio::sync::watch;

use super::agreement::Agreement;
use super::roster::Roster;
use crate::config::Settings;

#[derive(Clone)]
pub struct Choice {
    pub settings: Arc<Settings>,
    pub agreement: Agreement,
    /// The POIs of the API are known to fit them, so they may be offered.
    pub is_checked: bool,
}

impl Choice {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            agreement: Agreement::of(&settings),
            settings,
            is_checked: false,
        }
    }

    pub(super) fn difference_from(&self, roster: &Roster) -> Option<&str> {
        self.agreement.first_difference(&roster.settings)
    }

    pub(super) fn outranks(&self, roster: &Roster) -> bool {
        self.settings.cluster.revision > roster.revision
    }
}

pub(super) struct Choices {
    updates: watch::Receiver<Choice>,
    /// What the node last read.
    latest: Choice,
    /// What it last ran roles with, or else was started with.
    pub in_use: Choice,
    /// The generation against which `latest` was read. It is no offer against a later one.
    read_during: Option<u64>,
    has_explained: bool,
}

impl Choices {
    pub fn new(mut updates: watch::Receiver<Choice>) -> Self {
        let latest = updates.borrow_and_update().clone();
        Self {
            updates,
            in_use: latest.clone(),
            latest,
            read_during: None,
            has_explained: false,
        }
    }

    pub fn review(&mut self, roster: &Roster) {
        if self.updates.has_changed().unwrap_or(false) {
            self.latest = self.updates.borrow_and_update().clone();
            self.read_during = Some(roster.generation);
            self.has_explained = false;
        }
        let Some(key) = self.latest.difference_from(roster) else {
            self.in_use = self.latest.clone();
            self.read_during = None;
            self.has_explained = false;
            return;
        };
        if std::mem::replace(&mut self.has_explained, true) {
            return;
        }
        if self.is_wanted(roster) {
            tracing::info!(
                "{key} differs from the cluster's, which takes this node's settings once half of its nodes have them"
            );
        } else {
            tracing::warn!(
                "{key} differs from the cluster's, whose cluster.revision is {}: give this node the cluster's settings, and reload it",
                roster.revision
            );
        }
    }

    fn is_wanted(&self, roster: &Roster) -> bool {
        let is_current = self.read_during == Some(roster.generation)
            && self.latest.settings.cluster.revision == roster.revision;
        self.differs(roster) && (is_current || self.latest.outranks(roster))
    }

    pub fn offer(&self, roster: &Roster) -> Option<&Choice> {
        Some(&self.latest).filter(|latest| latest.is_checked && self.is_wanted(roster))
    }

    /// Whether the settings that the node last read are not the cluster's.
    pub fn differs(&self, roster: &Roster) -> bool {
        self.latest.difference_from(roster).is_some()
    }

    pub fn can_run_roles(&self, roster: &Roster) -> bool {
        self.in_use.difference_from(roster).is_none()
    }
}
