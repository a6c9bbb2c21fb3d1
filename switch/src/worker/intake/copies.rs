//! What a worker does for the copies of state on its switches, and for a switch that has crashed.

use super::super::attachment::End;
use super::super::wire::packets;
use super::Intake;
use crate::drop_reason::DropReason;
use crate::engine::{Next, Switch};
use crate::port::Frame;
use crate::replica::Ticket;
use snapnet_bytecode::{GroupId, Header, SwitchId, VisitId};

impl Intake {
    /// Like [`Intake::relay`], with the packets for each replicated visit apart from the others.
    pub(super) fn relay_by_copy(&mut self, switch: &Switch, wire: Option<usize>, frames: &[Frame<'_>]) {
        let entry = |frame: &Frame<'_>| {
            let (header, ..) =
                Header::read(frame.bytes).ok().filter(|(header, ..)| switch.forward(header) == Next::Run)?;
            let visit = switch
                .program()
                .directory
                .visits
                .get(header.visit.index())
                .filter(|_| header.visit != VisitId::NONE)?;
            switch.role_at(Some(visit.group))?.set.entry
        };
        for alike in frames.chunk_by(|a, b| entry(a) == entry(b)) {
            let relay = |this: &mut Self| this.relay(switch, wire, alike.iter().copied());
            match entry(&alike[0]) {
                None => relay(self),
                group => self.lead(switch, group, wire, alike, relay),
            }
        }
    }

    /// Has `run` take frames through the code at an entry, and sends what comes of them by way of the other copies.
    pub(super) fn lead(
        &mut self,
        switch: &Switch,
        entry: Option<GroupId>,
        wire: Option<usize>,
        frames: &[Frame<'_>],
        run: impl FnOnce(&mut Self),
    ) {
        if switch.role_at(entry).is_some_and(|role| role.rank > 0) {
            return self.discard(wire, frames, DropReason::MalformedHeader);
        }
        let Some(lead) = switch.lead(entry) else { return run(self) };
        if lead.is_far_ahead() {
            return self.discard(wire, frames, DropReason::CopyBehind);
        }
        let earlier = std::mem::take(&mut self.exits.again);
        self.exits.writes = Some(Vec::new());
        run(self);
        let (writes, leaving) =
            (self.exits.writes.take().unwrap_or_default(), std::mem::replace(&mut self.exits.again, earlier));
        let packets = leaving.iter().filter_map(|frame| Header::read(frame.bytes).ok());
        lead.send((&writes, self.exits.now), packets, &mut self.exits);
    }

    /// Takes a frame that has come for one of the switch's copies.
    #[inline(never)]
    pub(super) fn take_ticket(&mut self, switch: &Switch, header: &Header, carry: &[u8], frame: &[u8]) {
        let filling = (!self.is_paused).then_some(self.exits.now);
        let taken =
            Ticket::read(carry).ok_or(DropReason::MalformedHeader).and_then(|(ticket, words, carry)| {
                let role = switch.role(ticket.set).ok_or(DropReason::Crash)?;
                role.receive((ticket, words), (header, carry, frame), filling, &mut self.exits)
            });
        taken.unwrap_or_else(|reason| self.forwarder.counters.drop(reason, packets(header).into()));
    }

    /// Takes the frames that reach a switch which has crashed.
    #[cold]
    pub(super) fn swallow(&mut self, wire: usize, frames: &[Frame<'_>]) {
        self.discard(Some(wire), frames, DropReason::Crash);
    }

    fn discard(&mut self, wire: Option<usize>, frames: &[Frame<'_>], reason: DropReason) {
        let wire = wire.map(|wire| &mut self.exits.wires[wire]);
        let is_port = wire.as_ref().is_some_and(|wire| matches!(wire.end, End::Port(_)));
        let count = |frame: &Frame<'_>| match is_port {
            true => frame.segment_lengths().map_or(1, |lengths| lengths.len() as u64),
            false => Header::read(frame.bytes).map_or(1, |(header, ..)| packets(&header).into()),
        };
        let count = frames.iter().map(count).sum();
        wire.into_iter().for_each(|wire| wire.counts.packets_in += count);
        self.forwarder.counters.drop(reason, count);
    }

    /// Has the copies on this worker's switches make up for lost frames.
    pub fn tick(&mut self, switches: &[Switch]) {
        for switch in switches.iter().filter(|switch| !switch.roles.is_empty()) {
            if self.exits.serves(switch.program().switch) {
                let filling = (!self.is_paused).then_some(self.exits.now);
                switch.roles.iter().for_each(|role| role.tick(filling, &mut self.exits));
                self.finish(switch);
            }
        }
    }

    /// How many frames wait for writes at the copies on this worker's switches.
    pub fn held(&self, switches: &[Switch]) -> usize {
        let own = switches.iter().filter(|switch| self.exits.serves(switch.program().switch));
        own.flat_map(|switch| &switch.roles).map(|role| role.held()).sum()
    }

    /// This worker's part of [`Workers::beat`](crate::worker::Workers::beat).
    pub fn beat(
        &mut self,
        switches: &[Switch],
        [silent, loud]: &[Vec<SwitchId>; 2],
        turn: usize,
    ) -> Vec<(SwitchId, SwitchId, bool)> {
        let (mut links, chosen) = (Vec::new(), self.exits.one_link_each(turn));
        for (at, wire) in (0..).zip(&mut self.exits.wires) {
            let (switch, has_heard) = (&switches[wire.switch.index()], wire.has_heard());
            if let (End::Link(neighbour), false) = (wire.end, silent.contains(&wire.switch)) {
                if chosen[wire.switch.index()] == Some(at) || loud.contains(&wire.switch) {
                    wire.beat(switch.program().directory.plan);
                }
                links.push((wire.switch, neighbour, has_heard));
            }
        }
        links
    }

    /// Counts the packets that are lost when `new` switches replace `old` ones: those that wait at a copy whose chain
    /// changes, and those in the queues of a switch that crashes.
    pub fn count_losses(&mut self, old: &[Switch], new: &[Switch]) {
        let mut lost = 0;
        for (old, new) in old.iter().zip(new).filter(|(old, _)| self.exits.serves(old.program().switch)) {
            let ended = old.roles.iter().filter(|role| !new.roles.iter().any(|kept| kept.is(role)));
            lost +=
                ended.flat_map(|role| role.abandon()).map(|header| u64::from(packets(&header))).sum::<u64>();
        }
        let crashed = self.exits.wires.iter_mut().filter(|wire| new[wire.switch.index()].is_down());
        lost += crashed.filter_map(|wire| Some(wire.outward.as_mut()?.discard())).sum::<u64>();
        self.forwarder.counters.drop(DropReason::Crash, lost);
    }
}
