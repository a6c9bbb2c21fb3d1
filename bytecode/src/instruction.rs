//! The instruction set. Each instruction is one row of a table, which gives
//!
//! - its parts, each marked if the instruction `reads` it, `writes` it, or `accesses` state under it;
//! - where it may stand: `Anywhere`, or only `Inside` or `Outside` an atomic section;
//! - its name, and how its parts are printed;
//! - what the verifier `requires` of it, beyond that its registers and keys exist.

use crate::operand::Reads;
use crate::{
    Field, KeyId, Logger, Map, Operand, Operator, Pattern, Pc, Register, ReplicaSet, Slice, Value, Variable,
    VisitId, describe_range,
};
use std::fmt;
use std::sync::Arc;

/// Where an instruction may stand, as to atomic sections.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Place {
    Anywhere,
    Inside,
    Outside,
}

/// Runs a statement for a part that has the role in question.
macro_rules! if_role {
    (reads reads $then:expr) => {
        $then
    };
    (writes writes $then:expr) => {
        $then
    };
    (accesses accesses $then:expr) => {
        $then
    };
    ($wanted:ident $other:ident $then:expr) => {};
}

macro_rules! instructions {
    ($(
        $(#[$doc:meta])*
        $variant:ident $({ $($part:ident: $type:ty $(as $role:ident)?),* })?
        $place:ident $name:literal ($($format:tt)*) $(requires ($holds:expr) else $fault:literal)*;
    )*) => {
        /// One instruction. Control goes on to the next one unless it says otherwise, and only ever forward.
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        #[allow(missing_docs, reason = "each instruction's line names its operands")]
        pub enum Instruction { $($(#[$doc])* $variant $({ $($part: $type),* })?),* }

        #[allow(unused_variables, reason = "each method looks at some parts only")]
        impl Instruction {
            /// The register that the instruction writes.
            pub fn destination(&self) -> Option<Register> {
                match self {$(Instruction::$variant $({ $($part),* })? => {
                    $($($(if_role!(writes $role return Some(*$part));)?)*)?
                })*}
                None
            }

            /// The registers that the instruction reads.
            pub fn sources(&self) -> Vec<Register> {
                let mut found = Vec::new();
                match self {$(Instruction::$variant $({ $($part),* })? => {
                    $($($(if_role!(reads $role $part.add_registers(&mut found));)?)*)?
                })*}
                found
            }

            /// The key under which the instruction reads or writes state.
            pub fn accessed_key(&self) -> Option<KeyId> {
                match self {$(Instruction::$variant $({ $($part),* })? => {
                    $($($(if_role!(accesses $role return Some(*$part));)?)*)?
                })*}
                None
            }

            pub(crate) fn place(&self) -> Place {
                match self { $(Instruction::$variant { .. } => Place::$place),* }
            }

            /// What is wrong with the instruction, whatever program it stands in.
            pub(crate) fn fault(&self) -> Option<&'static str> {
                match self {$(Instruction::$variant $({ $($part),* })? => {
                    $(let holds: bool = $holds; if !holds { return Some($fault); })*
                })*}
                None
            }
        }

        impl fmt::Display for Instruction {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let (name, parts) = match self {
                    $(Instruction::$variant $({ $($part),* })? => ($name, format!($($format)*))),*
                };
                if parts.is_empty() { f.write_str(name) } else { write!(f, "{name:<7} {parts}") }
            }
        }
    };
}

instructions! {
    /// Fills the register of a field that is read from the payload, unless that is done already.
    Parse { field: Field } Anywhere "parse" ("{field}");

    /// Says which bytes one of the program's own fields has. That holds for the whole program.
    Declare { field: Field, slice: Slice } Anywhere "declare" ("{field} = {slice}")
    requires (Field::OWN.contains(field) && (1..=Slice::LONGEST).contains(&slice.length)) else "no such slice";

    /// Says that this switch has a copy of some variables, or would have if it were up. That holds for the whole program.
    Replicate { set: Arc<ReplicaSet> } Outside "copies" ("{set}")
    requires (set.entry.is_some() != set.shard.is_some() && set.tables.len() <= u16::MAX.into()) else "no such copies";

    /// Goes to the last of the `cases` that starts at or below `value`. The first starts at `null`.
    Branch { value: Register as reads, cases: Box<[(Value, Pc)]> }
    Anywhere "branch" ("{}: {}", Operand::Register(*value), spell_cases(cases))
    requires (cases.is_sorted_by(|a, b| a.0 < b.0) && matches!(cases.first(), Some((Value::Null, _))))
    else "the cases do not ascend";

    /// Goes to `to`.
    Jump { to: Pc } Anywhere "jump" ("{to}");

    /// `to = from`.
    Move { to: Register as writes, from: Operand as reads } Anywhere "move" ("{to} = {from}");

    /// `to = (left == right)`.
    Equal { to: Register as writes, left: Operand as reads, right: Operand as reads }
    Anywhere "equal" ("{to} = {left} == {right}");

    /// `to = (left < right)`: false unless both are integers.
    Less { to: Register as writes, left: Operand as reads, right: Operand as reads }
    Anywhere "less" ("{to} = {left} < {right}");

    /// `to` is whether `pattern` occurs in `text`.
    Match { to: Register as writes, text: Operand as reads, pattern: Arc<Pattern> }
    Anywhere "match" ("{to} = {text} ~ {pattern}");

    /// `to = left + right`, or `-` if `subtract`. `null` counts as 0.
    Sum { to: Register as writes, left: Operand as reads, right: Operand as reads, subtract: bool }
    Anywhere "sum" ("{to} = {left} {} {right}", if *subtract { '-' } else { '+' });

    /// `to` is the value of `operator`.
    Apply { to: Register as writes, operator: Operator, operands: Box<[Operand]> as reads }
    Anywhere "apply" ("{to} = {}", operator.spell(operands))
    requires (operands.len() == operator.arity()) else "the operands do not fit";

    /// `to` is what a constant set or map holds for `key`.
    Lookup { to: Register as writes, map: Arc<Map>, key: Operand as reads }
    Anywhere "lookup" ("{to} = {map}[{key}]");

    /// `to` is the packet's time on this switch, in nanoseconds.
    Clock { to: Register as writes } Outside "clock" ("{to}");

    /// `to = hash(parts, modulus)`.
    Hash { to: Register as writes, parts: Box<[Operand]> as reads, modulus: u64 }
    Anywhere "hash" ("{to} = ({}) % {modulus}", list(parts))
    requires (*modulus > 0) else "the modulus is 0";

    /// `to` is the vector of `parts`.
    Pack { to: Register as writes, parts: Box<[Operand]> as reads }
    Anywhere "pack" ("{to} = ({})", list(parts))
    requires (parts.len() <= Variable::MAX_PARTS) else "too many parts";

    /// Makes `key` from `parts`, and asks for its place in the table to be fetched into the cache.
    Key { key: KeyId, parts: Box<[Operand]> as reads } Anywhere "key" ("{key} = ({})", list(parts));

    /// The code up to `end` is one atomic step for each packet, and packets take it in their order.
    Atomic { end: Pc } Outside "atomic" ("until {end}");

    /// `to = table[key]`.
    Load { to: Register as writes, key: KeyId as accesses } Inside "load" ("{to} = [{key}]");

    /// `table[key] = value`.
    Store { key: KeyId as accesses, value: Operand as reads } Inside "store" ("[{key}] = {value}");

    /// `table[key] += amount`, in one probe.
    Add { key: KeyId as accesses, amount: Operand as reads } Inside "add" ("[{key}] += {amount}");

    /// Chooses the packet's remaining visits: the first of the `choices` whose bound its flow's hash is within.
    Steer { choices: Box<[(u16, VisitId)]> } Outside "steer" ("{}", spell_choices(choices))
    requires (!choices.is_empty()) else "no such visit";

    /// Sends the packet to its next visit with the registers in `carry`. One with none left goes on here.
    Depart { carry: Box<[Register]> as reads }
    Outside "depart" ("{}{}", if carry.is_empty() { "" } else { "with " }, list(carry));

    /// Records an event of `logger` with these `values`.
    Log { logger: Arc<Logger>, values: Box<[Operand]> as reads }
    Outside "log" ("{} ({})", logger.name, list(values))
    requires (values.len() == logger.types.len()) else "the values do not fit the event";

    /// Sends a copy of the packet to `outport`, with `edits` made to it.
    Emit { outport: Operand as reads, edits: Box<[(Field, Operand)]> as reads }
    Outside "emit" ("port {outport}{}", spell_edits(edits));

    /// Ends the packet's run. If no copy was emitted, the policy has dropped it.
    Halt Outside "halt" ("");
}

impl Instruction {
    /// Where control can go from this instruction, when it stands at `pc`.
    pub fn successors(&self, pc: Pc) -> Vec<Pc> {
        match self {
            Instruction::Branch { cases, .. } => cases.iter().map(|(_, to)| *to).collect(),
            Instruction::Jump { to } => vec![*to],
            Instruction::Halt => Vec::new(),
            _ => vec![Pc(pc.0 + 1)],
        }
    }
}

fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn spell_cases(cases: &[(Value, Pc)]) -> String {
    let otherwise = cases.first().map(|(_, to)| *to).unwrap_or_default();
    let named = cases.iter().enumerate().filter(|(_, (_, to))| *to != otherwise);
    let case = |(at, (start, to)): (usize, &(Value, Pc))| {
        format!("{} {to}", describe_range(start, cases.get(at + 1).map(|(end, _)| end)))
    };
    format!("{}, else {otherwise}", list(named.map(case)))
}

fn spell_choices(choices: &[(u16, VisitId)]) -> String {
    match choices {
        [(_, visit)] => visit.to_string(),
        _ => list(choices.iter().map(|(bound, to)| format!("{to} to {bound}"))),
    }
}

fn spell_edits(edits: &[(Field, Operand)]) -> String {
    edits.iter().map(|(field, value)| format!(", {field} <- {value}")).collect()
}
