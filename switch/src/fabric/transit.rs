//! The medium of a fabric: a round's packets between one run of the engine and the next.
//!
//! A frame stays where it arrived. It crosses a link at once, and waits for state as one bit in a stop's queue.

use super::arrival::{Arrival, ROUND};
use super::notes::{Extras, Notes};
use super::switches::Fabric;
use super::watch::{Place, Watch};
use crate::drop_reason::DropReason;
use crate::engine::{Departure, Switch, Verdicts};
use crate::forwarder::{Medium, Parcel, Passage};
use crate::packet::{Checksum, Raw, edit, reshapes, rewrite};
use snapnet_bytecode::{Field, GroupId, Header, LinkId, Logged, PortId, SwitchId, Visit, VisitId};

/// Bytes that hold a frame's headers, with tags and options.
const HEADERS: usize = 160;

/// A switch's run of consecutive groups, with one bit for each packet of the round that waits for it.
struct Stop {
    switch: SwitchId,
    group: GroupId,
    waiting: [u64; ROUND / 64],
}

/// What the engine needs of a waiting packet's header.
#[derive(Clone, Copy, Default)]
struct Waiting {
    visit: VisitId,
    flow: u16,
    carry: Extras,
}

pub(super) struct Transit<'f> {
    fabric: &'f Fabric,
    stops: Vec<Stop>,
    /// For each visit, its stop.
    stop_of: Vec<usize>,
    waiting: Box<[Waiting; ROUND]>,
    /// The packets' lengths side by side, for counting the bytes on links.
    pub(super) lengths: Box<[u32; ROUND]>,
    carry: Vec<u8>,
    /// Room for a frame with its edits made.
    frame: Vec<u8>,
    /// Whether events are kept, and whether those of links too.
    watched: Option<bool>,
    notes: Notes,
    /// What the round's packets have logged, each with its packet, if that is wanted.
    pub(super) logged: Option<Vec<(usize, Logged)>>,
}

impl<'f> Transit<'f> {
    pub(super) fn new(fabric: &'f Fabric) -> Transit<'f> {
        let (visits, stop) = (&fabric.directory.visits, |visit: &Visit| (visit.group, visit.switch));
        let mut stops: Vec<_> = visits[1..].iter().map(stop).collect();
        stops.sort();
        stops.dedup();
        Transit {
            fabric,
            stop_of: visits.iter().map(|visit| stops.partition_point(|other| *other < stop(visit))).collect(),
            stops: stops.into_iter().map(|(group, switch)| Stop { switch, group, waiting: [0; _] }).collect(),
            waiting: Box::new([Waiting::default(); ROUND]),
            lengths: Box::new([0; ROUND]),
            carry: Vec::new(),
            frame: Vec::new(),
            watched: None,
            notes: Notes::new(),
            logged: None,
        }
    }

    pub(super) fn start_round(&mut self, watched: Option<bool>) {
        self.watched = watched;
        self.carry.clear();
    }

    pub(super) fn stops(&self) -> usize {
        self.stops.len()
    }

    /// Puts the packets that wait at a stop in `queue`, in order, and gives them with the stop's switch and first group.
    pub(super) fn take_waiting<'q>(
        &mut self,
        stop: usize,
        queue: &'q mut [u16; ROUND],
    ) -> (SwitchId, GroupId, &'q [u16]) {
        let mut count = 0;
        for (word, mut bits) in (0..).zip(std::mem::take(&mut self.stops[stop].waiting)) {
            while bits != 0 {
                queue[count % ROUND] = word * 64 + bits.trailing_zeros() as u16;
                count += 1;
                bits &= bits - 1;
            }
        }
        (self.stops[stop].switch, self.stops[stop].group, &queue[..count])
    }

    /// The header and the carried values of a packet that waits at a stop.
    #[inline(always)]
    pub(super) fn waiting(&self, index: usize, inport: PortId) -> (Header, &[u8]) {
        let Waiting { visit, flow, carry } = self.waiting[index];
        (
            Header { visit, flow, ..Header::at_port(inport) },
            if carry.is_empty() { &[] } else { carry.of(&self.carry) },
        )
    }

    /// The medium for a batch at a switch. `index_of` gives a lane's place in the round.
    #[inline(always)]
    pub(super) fn batch<'a, I: Fn(usize) -> usize>(
        &'a mut self,
        at: SwitchId,
        round: &'a [Arrival<'a>],
        index_of: I,
    ) -> Batch<'a, 'f, I> {
        Batch { transit: self, at, round, index_of }
    }

    pub(super) fn note_drop(&mut self, index: usize, at: SwitchId, reason: DropReason) {
        if self.watched.is_some() {
            self.notes.note(index, Place::Dropped(at, reason), &[]);
        }
    }

    /// Puts a packet's frame in `self.frame` with the edits made, and gives its length on the wire.
    #[inline(never)]
    fn edit(&mut self, arrival: &Arrival<'_>, edits: &[(Field, Raw<'static>)]) -> u32 {
        arrival.frame.clone_into(&mut self.frame);
        edit(&mut self.frame, arrival.length, edits, Checksum::Complete)
    }

    /// Reports the round's events. `first` is the position of the round among the packets that were pushed.
    pub(super) fn report(&mut self, round: &[Arrival<'_>], first: usize, watch: &mut Watch<'_>) {
        self.notes.report(round, first, watch);
    }
}

pub(super) struct Batch<'a, 'f, I> {
    transit: &'a mut Transit<'f>,
    at: SwitchId,
    round: &'a [Arrival<'a>],
    index_of: I,
}

impl<'f, I: Fn(usize) -> usize + Copy> Medium<'f> for Batch<'_, 'f, I> {
    #[inline(always)]
    fn takes_bursts(&self) -> bool {
        self.transit.watched != Some(true)
    }

    #[inline(always)]
    fn ignores_deliveries(&self) -> bool {
        self.transit.watched.is_none()
    }

    #[inline(always)]
    fn arrived(&self, lane: usize) -> (Header, u32) {
        (Header::at_port(self.round[(self.index_of)(lane)].inport), 1)
    }

    #[inline(always)]
    fn pack<'p, 'v: 'p>(
        &'p mut self,
        header: &'p Header,
        first: Departure<'v>,
        departures: impl Iterator<Item = Departure<'v>> + Clone,
    ) -> impl Parcel<'f> {
        let (transit, round, index_of) = (&mut *self.transit, self.round, self.index_of);
        let length = |departure: Departure<'_>| u64::from(transit.lengths[index_of(departure.lane) % ROUND]);
        let bytes = if header.target == self.at {
            0
        } else if reshapes(first.edits()) {
            let edited =
                |departure: Departure<'_>| transit.edit(&round[index_of(departure.lane)], departure.edits());
            departures.clone().map(edited).map(u64::from).sum()
        } else {
            departures.clone().map(length).sum()
        };
        Travellers { transit, round, index_of, header: *header, bytes, is_bare: first.is_bare(), departures }
    }

    #[inline(always)]
    fn finish(&mut self, verdicts: &Verdicts) {
        if let Some(logged) = &mut self.transit.logged {
            logged.extend(verdicts.events().into_iter().map(|(lane, event)| ((self.index_of)(lane), event)));
        }
        if self.transit.watched.is_some() {
            for (lane, reason) in verdicts.drops() {
                self.transit.note_drop((self.index_of)(lane), self.at, reason);
            }
        }
    }
}

/// Packets that go the same way. Where links are watched, they come alone.
struct Travellers<'a, 'f, I, D> {
    transit: &'a mut Transit<'f>,
    round: &'a [Arrival<'a>],
    index_of: I,
    /// The header of the first of them.
    header: Header,
    bytes: u64,
    is_bare: bool,
    departures: D,
}

impl<'v, I: Fn(usize) -> usize, D: Iterator<Item = Departure<'v>> + Clone> Travellers<'_, '_, I, D> {
    #[inline(always)]
    fn note(&mut self, place: Place) {
        self.transit
            .notes
            .note_all(self.departures.clone().map(|it| ((self.index_of)(it.lane), it.edits())), place);
    }
}

impl<'f, 'v, I, D> Parcel<'f> for Travellers<'_, 'f, I, D>
where
    I: Fn(usize) -> usize,
    D: Iterator<Item = Departure<'v>> + Clone,
{
    #[inline(always)]
    fn cross(&mut self, link: LinkId, _: SwitchId, to: SwitchId) -> Passage<(&'f Switch, u64)> {
        if self.transit.watched == Some(true) {
            for departure in self.departures.clone() {
                self.transit.notes.note_crossing(
                    (self.index_of)(departure.lane),
                    link,
                    &self.header,
                    departure,
                );
            }
        }
        Passage::Done((&self.transit.fabric.switches[to.index()], self.bytes))
    }

    #[inline(always)]
    fn deliver(&mut self, port: PortId) -> Passage<()> {
        if self.transit.watched.is_some() {
            self.note(Place::Port(port));
        } else if !self.is_bare {
            // Nobody looks at the frames, but a rate that left out the rewriting would not be a switch's.
            // A switch rewrites in place, so only the headers are copied.
            let mut headers = [0; HEADERS];
            for departure in self.departures.clone() {
                let arrival @ Arrival { frame, .. } = &self.round[(self.index_of)(departure.lane)];
                if reshapes(departure.edits()) {
                    std::hint::black_box(self.transit.edit(arrival, departure.edits()));
                    continue;
                }
                let headers = &mut headers[..frame.len().min(HEADERS)];
                headers.copy_from_slice(&frame[..headers.len()]);
                rewrite(headers, departure.edits(), Checksum::Complete);
                std::hint::black_box(headers);
            }
        }
        Passage::Done(())
    }

    #[inline(always)]
    fn wait(&mut self) {
        let Header { visit, flow, .. } = self.header;
        let Transit { stops, stop_of, waiting, carry, .. } = &mut *self.transit;
        let (stop, waiting) = (&mut stops[stop_of[visit.index()]], &mut **waiting);
        let mut enqueue = |departure: Departure<'_>, carry: Extras| {
            let index = (self.index_of)(departure.lane) % ROUND;
            stop.waiting[index / 64] |= 1 << (index % 64);
            waiting[index] = Waiting { visit, flow, carry };
        };
        match self.is_bare {
            true => self.departures.clone().for_each(|departure| enqueue(departure, Extras::default())),
            false => self.departures.clone().for_each(|it| enqueue(it, Extras::append(carry, it.carry()))),
        }
    }

    #[inline(always)]
    fn readdress(&mut self, header: &Header) {
        self.header = *header;
    }

    #[inline(always)]
    fn dropped(&mut self, at: SwitchId, reason: DropReason) {
        if self.transit.watched.is_some() {
            self.note(Place::Dropped(at, reason));
        }
    }
}
