//! The machines, NATS, the broker and the fleet, moving on a step at a time.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use futures_util::FutureExt;
use serde_json::Value;
use tokio::task::JoinHandle;

use super::broker::Broker;
use super::faults::{Fault, MACHINES};
use super::fleet::{self, EDITED_POI, REPORT_INTERVAL};
use super::lock;
use super::machine::{Boot, Machine};
use super::streams::{Cloud, Messages, Weather};
use crate::config::Settings;
use crate::model::{Span, Time};
use crate::roles::{Edited, Refusal, Service};
use crate::store::jetstream::server::Stream;

pub const START: Time = Time::from_secs(1_800_000_000);
const STEP: Span = Span::from_micros(50_000);
const TROUBLED_SECONDS: i64 = 30;
/// The fleet goes on for this long after the last fault has begun.
const AFTERMATH: Span = Span::from_secs(10);
const PATIENCE: Span = Span::from_secs(90);

#[derive(Default)]
struct Slot {
    machine: Option<Machine>,
    boots_at: Time,
    clock_error: Span,
    reloads_at: Option<Time>,
}

pub struct World {
    pub now: Time,
    random: fastrand::Rng,
    slots: [Slot; MACHINES],
    cloud: Arc<Mutex<Cloud>>,
    pub broker: Arc<Mutex<Broker>>,
    settings: Arc<Settings>,
    storm_ends: Time,
    broker_returns: Time,
    /// The streams of each second, for a loss to go back to.
    copies: Vec<BTreeMap<Stream, Messages>>,
    /// Whether each makes the POI or removes it.
    edits: VecDeque<bool>,
    editing: Option<JoinHandle<Result<Edited, Refusal>>>,
    /// What has happened, for the verdict.
    pub reports: Vec<(Time, String, Value)>,
    /// For each removal, how many events had been heard before it was sent.
    pub removals: Vec<usize>,
    pub has_edited_poi: bool,
    pub loss: Option<Time>,
}

impl World {
    pub fn run(seed: u64) -> Self {
        let mut world = Self::new(seed);
        world.run_until("the start", Self::is_settled);
        world.edits.push_back(true);

        let random = &mut world.random;
        let has_loss = random.u8(..4) == 0;
        let mut faults = Vec::from_iter(has_loss.then(|| Fault::loss(random)));
        faults.extend((0..random.u8(1..12)).map(|_| Fault::any(random, !has_loss)));
        let began = world.now;
        let mut timed = Vec::new();
        for fault in faults {
            timed.push((
                began + Span::from_micros(random.i64(1_000_000..TROUBLED_SECONDS * 1_000_000)),
                fault,
            ));
        }

        let mut next_report = began;
        while world.now < began + Span::from_secs(TROUBLED_SECONDS) + AFTERMATH {
            if world.now >= next_report {
                next_report = next_report + REPORT_INTERVAL;
                world.report(has_loss);
            }
            let now = world.now;
            for (_, fault) in timed
                .extract_if(.., |(time, _)| *time <= now)
                .collect::<Vec<_>>()
            {
                world.cause(fault);
            }
            world.step();
        }
        world.run_until("the cluster to recover", Self::is_settled);
        world
    }

    fn new(seed: u64) -> Self {
        // Pauses before a retry draw from this.
        fastrand::seed(seed);
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            now: START,
            cloud: Arc::new(Mutex::new(Cloud::new(random.fork(), MACHINES))),
            random,
            slots: Default::default(),
            broker: Arc::default(),
            settings: fleet::settings(0),
            storm_ends: START,
            broker_returns: START,
            copies: Vec::new(),
            edits: VecDeque::new(),
            editing: None,
            reports: Vec::new(),
            removals: Vec::new(),
            has_edited_poi: false,
            loss: None,
        }
    }

    pub fn machines(&self) -> impl Iterator<Item = &Machine> {
        self.slots.iter().flat_map(|slot| &slot.machine)
    }

    fn is_settled(&self) -> bool {
        let is_well = |machine: &&Machine| {
            machine.is_ready() && machine.paused_until < self.now && !machine.stop.is_cancelled()
        };
        let is_drained = lock(&self.broker)
            .sessions
            .values()
            .all(|session| session.queue.is_empty());
        let is_calm = self.now > self.storm_ends.max(self.broker_returns);
        self.machines().filter(is_well).count() == MACHINES
            && self.edits.is_empty()
            && is_drained
            && is_calm
    }

    pub fn run_until(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) {
        let deadline = self.now + PATIENCE;
        while !condition(self) {
            assert!(self.now < deadline, "waited in vain for {what}");
            self.step();
        }
    }

    /// Asks a node's API, until it answers.
    pub fn ask<T: Send + 'static, F>(&mut self, question: impl Fn(Service) -> F) -> T
    where
        F: Future<Output = Result<T, Refusal>> + Send + 'static,
    {
        for _ in 0..100 {
            let machine = self.machines().next().unwrap();
            let answer = machine.runtime.spawn(question(machine.service.clone()));
            self.run_until("an answer", |_| answer.is_finished());
            if let Ok(answer) = answer.now_or_never().unwrap().unwrap() {
                return answer;
            }
        }
        panic!("the API does not answer");
    }

    fn report(&mut self, keeps_copies: bool) {
        for (topic, payload) in fleet::reports(&mut self.random, self.now) {
            lock(&self.broker).publish(&topic, &payload);
            self.reports.push((self.now, topic, payload));
        }
        if keeps_copies && self.loss.is_none() {
            self.copies.push(lock(&self.cloud).streams.clone());
        }
    }

    fn step(&mut self) {
        let start = self.now;
        self.now = start + STEP;
        lock(&self.broker).is_away = start < self.broker_returns;
        let mut cloud = lock(&self.cloud);
        cloud.land_stragglers(start);
        if start >= self.storm_ends {
            cloud.weather = Weather::FAIR;
        }
        drop(cloud);
        self.edit();
        for (number, slot) in self.slots.iter_mut().enumerate() {
            if slot.machine.is_none() && start >= slot.boots_at {
                slot.machine = Some(Machine::boot(Boot {
                    number,
                    now: start,
                    seed: self.random.u64(..),
                    clock_error: slot.clock_error,
                    settings: self.settings.clone(),
                    cloud: self.cloud.clone(),
                    broker: self.broker.clone(),
                }));
            }
            let Some(machine) = &mut slot.machine else {
                continue;
            };
            if slot.reloads_at.take_if(|time| *time <= start).is_some() {
                machine.reload(self.settings.clone());
            }
            machine.run(start, self.now);
            if machine.has_ended(&self.settings) {
                slot.machine = None;
            }
        }
    }

    /// Sends the edits in turn, each until it is answered.
    fn edit(&mut self) {
        if let Some(editing) = self.editing.take_if(|editing| editing.is_finished())
            && let Some(Ok(Ok(_) | Err(Refusal::NotFound))) = editing.now_or_never()
        {
            self.has_edited_poi = self.edits.pop_front().unwrap();
        }
        let Some(&makes) = self.edits.front().filter(|_| self.editing.is_none()) else {
            return;
        };
        let Some(machine) = &self.slots[self.random.usize(..MACHINES)].machine else {
            return;
        };
        if !makes {
            self.removals.push(lock(&self.broker).events.len());
        }
        let service = machine.service.clone();
        let edit = async move {
            service
                .edit(EDITED_POI.into(), makes.then(fleet::edited_poi))
                .await
        };
        self.editing = Some(machine.runtime.spawn(edit));
    }

    fn cause(&mut self, fault: Fault) {
        tracing::info!(at = %self.now, "FAULT {fault:?}");
        let now = self.now;
        match fault {
            Fault::Kill(number, time) => {
                self.slots[number].machine = None;
                self.slots[number].boots_at = now + time;
            }
            Fault::Stop(number, time) => {
                self.slots[number].boots_at = now + time;
                self.on_machine(number, |machine| machine.stop.cancel());
            }
            Fault::Pause(number, time) => {
                self.on_machine(number, |machine| machine.paused_until = now + time)
            }
            Fault::CutOff(number, time) => lock(&self.cloud).cut(number, now + time),
            Fault::ClockError(number, error) => {
                self.slots[number].clock_error = error;
                self.on_machine(number, |machine| machine.set_clock_error(error));
            }
            Fault::NatsRestart(time) => lock(&self.cloud).restart(now + time),
            Fault::Storm(weather, time) => {
                lock(&self.cloud).weather = weather;
                self.storm_ends = now + time;
            }
            Fault::BrokerAway(time) => self.broker_returns = now + time,
            Fault::Edit { makes_anew } => {
                self.edits.push_back(false);
                self.edits.extend(makes_anew.then_some(true));
            }
            Fault::Reload(apart) => {
                self.settings = fleet::settings(self.settings.cluster.revision as usize + 1);
                for (number, slot) in self.slots.iter_mut().enumerate() {
                    slot.reloads_at = Some(now + apart.times(number as f64));
                }
            }
            Fault::Loss(streams) => self.lose(streams),
        }
    }

    fn on_machine(&mut self, number: usize, action: impl FnOnce(&mut Machine)) {
        if let Some(machine) = &mut self.slots[number].machine {
            action(machine);
        }
    }

    fn lose(&mut self, streams: Vec<(Stream, Option<Span>)>) {
        let mut cloud = lock(&self.cloud);
        cloud.restart(self.now + Span::from_micros(self.random.i64(100_000..6_000_000)));
        for (stream, age) in streams {
            cloud.streams.remove(&stream);
            if let Some(age) = age {
                let index = self.copies.len().saturating_sub(1 + age.seconds() as usize);
                cloud
                    .streams
                    .insert(stream, self.copies[index][&stream].clone());
            }
        }
        self.loss = Some(self.now);
    }
}
