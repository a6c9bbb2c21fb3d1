//! The copies of some variables, and the switches that hold them.

use crate::{GroupId, SwitchId, Table};
use std::fmt;

/// Variables that are copied together. Packets use the first copy, and pass the others before they go on.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct ReplicaSet {
    /// Its position among the sets of its plan.
    pub number: u32,
    /// The first group of the visit at which packets use it. `None` for shards, which packets use where they enter.
    pub entry: Option<GroupId>,
    /// The ingress whose shards these are.
    pub shard: Option<SwitchId>,
    /// The variables.
    pub tables: Vec<Table>,
    /// The switch of each copy, in the order in which writes reach them.
    pub switches: Vec<SwitchId>,
    /// How many copies there should be.
    pub wanted: usize,
}

impl ReplicaSet {
    /// The most copies that a variable may have.
    pub const MAX_COPIES: usize = 8;

    /// The names of the variables.
    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.tables.iter().map(|table| &table.variable.name[..])
    }

    /// The position of a switch's copy, if it has one.
    pub fn rank_of(&self, switch: SwitchId) -> Option<usize> {
        self.switches.iter().position(|member| *member == switch)
    }
}

impl fmt::Display for ReplicaSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.variables()).join(", "))?;
        self.shard.iter().try_for_each(|shard| write!(f, " of switch {}", shard.0))?;
        write!(
            f,
            " on switches {}",
            Vec::from_iter(self.switches.iter().map(|at| at.0.to_string())).join(", ")
        )
    }
}
