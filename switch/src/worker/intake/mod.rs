//! From a wire to the forwarder: a batch of frames becomes packets, and a large frame its segments.

mod copies;

use super::attachment::{End, Reception};
use super::exits::{Batch, Edited, Exits, Outgoing};
use super::wire::{Wire, packets};
use crate::counters::Counters;
use crate::drop_reason::DropReason;
use crate::engine::{BATCH, Departure, Next, Packet, Switch, Verdicts};
use crate::forwarder::{Forwarder, Medium};
use crate::packet::Raw;
use crate::port::{Frame, Frames, Offload};
use snapnet_bytecode::{Field, FieldSet, Header, Layer, PortId, VisitId};

/// The fields that the segments of a large frame share with it, and those that the switch itself knows.
const HEADER_FIELDS: FieldSet = {
    use Field::*;
    FieldSet::of(&[SrcPort, DstPort, TcpFlags, TcpSyn, TcpAck, TcpFin, TcpRst, TcpAckNo, TcpWindow])
        .union(FieldSet::of(&[SrcIp, DstIp, Proto, Ttl, Dscp, Ecn, Fragment, MayFail, MayBeTooBig]))
        .union(FieldSet::of_layer(Layer::Switch))
        .union(FieldSet::of_layer(Layer::Ethernet))
        .union(FieldSet::of_layer(Layer::Arp))
        .union(FieldSet::of_layer(Layer::Icmp))
};

/// The fields that every segment gets from a write to the large frame. A FIN would reach only the last.
const WRITTEN_WHOLE: FieldSet =
    HEADER_FIELDS.without(FieldSet::of(&[Field::TcpFlags, Field::Answer, Field::Slice]));

/// A worker's forwarder, with what it needs around it.
pub(super) struct Intake {
    pub exits: Exits,
    pub forwarder: Forwarder,
    /// While set, no new copy of state is filled, so that the links can empty.
    pub is_paused: bool,
    edited: Edited,
    segments: Frames,
    /// By switch, whether its code reads past the headers, and under which plan that was found.
    reads_payload: Vec<Option<(u32, bool)>>,
}

impl Intake {
    pub fn new(wires: Vec<Wire>, switches: usize) -> Intake {
        Intake {
            exits: Exits::new(wires, switches),
            forwarder: Forwarder::new(Counters::default()),
            is_paused: false,
            edited: Edited::default(),
            segments: Frames::default(),
            reads_payload: vec![None; switches],
        }
    }

    /// Takes a batch from a wire through its switch, and sends what comes of it.
    pub fn receive(&mut self, switch: &Switch, wire: usize, frames: &[Frame<'_>]) {
        let counts = &mut self.exits.wires[wire].counts;
        counts.frames_in += frames.len() as u64;
        match self.exits.wires[wire].end {
            _ if switch.is_down() => self.swallow(wire, frames),
            End::Port(port) if switch.roles.is_empty() => self.enter(switch, wire, port, frames),
            End::Link(_) if switch.roles.is_empty() => self.relay(switch, Some(wire), frames.iter().copied()),
            End::Port(port) => {
                self.lead(switch, None, Some(wire), frames, |this| this.enter(switch, wire, port, frames))
            }
            End::Link(_) => self.relay_by_copy(switch, Some(wire), frames),
        }
        self.finish(switch);
    }

    /// Takes the frames that the switch has sent to itself, and flushes the wires.
    #[inline]
    fn finish(&mut self, switch: &Switch) {
        while self.exits.again.size() > 0 {
            let again = std::mem::take(&mut self.exits.again);
            self.relay_by_copy(switch, None, &Vec::from_iter(again.iter()));
        }
        self.exits.flush();
    }

    fn enter<'a>(&mut self, switch: &Switch, wire: usize, port: PortId, frames: &[Frame<'a>]) {
        let (own, time) = (&mut self.exits.wires[wire], self.exits.now);
        let packet = |frame: Frame<'a>| {
            let header = Header { offload: frame.offload.0, ..Header::at_port(port) };
            Packet { frame: frame.bytes, length: frame.bytes.len() as u32, time, header, carry: &[] }
        };
        if own.is_plain()
            && frames.len() <= BATCH
            && frames.iter().all(|frame| frame.offload == Offload::NONE)
        {
            let packet = |frame: Frame<'a>| packet(Frame { offload: Offload::NONE, ..frame });
            own.counts.packets_in += frames.len() as u64;
            own.counts.bytes_in += frames.iter().map(|frame| frame.bytes.len() as u64).sum::<u64>();
            let judged = self.forwarder.run(switch, frames.iter().copied().map(packet));
            return judged.send(Batch {
                exits: &mut self.exits,
                packet: |lane: usize| packet(frames[lane]),
                edited: &mut self.edited,
            });
        }
        let mut waiting = Waiting::new();
        for &frame in frames {
            let own = &mut self.exits.wires[wire];
            match own.greet(frame.bytes) {
                Reception::Packet => {}
                Reception::Chatter => continue,
                Reception::Question(answer) => {
                    self.forwarder.counters.answered += 1;
                    own.counts.packets_in += 1;
                    self.exits.send::<()>(Some(wire as u32), |wire, now, _| {
                        wire.send(now, &answer, Frame::default(), 0, &[])
                    });
                    continue;
                }
            }
            own.tap(time, true, &[], frame);
            own.counts.bytes_in += frame.bytes.len() as u64;
            let count = self.admit(switch, wire, &mut waiting, packet(frame));
            self.exits.wires[wire].counts.packets_in += count;
        }
        self.run(switch, waiting.take());
    }

    /// Takes frames that have a SNAP header, from a link or else from the switch itself.
    fn relay<'a>(&mut self, switch: &Switch, wire: Option<usize>, frames: impl Iterator<Item = Frame<'a>>) {
        let (mut waiting, time) = (Waiting::new(), self.exits.now);
        for whole in frames {
            let read = Header::read(whole.bytes);
            if matches!(read, Ok((Header { visit: VisitId::COPY, .. }, [], _))) {
                // A heartbeat has done its work by arriving.
                continue;
            }
            if let Some(wire) = wire.map(|wire| &mut self.exits.wires[wire]) {
                wire.tap(time, true, &[], whole);
                wire.counts.bytes_in += whole.bytes.len() as u64;
                wire.counts.packets_in += read.map_or(1, |(header, ..)| packets(&header).into());
            }
            let Ok((header, carry, frame)) = read else {
                self.forwarder.counters.drop(DropReason::MalformedHeader, 1);
                continue;
            };
            match switch.forward(&header) {
                Next::Run if header.visit == VisitId::COPY => self.take_ticket(switch, &header, carry, frame),
                Next::Run => {
                    let packet = Packet { frame, length: frame.len() as u32, time, header, carry };
                    self.admit(switch, wire.unwrap_or(0), &mut waiting, packet);
                }
                next => {
                    if next == Next::Drop(DropReason::OtherPlan) {
                        self.exits.wires[wire.unwrap_or(0)].counts.other_plan += u64::from(packets(&header));
                    }
                    let parcel = Outgoing { exits: &mut self.exits, header, carry, frame };
                    self.forwarder.relay(switch, &header, packets(&header), parcel);
                }
            }
        }
        self.run(switch, waiting.take());
    }

    /// Lines a packet up for the engine, and gives the number of packets that it stands for.
    #[inline]
    fn admit<'a>(
        &mut self,
        switch: &Switch,
        wire: usize,
        waiting: &mut Waiting<'a>,
        packet: Packet<'a>,
    ) -> u64 {
        if !Offload(packet.header.offload).is_segmented() {
            if waiting.push(packet) {
                self.run(switch, waiting.take());
            }
            return 1;
        }
        self.run(switch, waiting.take());
        self.run_segments(switch, packet).unwrap_or_else(|| {
            self.exits.wires[wire].counts.uncut += u64::from(packets(&packet.header));
            packets(&packet.header).into()
        })
    }

    fn run(&mut self, switch: &Switch, packets: &[Packet<'_>]) {
        if !packets.is_empty() {
            let judged = self.forwarder.run(switch, packets.iter().copied());
            judged.send(Batch {
                exits: &mut self.exits,
                packet: |lane: usize| packets[lane],
                edited: &mut self.edited,
            });
        }
    }

    /// Runs each segment that a frame stands for, so that state sees what a wire would have carried. If they
    /// all go the same way the frame goes on whole, and otherwise they go one by one.
    fn run_segments(&mut self, switch: &Switch, mut whole: Packet<'_>) -> Option<u64> {
        let frame = Frame { bytes: whole.frame, offload: Offload(whole.header.offload) };
        // Code that reads only headers can tell segments apart by their lengths alone, which spares the copy.
        let lengths =
            frame.segment_lengths().filter(|lengths| lengths.len() <= BATCH && !self.reads_payload(switch));
        self.segments.clear();
        let (count, mut judged) = if let Some(lengths) = lengths {
            (
                lengths.len(),
                self.forwarder.run(switch, lengths.map(|length| Packet { length: length as u32, ..whole })),
            )
        } else {
            self.segments.cut(frame).then_some(())?;
            // Only plain segments can be handed to the kernel as one frame again.
            if self.segments.iter().len() > BATCH || !frame.suits_kernel(usize::MAX) {
                let segments = std::mem::take(&mut self.segments);
                let packets: Vec<Packet<'_>> =
                    segments.iter().map(|segment| part_of(&whole, segment)).collect();
                packets.chunks(BATCH).for_each(|batch| self.run(switch, batch));
                return Some(packets.len() as u64);
            }
            let parts = self.segments.iter().map(|segment| part_of(&whole, segment));
            (parts.len(), self.forwarder.run(switch, parts))
        };
        let (verdicts, exits, edited) = (judged.verdicts, &mut self.exits, &mut self.edited);
        if all_agree(verdicts, count, &whole.header) {
            whole.header.segments = count as u16;
            let firsts = verdicts.bursts().filter_map(|burst| burst.departures().next());
            let first = firsts.filter(|departure| departure.lane == 0);
            let mut batch = Batch { exits, packet: |_| whole, edited };
            first.for_each(|departure| judged.send_alone(&mut batch, departure));
            batch.finish(verdicts);
        } else {
            if self.segments.size() == 0 {
                self.segments.cut(frame);
            }
            let parts: Vec<Packet<'_>> =
                self.segments.iter().map(|segment| part_of(&whole, segment)).collect();
            judged.send(Batch { exits, packet: |lane: usize| parts[lane], edited });
        }
        Some(count as u64)
    }

    fn reads_payload(&mut self, switch: &Switch) -> bool {
        let program = switch.program();
        let known = &mut self.reads_payload[program.switch.index()];
        known.take_if(|(plan, _)| *plan != program.directory.plan);
        known
            .get_or_insert_with(|| {
                (program.directory.plan, !program.fields().without(HEADER_FIELDS).is_empty())
            })
            .1
    }
}

/// One segment of a packet, as a packet of its own.
fn part_of<'a>(whole: &Packet<'a>, segment: Frame<'a>) -> Packet<'a> {
    let header = Header { segments: 1, offload: segment.offload.0, ..whole.header };
    Packet { frame: segment.bytes, length: segment.bytes.len() as u32, header, ..*whole }
}

/// Whether each of the lanes has the same departures as the first, with edits that can be made to the whole frame.
fn all_agree(verdicts: &Verdicts, lanes: usize, arrived: &Header) -> bool {
    if verdicts.bursts().all(|burst| burst.count() as usize == lanes && burst.is_bare()) {
        return true;
    }
    let each = verdicts.departures().take_while(|departure| departure.lane == 0).count();
    let same = |(before, after): (Departure<'_>, Departure<'_>)| {
        // Comparing two empty slices as memory is very slow on some processors, since they point nowhere.
        (before.lane + 1, before.header(arrived)) == (after.lane, after.header(arrived))
            && before.carry().iter().eq(after.carry())
            && before.edits() == after.edits()
    };
    let suits_whole = |departure: Departure<'_>| {
        departure.edits().iter().all(|(field, value)| WRITTEN_WHOLE.contains(*field) || *value == Raw::Null)
    };
    verdicts.departures().count() == each * lanes
        && verdicts.departures().take(each).all(suits_whole)
        && verdicts.departures().zip(verdicts.departures().skip(each)).all(same)
}

/// Packets on their way to the engine.
struct Waiting<'a> {
    packets: [Packet<'a>; BATCH],
    count: usize,
}

impl<'a> Waiting<'a> {
    #[inline]
    fn new() -> Waiting<'a> {
        let header = Header { visit: VisitId::NONE, segments: 0, ..Header::at_port(PortId(0)) };
        Waiting { packets: [Packet { frame: &[], length: 0, time: 0, header, carry: &[] }; BATCH], count: 0 }
    }

    /// Adds a packet, and says whether the batch is full now.
    #[inline]
    fn push(&mut self, packet: Packet<'a>) -> bool {
        self.packets[self.count] = packet;
        self.count += 1;
        self.count == BATCH
    }

    #[inline]
    fn take(&mut self) -> &[Packet<'a>] {
        &self.packets[..std::mem::take(&mut self.count)]
    }
}
