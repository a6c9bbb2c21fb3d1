//! What a new plan keeps of the copies that exist.

use serde::{Deserialize, Serialize};
use snapnet_bytecode::{ReplicaSet, SwitchId};

/// Where the copies of some variables are. `S` is a switch's id or its name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Copies<S = SwitchId> {
    /// The variables.
    pub variables: Vec<String>,
    /// The ingress, if these are its shards.
    pub shard: Option<S>,
    /// The switch of each copy, the one that packets use first.
    pub switches: Vec<S>,
}

impl<S> Copies<S> {
    /// The copies of a set, with each switch as `name` calls it.
    pub fn of(set: &ReplicaSet, name: impl Fn(SwitchId) -> S) -> Copies<S> {
        Copies {
            variables: set.variables().map(String::from).collect(),
            shard: set.shard.map(&name),
            switches: set.switches.iter().copied().map(&name).collect(),
        }
    }
}

/// The copies that a network has already. By default it has none, and has not started.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Standing {
    /// Those that stay where they are, unless that switch is drained. A pin comes first.
    pub copies: Vec<Copies>,
    /// Switches that have crashed. They must be drained too, and their shards are kept by the other copies.
    pub down: Vec<SwitchId>,
    /// Whether the network runs, so that it had better go on with too few copies than be refused.
    pub is_running: bool,
}
