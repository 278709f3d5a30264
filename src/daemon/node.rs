//! What a node has before its roles start, whether it is alone or in a cluster.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::{Semaphore, broadcast, watch};

use super::timekeeping::review_clock_regularly;
use crate::config::Settings;
use crate::http;
use crate::roles::peers::Peers;
use crate::roles::{Context, FenceView, Reloadable, Service};
use crate::sources::HttpIntake;
use crate::store::Store;
use crate::telemetry::{Flag, Telemetry, Trouble};

/// Requests that may wait for a role.
pub const WAITING_CALLS: usize = 64;
const PARTITIONS_OPENING: usize = 4;
const WAITING_ERASURES: usize = 16_384;

/// Each kind of work has its own threads, so that nothing slow runs where fixes
/// are taken.
pub struct Threads {
    /// HTTP, the sinks, the embedded broker and the cluster's leases.
    pub general: Runtime,
    /// Inputs and partitions.
    fixes: Runtime,
    planner: Runtime,
    cores: usize,
}

impl Threads {
    pub fn start(settings: &Settings) -> io::Result<Self> {
        let cores = std::thread::available_parallelism()?.get();
        // A single node's input and partition share a thread, since waking
        // another one costs more than a small batch does.
        let for_fixes = if settings.cluster.url.is_some() {
            cores
        } else {
            1
        };
        let runtime = |name: &str, threads: usize| {
            Builder::new_multi_thread()
                .thread_name(name)
                .worker_threads(threads)
                .enable_all()
                .build()
        };
        Ok(Self {
            general: runtime("general", cores)?,
            fixes: runtime("fixes", for_fixes)?,
            planner: runtime("planner", 1)?,
            cores,
        })
    }

    pub fn spawners(&self) -> Spawners {
        Spawners {
            general: self.general.handle().clone(),
            fixes: self.fixes.handle().clone(),
            planner: self.planner.handle().clone(),
            solver_threads: self.cores,
        }
    }

    /// Does not wait for tasks that are still running.
    pub fn abandon(self) {
        for runtime in [self.general, self.fixes, self.planner] {
            runtime.shutdown_background();
        }
    }
}

#[derive(Clone)]
pub struct Spawners {
    pub general: Handle,
    pub fixes: Handle,
    pub planner: Handle,
    pub solver_threads: usize,
}

pub struct Node {
    pub settings: Arc<Settings>,
    pub reloadable: watch::Sender<Reloadable>,
    pub telemetry: Telemetry,
    pub view: Arc<FenceView>,
    pub service: Service,
    pub spawners: Spawners,
    pub is_starting: Flag,
}

impl Node {
    pub fn new(settings: Arc<Settings>, spawners: Spawners) -> Self {
        let telemetry = Telemetry::default();
        tokio::spawn(review_clock_regularly(telemetry.metrics.clone()));
        let view = Arc::new(FenceView::default());
        let no_fences = telemetry.health.raised_flag(Trouble::NoFences);
        let filling = view.clone();
        tokio::spawn(async move {
            filling.wait_for(Default::default()).await;
            drop(no_fences);
        });
        Self {
            reloadable: watch::Sender::new(Reloadable::from(&*settings)),
            is_starting: telemetry.health.raised_flag(Trouble::Starting),
            settings,
            telemetry,
            view,
            service: Service::default(),
            spawners,
        }
    }

    pub async fn serve_http(&self) -> anyhow::Result<SocketAddr> {
        tokio::spawn(self.service.clone().follow_visits());
        http::start(
            &self.settings.http,
            self.view.clone(),
            self.service.clone(),
            self.telemetry.clone(),
        )
        .await
    }

    /// Gives the API its way to the roles, and returns what those need.
    pub fn connect(&self, store: Arc<dyn Store>, peers: Arc<dyn Peers>) -> Context {
        let context = Context {
            settings: self.settings.clone(),
            reloaded: self.reloadable.subscribe(),
            telemetry: self.telemetry.clone(),
            view: self.view.clone(),
            store,
            peers,
            http_intake: HttpIntake::default(),
            erased: broadcast::Sender::new(WAITING_ERASURES),
            solver_threads: self.spawners.solver_threads,
            openings: Arc::new(Semaphore::new(PARTITIONS_OPENING)),
        };
        self.service.connect(context.clone());
        context
    }
}
