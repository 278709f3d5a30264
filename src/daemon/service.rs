//! Questions and orders for whatever runs the engine: one node, or a cluster.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use crate::config::Table;
use crate::engine::{CountsSnapshot, Occupant};
use crate::model::PoiId;

const WAITING_QUERIES: usize = 256;

#[derive(Debug, thiserror::Error, Serialize, Deserialize)]
pub enum Refusal {
    #[error("there is no POI with this id")]
    NotFound,
    #[error(
        "this POI is in the settings file, which wins over the API: change it there and reload"
    )]
    InFile,
    #[error("{0}")]
    Invalid(String),
    #[error("{0}: try again shortly")]
    Unavailable(String),
}

/// A place in the event log. Later events have larger ones, below 2^53.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cursor(pub u64);

#[derive(Debug, Default)]
pub struct EventPage {
    /// Each with its payload as it was published.
    pub events: Vec<(Cursor, String)>,
    /// Events after the cursor that was asked for have already left the log.
    pub missed: bool,
    /// The end of the whole log.
    pub latest: Cursor,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Edited {
    Created,
    Replaced,
    Removed,
}

pub(super) type Reply<T> = oneshot::Sender<Result<T, Refusal>>;

pub(super) enum Query {
    Occupants {
        poi: PoiId,
        after: String,
        limit: usize,
        reply: Reply<Vec<Occupant>>,
    },
    Counts {
        poi: PoiId,
        reply: Reply<Option<CountsSnapshot>>,
    },
    Events {
        after: Cursor,
        limit: usize,
        reply: Reply<EventPage>,
    },
    Edit {
        poi: PoiId,
        keys: Option<Table>,
        reply: Reply<Edited>,
    },
    Reload(Arc<crate::config::Settings>),
}

#[derive(Clone)]
pub struct Service(mpsc::Sender<Query>);

impl Service {
    pub(super) fn new() -> (Self, mpsc::Receiver<Query>) {
        let (sender, receiver) = mpsc::channel(WAITING_QUERIES);
        (Self(sender), receiver)
    }

    /// The first `limit` whose ids come after `after`, in the order of their ids.
    pub async fn occupants(
        &self,
        poi: PoiId,
        after: String,
        limit: usize,
    ) -> Result<Vec<Occupant>, Refusal> {
        self.ask(|reply| Query::Occupants {
            poi,
            after,
            limit,
            reply,
        })
        .await
    }

    /// `None` for a POI that is not learned.
    pub async fn counts(&self, poi: PoiId) -> Result<Option<CountsSnapshot>, Refusal> {
        self.ask(|reply| Query::Counts { poi, reply }).await
    }

    pub async fn events(&self, after: Cursor, limit: usize) -> Result<EventPage, Refusal> {
        self.ask(|reply| Query::Events {
            after,
            limit,
            reply,
        })
        .await
    }

    /// Adds or replaces a POI, or with no keys removes it. It returns once the change is stored and on the view.
    pub async fn edit(&self, poi: PoiId, keys: Option<Table>) -> Result<Edited, Refusal> {
        self.ask(|reply| Query::Edit { poi, keys, reply }).await
    }

    pub(super) async fn reload(&self, settings: crate::config::Settings) {
        let _ = self.0.send(Query::Reload(Arc::new(settings))).await;
    }

    async fn ask<T>(&self, query: impl FnOnce(Reply<T>) -> Query) -> Result<T, Refusal> {
        let (reply, answer) = oneshot::channel();
        self.0
            .try_send(query(reply))
            .map_err(|_| Refusal::Unavailable("the daemon is busy".to_owned()))?;
        answer
            .await
            .unwrap_or_else(|_| Err(Refusal::Unavailable("the daemon is stopping".to_owned())))
    }
}
