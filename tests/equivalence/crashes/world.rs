//! One run of the simulation.

use super::oracle::{self, Check, Model, Oracle};
use super::scenario::Scenario;
use super::wires::{Fault, Flying, Outbox, stepper};
use crate::traffic::{self, Sent};
use fastrand::Rng;
use snapnet_bytecode::{ReplicaSet, SwitchId};
use snapnet_nettopo::Topology;
use snapnet_network::live::{Change, Controller, Prepared};
use snapnet_switch::port::{Frame, Offload};
use snapnet_switch::worker::{End, Stepper};
use snapnet_switch::{Switch, copies};
use std::collections::{BTreeMap, BTreeSet};

const PACKETS: usize = 150;
/// The most plans that a run makes before its end.
const PLANS: u32 = 5;

/// How often each thing has happened.
#[derive(Clone, Copy, Debug, Default)]
pub struct Score {
    pub frames_lost: u64,
    pub takeovers: u64,
    pub rollbacks: u64,
    pub stalls: u64,
    pub rejoins: u64,
    pub reloads: u64,
    pub crashes_while_filling: u64,
    pub crashes_while_preparing: u64,
}

pub struct World<'a> {
    scenario: &'a Scenario,
    topology: &'a Topology,
    rng: Rng,
    controller: Controller<'a>,
    stepper: Stepper,
    /// Switches that were only slow, and go on as they were. Each has the time at which it was given up.
    stalled: BTreeMap<SwitchId, (Stepper, u64)>,
    /// The switches with those that have crashed unnoticed as they were, for the oracle alone.
    truth: Vec<Switch>,
    unnoticed: BTreeSet<SwitchId>,
    down: BTreeSet<SwitchId>,
    /// Whether the plan is for the switches that are up.
    is_planned: bool,
    prepared: Option<Prepared>,
    plans: u32,
    outbox: Outbox,
    flying: Vec<Flying>,
    /// Whether a frame has left a port since this was last looked at.
    has_sent: bool,
    oracle: Oracle<'a>,
    fault: Option<Fault>,
    score: &'a mut Score,
}

impl<'a> World<'a> {
    pub fn new(scenario: &'a Scenario, rng: Rng, fault: Option<Fault>, score: &'a mut Score) -> World<'a> {
        let (compiled, outbox) = (&scenario.compiled, Outbox::default());
        let truth =
            Vec::from_iter(compiled.switches.iter().map(|program| Switch::new(program.clone(), 1).unwrap()));
        let (stalled, unnoticed, down, prepared, plans, flying) = Default::default();
        World {
            controller: Controller::new(compiled, truth.clone().into(), 1),
            stepper: stepper(&compiled.topology, truth.clone().into(), None, &outbox),
            oracle: Oracle::new(compiled.analysis.program()),
            topology: &compiled.topology,
            is_planned: true,
            has_sent: false,
            scenario,
            rng,
            stalled,
            truth,
            unnoticed,
            down,
            prepared,
            plans,
            outbox,
            flying,
            fault,
            score,
        }
    }

    pub fn run(mut self) -> Check {
        let mut packets =
            traffic::random(&mut self.rng, self.topology).into_iter().take(PACKETS).enumerate().peekable();
        let (loss, haste) =
            (self.rng.choice([0, 5, 20, 30]).unwrap(), self.rng.choice([100, 300, 500]).unwrap());
        for _ in 0..100_000 {
            match self.rng.u32(..1000) {
                _ if packets.peek().is_none() => break,
                // The worst moment is when a packet has just left, and writes are still on their way.
                dice if dice < 300
                    && std::mem::take(&mut self.has_sent)
                    && self.is_behind()
                    && self.plans < PLANS =>
                {
                    self.crash()?
                }
                0..3 if self.plans < PLANS => self.crash()?,
                3..40 => self.take_over(None)?,
                40..43 if self.plans < PLANS && self.is_behind() => self.stall()?,
                43..47 => self.restart(),
                47..49 if self.plans < PLANS => self.prepare_change(),
                49..80 if !self.is_planned && self.prepared.is_none() => self.prepare(None),
                80..120 => self.commit()?,
                120..135 => self.tick()?,
                dice if dice >= 1000 - haste && self.is_quiet() => {
                    packets.next().map_or(Ok(()), |(number, sent)| self.enter(number, sent))?
                }
                _ => self.carry(loss)?,
            }
        }
        if packets.peek().is_some() {
            return Err("the network is stuck".into());
        }
        self.finish()
    }

    /// Lets everything arrive, and then all copies must be whole and alike.
    fn finish(mut self) -> Check {
        self.take_over(None)?;
        self.stalled.clear();
        if !self.is_planned {
            self.prepare(None);
            self.commit()?;
        }
        // Without progress a copy tries only every 16th tick, and a fill takes a round for each table.
        for _ in 0..150 {
            self.tick()?;
            self.empty_links()?;
        }
        self.oracle.observe(self.state(), self.controller.compiled(), true)?;
        let (all, now) = (copies::all(self.controller.switches()), self.oracle.now);
        for copy in &all {
            let name = &copy.table.variable().name;
            let first = all
                .iter()
                .find(|first| (first.home, &first.table.variable().name) == (copy.home, name))
                .unwrap();
            if !copy.is_whole || oracle::read([&**copy.table], now) != oracle::read([&**first.table], now) {
                return Err(format!("the copy of {name} on {} ends unlike the first", copy.switch));
            }
        }
        if self.stepper.held() > 0 {
            return Err("a packet waits for ever".into());
        }
        let drops = Vec::from_iter(self.stepper.counters().dropped());
        self.oracle.finish().map_err(|violation| format!("{violation}, and the drops are {drops:?}"))
    }

    fn state(&self) -> Model {
        oracle::read(self.truth.iter().flat_map(Switch::tables).map(|table| &**table), self.oracle.now)
    }

    /// Whether no packet can run at any more state. One that waits at a copy may, if the plan has several stops.
    fn is_quiet(&self) -> bool {
        let plan = self.controller.compiled();
        let stops = plan.switches[0].directory.visits.len() - 1
            + usize::from(plan.replicas.iter().any(|set| set.shard.is_some()));
        !self.flying.iter().any(Flying::has_state_ahead) && (stops <= 1 || self.stepper.held() == 0)
    }

    /// Whether some copy is unlike its first.
    fn is_behind(&self) -> bool {
        let (all, mut firsts) = (copies::all(self.controller.switches()), BTreeMap::new());
        all.iter().filter(|copy| copy.is_whole).any(|copy| {
            let entries = oracle::read([&**copy.table], self.oracle.now);
            *firsts.entry((copy.home, &copy.table.variable().name)).or_insert_with(|| entries.clone())
                != entries
        })
    }

    /// Whether a packet that enters now is sure of a way.
    fn is_whole(&self) -> bool {
        let left = self.down.iter().fold(self.topology.clone(), |left, at| left.without_links_of(*at));
        self.is_planned
            && self.unnoticed.is_empty()
            && left.components() == 1 + self.down.len()
            && self.topology.ports().iter().all(|port| !self.down.contains(&port.switch))
            && self.controller.compiled().topology.components() == left.components()
    }

    fn enter(&mut self, number: usize, mut sent: Sent) -> Check {
        self.oracle.observe(self.state(), self.controller.compiled(), true)?;
        // Padding tells packets apart that would otherwise be alike.
        sent.frame.push(number as u8);
        sent.time = sent.time.max(self.oracle.now);
        let (switch, frame) = (
            self.topology.port(sent.inport).unwrap().switch,
            Frame { bytes: &sent.frame, offload: Offload::NONE },
        );
        self.stepper.receive(switch, End::Port(sent.inport), &[frame], sent.time);
        self.oracle.enter(sent, !self.is_whole());
        self.collect(false)
    }

    /// Takes what has been sent. A stalled switch's packet is too late for any further state.
    fn collect(&mut self, is_stalled: bool) -> Check {
        for frame in std::mem::take(&mut *self.outbox.lock().unwrap()) {
            match frame.to {
                End::Port(port) => {
                    self.has_sent = true;
                    self.oracle.leave((port, frame.bytes))?
                }
                End::Link(_) if is_stalled && frame.has_state_ahead() => {}
                End::Link(_) => self.flying.push(frame),
            }
        }
        Ok(())
    }

    /// Loses or delivers one frame, or delivers several of one link as a batch. Those without a packet may come twice.
    fn carry(&mut self, loss: u32) -> Check {
        if self.flying.is_empty() {
            return Ok(());
        }
        let at = if self.rng.bool() { 0 } else { self.rng.usize(..self.flying.len()) };
        let frame = self.flying.remove(at);
        if self.rng.u32(..100) < loss {
            self.score.frames_lost += 1;
            self.oracle.disturb(Some(frame.packet()));
            return Ok(());
        } else if loss > 0 && frame.packet().is_empty() && self.rng.u8(..8) == 0 {
            self.flying.push(frame.clone());
        }
        let ((from, End::Link(to)), more) = ((frame.from, frame.to), self.rng.usize(..3)) else {
            unreachable!()
        };
        let mut batch = vec![frame];
        batch.extend(
            self.flying.extract_if(.., |other| (other.from, other.to) == (from, End::Link(to))).take(more),
        );
        self.fault.into_iter().for_each(|fault| batch.iter_mut().for_each(|frame| frame.plant(fault)));
        let frames =
            Vec::from_iter(batch.iter().map(|frame| Frame { bytes: &frame.bytes, offload: Offload::NONE }));
        let (stepper, now) =
            self.stalled.get_mut(&to).map_or((&mut self.stepper, self.oracle.now), |(own, now)| (own, *now));
        stepper.receive(to, End::Link(from), &frames, now);
        self.collect(self.stalled.contains_key(&to))
    }

    fn empty_links(&mut self) -> Check {
        (0..100_000)
            .try_for_each(|_| if self.flying.is_empty() { Err(Ok(())) } else { self.carry(0).map_err(Err) })
            .err()
            .unwrap_or(Err("the links never empty".into()))
    }

    fn tick(&mut self) -> Check {
        self.stepper.tick(self.oracle.now);
        self.collect(false)?;
        self.stalled.values_mut().for_each(|(stepper, now)| stepper.tick(*now));
        self.collect(true)
    }

    /// Mostly a switch with a first copy.
    fn victim(&mut self) -> Option<SwitchId> {
        let sets = copies::sets(self.controller.switches());
        let holders =
            sets.iter().flat_map(|(_, members)| [members[0].0, members[0].0, members[members.len() - 1].0]);
        let all = Vec::from_iter(holders.chain([SwitchId(self.rng.u16(..self.truth.len() as u16))]));
        let at = self.rng.choice(all).filter(|at| !self.controller.switches()[at.index()].is_down())?;
        (self.down.len() + self.unnoticed.len() < 3).then_some(())?;
        self.score.crashes_while_filling +=
            u64::from(sets.iter().flat_map(|(_, members)| members).any(|(_, partial)| !partial.is_empty()));
        self.score.crashes_while_preparing += u64::from(self.prepared.is_some());
        Some(at)
    }

    fn crash(&mut self) -> Check {
        if let Some(at) = self.victim() {
            self.controller.crash(at).map_err(|error| error.to_string())?;
            self.stepper.install(self.controller.switches().clone());
            self.unnoticed.insert(at);
            self.oracle.disturb(None);
            self.flying.retain(|frame| frame.from != at || self.rng.bool());
        }
        if self.rng.bool() { self.take_over(None) } else { Ok(()) }
    }

    /// Gives up a switch that goes on running.
    fn stall(&mut self) -> Check {
        let Some(at) = self.victim() else { return Ok(()) };
        let own = stepper(self.topology, self.controller.switches().clone(), Some(at), &self.outbox);
        self.stalled.insert(at, (own, self.oracle.now));
        self.score.stalls += 1;
        self.take_over(Some(at))
    }

    fn take_over(&mut self, stalled: Option<SwitchId>) -> Check {
        if self.unnoticed.is_empty() && stalled.is_none() {
            return Ok(());
        }
        self.oracle.disturb(None);
        self.oracle.observe(self.state(), self.controller.compiled(), false)?;
        let (before, mut lost) = (copies::sets(&self.truth), BTreeSet::new());
        let dead = Vec::from_iter(std::mem::take(&mut self.unnoticed).into_iter().chain(stalled));
        stalled
            .into_iter()
            .try_for_each(|at| self.controller.crash(at))
            .map_err(|error| error.to_string())?;
        for &at in &dead {
            let crash = self.controller.take_over(at).map_err(|error| error.to_string())?;
            self.score.takeovers += crash.takeovers.len() as u64;
            lost.extend(crash.lost.into_iter().map(|loss| loss.variable));
        }
        let may_be_lost = |name: &String| {
            let mut own =
                before.iter().filter(|(set, _)| set.variables().any(|other| other == name)).peekable();
            own.peek().is_none()
                || own.any(|(_, members)| {
                    members.iter().all(|(at, partial)| dead.contains(at) || partial.contains(&&**name))
                })
        };
        if let Some(name) = lost.iter().find(|name| !may_be_lost(name)) {
            return Err(format!("{name} is lost with {dead:?}, though a whole copy was left"));
        }
        let sets: Vec<ReplicaSet> = before.into_iter().map(|(set, _)| set.clone()).collect();
        self.down.extend(dead);
        (self.is_planned, self.truth) = (false, self.controller.switches().to_vec());
        self.stepper.install(self.controller.switches().clone());
        self.score.rollbacks +=
            u64::from(self.oracle.take_over(self.state(), self.controller.compiled(), &sets, &lost)?);
        Ok(())
    }

    fn restart(&mut self) {
        if let Some(at) =
            self.rng.choice(Vec::from_iter(self.down.iter().copied())).filter(|_| self.plans < PLANS)
        {
            self.stalled.remove(&at);
            self.down.remove(&at);
            self.controller.restart(at);
            (self.is_planned, self.prepared) = (false, None);
            self.score.rejoins += 1;
        }
    }

    fn prepare_change(&mut self) {
        let name = self.topology.name(SwitchId(self.rng.u16(..self.truth.len() as u16))).to_owned();
        let reload = Change::Reload { policy: self.scenario.reload(&mut self.rng), force: false };
        let change = if self.rng.u8(..4) == 0 { Change::Drain(name) } else { reload };
        self.score.reloads += 1;
        self.prepare(Some(change));
    }

    /// A change may be refused, as a pin on a drained switch is.
    fn prepare(&mut self, change: Option<Change>) {
        self.plans += 1;
        self.prepared = self.controller.prepare(change, self.oracle.now).ok();
        self.prepared.iter().for_each(|prepared| prepared.compiled().check().unwrap());
    }

    /// Mostly the links empty first, as they do live unless frames are lost.
    fn commit(&mut self) -> Check {
        let Some(prepared) = self.prepared.take() else { return Ok(()) };
        if self.rng.u8(..4) > 0 {
            self.empty_links()?;
        }
        if !self.flying.is_empty() || self.stepper.held() > 0 {
            self.oracle.disturb(None);
        }
        self.oracle.observe(self.state(), self.controller.compiled(), false)?;
        let before = self.state();
        if self.controller.commit(prepared, self.oracle.now).map_err(|error| error.to_string())? {
            (self.is_planned, self.truth) = (true, self.controller.switches().to_vec());
            self.stepper.install(self.controller.switches().clone());
            self.oracle.settle();
        }
        if self.state() == before { Ok(()) } else { Err("a new plan has changed the state".into()) }
    }
}
