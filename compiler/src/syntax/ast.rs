//! A file as it was written, before any name is resolved.

use crate::source::Span;
use ipnet::IpNet;
use snapnet_bytecode::Value;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

/// The built-in policy that gives a packet its port.
pub const ASSIGN_EGRESS: &str = "assign-egress";

#[derive(Debug, Default)]
pub struct File {
    pub items: Vec<Item>,
    /// The names of the variables that the file declares or uses.
    pub variables: BTreeSet<Rc<str>>,
}

#[derive(Clone, Debug)]
pub struct Name {
    pub text: Rc<str>,
    pub span: Span,
}

#[derive(Debug)]
pub enum Item {
    Const(Name, Rc<Expr>),
    Enum(Name, Vec<Name>),
    State(Box<State>),
    Field(Name, snapnet_bytecode::Slice),
    Policy(Name, Rc<Policy>),
    /// A `const` or a `policy` with parameters.
    Function(Name, Vec<Name>, Body),
    Import(Import),
    /// `reassemble`, perhaps with a condition.
    Reassemble(Span, Option<Expr>),
}

#[derive(Debug)]
pub enum Body {
    Const(Expr),
    Policy(Policy),
}

#[derive(Debug)]
pub struct State {
    pub name: Name,
    pub capacity: Option<Expr>,
    pub expire: Option<Expr>,
    pub window: Option<Expr>,
    pub replicas: Option<Expr>,
    pub at: Option<Name>,
}

#[derive(Debug)]
pub struct Import {
    /// A library policy's name, or a path.
    pub target: Name,
    pub is_file: bool,
    pub arguments: Vec<(Name, Rc<Expr>)>,
    pub alias: Name,
}

#[derive(Debug)]
pub struct Policy {
    pub form: Form,
    pub span: Span,
}

#[derive(Debug)]
pub enum Form {
    Id,
    Drop,
    /// A policy's name or call, or a boolean expression.
    Bare(Box<Expr>),
    Not(Box<Policy>),
    Chain(Joint, Vec<Policy>),
    Cases(Vec<(Policy, Policy)>, Box<Policy>),
    Atomic(Box<Policy>),
    /// A step whose names hold for the rest of its sequence.
    Let(Vec<Name>, Box<Expr>),
    For(Name, Box<Expr>, Box<Policy>),
    Binary(Operator, Box<[Expr; 2]>),
}

/// What joins the operands of a chain, from the loosest binding to the tightest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Joint {
    Union,
    Sequence,
    Or,
    And,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Matches,
    In,
    Assign,
    Add,
    Subtract,
}

#[derive(Debug)]
pub struct Expr {
    pub form: ExprForm,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprForm {
    Literal(Literal),
    Name(Name),
    Entry(Name, Vec<Expr>),
    Call(Name, Vec<Expr>),
    Infix(snapnet_bytecode::Operator, Box<[Expr; 2]>),
    Range(Box<[Expr; 2]>),
    /// The members of a set, or the keys of a map with their values.
    Set(Vec<(Expr, Option<Expr>)>),
    Vector(Vec<Expr>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    /// Anything but text.
    Value(Value),
    /// What stands between the quotes. Its escapes depend on whether it is used as text or as a pattern.
    String(Rc<str>),
    Prefix(IpNet),
    Duration(Duration),
}
