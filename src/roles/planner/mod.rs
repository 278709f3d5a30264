//! The planner role: it keeps the POIs, learns their fences from the partitions'
//! summed counts, and announces them.
//!
//! A change is first stored, then handed to the MQTT sink, and only then sent to
//! the partitions. So no event can name a fence that is lost in a crash, or that
//! consumers have not been sent before it.

mod learning;
mod outbox;
mod state;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use self::learning::Learning;
pub use self::state::PlannerState;
use super::Context;
use super::durable::{Durable, Extent};
use super::fence_view::UpdateNumber;
use super::peers::{Call, Edit, EditResult, Edited, Refusal, UpdateFeed};
use super::solvers::Solvers;
use crate::clock::{self, Alarm};
use crate::config::{ConfigError, Settings};
use crate::model::{Span, Time};
use crate::sinks::FenceLink;
use crate::store::{LogName, StoreError};
use crate::telemetry::{Flag, GaugeShare, Health, Trouble};

/// After a crash, what was delivered in about this time is delivered again.
const DELIVERY_COMMIT: Span = Span::from_micros(100_000);
/// Edits that are waiting share a commit, up to this many.
const ORDERS_A_TURN: usize = 64;
/// How long a stop waits for the broker to take the outbox.
const LAST_DELIVERIES: Duration = Duration::from_secs(1);

pub enum Order {
    Edit(Call<Edit, EditResult>),
    /// Is answered with the fence update that has the new POIs.
    Reload(Call<Arc<Settings>, Result<UpdateNumber, ConfigError>>),
}

/// An order that was carried out, and waits until that is announced.
enum Unanswered {
    Edit(Result<Edited, Refusal>, oneshot::Sender<EditResult>),
    Reload(oneshot::Sender<Result<UpdateNumber, ConfigError>>),
}

pub struct Planner {
    durable: Durable<PlannerState>,
    learning: Learning,
    sink: FenceLink,
    updates: Box<dyn UpdateFeed>,
    last_update: UpdateNumber,
    unanswered: Vec<Unanswered>,
    republished: Republished,
    outbox_limit: usize,
    health: Health,
    is_outbox_full: Flag,
    outbox_gauge: GaugeShare,
    backlog_gauge: GaugeShare,
}

/// The last time that every fence was queued.
struct Republished {
    /// The connection to the broker that it was for.
    connection: u64,
    last_message: u64,
}

impl Planner {
    /// Restores the planner, gives it today's POIs, and announces every fence.
    /// Call it before the sinks run, so that they get old fences before old events.
    pub async fn open(
        context: &Context,
        sink: FenceLink,
        updates: Box<dyn UpdateFeed>,
    ) -> anyhow::Result<Self> {
        let Context {
            settings,
            telemetry,
            ..
        } = context;
        let metrics = &telemetry.metrics;
        let blank = PlannerState::new(settings, metrics.clone());
        let durable = Durable::open(blank, &*context.store, &LogName::Planner, telemetry).await?;
        let mut planner = Self {
            durable,
            learning: Learning::new(
                context.peers.clone(),
                Solvers::new(context.solver_threads, metrics.clone())?,
            ),
            sink,
            updates,
            last_update: UpdateNumber::default(),
            unanswered: Vec::new(),
            republished: Republished {
                connection: 1,
                last_message: 0,
            },
            outbox_limit: settings.flow.outbox,
            health: telemetry.health.clone(),
            is_outbox_full: telemetry.health.lowered_flag(Trouble::OutboxFull),
            outbox_gauge: GaugeShare::of(&metrics.outbox),
            backlog_gauge: GaugeShare::of(&metrics.solve_backlog),
        };
        planner.send_outbox().await;
        planner
            .durable
            .state
            .adopt_settings(settings, clock::now())?;
        planner.store_and_announce(clock::now()).await?;
        Ok(planner)
    }

    pub async fn run(
        mut self,
        mut orders: mpsc::Receiver<Order>,
        stop: CancellationToken,
    ) -> Result<(), StoreError> {
        let mut alarm = Alarm::default();
        let mut troubles = self.health.subscribe();
        let mut waiting = Vec::new();
        loop {
            let now = clock::now();
            let deadline = self.do_what_is_due(now).await?;
            let may_learn = self.why_held_back().is_none();
            tokio::select! {
                () = stop.cancelled() => break,
                () = self.learning.advance(&mut self.durable.state.engine), if may_learn => {}
                1.. = orders.recv_many(&mut waiting, ORDERS_A_TURN) => {
                    for order in waiting.drain(..) {
                        self.carry_out(order);
                    }
                }
                Ok(()) = self.sink.delivery.changed() => self.note_delivery(),
                Ok(()) = troubles.changed() => {}
                () = alarm.ring_by(deadline, now) => {}
            }
        }
        self.finish().await
    }

    fn why_held_back(&self) -> Option<Trouble> {
        self.health.troubles().why_held_back()
    }

    fn carry_out(&mut self, order: Order) {
        let held_back = self.why_held_back();
        let state = &mut self.durable.state;
        match order {
            Order::Edit(Call { request, reply }) => {
                let result = match held_back {
                    Some(trouble) => Err(Refusal::Unavailable(trouble.to_string())),
                    None => state.edit(request, clock::now()),
                };
                match result {
                    // A POI may be missing only by a removal that is never stored.
                    Ok(_) | Err(Refusal::NotFound) => {
                        self.unanswered.push(Unanswered::Edit(result, reply));
                    }
                    Err(refusal) => drop(reply.send(Err(refusal))),
                }
            }
            Order::Reload(Call { request, reply }) => {
                match state.adopt_settings(&request, clock::now()) {
                    Ok(()) => self.unanswered.push(Unanswered::Reload(reply)),
                    Err(error) => drop(reply.send(Err(error))),
                }
            }
        }
    }

    fn note_delivery(&mut self) {
        let delivery = *self.sink.delivery.borrow_and_update();
        let state = &mut self.durable.state;
        state.outbox.acknowledge(delivery.acknowledged);
        // One round at a time, or a link that flaps would fill the outbox with copies.
        let is_last_round_done = state.outbox.delivered >= self.republished.last_message;
        if delivery.connections > self.republished.connection && is_last_round_done {
            state.republish();
            self.republished = Republished {
                connection: delivery.connections,
                last_message: state.outbox.last(),
            };
        }
    }

    /// Returns when it must next be called.
    async fn do_what_is_due(&mut self, now: Time) -> Result<Time, StoreError> {
        self.durable.state.collect_notices();
        if now >= self.next_commit(now) {
            self.store_and_announce(now).await?;
        }
        self.report();
        let mut deadline = self.next_commit(now);
        if self.why_held_back().is_none() {
            let engine = &mut self.durable.state.engine;
            deadline = deadline.min(
                self.learning
                    .start_what_is_due(engine, self.last_update, now),
            );
            self.report();
        }
        Ok(deadline)
    }

    fn next_commit(&self, now: Time) -> Time {
        let state = &self.durable.state;
        let wanted =
            if self.durable.has_changes() || state.has_update() || !self.unanswered.is_empty() {
                now
            } else if state.has_unstored_deliveries() {
                self.durable.last_attempt() + DELIVERY_COMMIT
            } else {
                Time::MAX
            };
        self.durable.next_commit(wanted, now)
    }

    async fn store_and_announce(&mut self, now: Time) -> Result<(), StoreError> {
        if !self.durable.try_commit(Extent::All, now).await? {
            return Ok(());
        }
        self.report();
        self.send_outbox().await;
        let state = &mut self.durable.state;
        if state.has_update() {
            self.last_update = self
                .updates
                .send(state.take_update(), &state.listings)
                .await?;
        }
        // Whoever gave an order may have stopped waiting, which harms nothing.
        for order in self.unanswered.drain(..) {
            match order {
                Unanswered::Edit(result, reply) => {
                    drop(reply.send(result.map(|edited| (edited, self.last_update))));
                }
                Unanswered::Reload(reply) => drop(reply.send(Ok(self.last_update))),
            }
        }
        Ok(())
    }

    /// Call it only while all of the outbox is stored.
    async fn send_outbox(&mut self) {
        let unsent = self.durable.state.outbox.take_unsent();
        if !unsent.is_empty() {
            // If the sink has ended, so will this role, and they stay stored.
            let _ = self.sink.messages.send(unsent).await;
        }
    }

    fn report(&mut self) {
        let state = &self.durable.state;
        self.outbox_gauge.set(state.outbox.len());
        self.is_outbox_full
            .set(state.outbox.len() >= self.outbox_limit);
        self.backlog_gauge.set(state.engine.backlog());
    }

    /// Gives the broker a moment to take the outbox, and stores how far it came.
    async fn finish(mut self) -> Result<(), StoreError> {
        let outbox = &mut self.durable.state.outbox;
        let delivery = &mut self.sink.delivery;
        let last = outbox.last();
        if outbox.len() > 0 {
            let is_over = delivery
                .wait_for(|delivery| delivery.acknowledged >= last || !delivery.is_connected);
            let _ = tokio::time::timeout(LAST_DELIVERIES, is_over).await;
        }
        outbox.acknowledge(delivery.borrow().acknowledged);
        self.durable
            .try_commit(Extent::All, clock::now())
            .await
            .map(drop)
    }
}
