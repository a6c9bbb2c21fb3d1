//! A policy once its names are resolved, its modules instantiated and its types checked.

use crate::source::{Sources, Span};
use ipnet::IpNet;
use snapnet_bytecode::{
    Field, Logger, Map, Operator, Pattern, PortId, ReplicaSet, SwitchId, Value, Variable, VariableId,
};
use std::sync::Arc;

/// A checked program, for one topology.
#[derive(Clone, Debug)]
pub struct Program {
    /// `policy main`.
    pub main: Policy,
    /// The state variables, indexed by [`VariableId`].
    pub variables: Vec<Declared>,
    /// The topology's ports in ascending order: where `outport <- all` sends copies.
    pub ports: Vec<PortId>,
    /// The texts that spans point into.
    pub sources: Sources,
}

impl Program {
    /// How many copies a variable asks for. It gets more if it is tied to one that asks for more.
    pub fn replicas(&self, variable: VariableId) -> usize {
        let named = self.sources.replicas.get(variable.index()).copied().flatten();
        named.or(self.sources.default_replicas).unwrap_or(1)
    }

    /// The number of copies for every variable that names none, if one was given.
    pub fn default_replicas(&self) -> Option<usize> {
        self.sources.default_replicas
    }

    /// Gives that number. It is brought into the range that `replicas` takes.
    pub fn set_default_replicas(&mut self, copies: Option<usize>) {
        self.sources.default_replicas = copies.map(|copies| copies.clamp(1, ReplicaSet::MAX_COPIES));
    }
}

/// A state variable, with what only the compiler needs of it.
#[derive(Clone, Debug)]
pub struct Declared {
    /// Its name, types and limits.
    pub variable: Variable,
    /// The switch after `at`.
    pub pin: Option<SwitchId>,
    /// Its declaration, or else its first use.
    pub span: Span,
}

/// A policy and its place in the source. A named policy is shared by all its uses.
#[derive(Clone, Debug)]
pub struct Policy {
    /// What it does.
    pub form: Arc<Form>,
    /// Where it stands. The parts of a built-in policy point at its use.
    pub span: Span,
}

/// The forms of a policy. Long chains are flat lists, so depth is bounded by the nesting in the source.
#[derive(Debug)]
pub enum Form {
    /// `id`.
    Id,
    /// `drop`.
    Drop,
    /// Passes the packet if the test holds.
    Test(Test),
    /// `!p`, of a predicate.
    Not(Policy),
    /// `p; q; …`, and `p & q & …`.
    Sequence(Vec<Policy>),
    /// `p + q + …`, and `p | q | …`.
    Union(Vec<Policy>),
    /// `if a then p else if b then q … else otherwise`.
    Cases {
        /// Each condition, with the policy that runs if it is the first to hold.
        arms: Vec<(Policy, Policy)>,
        /// What runs if none holds.
        otherwise: Policy,
    },
    /// `let x = e; p`, and the passing of an argument to a policy.
    Let(Arc<Local>, Expr, Policy),
    /// `atomic(p)`.
    Atomic(Policy),
    /// `f <- e`. It does nothing if the packet lacks the field, or if the value is `null`, an address of
    /// the other family or outside the field's range. `outport` is never lacking and has no range.
    Assign(Field, Expr),
    /// Several writes at once, whose values are all taken first: a part of `reply`, `push-vlan` or `pop-vlan`.
    /// Unlike `f <- e`, it can give a packet a tag or an ICMP code that it lacked, and take a tag away.
    Set(Vec<(Field, Expr)>),
    /// `outport <- all`.
    Flood,
    /// `log("text", e, …)`. Each stands at one place of `main`: a named policy that logs is not shared.
    Log(Arc<Logger>, Vec<Expr>),
    /// `s[k] <- e`.
    Store(Entry, Expr),
    /// `s[k] += e` and `s[k]++`. `null` counts as 0 on both sides, and the sum wraps around.
    Add(Entry, Expr),
    /// `s[k] -= e` and `s[k]--`.
    Subtract(Entry, Expr),
}

/// A test. Both sides have one type.
#[derive(Debug)]
pub enum Test {
    /// `a = b`. `null` equals `null`.
    Equal(Expr, Expr),
    /// `a = PREFIX`.
    Within(Expr, IpNet),
    /// `a < b`, and `b > a`. False if either is `null`.
    Less(Expr, Expr),
    /// `a <= b`, and `b >= a`. False if either is `null`.
    AtMost(Expr, Expr),
    /// `a ~ "regex"`, and `content = "text"`. False for `null`.
    Matches(Expr, Arc<Pattern>),
}

/// An expression.
#[derive(Clone, Debug)]
pub enum Expr {
    /// A value that is not a vector.
    Constant(Value),
    /// The packet's field as it is now.
    Field(Field),
    /// The value of an entry. It counts as a read of the variable.
    Entry(Entry),
    /// `hash(e, N)`, with the parts of `e`, none a vector, and `N` in `1..=i64::MAX`.
    Hash(Vec<Expr>, u64),
    /// Two or more parts, none a vector.
    Vector(Vec<Expr>),
    /// An operator or a built-in function, with its operands.
    Apply(Operator, Vec<Expr>),
    /// What a constant map holds for a key, or whether a constant set holds it.
    Lookup(Box<Expr>, Arc<Map>),
    /// `now`.
    Now,
    /// The value that the [`Form::Let`] with this very name gave it.
    Local(Arc<Local>),
}

impl Expr {
    /// The expressions directly inside this one.
    pub(crate) fn parts(&self) -> &[Expr] {
        match self {
            Expr::Entry(Entry { key: parts, .. })
            | Expr::Hash(parts, _)
            | Expr::Vector(parts)
            | Expr::Apply(_, parts) => parts,
            Expr::Lookup(key, _) => std::slice::from_ref(key),
            _ => &[],
        }
    }
}

/// A name that `let` or a parameter gives to a value. Two are the same only if they are one allocation.
#[derive(Debug)]
#[non_exhaustive]
pub struct Local {
    /// How it is spelt.
    pub name: String,
    /// Where it gets its value.
    pub span: Span,
}

/// `s[a][b]…`.
#[derive(Clone, Debug)]
pub struct Entry {
    /// The variable.
    pub variable: VariableId,
    /// The key's parts, none a vector.
    pub key: Vec<Expr>,
    /// Where the entry stands.
    pub span: Span,
}
