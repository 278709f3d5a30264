//! The rayon pool that runs the engine's jobs on spare CPU.

use std::sync::Arc;
use std::time::Instant;

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};
use tokio::sync::mpsc;

use crate::engine::{Job, Outcome};
use crate::telemetry::Metrics;

/// Few enough that the counts are fresh when they are solved, and enough that no
/// thread waits for work.
const JOBS_A_THREAD: usize = 4;

pub struct Solvers {
    pool: Option<ThreadPool>,
    metrics: Arc<Metrics>,
    finished: mpsc::Sender<Outcome>,
    outcomes: mpsc::Receiver<Outcome>,
    running: usize,
}

impl Solvers {
    pub fn new(threads: usize, metrics: Arc<Metrics>) -> Result<Self, ThreadPoolBuildError> {
        let pool = ThreadPoolBuilder::new()
            .thread_name(|number| format!("solver-{number}"))
            .num_threads(threads)
            .start_handler(|_| lower_priority());
        let pool = (threads > 0).then(|| pool.build()).transpose()?;
        let (finished, outcomes) = mpsc::channel(JOBS_A_THREAD * threads.max(1));
        Ok(Self {
            pool,
            metrics,
            finished,
            outcomes,
            running: 0,
        })
    }

    /// How many more jobs may be started.
    pub fn room(&self) -> usize {
        self.finished.max_capacity().saturating_sub(self.running)
    }

    pub fn start(&mut self, job: Job) {
        let metrics = self.metrics.clone();
        let finished = self.finished.clone();
        self.running += 1;
        let work = move || {
            let started = Instant::now();
            let outcome = job.run();
            // A job that only scored fences has solved nothing.
            if !outcome.gaps.is_empty() {
                metrics
                    .solve_seconds
                    .observe(started.elapsed().as_secs_f64());
            }
            for gap in &outcome.gaps {
                metrics.solve_gap.observe(*gap);
            }
            // There is room for every job, so this fails only once the planner has ended.
            let _ = finished.try_send(outcome);
        };
        match &self.pool {
            Some(pool) => pool.spawn(work),
            None => work(),
        }
    }

    /// Waits for at least one outcome. Nothing is lost if the wait is cancelled.
    pub async fn finished(&mut self) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        self.running -= self.outcomes.recv_many(&mut outcomes, usize::MAX).await;
        outcomes
    }
}

/// On Linux, a thread has its own niceness. Elsewhere this would slow the whole process.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    // SAFETY: the call takes only integers, and 0 names the calling thread.
    unsafe {
        libc::setpriority(libc::PRIO_PROCESS, 0, 10);
    }
}
