//! The rayon pool that runs the engine's jobs on spare CPU.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::mpsc;

use super::metrics::Metrics;
use crate::engine::{Job, Outcome};

pub struct Solvers {
    pool: ThreadPool,
    metrics: Arc<Metrics>,
    finished: mpsc::Sender<Outcome>,
    outcomes: mpsc::Receiver<Outcome>,
    running: usize,
}

impl Solvers {
    pub fn new(metrics: Arc<Metrics>) -> anyhow::Result<Self> {
        let threads = ThreadPoolBuilder::new().thread_name(|number| format!("solver-{number}"));
        let pool = threads.start_handler(|_| yield_to_ingest()).build()?;
        // Few enough that the counts are fresh when solved, and enough that no thread waits for work.
        let (finished, outcomes) = mpsc::channel(4 * pool.current_num_threads());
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
        let (metrics, finished) = (self.metrics.clone(), self.finished.clone());
        self.running += 1;
        self.pool.spawn(move || {
            let started = std::time::Instant::now();
            let outcome = job.run();
            if !outcome.gaps.is_empty() {
                metrics
                    .solve_seconds
                    .observe(started.elapsed().as_secs_f64());
                outcome
                    .gaps
                    .iter()
                    .for_each(|gap| metrics.solve_gap.observe(*gap));
            }
            let _ = finished.blocking_send(outcome);
        });
    }

    /// Waits for at least one outcome. Nothing is lost if the wait is cancelled.
    pub async fn finished(&mut self) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        self.running -= self.outcomes.recv_many(&mut outcomes, usize::MAX).await;
        outcomes
    }
}

/// On Linux, a thread has its own niceness. Elsewhere this would slow the whole process.
fn yield_to_ingest() {
    #[cfg(target_os = "linux")]
    // SAFETY: the call takes only integers, and 0 names the calling thread.
    unsafe {
        libc::setpriority(libc::PRIO_PROCESS, 0, 10);
    }
}
