//! What the compiler and the switch agree on: fields, values, instructions and the SNAP header.
//!
//! The compiler makes a [`SwitchProgram`] for each switch, and [`SwitchProgram::verify`] checks it before it runs.
//! Each [`Field`], [`Operator`] and [`Instruction`] is one row of a table, from which its name, its printing and
//! its verification follow. A [`Header`] is what a packet carries between switches. The messages of applications
//! and their reassembly are here too, because operators are defined by them.
//!
//! The crate knows no other crate of the project: no syntax, no topologies and no layout of frames.
#![forbid(unsafe_code)]

mod answer;
#[doc(hidden)]
pub mod bytes;
mod event;
mod field;
mod field_set;
mod header;
mod id;
mod instruction;
mod map;
#[doc(hidden)]
pub mod message;
mod operand;
mod operator;
mod pattern;
mod program;
mod raw;
mod replicas;
mod slice;
mod stream;
mod value;
mod variable;
mod verify;

pub use answer::Answer;
pub use event::{Logged, Logger};
pub use field::{Field, Layer};
pub use field_set::FieldSet;
pub use header::{Header, HeaderError};
pub use id::{GroupId, KeyId, LinkId, Pc, PortId, Register, SwitchId, TableId, VariableId, VisitId};
pub use instruction::Instruction;
pub use map::{Clash, Map, MapBuilder};
pub use operand::Operand;
pub use operator::{Notation, Operator};
pub use pattern::{Pattern, PatternError};
pub use program::{Directory, Hop, SwitchProgram, Visit};
pub use raw::Raw;
pub use replicas::ReplicaSet;
pub use slice::{Base, Slice};
#[doc(hidden)]
pub use stream::automaton as stream_automaton;
pub use value::{Encoded, Enumeration, StableHash, Type, Value, describe_range, stable_hash};
pub use variable::{Lifetime, State, Table, Variable};
pub use verify::VerifyError;
