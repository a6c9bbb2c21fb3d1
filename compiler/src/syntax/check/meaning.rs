//! What names stand for: modules, definitions, checked policies and state variables.

use super::operand::Operand;
use super::types::Partial;
use crate::ir::{Form, Policy};
use crate::source::Span;
use crate::syntax::ast::{self, Name};
use rustc_hash::FxHashMap;
use snapnet_bytecode::{FieldSet, Pattern, SwitchId, Value};
use std::cell::Cell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModuleId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DefinitionId(pub usize);

/// One instance of a file.
#[derive(Default)]
pub struct Module {
    /// What the full names of its variables start with, such as `dns-tunnel.`.
    pub prefix: String,
    pub file: u32,
    /// Variables are apart from these names, since only they are followed by `[`.
    pub names: FxHashMap<Rc<str>, DefinitionId>,
    pub variables: BTreeSet<Rc<str>>,
    pub states: Vec<ast::State>,
}

pub struct Definition {
    pub name: Name,
    pub module: ModuleId,
    pub meaning: Meaning,
    /// Set while it is being checked, so that a use of it is a cycle.
    pub open: bool,
}

#[derive(Clone)]
pub enum Meaning {
    /// An overridden constant is an expression of the module that overrode it.
    UncheckedConstant(ModuleId, Rc<ast::Expr>),
    Constant(Rc<Operand>),
    Member(Rc<Operand>),
    UncheckedPolicy(Rc<ast::Policy>),
    Policy(Checked),
    Function(Rc<Function>),
    Module(ModuleId),
}

/// A `const` or a `policy` with parameters. It is checked anew at each call.
pub struct Function {
    pub parameters: Vec<Name>,
    pub body: ast::Body,
    pub is_called: Cell<bool>,
}

#[derive(Clone)]
pub struct Checked {
    pub policy: Policy,
    /// Its terms and expressions, with shared parts counted at every use.
    pub size: usize,
    pub depth: usize,
    /// Its first write. A predicate has none.
    pub effect: Option<Span>,
}

impl Checked {
    pub fn leaf(form: Form, size: usize, span: Span) -> Checked {
        let writes = !matches!(form, Form::Id | Form::Drop | Form::Test(_));
        Checked {
            policy: Policy { form: Arc::new(form), span },
            size,
            depth: 1,
            effect: writes.then_some(span),
        }
    }

    pub fn used_at(mut self, span: Span) -> Checked {
        self.policy.span = span;
        self
    }
}

/// Where a predicate stands. Its parts are not judged, since one may well repeat what another implies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A step or a branch, which drops the packets that fail it.
    Filter,
    Condition,
    /// The last condition of several. It may hold for all that is left, before an `else` that is only a guard.
    LastCondition,
}

/// What the uses of a variable have shown.
pub struct Inferred {
    pub name: String,
    pub key: Vec<Partial>,
    pub value: Partial,
    pub first_use: Span,
    pub first_read: Option<Span>,
    pub written: bool,
}

/// The options of `state`.
#[derive(Clone, Copy, Default)]
pub struct Declaration {
    pub span: Span,
    pub capacity: Option<u64>,
    pub expire: Option<Duration>,
    pub pin: Option<SwitchId>,
    pub replicas: Option<usize>,
}

/// What the files have asked of reassembly.
#[derive(Default)]
pub struct Reassembly {
    /// Each `reassemble` item, with its file and its condition.
    pub items: Vec<(ModuleId, Span, Option<ast::Expr>)>,
    /// Whether any file has one, even if it is turned off.
    pub is_mentioned: bool,
    pub module: Option<ModuleId>,
    /// The patterns on `stream`, each with its automaton.
    pub patterns: Vec<(Arc<Pattern>, Value)>,
    /// The fields that `main` names.
    pub wanted: FieldSet,
}
