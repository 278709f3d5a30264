//! The roles that a node is running.

use std::collections::BTreeMap;

use anyhow::Result;
use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;

use super::role::{Role, Roles};

/// A role that has not ended in this time after it was told to is stuck, and is cut off.
const LONGEST_STOP: Duration = Duration::from_secs(10);

/// A role's end of its supervision.
pub struct RoleControl {
    pub stop: CancellationToken,
    /// An input sets this while it is subscribed, the planner while the sinks run,
    /// a partition once it is open, and a handover once it is done.
    pub is_serving: watch::Sender<bool>,
}

pub type StartRole = Box<dyn Fn(Role, RoleControl) -> JoinHandle<Result<()>> + Send + Sync>;

/// Dropping it ends the role at once.
struct RunningRole {
    task: JoinHandle<Result<()>>,
    stop: CancellationToken,
    is_serving: watch::Receiver<bool>,
    started: Instant,
    stopped: Option<Instant>,
}

impl Drop for RunningRole {
    fn drop(&mut self) {
        self.task.abort();
    }
}

#[derive(Default)]
pub(super) struct Running(BTreeMap<Role, RunningRole>);

impl Running {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn roles(&self) -> Roles {
        self.0.keys().copied().collect()
    }

    pub fn serving(&self) -> Roles {
        let serving = self
            .0
            .iter()
            .filter(|(_, running)| *running.is_serving.borrow());
        serving.map(|(role, _)| *role).collect()
    }

    /// Whether a partition has been opening for this long.
    pub fn has_unopened_partition(&self, patience: Duration) -> bool {
        self.0.iter().any(|(role, running)| {
            matches!(role, Role::Partition(_))
                && !*running.is_serving.borrow()
                && running.started.elapsed() >= patience
        })
    }

    pub fn abort_all(&mut self) {
        self.0.clear();
    }

    /// A role that is leased but not wanted is being handed over, and may finish its work.
    pub fn keep_only(&mut self, leases: &Roles, wanted: &Roles) {
        self.0.retain(|role, running| {
            if !wanted.contains(role) {
                running.stop.cancel();
                running.stopped.get_or_insert_with(Instant::now);
            }
            leases.contains(role) && running.stopped.is_none_or(|at| at.elapsed() < LONGEST_STOP)
        });
    }

    pub fn start(&mut self, role: Role, start_role: &StartRole) {
        self.0.entry(role).or_insert_with(|| {
            tracing::info!(%role, "taking over");
            let stop = CancellationToken::new();
            let (report, is_serving) = watch::channel(false);
            let control = RoleControl {
                stop: stop.clone(),
                is_serving: report,
            };
            RunningRole {
                task: start_role(role, control),
                stop,
                is_serving,
                started: Instant::now(),
                stopped: None,
            }
        });
    }

    /// Takes out the roles that have ended, each with how.
    pub async fn reap(&mut self) -> Result<Vec<(Role, Result<()>)>> {
        let ended = self
            .0
            .extract_if(.., |_, running| running.task.is_finished());
        let mut endings = Vec::new();
        for (role, mut running) in ended.collect::<Vec<_>>() {
            endings.push((role, (&mut running.task).await?));
        }
        Ok(endings)
    }

    pub async fn stop_all(&mut self) {
        for role in self.0.values() {
            role.stop.cancel();
        }
        join_all(self.0.values_mut().map(|role| &mut role.task)).await;
    }
}
