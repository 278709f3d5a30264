//! A group's round on its way from the planner to a solver thread and back.

use std::sync::Arc;

use super::notice::Notice;
use super::plan::Plan;
use super::round::Round;
use super::scoring::score;
use crate::engine::Learner;
use crate::engine::poi_set::Group;
use crate::engine::snapshot::CountsSnapshot;
use crate::model::{PoiId, Span};

/// A group that is due, waiting for its members' snapshots.
pub struct Request {
    pub(super) group: Arc<Group>,
    pub(super) plans: Vec<Plan>,
    /// The time since the group's last round.
    pub(super) elapsed: Span,
    pub(super) must_solve: bool,
}

impl Request {
    pub fn pois(&self) -> impl Iterator<Item = &PoiId> {
        self.group.ids()
    }

    /// Takes one snapshot for each of [`Request::pois`]. If one is missing, the
    /// round is put off.
    pub fn into_job(self, snapshots: Vec<Option<CountsSnapshot>>) -> Job {
        Job {
            request: self,
            snapshots,
        }
    }
}

/// A round that is ready to run. It owns its data, so any thread can run it.
pub struct Job {
    request: Request,
    snapshots: Vec<Option<CountsSnapshot>>,
}

impl Job {
    /// Scores the group's fences on the fresh fixes, and then solves the layers
    /// whose counts have changed enough.
    pub fn run(self) -> Outcome {
        let request = self.request;
        let group = &request.group;
        let mut outcome = Outcome {
            group: group.clone(),
            plans: request.plans,
            scores: Vec::new(),
            completed: false,
            gaps: Vec::new(),
        };
        let learners: Vec<&Learner> = group.learners().map(Arc::as_ref).collect();
        let snapshots = fitting_snapshots(self.snapshots, &learners);
        if snapshots.len() != outcome.plans.len() {
            return outcome;
        }

        for (index, plan) in outcome.plans.iter_mut().enumerate() {
            let id = &group.members[index].poi.id;
            let snapshot = &snapshots[index];
            let scores = score(id, learners[index], plan, snapshot, request.elapsed);
            outcome.scores.extend(scores);
        }
        let round = Round {
            group,
            learners,
            snapshots,
            must_solve: request.must_solve,
        };
        outcome.gaps = round.learn(&mut outcome.plans);
        outcome.completed = true;
        outcome
    }
}

/// Leaves out the snapshots that are missing or were taken under other
/// settings.
fn fitting_snapshots(
    snapshots: Vec<Option<CountsSnapshot>>,
    learners: &[&Learner],
) -> Vec<CountsSnapshot> {
    let mut fitting = Vec::new();
    for (snapshot, learner) in snapshots.into_iter().zip(learners) {
        if let Some(mut snapshot) = snapshot
            && snapshot.fits(learner)
        {
            snapshot.tally_stops(&learner.schedule);
            fitting.push(snapshot);
        }
    }
    fitting
}

/// The result of a job, for [`Planner::handle_outcome`].
///
/// [`Planner::handle_outcome`]: super::Planner::handle_outcome
pub struct Outcome {
    pub(super) group: Arc<Group>,
    pub(super) plans: Vec<Plan>,
    pub(super) scores: Vec<Notice>,
    /// False where the round was put off for want of a snapshot.
    pub(super) completed: bool,
    /// The gap of each design that was solved.
    pub gaps: Vec<f64>,
}

impl Outcome {
    /// Whether the group needs another round even if nothing more happens.
    pub(super) fn leaves_work(&self) -> bool {
        let mut layers = self.plans.iter().flat_map(|plan| &plan.layers);
        !self.completed || layers.any(|layer| layer.unsolved.pairs > 0)
    }
}
