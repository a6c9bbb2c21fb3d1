//! One copy's part of the protocol: what it does with a packet, with a ticket, and when time passes.

use super::fill::Fill;
use super::stream::{LONGEST, Stream, Unit};
use super::ticket::{Kind, Ticket, Word};
use crate::table::{Table, apply};
use snapnet_bytecode::{Header, PortId, SwitchId, VisitId};
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

/// The most words that ride with a packet, and that a frame of their own takes. Such a frame fits an MTU of 1,500.
const RIDING: u64 = 32;
const PIECE: u64 = 160;
/// The last copy reports after this many words, if no tick has come first.
const REPORTED: u64 = 2048;
/// The most pieces that are sent again for one request, and the most gaps that one tick asks for.
const RESENT: u64 = 64;
const ASKED: usize = 16;
/// The most bytes of packets that wait for writes.
const MOST_HELD: usize = 16 << 20;
/// Without progress, the ticks between two tries double up to this.
const SLOWEST: u32 = 16;

/// Takes what a copy sends: a header, the carried values and the packet's own frame, if any.
pub(crate) trait Output {
    fn send(&mut self, header: &Header, carry: &[u8], frame: &[u8]);
}

/// A copy's place in its chain.
#[derive(Clone, Copy)]
pub(super) struct Seat {
    pub(super) plan: u32,
    pub(super) set: u32,
    /// It changes whenever the chain does. A ticket of another epoch is refused.
    pub(super) epoch: u32,
    pub(super) before: Option<SwitchId>,
    pub(super) after: Option<SwitchId>,
}

/// A packet that waits until the stream has been applied up to `needs`. Its header is the one that it goes on with.
struct Held {
    needs: u64,
    header: Header,
    carry: Vec<u8>,
    frame: Vec<u8>,
}

pub(super) struct Node {
    pub(super) tables: Vec<Arc<Table>>,
    /// For each table, whether it may lack entries that were written before this copy was made.
    pub(super) is_partial: Vec<bool>,
    pub(super) stream: Stream,
    pub(super) fill: Fill,
    /// How far the stream has been sent on, and how far it has been reported as safe.
    pub(super) sent: u64,
    reported: u64,
    held: VecDeque<Held>,
    held_bytes: usize,
    /// The latest time of any write.
    clock: u64,
    /// How far the stream was received and safe at the last tick, and for how many ticks it has been so.
    progress: (u64, u64),
    stalled: u32,
    carry: Vec<u8>,
}

impl Node {
    pub(super) fn new(tables: Vec<Arc<Table>>) -> Node {
        let (stream, fill, sent, reported, held, held_bytes, clock, progress, stalled, carry) =
            Default::default();
        let is_partial = vec![false; tables.len()];
        Node {
            tables,
            is_partial,
            stream,
            fill,
            sent,
            reported,
            held,
            held_bytes,
            clock,
            progress,
            stalled,
            carry,
        }
    }

    /// Whether the first copy should take no more packets until the others have caught up.
    pub(super) fn is_far_ahead(&self) -> bool {
        self.stream.end() - self.stream.safe() > LONGEST as u64
    }

    /// The headers of the packets that wait.
    pub(super) fn held(&self) -> impl ExactSizeIterator<Item = &Header> {
        self.held.iter().map(|held| &held.header)
    }

    /// Gives up the packets that wait and the words that are not applied, and gives the packets' headers.
    pub(super) fn abandon(&mut self) -> Vec<Header> {
        self.stream.cut();
        (self.held_bytes, self.sent, self.reported, self.stalled) = (0, self.stream.end(), 0, 0);
        self.held.drain(..).map(|held| held.header).collect()
    }

    /// Takes the writes that packets have made here, at the first copy.
    pub(super) fn append(&mut self, records: &[u64], now: u64) {
        if !records.is_empty() {
            self.stream.append(Unit::Steps, now, records);
        }
    }

    /// Applies records at a later copy.
    pub(super) fn apply(&mut self, records: &[u64], now: u64) {
        self.clock = self.clock.max(now);
        apply(&self.tables, records, self.clock);
    }

    /// Takes a piece of the stream, and applies what that makes whole. Gives a new gap, and whether to report at once.
    pub(super) fn take(
        &mut self,
        start: u64,
        words: impl ExactSizeIterator<Item = u64>,
    ) -> (Option<Range<u64>>, bool) {
        let (mut stream, mut is_awaited) = (std::mem::take(&mut self.stream), false);
        let gap = stream.receive(start, words);
        stream.take_units(|unit, argument, records| {
            is_awaited |= unit != Unit::Steps;
            if matches!(unit, Unit::Steps | Unit::Fill) {
                self.apply(records, argument);
            } else if let Some(table) = self.tables.get(argument as usize) {
                (unit == Unit::Cleared).then(|| table.clear());
                self.is_partial[argument as usize] = false;
            }
        });
        self.stream = stream;
        (gap, is_awaited)
    }

    /// Sends a packet on that has seen the stream up to `needs`: to the next copy, or from the last on its own way.
    pub(super) fn escort(
        &mut self,
        seat: Seat,
        needs: u64,
        (header, carry, frame): (&Header, &[u8], &[u8]),
        out: &mut impl Output,
    ) {
        let Some(next) = seat.after else { return out.send(header, carry, frame) };
        self.send_writes(seat, RIDING, out);
        let offset = std::mem::replace(&mut self.sent, self.stream.end());
        let ticket =
            Ticket { needs, visit: header.visit, target: header.target, ..seat.ticket(Kind::Packet, offset) };
        carry.clone_into(&mut self.carry);
        ticket.write(self.stream.words(offset..self.sent), &mut self.carry);
        out.send(
            &Header { visit: VisitId::COPY, target: next, segments: header.segments.max(1), ..*header },
            &self.carry,
            frame,
        );
    }

    /// Sends the writes that have not been sent in frames of their own, until no more than `left` words are.
    pub(super) fn send_writes(&mut self, seat: Seat, left: u64, out: &mut impl Output) {
        self.sent = self.sent.max(self.stream.safe());
        while self.stream.end() - self.sent > left {
            let piece = self.sent..self.stream.end().min(self.sent + PIECE);
            self.sent = piece.end;
            self.tell(seat, Kind::Writes, piece, out);
        }
    }

    /// Sends a frame that holds no packet.
    fn tell(&mut self, seat: Seat, kind: Kind, range: Range<u64>, out: &mut impl Output) {
        let (to, words) =
            if kind == Kind::Writes { (seat.after, range.clone()) } else { (seat.before, 0..0) };
        let Some(target) = to else { return };
        self.carry.clear();
        Ticket { needs: range.end, ..seat.ticket(kind, range.start) }
            .write(self.stream.words(words), &mut self.carry);
        let header = Header {
            plan: seat.plan,
            visit: VisitId::COPY,
            target,
            segments: 0,
            ..Header::at_port(PortId(0))
        };
        out.send(&header, &self.carry, &[]);
    }

    fn report(&mut self, seat: Seat, out: &mut impl Output) {
        self.reported = self.stream.safe();
        self.tell(seat, Kind::Safe, self.reported..0, out);
    }

    /// Takes a frame of this epoch. False if its packet had to be dropped.
    pub(super) fn receive(
        &mut self,
        seat: Seat,
        (ticket, words): (Ticket, &[Word]),
        (header, carry, frame): (&Header, &[u8], &[u8]),
        out: &mut impl Output,
    ) -> bool {
        let Ticket { kind, offset, needs, visit, target, .. } = ticket;
        match kind {
            Kind::Safe => _ = self.stream.trim(offset).then(|| self.report(seat, out)),
            Kind::Lacks => {
                let lacking = offset.max(self.stream.safe())..needs.min(self.stream.end());
                for start in lacking.clone().step_by(PIECE as usize).take(RESENT as usize) {
                    self.tell(seat, Kind::Writes, start..lacking.end.min(start + PIECE), out);
                }
            }
            // The first copy takes writes from no other.
            _ if seat.before.is_none() => return false,
            Kind::Packet | Kind::Writes => {
                let (gap, is_awaited) = self.take(offset, words.iter().map(|word| u64::from_be_bytes(*word)));
                gap.into_iter().for_each(|gap| self.tell(seat, Kind::Lacks, gap, out));
                self.release(seat, out);
                let header = Header { visit, target, ..*header };
                let is_kept = kind == Kind::Writes || self.admit(seat, needs, (&header, carry, frame), out);
                self.send_writes(seat, 0, out);
                let is_question = kind == Kind::Writes && words.is_empty();
                let is_due =
                    seat.after.is_none() && (is_awaited || self.stream.safe() >= self.reported + REPORTED);
                (is_question || is_due).then(|| self.report(seat, out));
                return is_kept;
            }
        }
        true
    }

    /// A packet waits behind any others, so that a flow keeps its order.
    fn admit(
        &mut self,
        seat: Seat,
        needs: u64,
        packet @ (header, carry, frame): (&Header, &[u8], &[u8]),
        out: &mut impl Output,
    ) -> bool {
        if self.held.is_empty() && needs <= self.stream.end() {
            self.escort(seat, needs, packet, out);
        } else if self.held_bytes < MOST_HELD {
            self.held_bytes += Header::LENGTH + carry.len() + frame.len();
            self.held.push_back(Held {
                needs,
                header: *header,
                carry: carry.to_vec(),
                frame: frame.to_vec(),
            });
        } else {
            return false;
        }
        true
    }

    /// Lets the packets go on whose writes are here.
    fn release(&mut self, seat: Seat, out: &mut impl Output) {
        let end = self.stream.end();
        seat.after.is_none().then(|| self.stream.trim(end));
        while let Some(Held { needs, header, carry, frame }) =
            self.held.pop_front_if(|held| held.needs <= end)
        {
            self.held_bytes -= Header::LENGTH + carry.len() + frame.len();
            self.escort(seat, needs, (&header, &carry, &frame), out);
        }
    }

    /// Sends a new copy some more entries, if it has taken the last ones.
    pub(super) fn go_on_filling(&mut self, seat: Seat, now: u64, out: &mut impl Output) {
        if self.fill.advance(&self.tables, now, &mut self.stream) {
            self.send_writes(seat, 0, out);
        }
    }

    /// Makes up for lost frames. A copy that has nothing under way sends nothing.
    pub(super) fn tick(&mut self, seat: Seat, out: &mut impl Output) {
        self.release(seat, out);
        (self.stream.safe() > self.reported).then(|| self.report(seat, out));
        let progress = (self.stream.received(), self.stream.safe());
        let before = std::mem::replace(&mut self.progress, progress);
        let is_waiting = self.stream.safe() < self.stream.end() && before.1 == progress.1;
        let gaps = Vec::from_iter(self.stream.gaps().take(ASKED).filter(|_| before.0 == progress.0));
        self.stalled = if is_waiting || !gaps.is_empty() { self.stalled.wrapping_add(1) } else { 0 };
        if self.stalled.is_power_of_two() || self.stalled.is_multiple_of(SLOWEST) {
            gaps.into_iter().for_each(|gap| self.tell(seat, Kind::Lacks, gap, out));
            if is_waiting {
                self.send_writes(seat, 0, out);
                self.tell(seat, Kind::Writes, self.sent..self.sent, out);
            }
        }
    }
}

impl Seat {
    fn ticket(self, kind: Kind, offset: u64) -> Ticket {
        Ticket {
            kind,
            set: self.set,
            epoch: self.epoch,
            offset,
            needs: 0,
            visit: VisitId::NONE,
            target: SwitchId(0),
        }
    }
}
