//! One end of a port or link: how frames leave through it, and its counters.

use super::attachment::{Attachment, End, Gateway, Reception, Shaping};
use super::marks;
use super::shaper::{QueueTally, Shaper};
use super::tap::Tap;
use crate::port::{Frame, Frames, Offload, Port, Receiver, Sender, Sent};
use snapnet_bytecode::{Header, PortId, SwitchId, VisitId};

/// The totals of a wire.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct WireCounts {
    pub frames_in: u64,
    pub packets_in: u64,
    pub bytes_in: u64,
    /// Frames that the kernel dropped on their way in.
    pub overrun: u64,
    /// Frames that it dropped there because no virtio header describes their offload.
    pub undescribed: u64,
    pub sent: Sent,
    /// Packets of segmentation-offload frames that could not be cut up.
    pub uncut: u64,
    /// What the shapers have done, of frames that leave and of those that come to a port, if there ever were any.
    pub outward: Option<QueueTally>,
    pub inward: Option<QueueTally>,
    /// Packets that came with the header of another plan.
    pub other_plan: u64,
}

pub(super) struct Wire {
    pub switch: SwitchId,
    pub end: End,
    gateway: Option<Box<dyn Gateway>>,
    pub taps: Vec<Tap>,
    pub outward: Option<Box<Shaper>>,
    /// A host cannot shape its own link, so a port does that for it.
    pub inward: Option<Box<Shaper>>,
    pub sender: Box<dyn Sender>,
    pub counts: WireCounts,
    /// Whether something was sent since the last flush.
    pub dirty: bool,
    /// By the number of the port where they entered, the bytes delivered. It is empty until they are asked for.
    pub delivered: Vec<u64>,
    /// How many frames had come at the last heartbeat, and the bytes of the heartbeats that were sent.
    heard: u64,
    beaten: u64,
    offloads: bool,
    longest: usize,
    /// A qdisc cannot tell that a frame on a link stands for many packets.
    has_qdisc: bool,
}

/// Memory that the wires of one worker share while they send.
#[derive(Default)]
pub(super) struct Scratch {
    head: Vec<u8>,
    marked: Vec<u8>,
    pieces: Frames,
}

/// How many packets a frame with this header stands for.
#[inline]
pub(super) fn packets(header: &Header) -> u32 {
    match Offload(header.offload).is_segmented() {
        true => header.segments.max(1).into(),
        false => (header.segments > 0 || header.visit != VisitId::COPY).into(),
    }
}

impl Wire {
    pub fn new(attachment: Attachment) -> (Box<dyn Receiver>, Wire) {
        let Attachment {
            switch,
            end,
            port: Port { receiver, sender, offloads, longest },
            gateway,
            shaping,
            ..
        } = attachment;
        let (taps, outward, inward, counts, delivered) = Default::default();
        let (dirty, has_qdisc) = (false, false);
        let mut wire = Wire {
            switch,
            end,
            gateway,
            taps,
            outward,
            inward,
            sender,
            counts,
            dirty,
            delivered,
            heard: 0,
            beaten: 0,
            offloads,
            longest,
            has_qdisc,
        };
        wire.shape(0, shaping);
        (receiver, wire)
    }

    pub fn shape(&mut self, now: u64, shaping: Shaping) {
        let is_link = matches!(self.end, End::Link(_));
        for shaper in [&mut self.outward, &mut self.inward].into_iter().take(if is_link { 1 } else { 2 }) {
            match shaper {
                Some(shaper) => shaper.set(now, shaping),
                None => {
                    *shaper = (shaping != Shaping::default()).then(|| Box::new(Shaper::new(shaping, is_link)))
                }
            }
        }
    }

    /// Sends the frames that are due, and says whether there were any.
    pub fn release(&mut self, now: u64) -> bool {
        let Some(shaper) = &mut self.outward else { return false };
        let due = std::iter::from_fn(|| shaper.take(now));
        let count = due.map(|held| self.sender.send(&[], held.frame(), held.packets)).count();
        count > 0 && {
            self.sender.flush();
            true
        }
    }

    /// Takes away the shapers that have nothing more to do.
    pub fn retire_idle_shapers(&mut self, now: u64) {
        let counts = &mut self.counts;
        for (shaper, tally) in
            [(&mut self.outward, &mut counts.outward), (&mut self.inward, &mut counts.inward)]
        {
            if let Some(mut idle) = shaper.take_if(|shaper| shaper.is_idle()) {
                tally.get_or_insert_default().add(&idle.tally(now));
            }
        }
    }

    /// Puts frames that have come from a host on its link, a packet at a time.
    pub fn hold_arrivals(&mut self, now: u64, frames: &[Frame<'_>], pieces: &mut Frames) {
        let Some(shaper) = &mut self.inward else { return };
        for &frame in frames {
            pieces.clear();
            if !frame.offload.is_segmented() {
                shaper.hold(now, &[], frame, 1, 0);
            } else if pieces.cut(frame) {
                pieces.iter().for_each(|piece| shaper.hold(now, &[], piece, 1, 0));
            } else {
                (self.counts.packets_in, self.counts.uncut) =
                    (self.counts.packets_in + 1, self.counts.uncut + 1);
            }
        }
    }

    /// Sends a frame, or puts it in the queue.
    #[inline(always)]
    pub fn send(&mut self, now: u64, head: &[u8], frame: Frame<'_>, packets: u32, carry: &[u8]) {
        match &mut self.outward {
            Some(shaper) => shaper.hold(now, head, frame, packets, marks::priority(carry)),
            None => self.sender.send(head, frame, packets),
        }
    }

    /// Sends a heartbeat, which no queue, delay or partial loss holds up and no counter of bytes shows.
    pub fn beat(&mut self, plan: u32) {
        let End::Link(target) = self.end else { return };
        if self.outward.as_ref().is_none_or(|shaper| !shaper.loses_all()) {
            let (mut head, before) = (Vec::new(), self.sender.sent().bytes);
            Header { plan, visit: VisitId::COPY, target, segments: 0, ..Header::at_port(PortId(0)) }
                .write(&[], &mut head);
            self.sender.send(&[], Frame { bytes: &head, offload: Offload::NONE }, 0);
            self.sender.flush();
            self.beaten += (self.sender.sent().bytes - before).min(head.len() as u64);
        }
    }

    /// Whether any frame has come since this was last asked.
    pub fn has_heard(&mut self) -> bool {
        std::mem::replace(&mut self.heard, self.counts.frames_in) < self.counts.frames_in
    }

    pub fn into_port(self, receiver: Box<dyn Receiver>) -> Port {
        Port { receiver, sender: self.sender, offloads: self.offloads, longest: self.longest }
    }

    pub fn refit(&mut self, longest: usize, has_qdisc: bool) {
        (self.longest, self.has_qdisc) = (longest, has_qdisc);
    }

    /// Goes on with another port, and gives the old one. What that has counted or still holds stays in the totals.
    pub fn replace(&mut self, receiver: &mut Box<dyn Receiver>, mut port: Port) -> Port {
        /// More batches than a ring holds.
        const ROUNDS: usize = 4096;
        let mut give_up = |frames: &[Frame<'_>]| self.counts.overrun += frames.len() as u64;
        (0..ROUNDS).take_while(|_| receiver.receive(&mut give_up)).for_each(drop);
        self.counts = self.of_ports(&mut **receiver);
        std::mem::swap(receiver, &mut port.receiver);
        std::mem::swap(&mut self.sender, &mut port.sender);
        self.offloads = port.offloads;
        self.refit(port.longest, false);
        port
    }

    /// Whether frames that arrive go straight to the policy, with nobody looking at them first.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.gateway.is_none() && self.taps.is_empty()
    }

    /// What the gateway makes of a frame that has arrived.
    #[inline]
    pub fn greet(&self, frame: &[u8]) -> Reception {
        self.gateway.as_ref().map_or(Reception::Packet, |gateway| gateway.receive(frame))
    }

    #[inline]
    pub fn tap(&self, now: u64, incoming: bool, head: &[u8], frame: Frame<'_>) {
        for tap in &self.taps {
            if if incoming { tap.incoming } else { tap.outgoing } {
                tap.see(now, head, frame);
            }
        }
    }

    /// Sends a packet out of the network.
    #[inline(always)]
    pub fn deliver(&mut self, now: u64, header: &Header, carry: &[u8], bytes: &[u8], scratch: &mut Scratch) {
        let frame = Frame { bytes, offload: Offload(header.offload) };
        if frame.offload == Offload::NONE {
            return self.deliver_whole(now, (header.inport, carry), frame, 1);
        }
        self.deliver_unfinished(now, *header, carry, bytes, scratch);
    }

    /// Does the work that the frame's sender and the queues have left, as far as the port cannot.
    #[inline(never)]
    fn deliver_unfinished(
        &mut self,
        now: u64,
        mut header: Header,
        carry: &[u8],
        bytes: &[u8],
        scratch: &mut Scratch,
    ) {
        let is_congested = marks::is_congested(&header);
        if is_congested {
            marks::set_congested(&mut header, false);
            bytes.clone_into(&mut scratch.marked);
            marks::mark(&mut scratch.marked);
        }
        let frame = Frame {
            bytes: if is_congested { &scratch.marked } else { bytes },
            offload: Offload(header.offload),
        };
        let must_cut = self.outward.is_some() && frame.offload.is_segmented();
        if self.offloads && !must_cut && frame.suits_kernel(self.longest) {
            return self.deliver_whole(now, (header.inport, carry), frame, packets(&header));
        }
        scratch.pieces.clear();
        if !frame.offload.is_segmented() {
            scratch.pieces.push(&[], frame);
        } else if !scratch.pieces.cut(frame) {
            self.counts.uncut += u64::from(packets(&header));
        }
        scratch.pieces.finish();
        scratch.pieces.iter().for_each(|piece| self.deliver_whole(now, (header.inport, carry), piece, 1));
    }

    #[inline(always)]
    fn deliver_whole(
        &mut self,
        now: u64,
        (inport, carry): (PortId, &[u8]),
        mut frame: Frame<'_>,
        packets: u32,
    ) {
        if let Some(bytes) = self.delivered.get_mut(inport.index()) {
            *bytes += frame.bytes.len() as u64;
        }
        let macs = self.gateway.as_ref().and_then(|gateway| gateway.addresses(frame.bytes, inport));
        let head = macs.as_ref().map_or(&[][..], |macs| macs);
        frame.bytes = &frame.bytes[head.len()..];
        self.tap(now, false, head, frame);
        self.send(now, head, frame, packets, carry);
    }

    /// Sends a packet to the next switch. Its offload travels in the SNAP header, unseen by the kernel.
    #[inline]
    pub fn pass_on(&mut self, now: u64, header: &Header, carry: &[u8], bytes: &[u8], scratch: &mut Scratch) {
        let offload = Offload(header.offload);
        // Loss and rate limits apply to each packet by itself.
        let fits = self.outward.is_none()
            && !self.has_qdisc
            && Header::LENGTH + carry.len() + bytes.len() <= self.longest;
        if fits || !offload.is_segmented() {
            return self.pass_whole(now, header, carry, bytes, &mut scratch.head);
        }
        scratch.pieces.clear();
        if !scratch.pieces.cut(Frame { bytes, offload }) {
            self.counts.uncut += u64::from(packets(header));
        }
        for piece in scratch.pieces.iter() {
            let header = Header { segments: 1, offload: piece.offload.0, ..*header };
            self.pass_whole(now, &header, carry, piece.bytes, &mut scratch.head);
        }
    }

    #[inline]
    fn pass_whole(&mut self, now: u64, header: &Header, carry: &[u8], bytes: &[u8], head: &mut Vec<u8>) {
        head.clear();
        header.write(carry, head);
        let frame = Frame { bytes, offload: Offload::NONE };
        self.tap(now, false, head, frame);
        self.send(now, head, frame, packets(header), carry);
    }

    /// The totals with those of the port's two halves.
    fn of_ports(&mut self, receiver: &mut dyn Receiver) -> WireCounts {
        WireCounts {
            overrun: self.counts.overrun + receiver.lost(),
            undescribed: self.counts.undescribed + receiver.undescribed(),
            sent: self.counts.sent.plus(self.sender.sent()),
            ..self.counts
        }
    }

    /// The totals, given the receiving half.
    pub fn totals(&mut self, now: u64, receiver: &mut dyn Receiver) -> WireCounts {
        let mut counts = self.of_ports(receiver);
        counts.sent.bytes = counts.sent.bytes.saturating_sub(self.beaten);
        for (shaper, tally) in
            [(&mut self.outward, &mut counts.outward), (&mut self.inward, &mut counts.inward)]
        {
            shaper.iter_mut().for_each(|shaper| tally.get_or_insert_default().add(&shaper.tally(now)));
        }
        counts
    }
}
