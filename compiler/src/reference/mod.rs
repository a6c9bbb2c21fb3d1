//! The meaning of a policy, computed naively from its text as in Appendix A of the paper.
//!
//! This is the oracle for the compiler and the switch, so it shares nothing with them but the IR.
//! The paper gives each branch a copy of the store and merges the copies. Branches that do not race
//! touch no variable that another writes, so running them in turn on one store gives the same result.

mod events;
mod operators;
mod step;

pub use step::{Action, Input, Packet, Step};

use crate::ir::{Entry, Expr, Form, Local, Policy, Program, Test};
use crate::source::Span;
use snapnet_bytecode::{Field, Lifetime, Logged, Logger, State, Value, Variable, VariableId, stable_hash};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

type Key = Vec<Value>;

/// Two parallel uses of one variable, of which at least one writes.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("parallel branches race on variable {variable}")]
pub struct Race {
    /// The variable.
    pub variable: VariableId,
    /// The two entries.
    pub places: [Span; 2],
}

/// One big switch that runs a program a packet at a time.
#[derive(Clone, Debug)]
pub struct Evaluator {
    program: Program,
    tables: Vec<Table>,
    /// The latest time seen, in nanoseconds.
    clock: u64,
    events: Vec<Logged>,
}

impl Evaluator {
    /// An evaluator with empty state.
    pub fn new(program: &Program) -> Evaluator {
        Evaluator {
            program: program.clone(),
            tables: vec![Table::default(); program.variables.len()],
            clock: 0,
            events: Vec::new(),
        }
    }

    /// Runs the packet that has `fields`, and gives the set of packets that result, in order. Those whose
    /// `outport` is not a port are among them. `outport` starts as `null`. A race writes nothing.
    ///
    /// The packet reads its own writes as if tables had no bound. Afterwards the writes are applied in
    /// program order, and one that would add an entry to a full table is skipped.
    pub fn step(&mut self, fields: &dyn Fn(Field) -> Value, time_ns: u64) -> Result<Vec<Packet>, Race> {
        self.clock = self.clock.max(time_ns);
        for (table, declared) in self.tables.iter_mut().zip(&self.program.variables) {
            table.expire(&declared.variable, self.clock);
        }
        let (program, tables) = (&self.program, &self.tables);
        let stored = |id: VariableId, key: &[Value]| {
            tables[id.index()].get(&program.variables[id.index()].variable, key)
        };
        let mut run = Run::new(program, self.clock, fields, &stored);
        let packets = run.eval(&program.main, &Packet::new(), &mut Log::default())?;
        self.events = run.take_events(self.clock);
        for (variable, key, write) in run.writes {
            let (table, declared) =
                (&mut self.tables[variable.index()], &self.program.variables[variable.index()]);
            let value = write.apply(&table.get(&declared.variable, &key));
            table.set(&declared.variable, key, value, self.clock);
        }
        let leaving = |packet: Packet| packet.into_iter().filter(|(field, _)| !field.is_lent()).collect();
        Ok(packets.into_iter().map(leaving).collect())
    }

    /// Every variable, with its live entries.
    pub fn state(&self) -> State {
        let entries = |table: &Table| {
            table.entries.iter().map(|(key, (value, _))| (key.clone(), value.clone())).collect()
        };
        let named = self.program.variables.iter().zip(&self.tables);
        named.map(|(declared, table)| (declared.variable.name.clone(), entries(table))).collect()
    }

    /// The live entries of a variable, each with its value and the time of its last write.
    pub fn entries(&self, variable: VariableId) -> impl Iterator<Item = (&[Value], &Value, u64)> {
        self.tables[variable.index()].entries.iter().map(|(key, (value, time))| (&key[..], value, *time))
    }

    /// Writes an entry as a packet would have at that time, in order to start from some state.
    pub fn set(&mut self, variable: VariableId, key: Vec<Value>, value: Value, time_ns: u64) {
        self.tables[variable.index()].set(
            &self.program.variables[variable.index()].variable,
            key,
            value,
            time_ns,
        );
    }

    /// How many writes to a variable were skipped because its table was full.
    pub fn refused(&self, variable: VariableId) -> u64 {
        self.tables[variable.index()].refused
    }
}

/// The tests and writes that a packet with these fields meets, in order. `stored` gives the entries as the
/// packet finds them, and nothing is written back. The time is 0.
pub fn explain(
    program: &Program,
    fields: &dyn Fn(Field) -> Value,
    stored: &dyn Fn(VariableId, &[Value]) -> Value,
) -> Result<Vec<Step>, Race> {
    explain_at(program, 0, fields, stored)
}

/// As [`explain`], for a packet that enters at the time `now`, in nanoseconds.
pub fn explain_at(
    program: &Program,
    now: u64,
    fields: &dyn Fn(Field) -> Value,
    stored: &dyn Fn(VariableId, &[Value]) -> Value,
) -> Result<Vec<Step>, Race> {
    let mut run = Run { steps: Some(Vec::new()), ..Run::new(program, now, fields, stored) };
    run.eval(&program.main, &Packet::new(), &mut Log::default())?;
    Ok(run.steps.unwrap_or_default())
}

/// The live entries of a variable that are not at their default.
#[derive(Clone, Debug, Default)]
struct Table {
    /// Each value, with the time of its last write.
    entries: BTreeMap<Key, (Value, u64)>,
    /// The same entries from the oldest write on, if they expire.
    by_age: BTreeSet<(u64, Key)>,
    refused: u64,
}

impl Table {
    fn get(&self, variable: &Variable, key: &[Value]) -> Value {
        self.entries.get(key).map_or_else(|| variable.value.default_value(), |(value, _)| value.clone())
    }

    fn set(&mut self, variable: &Variable, key: Key, value: Value, now: u64) {
        if let Some((_, written)) = self.entries.remove(&key) {
            self.by_age.remove(&(written, key.clone()));
        }
        if value == variable.value.default_value() {
            return;
        }
        if self.entries.len() as u64 >= variable.capacity {
            self.refused += 1;
            return;
        }
        if variable.lifetime().is_some() {
            self.by_age.insert((now, key.clone()));
        }
        self.entries.insert(key, (value, now));
    }

    fn expire(&mut self, variable: &Variable, now: u64) {
        let Some(lifetime) = variable.lifetime() else { return };
        let (now, nanoseconds) = (u128::from(now), lifetime.longest().as_nanos());
        let has_ended = |written: u128| match lifetime {
            Lifetime::Window(_) => written / nanoseconds < now / nanoseconds,
            _ => now - written >= nanoseconds,
        };
        while let Some((written, key)) = self.by_age.first()
            && has_ended((*written).into())
        {
            self.entries.remove(key);
            self.by_age.pop_first();
        }
    }
}

#[derive(Debug)]
enum Write {
    Set(Value),
    Add(i64),
}

impl Write {
    fn apply(&self, old: &Value) -> Value {
        match self {
            Write::Set(value) => value.clone(),
            Write::Add(amount) => Value::Int(int(old).wrapping_add(*amount)),
        }
    }
}

/// The variables that a policy read and wrote, each with the first place.
#[derive(Debug, Default)]
struct Log {
    reads: BTreeMap<VariableId, Span>,
    writes: BTreeMap<VariableId, Span>,
}

impl Log {
    /// The paper's `consistent`.
    fn consistent(&self, other: &Log) -> Result<(), Race> {
        let pairs =
            [(&self.writes, &other.writes), (&self.writes, &other.reads), (&self.reads, &other.writes)];
        for (ours, theirs) in pairs {
            if let Some((variable, place)) = theirs.iter().find(|(variable, _)| ours.contains_key(variable)) {
                return Err(Race { variable: *variable, places: [ours[variable], *place] });
            }
        }
        Ok(())
    }

    fn extend(&mut self, other: Log) {
        for (ours, theirs) in [(&mut self.reads, other.reads), (&mut self.writes, other.writes)] {
            for (variable, place) in theirs {
                ours.entry(variable).or_insert(place);
            }
        }
    }
}

/// The evaluation of one input packet.
struct Run<'a> {
    program: &'a Program,
    stored: &'a dyn Fn(VariableId, &[Value]) -> Value,
    fields: &'a dyn Fn(Field) -> Value,
    now: u64,
    /// The names that are in force, each with its value.
    locals: Vec<(Arc<Local>, Value)>,
    /// The entries that this packet wrote, as it sees them.
    own: BTreeMap<(VariableId, Key), Value>,
    writes: Vec<(VariableId, Key, Write)>,
    /// The positions of those that were made by branches parallel to the current one.
    beside: Vec<Range<usize>>,
    events: Vec<(Arc<Logger>, Vec<Value>)>,
    /// What has happened so far, if anyone asked.
    steps: Option<Vec<Step>>,
    /// What the current step has read.
    inputs: Vec<Input>,
}

impl<'a> Run<'a> {
    fn new(
        program: &'a Program,
        now: u64,
        fields: &'a dyn Fn(Field) -> Value,
        stored: &'a dyn Fn(VariableId, &[Value]) -> Value,
    ) -> Run<'a> {
        Run {
            program,
            stored,
            fields,
            now,
            locals: Vec::new(),
            own: BTreeMap::new(),
            writes: Vec::new(),
            beside: Vec::new(),
            events: Vec::new(),
            steps: None,
            inputs: Vec::new(),
        }
    }

    fn note(&mut self, span: Span, packet: &Packet, action: impl FnOnce() -> Action) {
        if let Some(steps) = &mut self.steps {
            let inputs = std::mem::take(&mut self.inputs);
            steps.push(Step { span, packet: packet.clone(), inputs, action: action() });
        }
    }

    fn note_input(&mut self, input: impl FnOnce() -> Input) {
        if self.steps.is_some() {
            self.inputs.push(input());
        }
    }

    fn eval(&mut self, policy: &Policy, packet: &Packet, log: &mut Log) -> Result<BTreeSet<Packet>, Race> {
        let pass = |holds: bool| Ok(holds.then(|| packet.clone()).into_iter().collect());
        match &*policy.form {
            Form::Id => pass(true),
            Form::Drop => {
                self.note(policy.span, packet, || Action::Drop);
                pass(false)
            }
            Form::Test(test) => {
                let holds = self.holds(test, packet, log);
                self.note(policy.span, packet, || Action::Test(holds));
                pass(holds)
            }
            Form::Not(predicate) => {
                let holds = self.eval(predicate, packet, log)?.is_empty();
                // `a != b` is one test to its reader.
                if let (Form::Test(_), Some([.., step])) = (&*predicate.form, self.steps.as_deref_mut()) {
                    (step.span, step.action) = (policy.span, Action::Test(holds));
                }
                pass(holds)
            }
            Form::Let(local, expr, body) => {
                let value = self.value(expr, packet, log);
                self.note(local.span, packet, || Action::Name(local.name.clone(), value.clone()));
                self.locals.push((local.clone(), value));
                let packets = self.eval(body, packet, log);
                self.locals.pop();
                packets
            }
            Form::Atomic(body) => self.eval(body, packet, log),
            Form::Union(branches) => self.parallel(branches.iter().map(|branch| (branch, packet)), log),
            Form::Sequence(steps) => self.sequence(steps, packet, log),
            Form::Cases { arms, otherwise } => {
                for (condition, branch) in arms {
                    if !self.eval(condition, packet, log)?.is_empty() {
                        return self.eval(branch, packet, log);
                    }
                }
                self.eval(otherwise, packet, log)
            }
            Form::Assign(field, expr) => {
                let value = self.value(expr, packet, log);
                let changed = self.assign(packet, *field, value);
                let value = self.field(&changed, *field);
                self.note(policy.span, packet, || Action::Assign(*field, value));
                Ok([changed].into())
            }
            Form::Log(logger, values) => {
                self.record(policy.span, logger, values, packet);
                pass(true)
            }
            Form::Set(writes) => {
                let values: Vec<_> = writes.iter().map(|(_, expr)| self.value(expr, packet, log)).collect();
                let mut changed = packet.clone();
                for (&(field, _), value) in writes.iter().zip(values) {
                    let is_port = matches!(field, Field::SrcPort | Field::DstPort);
                    let write = if field.comes_and_goes() || is_port && self.program.sources.reassembles {
                        Run::with
                    } else {
                        Run::assign
                    };
                    changed = write(self, &changed, field, value);
                }
                // A reply has its step where it sets `outport`.
                self.inputs.clear();
                if let [(field @ Field::Tag1, _), ..] = writes[..] {
                    let value = self.field(&changed, field);
                    self.note(policy.span, packet, || Action::Assign(field, value));
                }
                Ok([changed].into())
            }
            Form::Flood => {
                self.note(policy.span, packet, || Action::Flood);
                let ports = self.program.ports.iter().map(|port| Value::Int(port.0.into()));
                let others = ports.filter(|port| *port != self.field(packet, Field::Inport));
                Ok(others.map(|port| self.assign(packet, Field::Outport, port)).collect())
            }
            Form::Store(entry, expr) | Form::Add(entry, expr) | Form::Subtract(entry, expr) => {
                let value = self.value(expr, packet, log);
                let write = match *policy.form {
                    Form::Add(..) => Write::Add(int(&value)),
                    Form::Subtract(..) => Write::Add(int(&value).wrapping_neg()),
                    _ => Write::Set(value),
                };
                self.write(policy.span, entry, write, packet, log);
                pass(true)
            }
        }
    }

    /// `p; q; r` is `(p; q); r`: each step takes the set of packets that the one before gave.
    fn sequence(
        &mut self,
        steps: &[Policy],
        packet: &Packet,
        log: &mut Log,
    ) -> Result<BTreeSet<Packet>, Race> {
        let mut packets = BTreeSet::from([packet.clone()]);
        for step in steps {
            packets = self.parallel(packets.iter().map(|copy| (step, copy)), log)?;
        }
        Ok(packets)
    }

    fn parallel<'p>(
        &mut self,
        branches: impl Iterator<Item = (&'p Policy, &'p Packet)>,
        log: &mut Log,
    ) -> Result<BTreeSet<Packet>, Race> {
        let (mut packets, mut earlier) = (BTreeSet::new(), Log::default());
        let first = self.writes.len();
        for (policy, packet) in branches {
            let mut own = Log::default();
            self.beside.push(first..self.writes.len());
            packets.extend(self.eval(policy, packet, &mut own)?);
            self.beside.pop();
            earlier.consistent(&own)?;
            earlier.extend(own);
        }
        log.extend(earlier);
        Ok(packets)
    }

    fn holds(&mut self, test: &Test, packet: &Packet, log: &mut Log) -> bool {
        let mut value = |expr| self.value(expr, packet, log);
        match test {
            Test::Equal(a, b) => value(a) == value(b),
            Test::Within(a, prefix) => {
                matches!(value(a), Value::Address(address) if prefix.contains(&address))
            }
            Test::Less(a, b) => matches!((value(a), value(b)), (Value::Int(a), Value::Int(b)) if a < b),
            Test::AtMost(a, b) => matches!((value(a), value(b)), (Value::Int(a), Value::Int(b)) if a <= b),
            Test::Matches(a, pattern) => matches!(value(a), Value::Text(text) if pattern.is_match(&text)),
        }
    }

    fn value(&mut self, expr: &Expr, packet: &Packet, log: &mut Log) -> Value {
        match expr {
            Expr::Constant(value) => value.clone(),
            Expr::Field(field) => {
                let value = self.field(packet, *field);
                self.note_input(|| Input::Field(*field, value.clone()));
                value
            }
            Expr::Vector(parts) => Value::Vector(self.values(parts, packet, log).into()),
            Expr::Apply(operator, operands) => {
                operators::apply(*operator, &self.values(operands, packet, log))
            }
            Expr::Lookup(key, map) => {
                let key = self.value(key, packet, log);
                let value = map.get(&key).clone();
                // Whether a set holds the key is the result of the test itself.
                if map.values()[0] == Value::Null {
                    self.note_input(|| Input::Named(format!("{map}[{key}]"), value.clone()));
                }
                value
            }
            Expr::Now => {
                let value = Value::Int(self.now.try_into().unwrap_or(i64::MAX));
                self.note_input(|| Input::Named("now".to_owned(), value.clone()));
                value
            }
            Expr::Local(local) => {
                let named = self.locals.iter().rfind(|(name, _)| Arc::ptr_eq(name, local));
                let value = named.map_or(Value::Null, |(_, value)| value.clone());
                self.note_input(|| Input::Named(local.name.clone(), value.clone()));
                value
            }
            Expr::Hash(parts, modulus) => {
                let mut bytes = Vec::new();
                self.values(parts, packet, log).iter().for_each(|part| part.encode(&mut bytes));
                Value::Int((stable_hash(&bytes) % modulus) as i64)
            }
            Expr::Entry(entry) => {
                log.reads.entry(entry.variable).or_insert(entry.span);
                let place = (entry.variable, self.key(entry, packet, log));
                let value = self.read(&place);
                self.note_input(|| Input::Entry(place.0, place.1, value.clone()));
                value
            }
        }
    }

    fn values(&mut self, exprs: &[Expr], packet: &Packet, log: &mut Log) -> Vec<Value> {
        exprs.iter().map(|expr| self.value(expr, packet, log)).collect()
    }

    fn key(&mut self, entry: &Entry, packet: &Packet, log: &mut Log) -> Key {
        let known = self.inputs.len();
        let key = self.values(&entry.key, packet, log);
        // A key shows its fields itself.
        let inputs = self.inputs.split_off(known);
        self.inputs.extend(inputs.into_iter().filter(|input| matches!(input, Input::Entry(..))));
        key
    }

    fn read(&self, place: &(VariableId, Key)) -> Value {
        self.own.get(place).cloned().unwrap_or_else(|| (self.stored)(place.0, &place.1))
    }

    fn write(&mut self, span: Span, entry: &Entry, write: Write, packet: &Packet, log: &mut Log) {
        log.writes.entry(entry.variable).or_insert(entry.span);
        let place = (entry.variable, self.key(entry, packet, log));
        let old = self.read(&place);
        let new = write.apply(&old);
        self.note(span, packet, || Action::Write {
            variable: place.0,
            key: place.1.clone(),
            old,
            new: new.clone(),
        });
        self.own.insert(place.clone(), new);
        self.writes.push((place.0, place.1, write));
    }

    fn input(&self, field: Field) -> Value {
        match field {
            Field::Outport => Value::Null,
            Field::Priority => Value::Int(0),
            _ => self.program.sources.read_field(field, self.fields),
        }
    }

    fn field(&self, packet: &Packet, field: Field) -> Value {
        let bit = Field::TCP_FLAGS.into_iter().find(|(flag, _)| *flag == field);
        if let (Some((_, bit)), Some(flags)) = (bit, packet.get(&Field::TcpFlags)) {
            return Value::Bool(int(flags) & i64::from(bit) != 0);
        }
        packet.get(&field).cloned().unwrap_or_else(|| self.input(field))
    }

    fn assign(&self, packet: &Packet, field: Field, value: Value) -> Packet {
        let own = self.program.sources.own_field(field);
        let takes = match (&self.field(packet, field), &value) {
            (_, Value::Int(_)) if field == Field::Outport => true,
            (Value::Null, _) | (_, Value::Null) => false,
            (Value::Address(old), Value::Address(new)) => old.is_ipv4() == new.is_ipv4(),
            (_, Value::Int(int)) if field == Field::TcpFlags => int & !i64::from(Field::TCP_FLAG_MASK) == 0,
            (_, Value::Int(int)) => match own {
                Some(own) => own.slice.values().contains(int),
                None => (0..1 << field.bits()).contains(int),
            },
            _ => true,
        };
        if takes { self.with(packet, field, value) } else { packet.clone() }
    }

    fn with(&self, packet: &Packet, field: Field, value: Value) -> Packet {
        let mut packet = packet.clone();
        if value == self.input(field) {
            packet.remove(&field);
        } else {
            packet.insert(field, value);
        }
        packet
    }
}

/// `null` counts as 0 in sums.
fn int(value: &Value) -> i64 {
    if let Value::Int(int) = value { *int } else { 0 }
}
