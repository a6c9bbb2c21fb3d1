//! The settings of a running network's links, and which hosts' links are down. Neither changes the plan.

use super::stats::QueueStats;
use snapnet_nettopo::{PortId, Shaping, SwitchId, Topology};
use snapnet_switch::worker::{End, Tally};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// One end of a link, or a port.
pub(super) type Wire = (SwitchId, End);

/// A route is taken to have no more than this many of the slowest link.
const LONG_ROUTE: u32 = 16;

pub(super) struct Conditions {
    /// The wires that have settings, or have had some.
    pub shaped: BTreeMap<Wire, Shaping>,
    pub ports_down: BTreeSet<PortId>,
}

impl Conditions {
    pub fn of(topology: &Topology) -> Conditions {
        let links =
            topology.links().iter().map(|link| ((link.from, End::Link(link.to)), topology.shaping(link)));
        let ports = topology.ports().iter();
        let ports = ports
            .filter_map(|port| Some(((port.switch, End::Port(port.id)), topology.access(port.id)?.shaping)));
        let shaped = links.chain(ports).filter(|(_, shaping)| !shaping.is_none());
        Conditions { shaped: shaped.collect(), ports_down: BTreeSet::new() }
    }

    /// What the links' delays add to a long route.
    pub fn longest_delay(&self) -> Duration {
        let delays = self.shaped.values().map(|shaping| shaping.delay + shaping.jitter);
        delays.clone().sum::<Duration>().min(delays.max().unwrap_or_default() * LONG_ROUTE)
    }

    /// The counters of each direction of each link that has settings, or has had some.
    pub fn queues(&self, topology: &Topology, tally: &Tally) -> Vec<QueueStats> {
        let queues = tally.queues.iter().map(|(&(switch, end, is_inward), queue)| {
            let far = match end {
                End::Link(neighbour) => topology.name(neighbour).into(),
                End::Port(port) => host_name(topology, port),
            };
            let near = topology.name(switch).into();
            let settings = self.shaped.get(&(switch, end)).into_iter().flat_map(Shaping::settings);
            let settings = settings.map(|(key, value)| (key.into(), value)).collect();
            let port = if let End::Port(port) = end { Some(port) } else { None };
            QueueStats::new(if is_inward { (far, near) } else { (near, far) }, port, settings, queue)
        });
        queues.collect()
    }
}

pub(super) fn host_name(topology: &Topology, port: PortId) -> String {
    topology.access(port).and_then(|access| access.host.clone()).unwrap_or_else(|| format!("h{port}"))
}

impl Conditions {
    /// Each host that is unplugged, with its switch.
    pub fn unplugged(&self, topology: &Topology) -> Vec<(String, String)> {
        let ports = self.ports_down.iter().filter_map(|port| topology.port(*port));
        ports.map(|port| (host_name(topology, port.id), topology.name(port.switch).into())).collect()
    }
}
