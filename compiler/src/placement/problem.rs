//! What the optimiser is given.

use snapnet_bytecode::{GroupId, SwitchId};
use snapnet_nettopo::Topology;

/// A network, the state to place on it and the traffic to route over it.
#[derive(Clone, Debug)]
pub struct Problem<'a> {
    /// The network.
    pub topology: &'a Topology,
    /// The tied groups, indexed by [`GroupId`].
    pub groups: Vec<Group>,
    /// The traffic. Flows may repeat their ends and groups.
    pub flows: Vec<Flow>,
}

/// Variables that live together on one switch.
#[derive(Clone, Debug)]
pub struct Group {
    /// The variables' names, for messages.
    pub name: String,
    /// The switch that it must be on.
    pub pin: Option<SwitchId>,
    /// The sum of its variables' capacities, which counts against a switch's limit.
    pub entries: u64,
    /// Whether each switch with a port holds a shard of it. It is then not placed and no flow names it,
    /// but it counts against the limits of those switches.
    pub sharded: bool,
}

/// Traffic between two switches that passes the switches of some groups on its way.
#[derive(Clone, Debug)]
pub struct Flow {
    /// Where it enters.
    pub from: SwitchId,
    /// Where it leaves. It may be `from`.
    pub to: SwitchId,
    /// The groups that it needs, in ascending order, which is the order to pass them in.
    pub groups: Vec<GroupId>,
    /// Its rate. A flow of rate 0 costs nothing, but should still be able to reach its state.
    pub rate: f64,
}

/// Groups of which no two may be on one switch, since they are copies of the same state.
#[derive(Clone, Debug)]
pub(crate) struct Apart {
    pub(crate) groups: std::ops::Range<usize>,
    /// A switch that none of them may be on.
    pub(crate) away_from: Option<SwitchId>,
}
