//! What became of a batch's packets.

use super::BATCH;
use super::column::{Lanes, each};
use super::events::Events;
use crate::drop_reason::DropReason;
use crate::packet::Raw;
use smallvec::SmallVec;
use snapnet_bytecode::{Field, Header, Logged, PortId, SwitchId, VisitId};

/// Where a packet goes next.
#[derive(Clone, Copy)]
pub(super) struct Exit {
    pub(super) visit: VisitId,
    pub(super) target: SwitchId,
    pub(super) outport: PortId,
}

/// A range of [`Verdicts::carry`] or of [`Verdicts::edits`]: a packet on its way to state has no edits yet, and
/// one on its way out carries nothing.
pub(super) type Extras = (u32, u32);

/// Packets that take one exit.
#[derive(Clone, Copy)]
struct Way {
    exit: Exit,
    lanes: Lanes,
    /// The position of the first one's extras in [`Verdicts::extras`], if they have any. The others' follow.
    extras: Option<u32>,
}

/// A packet, or one copy of it, as it leaves the engine.
#[derive(Clone, Copy)]
pub struct Departure<'a> {
    /// The packet's position in the batch.
    pub lane: usize,
    exit: &'a Exit,
    extras: Extras,
    verdicts: &'a Verdicts,
}

impl<'a> Departure<'a> {
    /// The header to go on with, given the one that the packet came with.
    #[inline(always)]
    pub fn header(&self, arrived: &Header) -> Header {
        let Exit { visit, target, outport } = *self.exit;
        Header {
            plan: self.verdicts.plan,
            visit,
            target,
            outport,
            flow: self.verdicts.flows[self.lane],
            ..*arrived
        }
    }

    pub(crate) fn outport(&self) -> PortId {
        self.exit.outport
    }

    /// The values that travel after the header.
    #[inline(always)]
    pub fn carry(&self) -> &'a [u8] {
        if self.exit.visit == VisitId::NONE { &[] } else { self.extras(&self.verdicts.carry) }
    }

    /// The changes to make to this copy of the frame, with [`edit`](crate::packet::edit).
    #[inline(always)]
    pub fn edits(&self) -> &'a [(Field, Raw<'static>)] {
        if self.exit.visit == VisitId::NONE { self.extras(&self.verdicts.edits) } else { &[] }
    }

    /// Whether the departure has neither carried values nor edits.
    #[inline(always)]
    pub fn is_bare(&self) -> bool {
        self.extras.0 == self.extras.1
    }

    #[inline(always)]
    fn extras<T>(&self, all: &'a [T]) -> &'a [T] {
        &all[self.extras.0 as usize..self.extras.1 as usize]
    }
}

/// Departures that have the same target, visit and outport.
#[derive(Clone, Copy)]
pub struct Burst<'a> {
    exit: &'a Exit,
    lanes: Lanes,
    /// The extras of each, or none if all are bare.
    extras: &'a [Extras],
    verdicts: &'a Verdicts,
}

impl<'a> Burst<'a> {
    /// How many there are, which is at least one.
    #[inline(always)]
    pub fn count(&self) -> u32 {
        self.lanes.count_ones()
    }

    /// Their port, if they leave by one of `switch`'s own with nothing to change.
    #[inline(always)]
    pub fn plain_port(&self, switch: SwitchId) -> Option<PortId> {
        let Exit { visit, target, outport } = *self.exit;
        (visit == VisitId::NONE && target == switch && self.is_bare()).then_some(outport)
    }

    /// Whether none has carried values or edits.
    #[inline(always)]
    pub fn is_bare(&self) -> bool {
        self.extras.is_empty()
    }

    /// The departures, in the order of their packets.
    #[inline(always)]
    pub fn departures(self) -> impl Iterator<Item = Departure<'a>> + Clone {
        each(self.lanes).enumerate().map(move |(at, lane)| self.departure(at, lane))
    }

    /// Departure number `at`, which is that of `lane`.
    #[inline(always)]
    fn departure(self, at: usize, lane: usize) -> Departure<'a> {
        Departure {
            lane,
            exit: self.exit,
            extras: self.extras.get(at).copied().unwrap_or_default(),
            verdicts: self.verdicts,
        }
    }
}

/// What became of a batch's packets. Each has at least one departure or drop.
pub struct Verdicts {
    pub(super) plan: u32,
    pub(super) flows: [u16; BATCH],
    ways: Vec<Way>,
    extras: Vec<Extras>,
    /// The lanes in `ways`.
    pub(super) leaving: Lanes,
    pub(super) drops: Vec<(DropReason, Lanes)>,
    /// The lanes in `drops`.
    pub(super) dropped: Lanes,
    pub(super) events: Events,
    pub(super) carry: Vec<u8>,
    pub(super) edits: Vec<(Field, Raw<'static>)>,
    /// The records of the entries that the packets wrote in replicated tables.
    pub(crate) writes: Vec<u64>,
}

impl Verdicts {
    pub(super) fn new() -> Verdicts {
        Verdicts {
            plan: 0,
            flows: [0; BATCH],
            leaving: 0,
            ways: Vec::new(),
            extras: Vec::new(),
            drops: Vec::new(),
            dropped: 0,
            events: Events::default(),
            carry: Vec::new(),
            edits: Vec::new(),
            writes: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn start(&mut self, plan: u32) {
        (self.plan, self.leaving, self.dropped) = (plan, 0, 0);
        self.ways.clear();
        self.extras.clear();
        self.drops.clear();
        self.events.clear();
        self.carry.clear();
        self.edits.clear();
        self.writes.clear();
    }

    #[inline(always)]
    pub(super) fn leave(&mut self, lanes: Lanes, exit: Exit) {
        self.ways.push(Way { exit, lanes, extras: None });
        self.leaving |= lanes;
    }

    /// Like [`Verdicts::leave`], for packets whose extras `append` adds to the carried values or the edits.
    #[inline(always)]
    pub(super) fn leave_with(
        &mut self,
        lanes: Lanes,
        exit: Exit,
        mut append: impl FnMut(&mut Verdicts, usize) -> Extras,
    ) {
        self.ways.push(Way { exit, lanes, extras: Some(self.extras.len() as u32) });
        self.leaving |= lanes;
        for lane in each(lanes) {
            let extras = append(self, lane);
            self.extras.push(extras);
        }
    }

    #[inline(always)]
    fn burst<'a>(&'a self, Way { exit, lanes, extras }: &'a Way) -> Burst<'a> {
        let extras =
            extras.map_or(&[][..], |first| &self.extras[first as usize..][..lanes.count_ones() as usize]);
        Burst { exit, lanes: *lanes, extras, verdicts: self }
    }

    #[inline(always)]
    pub(super) fn drop(&mut self, lanes: Lanes, reason: DropReason) {
        if lanes != 0 {
            self.drops.push((reason, lanes));
            self.dropped |= lanes;
        }
    }

    /// The departures, in the order of their packets.
    #[inline]
    pub fn departures(&self) -> impl Iterator<Item = Departure<'_>> {
        // For each lane, the positions of its first exit and of the one after its last.
        let mut spans = [(u32::MAX, 0); BATCH];
        for (at, way) in (0..).zip(&self.ways) {
            each(way.lanes).for_each(|lane| spans[lane] = (spans[lane].0.min(at), at + 1));
        }
        each(self.leaving).flat_map(move |lane| {
            let ways = self.ways[spans[lane].0 as usize..spans[lane].1 as usize].iter();
            ways.filter(move |way| way.lanes >> lane & 1 == 1).map(move |way| {
                self.burst(way).departure((way.lanes & !(Lanes::MAX << lane)).count_ones() as usize, lane)
            })
        })
    }

    /// If all departures leave by ports of `switch` with nothing to change, each of those ports with its packets.
    #[inline]
    pub(crate) fn plain_ports(&self, switch: SwitchId) -> Option<SmallVec<[(PortId, Lanes); 8]>> {
        let mut ports = SmallVec::<[(PortId, Lanes); 8]>::new();
        for burst in self.ways() {
            let port = burst.plain_port(switch)?;
            match ports.iter_mut().find(|(known, _)| *known == port) {
                Some((_, lanes)) if *lanes & burst.lanes == 0 => *lanes |= burst.lanes,
                Some(_) => return None,
                None => ports.push((port, burst.lanes)),
            }
        }
        Some(ports)
    }

    /// The same departures in no order, with those that go the same way together.
    #[inline]
    pub fn ways(&self) -> impl Iterator<Item = Burst<'_>> {
        self.ways.iter().map(|way| self.burst(way))
    }

    /// Like [`Verdicts::ways`], but the departures of one burst also have the same carried values and edits.
    pub fn bursts(&self) -> impl Iterator<Item = Burst<'_>> {
        self.ways().flat_map(|burst| {
            let alone = each(burst.lanes).zip(burst.extras.chunks(1));
            let alone = alone.map(move |(lane, extras)| Burst { lanes: 1 << lane, extras, ..burst });
            burst.is_bare().then_some(burst).into_iter().chain(alone)
        })
    }

    /// How many events the packets recorded.
    #[inline(always)]
    pub(crate) fn event_count(&self) -> usize {
        self.events.len()
    }

    /// The events in their order, each with its packet's position in the batch.
    pub fn events(&self) -> Vec<(usize, Logged)> {
        self.events.decode()
    }

    /// How many more departures and drops there are than packets.
    #[inline]
    pub(crate) fn copies(&self) -> u32 {
        let lanes = self.ways.iter().map(|way| way.lanes).chain(self.drops.iter().map(|(_, lanes)| *lanes));
        lanes.map(Lanes::count_ones).sum::<u32>() - (self.leaving | self.dropped).count_ones()
    }

    /// The drops, each with its packet's position in the batch.
    #[inline]
    pub fn drops(&self) -> impl Iterator<Item = (usize, DropReason)> {
        self.drops.iter().flat_map(|&(reason, lanes)| each(lanes).map(move |lane| (lane, reason)))
    }

    /// How many drops there were for each reason. A reason may come more than once.
    #[inline]
    pub fn drop_counts(&self) -> impl Iterator<Item = (DropReason, u32)> {
        self.drops.iter().map(|(reason, lanes)| (*reason, lanes.count_ones()))
    }
}
