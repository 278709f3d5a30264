//! The report of visits. Each node follows the event log for those that have
//! ended, and asks the partitions for those that are open.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{RwLock, watch};
use tokio::time::{interval, sleep, timeout};

use super::Context;
use super::peers::Refusal;
use super::visit_index::VisitIndex;
use crate::engine::User;
use crate::model::{FirstFew, VisitQuery, VisitReport};
use crate::store::{Cursor, Excerpt, Store};

const TRIM_INTERVAL: Duration = Duration::from_secs(5);
const RESTART_PAUSE: Duration = Duration::from_secs(1);
/// How long a request waits for the index to reach the end of the log.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Visits {
    index: Arc<RwLock<VisitIndex>>,
    read_to: watch::Sender<Cursor>,
}

impl Visits {
    /// Runs for ever.
    pub async fn follow(&self, context: &Context) {
        tokio::join!(self.read_log(context), self.trim_regularly(&*context.store));
    }

    async fn read_log(&self, context: &Context) {
        // In doubt every erasure counts as new. That costs at most half of a position.
        let mut known = context.store.latest_event().await.unwrap_or_default();
        loop {
            let mut excerpts = context.store.trail_events(Cursor::default());
            while let Some(excerpt) = excerpts.recv().await {
                let erased = erased_after(known, &excerpt);
                if !erased.is_empty() {
                    context.forget(erased);
                }
                let entries = excerpt.events.into_iter().map(|(_, entry)| entry);
                self.index.write().await.add(entries);
                self.read_to.send_replace(excerpt.end);
            }
            // The log was rewound.
            known = Cursor::default();
            self.read_to.send_replace(Cursor::default());
            *self.index.write().await = VisitIndex::default();
            sleep(RESTART_PAUSE).await;
        }
    }

    async fn trim_regularly(&self, store: &dyn Store) {
        let mut ticks = interval(TRIM_INTERVAL);
        loop {
            ticks.tick().await;
            if let Ok(log) = store.read_events(Cursor::default(), 0).await {
                self.index.write().await.trim(log.trimmed);
            }
        }
    }

    /// Find the `open` ones first. A visit that ends meanwhile is then found twice,
    /// rather than not at all.
    pub async fn page(
        &self,
        store: &dyn Store,
        query: VisitQuery,
        open: Vec<VisitReport>,
    ) -> Result<Vec<VisitReport>, Refusal> {
        let log = store.read_events(Cursor::default(), 0).await?;
        let mut read_to = self.read_to.subscribe();
        let caught_up = read_to.wait_for(|cursor| log.trimmed.max(*cursor) >= log.latest);
        if timeout(PATIENCE, caught_up).await.is_err() {
            let cause = "the visits are still being read from the event log";
            return Err(Refusal::Unavailable(cause.to_owned()));
        }
        let mut page = FirstFew::new(query.limit);
        for visit in open {
            page.insert(query.rank(visit.start), visit);
        }
        let index = self.index.clone().read_owned().await;
        let fill = move || {
            index.fill(&mut page, &query, log.trimmed);
            page.take()
        };
        let page = tokio::task::spawn_blocking(fill).await;
        page.map_err(|error| Refusal::Unavailable(error.to_string()))
    }
}

/// A device that was erased before the node began may have come back since.
fn erased_after(known: Cursor, excerpt: &Excerpt) -> HashSet<User> {
    let recent = excerpt
        .events
        .iter()
        .filter(|(_, entry)| entry.cursor > known);
    let erasures = recent.filter_map(|(_, entry)| entry.text.erasure());
    erasures.map(|(user, _)| user).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Note;
    use crate::model::Time;
    use crate::store::LoggedEvent;

    #[test]
    fn only_erasures_since_the_start_clear_the_inputs() {
        let erasure = |place: u64, device: &str| {
            let user = User::of(device);
            let text = Arc::new(Note::Erased { user, seq: 1 }.into());
            let cursor = Cursor(place);
            (Time::MIN, LoggedEvent { cursor, text })
        };
        let excerpt = Excerpt {
            events: vec![erasure(1, "back"), erasure(3, "gone")],
            ..Excerpt::default()
        };
        let erased = erased_after(Cursor(2), &excerpt);
        assert_eq!(erased, HashSet::from([User::of("gone")]));
    }
}
