//! One daemon, on a runtime and a clock of its own. Dropping it is `kill -9`.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

use futures_util::FutureExt;
use prometheus::proto::MetricFamily;
use tokio::runtime::{Builder, Handle, RngSeed, Runtime};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::broker::{Broker, Link};
use super::server::Connection;
use super::streams::Cloud;
use super::true_time::TrueTime;
use crate::clock::{self, Hardware, SteadyClock};
use crate::cluster::Choice;
use crate::config::{ConfigError, Settings};
use crate::daemon::clustered::serve;
use crate::daemon::node::{Node, Spawners};
use crate::model::{Span, Time};
use crate::roles::Service;
use crate::store::jetstream::Nats;
use crate::telemetry::Telemetry;

struct Clocks {
    time: TrueTime,
    error_micros: Arc<AtomicI64>,
}

impl Hardware for Clocks {
    fn elapsed(&self) -> Span {
        self.time.now() - self.time.boot
    }

    fn system_time(&self) -> Time {
        self.time.now() + Span::from_micros(self.error_micros.load(Ordering::Relaxed))
    }
}

pub struct Boot {
    pub number: usize,
    pub now: Time,
    pub seed: u64,
    pub clock_error: Span,
    pub settings: Arc<Settings>,
    pub cloud: Arc<Mutex<Cloud>>,
    pub broker: Arc<Mutex<Broker>>,
}

pub struct Machine {
    number: usize,
    pub runtime: Runtime,
    clock: Arc<SteadyClock>,
    clock_error_micros: Arc<AtomicI64>,
    time: TrueTime,
    /// How far it has run.
    ran_until: Time,
    pub paused_until: Time,
    pub stop: CancellationToken,
    first_revision: u32,
    choices: watch::Sender<Choice>,
    pub service: Service,
    pub telemetry: Telemetry,
    daemon: JoinHandle<anyhow::Result<()>>,
}

impl Machine {
    pub fn boot(boot: Boot) -> Self {
        let seed = RngSeed::from_bytes(&boot.seed.to_le_bytes());
        let runtime = Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .rng_seed(seed)
            .build()
            .unwrap();
        let entered = runtime.enter();
        let time = TrueTime {
            boot: boot.now,
            boot_instant: Instant::now(),
        };
        let clock_error_micros = Arc::new(AtomicI64::new(boot.clock_error.micros()));
        let clocks = Clocks {
            time,
            error_micros: clock_error_micros.clone(),
        };
        let spawners = Spawners {
            general: Handle::current(),
            fixes: Handle::current(),
            planner: Handle::current(),
            solver_threads: 0,
        };
        let node = Node::new(boot.settings.clone(), spawners);
        let connection = Connection {
            cloud: boot.cloud,
            machine: boot.number,
            time,
        };
        let nats = Nats::new(Arc::new(connection), "sim", node.telemetry.clone());
        let first_revision = boot.settings.cluster.revision;
        let choices = watch::Sender::new(Choice::new(boot.settings));
        let stop = CancellationToken::new();
        let clock = Arc::new(SteadyClock::new(Box::new(clocks)));
        drop(entered);
        Self {
            number: boot.number,
            clock,
            clock_error_micros,
            time,
            ran_until: boot.now,
            paused_until: boot.now,
            service: node.service.clone(),
            telemetry: node.telemetry.clone(),
            daemon: runtime.spawn(serve(
                node,
                nats,
                Arc::new(Link(boot.broker)),
                choices.clone(),
                stop.clone(),
            )),
            stop,
            first_revision,
            choices,
            runtime,
        }
    }

    /// Runs from `start` to `end`, unless it is paused.
    pub fn run(&mut self, start: Time, end: Time) {
        if start < self.paused_until {
            return;
        }
        let _span = tracing::info_span!("node", number = self.number, at = %start).entered();
        clock::SIMULATED.set(Some(self.clock.clone()));
        self.runtime.block_on(async {
            if self.ran_until < start {
                tokio::time::advance((start - self.time.now()).to_std()).await;
            }
            tokio::time::sleep((end - self.time.now()).to_std()).await;
        });
        clock::SIMULATED.set(None);
        self.ran_until = end;
    }

    /// Panics if the daemon has failed. It may be refused only if the settings
    /// that it was started with are no longer the `latest`.
    pub fn has_ended(&mut self, latest: &Settings) -> bool {
        if !self.daemon.is_finished() {
            return false;
        }
        let is_outdated = self.first_revision < latest.cluster.revision;
        match (&mut self.daemon).now_or_never().unwrap().unwrap() {
            Ok(()) => assert!(self.stop.is_cancelled(), "a daemon ended by itself"),
            Err(error) => assert!(is_outdated && error.is::<ConfigError>(), "{error:#}"),
        }
        true
    }

    pub fn is_ready(&self) -> bool {
        self.telemetry.health.troubles().why_unready().is_none()
    }

    pub fn has_reported_loss(&self) -> bool {
        let families = self.telemetry.metrics.registry.gather();
        let is_losses = |family: &&MetricFamily| family.name().ends_with("cluster_losses_total");
        let losses = families.iter().find(is_losses).unwrap().get_metric();
        losses
            .iter()
            .any(|loss| loss.get_counter().get_value() > 0.0)
    }

    pub fn set_clock_error(&self, error: Span) {
        self.clock_error_micros
            .store(error.micros(), Ordering::Relaxed);
    }

    pub fn reload(&self, settings: Arc<Settings>) {
        self.choices.send_replace(Choice {
            is_checked: true,
            ..Choice::new(settings)
        });
    }
}
