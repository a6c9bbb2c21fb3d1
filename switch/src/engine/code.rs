//! Verified bytecode, prepared for running: constants are cells, jumps are followed, cases are arranged
//! for look-up, and each atomic section knows the locks that it can need.

use super::cases::Cases;
use super::column::Column;
use super::translated::Native;
use super::{Cell, Kind};
use crate::cell::Home;
use crate::table::{Store, Table};
use snapnet_bytecode::{
    Field, FieldSet, Instruction, KeyId, Logger, Map, Operand, Operator, Pattern, Pc, Register, Slice,
    SwitchProgram, Value, VisitId,
};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Clone, Copy)]
pub(super) enum Source {
    Register(Register),
    Constant(Cell),
}

impl Source {
    #[inline(always)]
    pub(super) fn cell(self, columns: &[Column], lane: usize) -> Cell {
        match self {
            Source::Register(register) => columns[register.index()].get(lane),
            Source::Constant(cell) => cell,
        }
    }
}

/// An instruction that only computes a register.
pub(super) enum Formula {
    Move(Source),
    Equal(Source, Source),
    Less(Source, Source),
    Match(Source, Arc<Pattern>),
    Sum {
        left: Source,
        right: Source,
        subtract: bool,
    },
    Hash(Box<[Source]>, u64),
    Pack(Box<[Source]>),
    /// An operator with one operand has it on both sides.
    Apply(Operator, Source, Source),
    Lookup(Source, Arc<Map>),
}

/// What is done to an entry.
#[derive(Clone, Copy)]
pub(super) enum Update {
    Load(Register),
    Store(Source),
    Add(Source),
}

/// An instruction that touches state.
pub(super) struct StateOp {
    pub(super) update: Update,
    pub(super) key: KeyId,
    /// The position of the key's store among its section's, and of the variable among the store's.
    pub(super) store: usize,
    pub(super) variable: usize,
    /// For a write to a replicated table, that table's position in its set.
    pub(super) copied: Option<u16>,
    /// Its position among the section's [`Section::starts`], if it is one.
    pub(super) start: u32,
    /// The keys that a packet can use from here to the section's end, each with its store's position, or
    /// `None` if that is not known here, because a key is made on the way or there are too many.
    pub(super) reach: Option<Box<[(usize, KeyId)]>>,
}

#[derive(Default)]
pub(super) struct Section {
    pub(super) end: Pc,
    /// The stores that the section uses, in the order in which they are locked.
    pub(super) stores: Box<[Arc<Store>]>,
    /// The accesses that can be a packet's first.
    pub(super) starts: Box<[Pc]>,
    /// The code from those on, if it was translated.
    pub(super) native: Option<Arc<Native>>,
}

/// A key register.
pub(super) struct KeyRegister {
    pub(super) store: Arc<Store>,
    /// Its parts, if they are the same wherever it is made. It is then made once a batch, for all its packets.
    pub(super) parts: Option<Box<[Source]>>,
}

/// Its tag is a byte of its own, which is quicker to read than one hidden in a field.
#[repr(u8)]
pub(super) enum Action {
    Nothing,
    Parse(Field),
    Clock(Register),
    Branch(Register, Box<Cases>),
    Compute(Register, Formula),
    Key(KeyId, Box<[Source]>),
    Atomic(Section),
    State(StateOp),
    Steer(Box<[(u16, VisitId)]>),
    Depart(Box<[Register]>),
    Log(Arc<Logger>, Box<[Source]>),
    Emit { outport: Source, edits: Box<[(Field, Source)]> },
    Halt,
}

/// Its size is a power of two, so that finding the next takes no multiplication.
#[repr(align(128))]
pub(super) struct Op {
    pub(super) action: Action,
    pub(super) next: Pc,
}

pub(crate) struct Code {
    pub(super) ops: Box<[Op]>,
    pub(super) keys: Box<[KeyRegister]>,
    /// For each register, the last instruction that reads it.
    pub(super) last_read: Box<[Pc]>,
    /// The bytes of constant texts and vectors.
    pub(super) constants: Vec<u8>,
    /// The header fields that the code reads from its ingress on, and from its other entries on. They are parsed for
    /// every packet of a batch that has such packets.
    pub(super) header_fields: [FieldSet; 2],
    /// The program's own fields, which are too.
    pub(super) own_fields: Box<[(Field, Slice)]>,
    /// Whether the code needs a packet's port, length or time.
    pub(super) needs_details: bool,
}

/// The most keys that [`StateOp::reach`] lists.
const MOST_REACHED: usize = 8;

/// For each key register, the one that stands for it, and its variable's positions in the store and among copies.
type Merged = [(KeyId, usize, Option<u16>)];

impl Code {
    /// `twins` is what [`twins`](super::twins) gives for the program.
    pub(crate) fn new(program: &SwitchProgram, tables: &[Arc<Table>], twins: &[Vec<KeyId>]) -> Code {
        let table = |key: KeyId| &tables[program.keys[key.index()].index()];
        let all_keys = || (0..=u16::MAX).map(KeyId).take(program.keys.len());
        let sets = program.replica_sets().filter(|set| set.shard.is_none_or(|home| home == program.switch));
        let copied: BTreeMap<&str, u16> = sets.flat_map(|set| set.variables().zip(0..)).collect();
        let place = |key| (key, table(key).position, copied.get(&*table(key).variable().name).copied());
        let mut merged: Vec<_> = all_keys().map(place).collect();
        for (twins, key) in twins.iter().flat_map(|twins| twins.iter().map(move |key| (twins, *key))) {
            let shares = |twin: &&KeyId| Arc::ptr_eq(&table(**twin).store, &table(key).store);
            merged[key.index()].0 = *twins.iter().find(shares).unwrap_or(&key);
        }
        let (fields, mut last_read) = (program.fields(), vec![Pc(0); program.registers.into()]);
        for (pc, instruction) in (0..).map(Pc).zip(&program.code) {
            instruction.sources().into_iter().for_each(|source| last_read[source.index()] = pc);
        }
        let mut code = Code {
            ops: Box::default(),
            keys: all_keys()
                .map(|key| KeyRegister { store: table(key).store.clone(), parts: None })
                .collect(),
            last_read: last_read.into(),
            constants: Vec::new(),
            header_fields: [
                header_fields(program, program.ingress),
                header_fields(program, program.entries.iter().map(|(_, pc)| *pc)),
            ],
            own_fields: program.own_fields().into(),
            needs_details: fields.contains(Field::Inport)
                || fields.contains(Field::Length)
                || program.needs_time(),
        };
        // Where each position leads once all that does nothing is passed. That never leaves a section.
        let mut landing: Vec<Pc> = (0..=program.code.len() as u32).map(Pc).collect();
        let ends: BTreeSet<Pc> = program.code.iter().filter_map(section_end).collect();
        for (at, instruction) in program.code.iter().enumerate().rev() {
            match instruction {
                _ if ends.contains(&Pc(at as u32)) => {}
                Instruction::Jump { to } => landing[at] = landing[to.index()],
                Instruction::Key { key, .. } if merged[key.index()].0 != *key => {
                    landing[at] = landing[at + 1]
                }
                _ => {}
            }
        }
        let lower = |(at, instruction): (usize, &Instruction)| Op {
            action: code.lower(instruction, &landing, &merged),
            next: landing[if let Instruction::Jump { to } = instruction { to.index() } else { at + 1 }],
        };
        code.ops = program.code.iter().enumerate().map(lower).collect();
        for (at, end) in sections(program) {
            code.plan_section(program, at, end);
        }
        code.find_constant_parts(program);
        code
    }

    /// How many sections run as native code.
    pub(crate) fn native_sections(&self) -> usize {
        self.ops
            .iter()
            .filter(|op| matches!(&op.action, Action::Atomic(Section { native: Some(_), .. })))
            .count()
    }

    fn source(&mut self, operand: &Operand) -> Source {
        let start = self.constants.len();
        let kind = match operand {
            Operand::Register(register) => return Source::Register(*register),
            Operand::Constant(Value::Text(text)) => {
                self.constants.extend_from_slice(text);
                Kind::Text
            }
            Operand::Constant(vector @ Value::Vector(_)) => {
                vector.encode(&mut self.constants);
                Kind::Vector
            }
            Operand::Constant(small) => return Source::Constant(Cell::of_small(small)),
        };
        Source::Constant(Cell::bytes(kind, Home::Constants, start, self.constants.len() - start))
    }

    fn sources(&mut self, operands: &[Operand]) -> Box<[Source]> {
        operands.iter().map(|operand| self.source(operand)).collect()
    }

    fn lower(&mut self, instruction: &Instruction, landing: &[Pc], merged: &Merged) -> Action {
        use Instruction as I;
        let state = |key: &KeyId, update| {
            let (key, variable, copied) = merged[key.index()];
            let copied = copied.filter(|_| !matches!(update, Update::Load(_)));
            Action::State(StateOp { update, key, store: 0, variable, copied, start: 0, reach: None })
        };
        match instruction {
            I::Parse { field } => Action::Parse(*field),
            I::Branch { value, cases } => {
                let cases: Vec<_> =
                    cases.iter().map(|(start, to)| (start.clone(), landing[to.index()])).collect();
                Action::Branch(*value, Box::new(Cases::new(&cases)))
            }
            I::Jump { .. } | I::Declare { .. } | I::Replicate { .. } => Action::Nothing,
            I::Move { to, from } => Action::Compute(*to, Formula::Move(self.source(from))),
            I::Equal { to, left, right } => {
                Action::Compute(*to, Formula::Equal(self.source(left), self.source(right)))
            }
            I::Less { to, left, right } => {
                Action::Compute(*to, Formula::Less(self.source(left), self.source(right)))
            }
            I::Match { to, text, pattern } => {
                Action::Compute(*to, Formula::Match(self.source(text), pattern.clone()))
            }
            I::Sum { to, left, right, subtract } => {
                let (left, right) = (self.source(left), self.source(right));
                Action::Compute(*to, Formula::Sum { left, right, subtract: *subtract })
            }
            I::Hash { to, parts, modulus } => {
                Action::Compute(*to, Formula::Hash(self.sources(parts), *modulus))
            }
            I::Apply { to, operator, operands } => {
                let operands = self.sources(operands);
                Action::Compute(*to, Formula::Apply(*operator, operands[0], operands[operands.len() - 1]))
            }
            I::Lookup { to, map, key } => {
                Action::Compute(*to, Formula::Lookup(self.source(key), map.clone()))
            }
            I::Clock { to } => Action::Clock(*to),
            I::Pack { to, parts } => Action::Compute(*to, Formula::Pack(self.sources(parts))),
            I::Key { key, .. } if merged[key.index()].0 != *key => Action::Nothing,
            I::Key { key, parts } => Action::Key(*key, self.sources(parts)),
            I::Atomic { end } => Action::Atomic(Section { end: *end, ..Section::default() }),
            I::Load { to, key } => state(key, Update::Load(*to)),
            I::Store { key, value } => state(key, Update::Store(self.source(value))),
            I::Add { key, amount } => state(key, Update::Add(self.source(amount))),
            I::Steer { choices } => Action::Steer(choices.clone()),
            I::Depart { carry } => Action::Depart(carry.clone()),
            I::Emit { outport, edits } => Action::Emit {
                outport: self.source(outport),
                edits: edits.iter().map(|(field, value)| (*field, self.source(value))).collect(),
            },
            I::Log { logger, values } => Action::Log(logger.clone(), self.sources(values)),
            I::Halt => Action::Halt,
        }
    }

    /// Fills in the stores and the starts of the section at `start`, and what each access in it can reach.
    fn plan_section(&mut self, program: &SwitchProgram, start: usize, end: Pc) {
        let body = start + 1..end.index();
        let key_at = |op: &Op| if let Action::State(op) = &op.action { Some(op.key) } else { None };
        let store_of = |key: KeyId| &self.keys[key.index()].store;
        let mut stores: Vec<Arc<Store>> =
            self.ops[body.clone()].iter().filter_map(key_at).map(store_of).cloned().collect();
        stores.sort_by_key(|store| store.rank);
        stores.dedup_by_key(|store| store.rank);
        let position = |key: KeyId| stores.partition_point(|store| store.rank < store_of(key).rank);
        let successors = |at: usize| program.code[at].successors(Pc(at as u32)).into_iter().map(Pc::index);

        let mut reach: Vec<Option<BTreeSet<KeyId>>> = vec![Some(BTreeSet::new()); body.len() + 1];
        for at in body.clone().rev() {
            let own: BTreeSet<KeyId> = key_at(&self.ops[at]).into_iter().collect();
            let keys =
                successors(at).try_fold(own, |keys, next| Some(&keys | reach[next - body.start].as_ref()?));
            let makes_key = matches!(self.ops[at].action, Action::Key(..));
            let keys = keys.filter(|keys| keys.len() <= MOST_REACHED && !makes_key);
            if let Action::State(op) = &mut self.ops[at].action {
                op.store = position(op.key);
                op.reach = keys.as_ref().map(|keys| keys.iter().map(|key| (position(*key), *key)).collect());
            }
            reach[at - body.start] = keys;
        }
        let (mut together, mut starts) = (BTreeSet::from([body.start]), Vec::new());
        while let Some(at) = together.pop_first().filter(|at| body.contains(at)) {
            if let Action::State(op) = &mut self.ops[at].action {
                op.start = starts.len() as u32;
                starts.push(Pc(at as u32));
            } else {
                together.extend(successors(at));
            }
        }
        let section = Section { end, stores: stores.into(), starts: starts.into(), native: None };
        self.ops[start].action = Action::Atomic(section);
    }

    /// Finds the key registers that one section alone makes, always from the same values.
    fn find_constant_parts(&mut self, program: &SwitchProgram) {
        let mut section_of = vec![None; program.code.len()];
        let mut written = BTreeSet::new();
        for (start, end) in sections(program) {
            section_of[start..end.index()].fill(Some(start));
            let body = program.code[start..end.index()].iter();
            written.extend(body.filter_map(Instruction::destination).map(|register| (start, register)));
        }
        let mut made: BTreeMap<KeyId, Option<(usize, &[Operand])>> = BTreeMap::new();
        for (instruction, section) in program.code.iter().zip(section_of) {
            if let Instruction::Key { key, parts } = instruction {
                let is_steady = |start: &usize| {
                    !instruction.sources().iter().any(|part| written.contains(&(*start, *part)))
                };
                let here = section.filter(is_steady).map(|start| (start, &parts[..]));
                made.entry(*key).or_insert(here).take_if(|before| Some(*before) != here);
            }
        }
        for (key, made) in made {
            self.keys[key.index()].parts = made.map(|(_, parts)| self.sources(parts));
        }
    }
}

/// The header fields that the code reads from some places on.
fn header_fields(program: &SwitchProgram, starts: impl IntoIterator<Item = Pc>) -> FieldSet {
    let (mut is_reached, mut read) = (vec![false; program.code.len()], Vec::new());
    starts.into_iter().for_each(|pc| is_reached[pc.index()] = true);
    for (pc, instruction) in (0..).map(Pc).zip(&program.code) {
        if is_reached[pc.index()] {
            instruction.successors(pc).into_iter().for_each(|next| is_reached[next.index()] = true);
            read.extend(instruction.sources());
        }
    }
    let fields = read.into_iter().filter_map(|register| Field::EVERY.get(register.index()).copied());
    fields.filter(|field| !field.is_in_payload()).collect()
}

/// Where each section starts and ends.
pub(super) fn sections(program: &SwitchProgram) -> impl Iterator<Item = (usize, Pc)> {
    program.code.iter().enumerate().filter_map(|(at, instruction)| Some((at, section_end(instruction)?)))
}

fn section_end(instruction: &Instruction) -> Option<Pc> {
    if let Instruction::Atomic { end } = instruction { Some(*end) } else { None }
}
