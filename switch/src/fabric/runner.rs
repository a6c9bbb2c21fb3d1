//! Takes packets through a fabric with exactly the result of the one big switch taking them in order.
//!
//! Packets go in rounds. First every ingress runs its packets of the round. Then each stop for state, in
//! the order of the groups, runs the packets that wait for it, in input order. A group's writes depend on
//! that group and earlier ones alone, so this equals one packet at a time.

use super::arrival::{Arrival, ROUND};
use super::switches::Fabric;
use super::transit::Transit;
use super::watch::Watch;
use crate::counters::Counters;
use crate::drop_reason::DropReason;
use crate::engine::{BATCH, Packet};
use crate::forwarder::{Forwarder, Judged};
use crate::prefetch::{prefetch_frame, prefetch_record};
use crate::replica::Lead;
use snapnet_bytecode::{Logged, SwitchId};

/// One thread's way of pushing packets through a [`Fabric`].
pub struct Runner<'f> {
    fabric: &'f Fabric,
    forwarder: Forwarder,
    transit: Transit<'f>,
    /// By port number, the port's switch.
    ingress_of: Vec<Option<SwitchId>>,
    /// The switch that has all the ports, if there is one.
    only_ingress: Option<SwitchId>,
    /// For each switch, the round's packets that enter there, and how many they are.
    entering: Vec<[u16; ROUND]>,
    counts: Vec<u16>,
    /// The packets that wait at a stop, in order.
    queue: Box<[u16; ROUND]>,
    /// The packets' times, if any entries expire or events are recorded.
    times: Box<[u64; ROUND]>,
    needs_times: bool,
    clock: u64,
}

impl<'f> Runner<'f> {
    /// A runner whose counters and clock are at zero.
    pub fn new(fabric: &'f Fabric) -> Runner<'f> {
        let ports = &fabric.directory.ports;
        let mut ingress_of = vec![None; ports.last().map_or(0, |(port, _)| port.index() + 1)];
        ports.iter().for_each(|(port, switch)| ingress_of[port.index()] = Some(*switch));
        let first = ports.first().map(|(_, switch)| *switch);
        let hops = fabric.switches.iter().flat_map(|switch| switch.program().routes.iter().flatten());
        let counters = Counters {
            ports: vec![Default::default(); ingress_of.len()],
            links: vec![Default::default(); hops.map(|hop| hop.link.index() + 1).max().unwrap_or(0)],
            ..Counters::default()
        };
        Runner {
            fabric,
            forwarder: Forwarder::new(counters),
            transit: Transit::new(fabric),
            ingress_of,
            only_ingress: first
                .filter(|first| ports.iter().all(|(_, switch)| switch == first))
                .filter(|only| fabric.switches[only.index()].role_at(None).is_none()),
            entering: vec![[0; ROUND]; fabric.switches.len()],
            counts: vec![0; fabric.switches.len()],
            queue: Box::new([0; ROUND]),
            times: Box::new([0; ROUND]),
            needs_times: fabric.switches().iter().any(|switch| switch.program().needs_time()),
            clock: 0,
        }
    }

    /// What this runner has counted so far.
    pub fn counters(&self) -> &Counters {
        &self.forwarder.counters
    }

    /// The latest time that any packet has had. Entries expire by it, so time never goes back for them.
    pub fn clock(&self) -> u64 {
        self.clock
    }

    /// Puts the clock forward to `time`, unless it is there already.
    pub fn advance_clock(&mut self, time: u64) {
        self.clock = self.clock.max(time);
    }

    /// Takes any number of packets through the network, with `delay` added to their times. Thousands at a
    /// time are fastest.
    pub fn push(&mut self, arrivals: &[Arrival<'_>], delay: u64, watch: Option<Watch<'_>>) {
        self.push_logging(arrivals, delay, watch, None);
    }

    /// Like [`Runner::push`], and gives `log` each event that the policy records, in order, with its packet's
    /// position among `arrivals`.
    pub fn push_logging(
        &mut self,
        arrivals: &[Arrival<'_>],
        delay: u64,
        mut watch: Option<Watch<'_>>,
        mut log: Option<&mut dyn FnMut(usize, Logged)>,
    ) {
        self.transit.logged = log.is_some().then(Vec::new);
        for (first, round) in (0..).step_by(ROUND).zip(arrivals.chunks(ROUND)) {
            // What follows the round is fetched into the cache meanwhile.
            let next = arrivals.get(first + ROUND..first + 2 * ROUND).unwrap_or(round);
            self.transit.start_round(watch.as_ref().map(|watch| watch.links));
            self.set_times(round, delay);
            match self.only_ingress.filter(|_| self.count_entering(round)) {
                Some(at) => self.run_only_ingress(at, round, next),
                None => self.run_ingresses(round, next),
            }
            (0..self.transit.stops()).for_each(|stop| self.run_stop(stop, round));
            if let Some(watch) = &mut watch {
                self.transit.report(round, first, watch);
            }
            if let Some((log, logged)) = log.as_mut().zip(self.transit.logged.as_mut()) {
                // One switch records all events of a packet, so those are in order already.
                logged.sort_by_key(|(index, _)| *index);
                logged.drain(..).for_each(|(index, event)| log(first + index, event));
            }
        }
    }

    #[inline(never)]
    fn set_times(&mut self, round: &[Arrival<'_>], delay: u64) {
        let mut clock = self.clock;
        if self.needs_times {
            for (arrival, time) in round.iter().zip(&mut self.times[..]) {
                clock = clock.max(arrival.time.saturating_add(delay));
                *time = clock;
            }
        } else if let Some(latest) = round.iter().map(|arrival| arrival.time).max() {
            clock = clock.max(latest.saturating_add(delay));
        }
        self.clock = clock;
    }

    /// Counts the round's packets at their ports, unless some port does not exist.
    #[inline(never)]
    fn count_entering(&mut self, round: &[Arrival<'_>]) -> bool {
        let (ingress_of, ports) = (&self.ingress_of[..], &mut self.forwarder.counters.ports[..]);
        let ports = &mut ports[..ingress_of.len()];
        for (counted, (arrival, length)) in round.iter().zip(&mut *self.transit.lengths).enumerate() {
            *length = arrival.length;
            let Some(Some(_)) = ingress_of.get(arrival.inport.index()) else {
                round[..counted].iter().for_each(|arrival| ports[arrival.inport.index()].entered -= 1);
                return false;
            };
            ports[arrival.inport.index()].entered += 1;
        }
        true
    }

    #[inline(never)]
    fn run_only_ingress(&mut self, at: SwitchId, round: &[Arrival<'_>], next: &[Arrival<'_>]) {
        for (first, batch) in (0..).step_by(BATCH).zip(round.chunks(BATCH)) {
            let packets =
                batch.iter().zip(&self.times[first..]).zip(&next[first..]).map(|((arrival, time), later)| {
                    prefetch_frame(later.frame);
                    arrival.entering(*time)
                });
            let judged = self.forwarder.run(&self.fabric.switches[at.index()], packets);
            judged.send(self.transit.batch(at, round, |lane| first + lane));
        }
    }

    /// Counts the round's packets at their ports and lists them at their switches. Returns whether all ports exist.
    #[inline(never)]
    fn sort_by_ingress(&mut self, round: &[Arrival<'_>], next: &[Arrival<'_>]) -> bool {
        let (ingress_of, counts, mut all_known) = (&self.ingress_of[..], &mut self.counts[..], true);
        let ports = &mut self.forwarder.counters.ports[..ingress_of.len()];
        let (entering, lengths) = (&mut self.entering[..counts.len()], &mut *self.transit.lengths);
        for (index, ((arrival, later), length)) in (0..).zip(round.iter().zip(next).zip(lengths)) {
            prefetch_record(later);
            *length = arrival.length;
            let Some(Some(switch)) = ingress_of.get(arrival.inport.index()) else {
                all_known = false;
                continue;
            };
            ports[arrival.inport.index()].entered += 1;
            let count = counts[switch.index()];
            entering[switch.index()][usize::from(count) % ROUND] = index;
            counts[switch.index()] = count + 1;
        }
        all_known
    }

    #[inline(never)]
    fn run_ingresses(&mut self, round: &[Arrival<'_>], next: &[Arrival<'_>]) {
        if !self.sort_by_ingress(round, next) {
            let unknown = |(_, arrival): &(usize, &Arrival<'_>)| {
                self.ingress_of.get(arrival.inport.index()).is_none_or(Option::is_none)
            };
            for (index, _) in round.iter().enumerate().filter(unknown) {
                self.forwarder.counters.drop(DropReason::Unreachable, 1);
                self.transit.note_drop(index, SwitchId(0), DropReason::Unreachable);
            }
        }
        let mut passed = 0;
        while let Some(idle) = self.counts[passed..].iter().position(|count| *count > 0) {
            passed += idle;
            let (at, count) = (SwitchId(passed as u16), std::mem::take(&mut self.counts[passed]));
            for batch in even_batches(&self.entering[at.index()][..count.into()]) {
                let packets = batch.iter().map(|index| usize::from(*index) % ROUND).map(|index| {
                    prefetch_frame(next[index].frame);
                    round[index].entering(self.times[index])
                });
                let switch = &self.fabric.switches[at.index()];
                let (lead, judged) = (switch.lead(None), self.forwarder.run(switch, packets));
                send((self.fabric, &self.times), (lead, judged), &mut self.transit, (at, round, batch));
            }
        }
    }

    #[inline(never)]
    fn run_stop(&mut self, stop: usize, round: &[Arrival<'_>]) {
        let (at, group, queue) = self.transit.take_waiting(stop, &mut self.queue);
        for batch in even_batches(queue) {
            let packets = batch.iter().map(|index| usize::from(*index) % ROUND).map(|index| {
                let Arrival { inport, frame, length, .. } = round[index];
                let (header, carry) = self.transit.waiting(index, inport);
                Packet { frame, length, time: self.times[index], header, carry }
            });
            let switch = &self.fabric.switches[at.index()];
            let (lead, judged) = (switch.lead(Some(group)), self.forwarder.run(switch, packets));
            send((self.fabric, &self.times), (lead, judged), &mut self.transit, (at, round, batch));
        }
    }
}

/// Sends on what has come of a batch, which has these places in the round.
#[inline(always)]
fn send<'f>(
    (fabric, times): (&'f Fabric, &[u64; ROUND]),
    (lead, judged): (Option<Lead<'f>>, Judged<'_, 'f>),
    transit: &mut Transit<'f>,
    (at, round, batch): (SwitchId, &[Arrival<'_>], &[u16]),
) {
    let indices = indices_of(batch);
    match lead {
        None => judged.send(transit.batch(at, round, index_in(&indices))),
        Some(lead) => replicate(
            fabric,
            (lead, times[index_in(&indices)(0) % ROUND]),
            judged,
            transit,
            (at, round, &indices),
        ),
    }
}

/// Takes a batch that began at the time `now` past the other copies of its state. Like the frames, the writes cross the
/// links at once and by reference, so each copy has them before any packet goes on.
#[inline(never)]
fn replicate<'f>(
    fabric: &'f Fabric,
    (lead, now): (Lead<'f>, u64),
    judged: Judged<'_, 'f>,
    transit: &mut Transit<'f>,
    (at, round, indices): (SwitchId, &[Arrival<'_>], &[u16; BATCH]),
) {
    let followers = lead.followers();
    for copy in followers.iter().filter_map(|at| fabric.switches[at.index()].role(lead.set())) {
        copy.apply(&judged.verdicts.writes, now);
    }
    drop(lead);
    judged.send_past(followers, transit.batch(at, round, index_in(indices)));
}

/// A batch's places in the round, in an array that any lane can index.
#[inline(always)]
fn indices_of(batch: &[u16]) -> [u16; BATCH] {
    let mut indices = [0; BATCH];
    indices[..batch.len()].copy_from_slice(batch);
    indices
}

#[inline(always)]
fn index_in(indices: &[u16; BATCH]) -> impl Fn(usize) -> usize + Copy {
    |lane| indices[lane % BATCH].into()
}

/// As few batches as hold the packets, all of about one size.
fn even_batches(indices: &[u16]) -> impl Iterator<Item = &[u16]> {
    indices.chunks(indices.len().div_ceil(indices.len().div_ceil(BATCH).max(1)).max(1))
}
