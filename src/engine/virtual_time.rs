//! Driving the engine on a clock that jumps, with solves that take no time.

use rayon::prelude::*;

use super::{Engine, Job, Output};
use crate::model::Time;

/// Each job holds a copy of its counts, so this bounds the memory.
const JOBS_AT_ONCE: usize = 256;

pub struct VirtualTime {
    pub engine: Engine,
    now: Time,
}

impl VirtualTime {
    pub fn new(mut engine: Engine, now: Time) -> Self {
        engine.tracker.set_listening(true, now);
        Self { engine, now }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// Runs to `until`, stopping at every deadline on the way, and gives each
    /// output with its time.
    pub fn advance<E>(
        &mut self,
        until: Time,
        mut emit: impl FnMut(Time, Output) -> Result<(), E>,
    ) -> Result<(), E> {
        loop {
            self.run_due_jobs();
            while let Some(output) = self.engine.poll_output() {
                emit(self.now, output)?;
            }
            let deadline = self.engine.next_deadline(self.now);
            self.now = self.now.max(deadline.min(until));
            if deadline > until {
                return Ok(());
            }
            self.engine.handle_tick(self.now);
        }
    }

    fn run_due_jobs(&mut self) {
        while self.engine.planner.backlog() > 0 {
            let due = std::iter::from_fn(|| self.engine.poll_job(self.now));
            let jobs: Vec<Job> = due.take(JOBS_AT_ONCE).collect();
            let outcomes: Vec<_> = jobs.into_par_iter().map(Job::run).collect();
            self.engine.handle_outcomes(outcomes, self.now);
        }
    }
}
