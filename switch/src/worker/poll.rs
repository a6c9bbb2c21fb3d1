//! A worker's loop: it polls its wires under load, and sleeps when they are idle.

use super::attachment::{Attachment, End, Shaping};
use super::clock::Clock;
use super::intake::Intake;
use super::journal::Journal;
use super::load::Load;
use super::tally::Share;
use super::tap::Tap;
use super::trap::Trap;
use super::wire::Wire;
use crate::engine::Switch;
use crate::port::{self, BATCH, Bell, Frame, Frames, Health, Port, Receiver};
use snapnet_bytecode::{PortId, SwitchId};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

/// How long a worker keeps polling after its last frame, in nanoseconds. Waking it costs the sender more.
const LINGER: u64 = 100_000;
/// How much of that time it keeps its core. A gap within a stream is shorter, and a core that is given to a busy
/// process comes back only after a ring has overflowed.
const SPIN: u64 = 30_000;
/// The pause between two looks at the rings, each of which takes a cache line from the sender.
const PAUSES: usize = 64;
/// How often links are served, at most, before ports get their turn again.
const LINK_ROUNDS: usize = 16;

/// A sleep ends late, so it ends this many nanoseconds before a frame is due, and the rest is spent polling.
const EARLY: u64 = 80_000;

pub(super) type Job = Box<dyn FnOnce(&mut Worker) + Send>;

pub(super) struct Worker {
    /// By [`SwitchId`]. Replacing them while the links are drained changes the plan.
    switches: Arc<[Switch]>,
    /// While set, frames are taken from links but not from ports.
    paused: bool,
    /// While set, no frame is taken at all.
    pub frozen: bool,
    pub stopped: bool,
    /// The receiving half of each wire: first the links, then the ports. A link to another process counts as a
    /// port, since what is on it cannot be waited for.
    receivers: Vec<Box<dyn Receiver>>,
    links: usize,
    /// The wires that have a shaper.
    shaped: Vec<usize>,
    /// When the first of the frames that shapers hold is due.
    due: Option<u64>,
    load: Load,
    /// Room for the segments of a large frame, and for the frames that have crossed a host's link.
    pieces: Frames,
    /// Set while a packet is awaited for a trace.
    pub trap: Option<Trap>,
    intake: Intake,
    clock: Clock,
}

impl Worker {
    pub fn new(switches: Arc<[Switch]>, mut attachments: Vec<Attachment>, clock: Clock) -> Worker {
        attachments.sort_by_key(|attachment| (attachment.is_outer, attachment.end));
        let links = attachments.partition_point(|attachment| !attachment.is_outer);
        let (receivers, wires): (Vec<_>, Vec<Wire>) = attachments.into_iter().map(Wire::new).unzip();
        let shaped = (0..wires.len()).filter(|&at| wires[at].outward.is_some()).collect();
        let intake = Intake::new(wires, switches.len());
        Worker {
            switches,
            paused: false,
            frozen: false,
            stopped: false,
            receivers,
            links,
            shaped,
            due: None,
            load: Load::default(),
            pieces: Frames::default(),
            trap: None,
            intake,
            clock,
        }
    }

    /// Works until it is stopped, and gives back its ports.
    pub fn run(mut self, inbox: &crossbeam::channel::Receiver<Job>, bell: &Bell) -> Vec<Port> {
        // By default the kernel lets a sleep overrun by 50 µs.
        _ = rustix::thread::set_current_timer_slack(std::num::NonZero::new(1));
        while !self.stopped {
            if self.frozen {
                inbox.recv().into_iter().for_each(|job| job(&mut self));
                continue;
            }
            let busy = self.sweep();
            self.note_load(busy);
            if !inbox.is_empty() {
                inbox.try_iter().for_each(|job| job(&mut self));
            } else if !busy {
                match self.clock.now().saturating_sub(self.intake.exits.now) {
                    ..SPIN => (0..PAUSES).for_each(|_| std::hint::spin_loop()),
                    // The hosts' programs may be waiting for this very core.
                    SPIN..LINGER => std::thread::yield_now(),
                    _ if self.due.is_some_and(|due| due < self.clock.now() + EARLY) => {
                        std::thread::yield_now()
                    }
                    _ => self.sleep(bell),
                }
                self.note_load(false);
            }
        }
        let wires = self.intake.exits.wires.into_iter();
        wires.zip(self.receivers).map(|(wire, receiver)| wire.into_port(receiver)).collect()
    }

    #[inline]
    fn note_load(&mut self, was_busy: bool) {
        if !self.shaped.is_empty() {
            self.load.note(self.clock.now(), was_busy);
        }
    }

    /// Takes a batch from each port, and says whether any wire had one. What a port's batch puts on this worker's
    /// links moves on before the next port's turn, so overload drops frames where they enter and not halfway.
    fn sweep(&mut self) -> bool {
        let mut busy = false;
        for port in self.links..if self.paused { 0 } else { self.receivers.len() } {
            if self.serve(port) {
                busy = true;
                self.serve_links();
            }
        }
        busy || self.serve_links()
    }

    fn serve_links(&mut self) -> bool {
        let released = self.release();
        let mut round = || (0..self.links).fold(false, |busy, link| self.serve(link) | busy);
        let busy = (0..LINK_ROUNDS).take_while(|_| round()).count() > 0;
        self.release() | released | busy
    }

    #[inline]
    fn serve(&mut self, wire: usize) -> bool {
        self.receivers[wire].receive(&mut |frames| {
            self.intake.exits.now = self.clock.now();
            let exits = &mut self.intake.exits;
            match exits.wires[wire].inward {
                None => admit(&mut self.intake, &self.switches, &mut self.trap, wire, frames),
                Some(_) => exits.wires[wire].hold_arrivals(exits.now, frames, &mut self.pieces),
            }
        })
    }

    /// Takes a batch that a port received earlier.
    fn resume(&mut self, (wire, frames): (usize, Frames)) {
        let frames: &[Frame<'_>] = &frames.iter().collect::<Vec<_>>();
        self.intake.exits.now = self.clock.now();
        self.intake.receive(&self.switches[self.intake.exits.wires[wire].switch.index()], wire, frames);
        self.serve_links();
    }

    /// Lets the caught packet go on, if this worker has it.
    pub fn release_caught(&mut self) {
        let Some(mut trap) = self.trap.take() else { return };
        trap.caught.take().into_iter().for_each(|batch| self.resume(batch));
        self.trap = Some(trap);
    }

    /// Takes the trap away, and lets all that it has kept go on.
    pub fn remove_trap(&mut self) {
        let Some(trap) = self.trap.take() else { return };
        trap.caught.into_iter().chain(trap.later).for_each(|batch| self.resume(batch));
    }

    /// Passes on the frames that are due at the ends of shaped links, and says whether there were any.
    #[inline]
    fn release(&mut self) -> bool {
        !self.shaped.is_empty() && self.release_shaped()
    }

    fn release_shaped(&mut self) -> bool {
        let (now, mut busy) = (self.clock.now(), false);
        self.due = None;
        for &at in &self.shaped {
            let wire = &mut self.intake.exits.wires[at];
            if let Some(shaper) = wire.inward.as_mut().filter(|_| !self.paused) {
                let due: Vec<_> = std::iter::from_fn(|| shaper.take(now)).take(BATCH).collect();
                if !due.is_empty() {
                    (self.intake.exits.now, busy) = (now, true);
                    let frames: Vec<_> = due.iter().map(|held| held.frame()).collect();
                    admit(&mut self.intake, &self.switches, &mut self.trap, at, &frames);
                }
            }
        }
        self.shaped.retain(|&at| {
            let wire = &mut self.intake.exits.wires[at];
            busy |= wire.release(now);
            wire.retire_idle_shapers(now);
            let shapers = wire.outward.iter().chain(wire.inward.iter().filter(|_| !self.paused));
            self.due = shapers.filter_map(|shaper| shaper.due()).chain(self.due).min();
            wire.outward.is_some() || wire.inward.is_some()
        });
        busy
    }

    /// Gives a wire other settings, if this worker has it.
    pub fn shape(&mut self, wire: (SwitchId, End), shaping: Shaping) {
        if let Some(at) = self.find(wire) {
            self.intake.exits.wires[at].shape(self.clock.now(), shaping);
            self.shaped.extend((!self.shaped.contains(&at)).then_some(at));
        }
    }

    fn sleep(&self, bell: &Bell) {
        let mut descriptors = vec![bell.as_fd()];
        let watched = &self.receivers[..if self.paused { self.links } else { self.receivers.len() }];
        if watched.iter().all(|receiver| receiver.watch(&mut descriptors)) {
            let timeout =
                self.due.map(|due| Duration::from_nanos(due.saturating_sub(self.clock.now() + EARLY)));
            // A job is queued before its ring, and the inbox is looked at after this.
            if port::wait(&descriptors, timeout) == Some(0) {
                bell.clear();
            }
        }
    }

    /// Handles the frames that are waiting, up to a ring's worth, so that what was sent before a question about
    /// the network is part of the answer.
    pub fn catch_up(&mut self) {
        (0..64).take_while(|_| !self.frozen && self.sweep()).for_each(drop);
    }

    pub fn pause(&mut self, is_paused: bool) {
        (self.paused, self.intake.is_paused) = (is_paused, is_paused);
    }

    pub fn install(&mut self, switches: Arc<[Switch]>) {
        self.intake.count_losses(&self.switches, &switches);
        self.switches = switches;
    }

    /// Lets time pass for the copies of state, and does what [`Intake::beat`] does.
    pub fn beat(&mut self, odd: &[Vec<SwitchId>; 2], turn: usize) -> Vec<(SwitchId, SwitchId, bool)> {
        // The time of the last frame stays, so that an idle worker goes back to sleep at once.
        let last = std::mem::replace(&mut self.intake.exits.now, self.clock.now());
        let links = self.intake.beat(&self.switches, odd, turn);
        if !self.frozen {
            self.intake.tick(&self.switches);
        }
        self.intake.exits.now = last;
        links
    }

    /// Frames put on links or waiting at a copy of state, frames that have come off them or been lost there, and the
    /// packets in those that have come off.
    pub fn link_frames(&mut self) -> [u64; 3] {
        let (mut sent, mut arrived, mut packets) = (self.intake.held(&self.switches) as u64, 0, 0);
        for (wire, receiver) in self.intake.exits.wires.iter_mut().zip(&mut self.receivers[..self.links]) {
            let counts = wire.totals(self.clock.now(), &mut **receiver);
            sent += counts.sent.frames + wire.outward.as_ref().map_or(0, |shaper| shaper.held());
            arrived += counts.frames_in + counts.overrun + counts.undescribed;
            packets += counts.packets_in;
        }
        [sent, arrived, packets]
    }

    pub fn journal(&mut self) -> &mut Journal {
        &mut self.intake.exits.journal
    }

    pub fn share(&mut self) -> Share {
        let wires = self.intake.exits.wires.iter_mut().zip(&mut self.receivers);
        let wires = wires
            .map(|(wire, receiver)| (wire.switch, wire.end, wire.totals(self.clock.now(), &mut **receiver)))
            .collect();
        Share {
            counters: self.intake.forwarder.counters.clone(),
            events_lost: self.intake.exits.journal.lost,
            saturated: Duration::from_nanos(self.load.saturated),
            wires,
        }
    }

    /// The bytes delivered from port to port, which are counted from the first call on. Port numbers are below `ports`.
    pub fn traffic(&mut self, ports: usize) -> Vec<(PortId, PortId, u64)> {
        let mut traffic = Vec::new();
        for wire in &mut self.intake.exits.wires {
            if let End::Port(to) = wire.end {
                wire.delivered.resize(ports, 0);
                let counted = wire.delivered.iter().enumerate().filter(|(_, bytes)| **bytes > 0);
                traffic.extend(counted.map(|(from, bytes)| (PortId(from as u16), to, *bytes)));
            }
        }
        traffic
    }

    /// The ports that have a fault, and with `links` also such links.
    pub fn faults(&mut self, links: bool) -> Vec<((SwitchId, End), Health)> {
        let wires = self.intake.exits.wires.iter().zip(&mut self.receivers);
        let checked = wires.skip(if links { 0 } else { self.links });
        let checked = checked.map(|(wire, receiver)| ((wire.switch, wire.end), receiver.check()));
        checked.filter(|(_, health)| *health != Health::Sound).collect()
    }

    fn find(&self, wanted: (SwitchId, End)) -> Option<usize> {
        self.intake.exits.wires.iter().position(|wire| (wire.switch, wire.end) == wanted)
    }

    /// Tells a wire what its interface is like now, if this worker has it.
    pub fn refit(&mut self, wire: (SwitchId, End), longest: usize, has_qdisc: bool) {
        if let Some(at) = self.find(wire) {
            self.intake.exits.wires[at].refit(longest, has_qdisc);
        }
    }

    /// Puts a wire on another port, if this worker has it, and gives the old one.
    pub fn replace(&mut self, wire: (SwitchId, End), new: impl FnOnce() -> Option<Port>) -> Option<Port> {
        let at = self.find(wire)?;
        Some(self.intake.exits.wires[at].replace(&mut self.receivers[at], new()?))
    }

    /// The taps of a wire, if this worker has it.
    pub fn taps(&mut self, switch: SwitchId, end: End) -> Option<&mut Vec<Tap>> {
        let mut wires = self.intake.exits.wires.iter_mut();
        wires.find(|wire| (wire.switch, wire.end) == (switch, end)).map(|wire| &mut wire.taps)
    }
}

/// Takes frames that have reached a switch.
#[inline]
fn admit(
    intake: &mut Intake,
    switches: &[Switch],
    trap: &mut Option<Trap>,
    wire: usize,
    frames: &[Frame<'_>],
) {
    let own = &intake.exits.wires[wire];
    let switch = &switches[own.switch.index()];
    let frames = trap.as_mut().map_or(frames, |trap| trap.admit(wire, own, frames));
    intake.receive(switch, wire, frames);
}
