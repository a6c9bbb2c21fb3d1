//! The forwarder: it runs a batch through a switch, routes what comes out, and counts every packet's end.
//!
//! Replay, benchmarks and live networks all forward here. They differ in the [`Medium`] that carries packets on:
//! a fabric passes them by reference, and a worker writes them to ports. Each medium gets its own inlined copy of
//! this code, so the choice costs nothing.

use crate::counters::Counters;
use crate::drop_reason::DropReason;
use crate::engine::{Departure, Engine, Lanes, Next, Packet, Switch, Verdicts};
use snapnet_bytecode::{Header, LinkId, PortId, SwitchId, VisitId};

/// Where the packets of a batch are, and what carries them on. A lane is a packet's position in the batch.
pub(crate) trait Medium<'s> {
    /// Whether packets that go the same way may go together, ahead of others.
    fn takes_bursts(&self) -> bool;

    /// Whether a burst that leaves unchanged need only be counted.
    fn ignores_deliveries(&self) -> bool {
        false
    }

    /// Whether all that leaves the engine is to [wait](Parcel::wait), because it has to pass other copies of its state first.
    fn diverts(&self) -> bool {
        false
    }

    /// Sends packets out of a port unchanged and in order, unless the medium has no quick way to. Then it says so.
    fn deliver_plainly(&mut self, _port: PortId, _lanes: Lanes) -> bool {
        false
    }

    /// The header that a packet came with, and how many packets its frame stands for.
    fn arrived(&self, lane: usize) -> (Header, u32);

    /// Gathers departures that go the same way, of which `first` is the first and has `header`.
    fn pack<'p, 'v: 'p>(
        &'p mut self,
        header: &'p Header,
        first: Departure<'v>,
        all: impl Iterator<Item = Departure<'v>> + Clone,
    ) -> impl Parcel<'s>;

    /// Sees a batch's verdicts once its departures are on their way, and takes its events.
    fn finish(&mut self, verdicts: &Verdicts);
}

/// Packets that go the same way.
pub(crate) trait Parcel<'s> {
    /// Puts them on a link. If they are across at once, it gives the switch there and their bytes.
    fn cross(&mut self, link: LinkId, from: SwitchId, to: SwitchId) -> Passage<(&'s Switch, u64)>;

    /// Sends them out of the network.
    fn deliver(&mut self, port: PortId) -> Passage<()>;

    /// Keeps them until the switch that they have reached runs them.
    fn wait(&mut self);

    /// Gives them another header from here on.
    fn readdress(&mut self, header: &Header);

    /// Is told that a switch has dropped them.
    fn dropped(&mut self, _at: SwitchId, _reason: DropReason) {}
}

/// What a link or port did with a parcel.
pub(crate) enum Passage<T> {
    /// It is through.
    Done(T),
    /// A driver has it, and counts it once it is known whether it left.
    Queued,
    Failed(DropReason),
}

/// One thread's engine and counters.
pub(crate) struct Forwarder {
    engine: Engine,
    pub(crate) counters: Counters,
}

/// A batch that has been through a switch, with its drops and copies counted.
pub(crate) struct Judged<'a, 's> {
    pub(crate) verdicts: &'a Verdicts,
    switch: &'s Switch,
    counters: &'a mut Counters,
}

impl Forwarder {
    /// The counters need room for each port and link that is ever [`Passage::Done`].
    pub(crate) fn new(counters: Counters) -> Forwarder {
        Forwarder { engine: Engine::new(), counters }
    }

    /// Runs a batch through a switch's code.
    #[inline(always)]
    pub(crate) fn run<'p, 's>(
        &mut self,
        switch: &'s Switch,
        packets: impl IntoIterator<Item = Packet<'p>>,
    ) -> Judged<'_, 's> {
        let (verdicts, counters) = (self.engine.run(switch, packets), &mut self.counters);
        verdicts.drop_counts().for_each(|(reason, count)| counters.drop(reason, count.into()));
        counters.copies += u64::from(verdicts.copies());
        counters.events += verdicts.event_count() as u64;
        Judged { verdicts, switch, counters }
    }

    /// Passes on packets for which a switch has no code to run.
    #[inline(always)]
    pub(crate) fn relay<'s>(
        &mut self,
        switch: &'s Switch,
        header: &Header,
        packets: u32,
        parcel: impl Parcel<'s>,
    ) {
        route(&mut self.counters, switch, header, packets.into(), parcel);
    }
}

impl<'a, 's> Judged<'a, 's> {
    /// Sends all departures on. A burst crosses each link as one, and the next switch looks up its route once.
    #[inline(always)]
    pub(crate) fn send(mut self, mut medium: impl Medium<'s>) {
        let (verdicts, program) = (self.verdicts, self.switch.program());
        if medium.takes_bursts() && !program.directory.splits {
            for burst in verdicts.ways() {
                if let Some(port) = burst.plain_port(program.switch).filter(|_| medium.ignores_deliveries()) {
                    self.counters.ports[port.index()].left += u64::from(burst.count());
                } else {
                    self.send_together(&mut medium, burst.departures(), burst.count());
                }
            }
        } else if let Some(mut left) = verdicts.plain_ports(program.switch).filter(|_| !medium.diverts()) {
            left.retain(|(port, lanes)| !medium.deliver_plainly(*port, *lanes));
            if !left.is_empty() {
                let is_left = |it: &Departure<'_>| left.iter().any(|(port, _)| *port == it.outport());
                verdicts
                    .departures()
                    .filter(is_left)
                    .for_each(|departure| self.send_alone(&mut medium, departure));
            }
        } else {
            verdicts.departures().for_each(|departure| self.send_alone(&mut medium, departure));
        }
        medium.finish(verdicts);
    }

    /// Like [`Judged::send`], by way of some switches. The medium's links must be crossed at once.
    #[inline(always)]
    pub(crate) fn send_past(mut self, copies: &[SwitchId], mut medium: impl Medium<'s>) {
        let verdicts = self.verdicts;
        if medium.takes_bursts() && !self.switch.program().directory.splits {
            verdicts
                .ways()
                .for_each(|burst| _ = self.escort(copies, &mut medium, burst.departures(), burst.count()));
        } else {
            verdicts
                .departures()
                .for_each(|departure| _ = self.escort(copies, &mut medium, [departure].into_iter(), 1));
        }
        medium.finish(verdicts);
    }

    #[inline(always)]
    fn escort(
        &mut self,
        copies: &[SwitchId],
        medium: &mut impl Medium<'s>,
        departures: impl Iterator<Item = Departure<'a>> + Clone,
        count: u32,
    ) -> Option<()> {
        let first = departures.clone().next()?;
        let (header, mut at) = (first.header(&medium.arrived(first.lane).0), self.switch);
        let leg = |target: &SwitchId| Header { visit: VisitId::COPY, target: *target, ..header };
        let outer = leg(copies.first()?);
        let mut parcel = medium.pack(&outer, first, departures);
        for leg in copies.iter().map(leg) {
            parcel.readdress(&leg);
            at = travel(self.counters, at, &leg, count.into(), &mut parcel)?;
        }
        parcel.readdress(&header);
        route(self.counters, at, &header, count.into(), parcel);
        Some(())
    }

    /// Sends one departure on.
    #[inline(always)]
    pub(crate) fn send_alone(&mut self, medium: &mut impl Medium<'s>, departure: Departure<'a>) {
        self.send_together(medium, [departure].into_iter(), 1);
    }

    #[inline(always)]
    fn send_together(
        &mut self,
        medium: &mut impl Medium<'s>,
        departures: impl Iterator<Item = Departure<'a>> + Clone,
        count: u32,
    ) {
        let Some(first) = departures.clone().next() else { return };
        let (arrived, each) = medium.arrived(first.lane);
        let header = first.header(&arrived);
        let diverts = medium.diverts();
        let mut parcel = medium.pack(&header, first, departures);
        if diverts {
            return parcel.wait();
        }
        route(self.counters, self.switch, &header, u64::from(count) * u64::from(each), parcel);
    }
}

/// Passes a parcel from switch to switch, until it leaves, is dropped or has to wait.
#[inline(always)]
fn route<'s>(
    counters: &mut Counters,
    switch: &'s Switch,
    header: &Header,
    packets: u64,
    mut parcel: impl Parcel<'s>,
) {
    if travel(counters, switch, header, packets, &mut parcel).is_some() {
        parcel.wait();
    }
}

/// Does the passing, and gives the switch that is to run the parcel if it gets there.
#[inline(always)]
fn travel<'s>(
    counters: &mut Counters,
    mut switch: &'s Switch,
    header: &Header,
    packets: u64,
    parcel: &mut impl Parcel<'s>,
) -> Option<&'s Switch> {
    // A way with more links than there are switches is a loop.
    let mut links_left = switch.program().routes.len();
    let reason = loop {
        match switch.forward(header) {
            Next::Run => return Some(switch),
            Next::Drop(reason) => break reason,
            Next::Port(port) => match parcel.deliver(port) {
                Passage::Done(()) => {
                    counters.ports[port.index()].left += packets;
                    return None;
                }
                Passage::Queued => return None,
                Passage::Failed(reason) => break reason,
            },
            Next::Link(link, to) => match parcel.cross(link, switch.program().switch, to) {
                Passage::Done((neighbour, bytes)) => {
                    let counted = &mut counters.links[link.index()];
                    (counted.packets, counted.bytes) = (counted.packets + packets, counted.bytes + bytes);
                    (switch, links_left) = (neighbour, links_left - 1);
                    if links_left == 0 {
                        break DropReason::Unreachable;
                    }
                }
                Passage::Queued => return None,
                Passage::Failed(reason) => break reason,
            },
        }
    };
    counters.drop(reason, packets);
    parcel.dropped(switch.program().switch, reason);
    None
}
