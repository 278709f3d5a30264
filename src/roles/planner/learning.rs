//! The rounds of learning: gathering the partitions' counts, and solving them.

use std::sync::Arc;

use tokio::task::JoinSet;

use crate::clock;
use crate::engine::{self, CountsSnapshot, Job, Request};
use crate::model::{PoiId, Time};
use crate::roles::fence_view::UpdateNumber;
use crate::roles::peers::{Peers, Question, Subject};
use crate::roles::solvers::Solvers;

pub(super) struct Learning {
    peers: Arc<dyn Peers>,
    solvers: Solvers,
    // At most one question of each kind is out at a time.
    news: JoinSet<Vec<(PoiId, u32)>>,
    jobs: JoinSet<Vec<Job>>,
}

impl Learning {
    pub fn new(peers: Arc<dyn Peers>, solvers: Solvers) -> Self {
        Self {
            peers,
            solvers,
            news: JoinSet::new(),
            jobs: JoinSet::new(),
        }
    }

    /// Asks the partitions for what the engine needs next, and returns when it
    /// must be called again. They answer once they have applied `last_update`.
    pub fn start_what_is_due(
        &mut self,
        engine: &mut engine::Planner,
        last_update: UpdateNumber,
        now: Time,
    ) -> Time {
        if self.jobs.is_empty() {
            let due = std::iter::from_fn(|| engine.poll_request(now));
            let requests: Vec<Request> = due.take(self.solvers.room()).collect();
            if !requests.is_empty() {
                self.jobs
                    .spawn(gather_counts(self.peers.clone(), requests, last_update));
            }
        }
        // Only the partitions know whether they have news, so every round asks.
        let round = engine.next_deadline(true, now);
        if round <= now && self.news.is_empty() {
            self.news.spawn(gather_news(self.peers.clone()));
        }
        if self.news.is_empty() {
            round
        } else {
            Time::MAX
        }
    }

    /// Waits for an answer or a solution, and passes it on. Nothing is lost if
    /// the wait is cancelled.
    pub async fn advance(&mut self, engine: &mut engine::Planner) {
        tokio::select! {
            Some(Ok(news)) = self.news.join_next() => engine.handle_tick(clock::now(), news),
            Some(Ok(jobs)) = self.jobs.join_next() => {
                for job in jobs {
                    self.solvers.start(job);
                }
            }
            outcomes = self.solvers.finished() => {
                for outcome in outcomes {
                    engine.handle_outcome(outcome, clock::now());
                }
            }
        }
    }
}

/// A partition that does not answer still has its news next time.
async fn gather_news(peers: Arc<dyn Peers>) -> Vec<(PoiId, u32)> {
    let question = Question::new(UpdateNumber::default(), Subject::News);
    let answers = peers.ask_partitions(question).await.unwrap_or_default();
    answers
        .into_iter()
        .flat_map(|answer| answer.by_poi)
        .collect()
}

/// Without every partition's answer there is no sum, and the jobs put their round off.
async fn gather_counts(
    peers: Arc<dyn Peers>,
    requests: Vec<Request>,
    after_update: UpdateNumber,
) -> Vec<Job> {
    let pois = requests.iter().flat_map(Request::pois).cloned().collect();
    let question = Question::new(after_update, Subject::Snapshots(pois));
    let answers = peers.ask_partitions(question).await.unwrap_or_default();
    // Each partition's snapshots are in the order of the question.
    let mut shares: Vec<_> = answers
        .into_iter()
        .map(|answer| answer.snapshots.into_iter())
        .collect();
    let mut next_sum = || {
        CountsSnapshot::sum(
            shares
                .iter_mut()
                .map(|share| share.next().flatten())
                .collect(),
        )
    };
    let mut jobs = Vec::new();
    for request in requests {
        let sums = request.pois().map(|_| next_sum()).collect();
        jobs.push(request.into_job(sums));
    }
    jobs
}
