//! The engine, which takes a batch of packets through a switch's code.
//!
//! The batch goes together, an instruction at a time (`run`), except through the part of an atomic section that
//! touches state. There each packet goes alone (`section`), in native code (`native`) or interpreted (`step`).

mod agenda;
mod cases;
mod code;
mod column;
mod compute;
pub mod copies;
mod events;
mod hash;
mod heads;
mod keys;
mod native;
mod parked;
mod parse;
mod radix;
mod registers;
mod run;
mod section;
mod step;
mod switch;
mod translated;
mod twins;
mod vectors;
mod verdict;

pub(crate) use crate::cell::BATCH;
pub use switch::{Next, Switch, use_native_code};
pub use verdict::{Burst, Departure, Verdicts};

use crate::cell::{Cell, Kind};
use crate::drop_reason::DropReason;
use crate::packet::flow_hash;
use column::{Column, blend};
pub(crate) use column::{Lanes, each};
use registers::Registers;
use snapnet_bytecode::{Field, FieldSet, Header, Register, VisitId};
use vectors::Vectors;

/// A packet as it comes to the engine.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    /// The Ethernet frame as it entered the network, without a SNAP header.
    pub frame: &'a [u8],
    /// The frame's length on the wire, which is more than `frame` has if a capture cut it off.
    pub length: u32,
    /// The time in nanoseconds, by which entries expire. It should not go back.
    pub time: u64,
    /// Its SNAP header, or [`Header::at_port`].
    pub header: Header,
    /// The values that came after the header.
    pub carry: &'a [u8],
}

const NO_BYTES: [&[u8]; BATCH] = [&[]; BATCH];

/// What stays outside the engine of the packets that it was given.
struct Batch<'a> {
    frames: &'a [&'a [u8]; BATCH],
    carries: &'a [&'a [u8]; BATCH],
    count: usize,
    /// The packets that came from another switch, and those of them that carry values.
    visiting: Lanes,
    carrying: Lanes,
}

/// One thread's working memory for running code. It serves any number of switches, and allocates only
/// when it meets a larger program or longer texts than before.
pub struct Engine {
    vectors: Vectors,
    columns: Vec<Column>,
    arena: Vec<u8>,
    scratch: Vec<u8>,
    times: [u64; BATCH],
    visits: [u32; BATCH],
    agenda: agenda::Agenda,
    parser: parse::Parser,
    keys: keys::Keys,
    parked: parked::Parked,
    verdicts: Verdicts,
    /// The addresses that a scout notes.
    noted: [usize; translated::NOTED],
}

impl Default for Engine {
    fn default() -> Engine {
        Engine::new()
    }
}

impl Engine {
    /// An engine that has run nothing yet.
    pub fn new() -> Engine {
        Engine {
            vectors: Vectors::detect(),
            columns: vec![Column::NULL; Register::FIRST_FREE.index()],
            arena: Vec::new(),
            scratch: Vec::new(),
            times: [0; BATCH],
            visits: [0; BATCH],
            agenda: agenda::Agenda::default(),
            parser: parse::Parser::default(),
            keys: keys::Keys::default(),
            parked: parked::Parked::NONE,
            verdicts: Verdicts::new(),
            noted: [0; _],
        }
    }

    /// Runs packets for which [`Switch::forward`] says [`Next::Run`](crate::Next::Run). The effect on state
    /// is that of taking them one at a time. Those past the first [`BATCH`] are not taken.
    #[inline(always)]
    pub fn run<'a>(&mut self, switch: &Switch, packets: impl IntoIterator<Item = Packet<'a>>) -> &Verdicts {
        self.vectors.run(
            #[inline(always)]
            |_| {
                let (mut frames, mut carries) = (NO_BYTES, None);
                let (mut count, mut visiting, mut carrying) = (0, 0, 0);
                let Ok([inports, lengths]) =
                    self.columns.get_disjoint_mut([Field::Inport as usize, Field::Length as usize])
                else {
                    unreachable!("every field has a column")
                };
                (self.visits, self.verdicts.flows) = ([VisitId::NONE.0; BATCH], [0; BATCH]);
                let needs_details = switch.code.needs_details;
                for (lane, packet) in (0..BATCH).zip(packets) {
                    frames[lane] = packet.frame;
                    self.parser.heads.take(lane, packet.frame);
                    if needs_details {
                        inports.low[lane] = packet.header.inport.0.into();
                        lengths.low[lane] = packet.length.into();
                        self.times[lane] = packet.time;
                    }
                    if packet.header.visit != VisitId::INGRESS {
                        (self.visits[lane], self.verdicts.flows[lane]) =
                            (packet.header.visit.0, packet.header.flow);
                        visiting |= 1 << lane;
                        if !packet.carry.is_empty() {
                            std::hint::cold_path();
                            carries.get_or_insert(NO_BYTES)[lane] = packet.carry;
                            carrying |= 1 << lane;
                        }
                    }
                    count = lane + 1;
                }
                (inports.kinds, lengths.kinds) = ([Kind::Int; BATCH], [Kind::Int; BATCH]);
                let carries = carries.as_ref().unwrap_or(&NO_BYTES);
                self.run_batch(switch, &Batch { frames: &frames, carries, count, visiting, carrying });
            },
        );
        &self.verdicts
    }

    #[inline(never)]
    fn run_batch(&mut self, switch: &Switch, batch: &Batch<'_>) {
        let Batch { frames, count, .. } = *batch;
        let (program, code) = (switch.program(), &*switch.code);
        self.verdicts.start(program.directory.plan);
        if count == 0 {
            return;
        } else if switch.is_down() {
            return self.verdicts.drop(Lanes::MAX >> (BATCH - count), DropReason::Crash);
        }
        if self.columns.len() < program.registers.into() {
            self.columns.resize(program.registers.into(), Column::NULL);
        }
        for column in &mut self.columns[Register::FIRST_FREE.index()..program.directory.carried.into()] {
            column.kinds = [Kind::Null; BATCH];
        }
        self.arena.clear();
        self.agenda.start(code.ops.len());
        self.keys.start(program.keys.len());
        let lanes = Lanes::MAX >> (BATCH - count);
        let needed = code.header_fields.into_iter().zip([lanes & !batch.visiting, batch.visiting]);
        let fields = needed
            .filter(|(_, lanes)| *lanes != 0)
            .fold(FieldSet::default(), |all, (fields, _)| all.union(fields));
        let mut run = run::Run {
            switch,
            fields,
            ops: &code.ops,
            registers: Registers {
                columns: &mut self.columns,
                arena: &mut self.arena,
                frames,
                constants: &code.constants,
            },
            times: &self.times,
            visits: &mut self.visits,
            agenda: &mut self.agenda,
            parser: &mut self.parser,
            keys: &mut self.keys,
            parked: &mut self.parked,
            verdicts: &mut self.verdicts,
            noted: &mut self.noted,
            scratch: &mut self.scratch,
        };
        self.vectors.run(
            #[inline(always)]
            |vectors| {
                run.admit(vectors, lanes, batch);
                run.parser.start(vectors, &mut run.registers, lanes, fields);
                if !code.own_fields.is_empty() {
                    run.parser.parse_own(&mut run.registers, &code.own_fields, lanes);
                }
                run.finish(vectors);
            },
        );
    }
}

impl run::Run<'_> {
    /// Puts each packet at its entry to the code, with what it carries in its registers.
    #[inline(always)]
    fn admit(&mut self, vectors: Vectors, lanes: Lanes, batch: &Batch<'_>) {
        let (program, entering) = (self.switch.program(), lanes & !batch.visiting);
        let mut malformed = 0;
        for lane in each(batch.carrying) {
            malformed |= Lanes::from(self.unpack(batch.carries[lane], lane).is_none()) << lane;
        }
        let mut left = batch.visiting & !malformed;
        while let Some(visit) = each(left).next().map(|lane| self.visits[lane]) {
            let alike = left & vectors.equal(self.visits, visit);
            left &= !alike;
            match self.switch.entry(VisitId(visit)) {
                Some((pc, then)) => {
                    blend(self.visits, alike, |_| then.0);
                    self.agenda.send(pc, alike);
                }
                None => malformed |= alike,
            }
        }
        match program.ingress {
            Some(pc) => self.agenda.send(pc, entering),
            None => malformed |= entering,
        }
        self.verdicts.drop(malformed, DropReason::MalformedHeader);
        for lane in each(if program.directory.splits { entering } else { 0 }) {
            let hash = flow_hash(self.registers.frames[lane]);
            self.verdicts.flows[lane] = (hash ^ hash >> 16) as u16;
        }
    }

    #[inline(never)]
    fn unpack(&mut self, mut carry: &[u8], lane: usize) -> Option<()> {
        let directory = &self.switch.program().directory;
        while !carry.is_empty() {
            let register = u16::from_be_bytes(carry.split_off(..2)?.try_into().ok()?);
            let cell = self.registers.decode(&mut carry).filter(|_| directory.carries(Register(register)))?;
            self.registers.columns[usize::from(register)].set(lane, cell);
        }
        Some(())
    }
}
