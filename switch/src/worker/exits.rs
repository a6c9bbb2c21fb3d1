//! The medium of a worker: the wires that it sends on.

use super::attachment::End;
use super::journal::Journal;
use super::marks;
use super::wire::{Scratch, Wire, packets};
use crate::drop_reason::DropReason;
use crate::engine::{Departure, Lanes, Packet, Switch, Verdicts, each};
use crate::forwarder::{Medium, Parcel, Passage};
use crate::port::{Frame, Frames, Offload};
use crate::replica::Output;
use snapnet_bytecode::{Header, LinkId, PortId, SwitchId};

/// A worker's wires, and all that it needs to send on them.
#[derive(Default)]
pub(super) struct Exits {
    pub wires: Vec<Wire>,
    /// The time of the batch.
    pub now: u64,
    /// Packets that come to the same switch again, each after its SNAP header.
    pub again: Frames,
    /// Set while packets run at the first copy of their state. It gathers their writes, and they all go into `again`.
    pub writes: Option<Vec<u64>>,
    pub journal: Journal,
    /// By port number, its wire. Any number past the last wire means none.
    ports: Vec<u32>,
    /// By switch, its neighbours with their wires.
    links: Vec<Vec<(SwitchId, u32)>>,
    dirty: Vec<u32>,
    scratch: Scratch,
    head: Vec<u8>,
}

impl Exits {
    pub fn new(wires: Vec<Wire>, switches: usize) -> Exits {
        let (mut ports, mut links) = (Vec::new(), vec![Vec::new(); switches]);
        for (at, wire) in (0..).zip(&wires) {
            match wire.end {
                End::Link(neighbour) => links[wire.switch.index()].push((neighbour, at)),
                End::Port(port) => {
                    ports.resize(ports.len().max(port.index() + 1), u32::MAX);
                    ports[port.index()] = at;
                }
            }
        }
        Exits { wires, ports, links, ..Exits::default() }
    }

    /// Sends on a wire, if there is such a wire. It will be flushed.
    #[inline(always)]
    pub fn send<T>(
        &mut self,
        at: Option<u32>,
        send: impl FnOnce(&mut Wire, u64, &mut Scratch),
    ) -> Passage<T> {
        let Some((at, wire)) = at.and_then(|at| Some((at, self.wires.get_mut(at as usize)?))) else {
            return Passage::Failed(DropReason::NoInterface);
        };
        if !std::mem::replace(&mut wire.dirty, true) {
            self.dirty.push(at);
        }
        send(wire, self.now, &mut self.scratch);
        Passage::Queued
    }

    /// Whether a switch's links are among these wires.
    pub fn serves(&self, switch: SwitchId) -> bool {
        !self.links[switch.index()].is_empty()
    }

    /// For each switch, the wire of the link whose turn it is.
    pub fn one_link_each(&self, turn: usize) -> Vec<Option<u32>> {
        self.links.iter().map(|links| Some(links[turn.checked_rem(links.len())?].1)).collect()
    }

    pub fn flush(&mut self) {
        for at in self.dirty.drain(..) {
            let wire = &mut self.wires[at as usize];
            wire.dirty = false;
            wire.sender.flush();
        }
    }
}

/// The packets of a batch.
pub(super) struct Batch<'a, P> {
    pub exits: &'a mut Exits,
    /// Gives the packet of a lane.
    pub packet: P,
    pub edited: &'a mut Edited,
}

/// Room for a frame with its edits made, and for the priority that they give it.
#[derive(Default)]
pub(super) struct Edited {
    frame: Vec<u8>,
    carry: Vec<u8>,
}

impl<'s, 'a, P: Fn(usize) -> Packet<'a>> Medium<'s> for Batch<'a, P> {
    #[inline(always)]
    fn takes_bursts(&self) -> bool {
        false
    }

    #[inline(always)]
    fn diverts(&self) -> bool {
        self.exits.writes.is_some()
    }

    #[inline(always)]
    fn deliver_plainly(&mut self, port: PortId, lanes: Lanes) -> bool {
        let at = self.exits.ports.get(port.index()).copied();
        let queued = self.exits.send::<()>(at, |wire, now, scratch| {
            for packet in each(lanes).map(&self.packet) {
                wire.deliver(now, &packet.header, &[], packet.frame, scratch);
            }
        });
        matches!(queued, Passage::Queued)
    }

    #[inline]
    fn arrived(&self, lane: usize) -> (Header, u32) {
        let header = (self.packet)(lane).header;
        (header, packets(&header))
    }

    #[inline]
    fn finish(&mut self, verdicts: &Verdicts) {
        self.exits.writes.iter_mut().for_each(|writes| writes.extend_from_slice(&verdicts.writes));
        if verdicts.event_count() > 0 {
            verdicts.events().into_iter().for_each(|(_, event)| self.exits.journal.push(event));
        }
    }

    #[inline]
    fn pack<'p, 'v: 'p>(
        &'p mut self,
        header: &'p Header,
        departure: Departure<'v>,
        _: impl Iterator<Item = Departure<'v>> + Clone,
    ) -> impl Parcel<'s> {
        let (mut header, mut frame) = (*header, (self.packet)(departure.lane).frame);
        let mut carry = departure.carry();
        if !departure.edits().is_empty() {
            let (offload, is_congested) = (Offload(header.offload), marks::is_congested(&header));
            header.offload =
                Frame { bytes: frame, offload }.edit(departure.edits(), &mut self.edited.frame).0;
            marks::set_congested(&mut header, is_congested);
            marks::carry_priority(departure.edits(), &mut self.edited.carry);
            (frame, carry) = (&self.edited.frame, &self.edited.carry);
        }
        Outgoing { exits: self.exits, header, carry, frame }
    }
}

/// One frame, as it is to leave.
pub(super) struct Outgoing<'a> {
    pub exits: &'a mut Exits,
    pub header: Header,
    pub carry: &'a [u8],
    pub frame: &'a [u8],
}

impl<'s> Parcel<'s> for Outgoing<'_> {
    #[inline]
    fn cross(&mut self, _: LinkId, from: SwitchId, to: SwitchId) -> Passage<(&'s Switch, u64)> {
        let at = self.exits.links[from.index()].iter().find(|link| link.0 == to).map(|link| link.1);
        self.exits
            .send(at, |wire, now, scratch| wire.pass_on(now, &self.header, self.carry, self.frame, scratch))
    }

    #[inline]
    fn deliver(&mut self, port: PortId) -> Passage<()> {
        let at = self.exits.ports.get(port.index()).copied();
        self.exits
            .send(at, |wire, now, scratch| wire.deliver(now, &self.header, self.carry, self.frame, scratch))
    }

    fn wait(&mut self) {
        Output::send(self.exits, &self.header, self.carry, self.frame);
    }

    fn readdress(&mut self, header: &Header) {
        self.header = *header;
    }
}

/// What a copy sends starts from its own switch.
impl Output for Exits {
    fn send(&mut self, header: &Header, carry: &[u8], frame: &[u8]) {
        self.head.clear();
        header.write(carry, &mut self.head);
        self.again.push(&self.head, Frame { bytes: frame, offload: Offload::NONE });
    }
}
