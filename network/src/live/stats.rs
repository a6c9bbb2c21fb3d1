//! The counters of a live network. A segmentation-offload frame counts as the packets that it stands for.

use super::takeover::Crash;
use serde::{Deserialize, Serialize};
use snapnet_bytecode::ReplicaSet;
use snapnet_compiler::Compiled;
use snapnet_nettopo::{PortId, SwitchId, Topology};
use snapnet_switch::worker::{QueueTally, Tally};
use snapnet_switch::{DropReason, Switch, copies};
use std::collections::BTreeMap;

/// What a network has done since it started. While no packet is on its way,
/// `packets_in + copies = packets_out + answered + dropped`. For one switch of a plan, what came over links
/// adds to the left, and what went over them to the right.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stats {
    /// Packets that reached a port, including those that the kernel dropped there.
    pub packets_in: u64,
    /// Packets that left through a port.
    pub packets_out: u64,
    /// Further packets that the policy made by copying.
    pub copies: u64,
    /// ARP requests, neighbour requests and pings that a gateway answered. The answers are not in `packets_out`.
    pub answered: u64,
    /// Events that the policy recorded with `log`.
    #[serde(default)]
    pub events: u64,
    /// Those of them that a full queue gave up before anybody had read them.
    #[serde(default)]
    pub events_lost: u64,
    /// Packets dropped, for each reason that has occurred.
    pub dropped: BTreeMap<String, u64>,
    /// The counters of each port.
    pub ports: BTreeMap<PortId, PortStats>,
    /// The counters of each directed link.
    pub links: Vec<LinkStats>,
    /// How many packets each worker has received, from ports and from links.
    pub workers: Vec<u64>,
    /// The size of each variable.
    pub variables: BTreeMap<String, TableStats>,
    /// Whether any write was refused for lack of memory.
    pub state_memory_ran_out: bool,
    /// Each direction of each link that has settings, or has had some.
    #[serde(default)]
    pub queues: Vec<QueueStats>,
    /// For how many milliseconds a worker with such links has had no time to spare.
    #[serde(default)]
    pub saturated_ms: u64,
    /// The copies of the replicated variables.
    #[serde(default)]
    pub replicas: Vec<ReplicaStats>,
    /// The latest crashes, oldest first.
    #[serde(default)]
    pub crashes: Vec<Crash>,
    /// The switches that the network does without because they have crashed.
    #[serde(default)]
    pub switches_down: Vec<String>,
}

/// The copies of some variables.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReplicaStats {
    /// The variables.
    pub variables: Vec<String>,
    /// The ingress, if these are its shards.
    pub shard: Option<String>,
    /// The switch of each copy, the one that packets use first.
    pub switches: Vec<String>,
    /// Those of them whose copy is still being filled.
    pub filling: Vec<String>,
    /// How many copies there should be.
    pub wanted: usize,
}

impl ReplicaStats {
    /// The copies that a plan starts with.
    pub fn planned(compiled: &Compiled) -> Vec<ReplicaStats> {
        let planned = |set: &ReplicaSet| {
            ReplicaStats::of(&compiled.topology, set, set.switches.iter().map(|at| (*at, false)))
        };
        compiled.replicas.iter().map(|set| planned(set)).collect()
    }

    pub(super) fn all(topology: &Topology, switches: &[Switch]) -> Vec<ReplicaStats> {
        let sets = copies::sets(switches).into_iter();
        sets.map(|(set, members)| {
            ReplicaStats::of(topology, set, members.iter().map(|(at, partial)| (*at, !partial.is_empty())))
        })
        .collect()
    }

    /// `members` has each switch, and whether its copy is being filled.
    fn of(
        topology: &Topology,
        set: &ReplicaSet,
        members: impl Iterator<Item = (SwitchId, bool)> + Clone,
    ) -> ReplicaStats {
        let name = |at: SwitchId| topology.name(at).to_owned();
        ReplicaStats {
            variables: set.variables().map(String::from).collect(),
            shard: set.shard.map(name),
            switches: members.clone().map(|(at, _)| name(at)).collect(),
            filling: members.filter(|(_, is_filling)| *is_filling).map(|(at, _)| name(at)).collect(),
            wanted: set.wanted,
        }
    }
}

/// The counters of one direction of a link that has settings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QueueStats {
    /// The switch or host that sends.
    pub from: String,
    /// The one that receives.
    pub to: String,
    /// The port, if either is a host.
    pub port: Option<PortId>,
    /// The settings that are not at their defaults, as `link set` takes them.
    pub settings: BTreeMap<String, String>,
    /// The frames that wait in the queue now.
    pub depth: u64,
    /// The most that have waited at once.
    pub peak: u64,
    /// Packets that got through.
    pub sent: u64,
    /// Packets that were marked as congested.
    pub marks: u64,
    /// Packets that were dropped because the queue was full.
    pub drops: u64,
    /// Packets that were lost by chance.
    pub lost: u64,
    /// Packets that got through more than 2 ms after their time.
    pub late: u64,
}

impl QueueStats {
    pub(super) fn new(
        (from, to): (String, String),
        port: Option<PortId>,
        settings: BTreeMap<String, String>,
        tally: &QueueTally,
    ) -> QueueStats {
        let QueueTally { depth, peak, sent, marked: marks, dropped: drops, lost, late, .. } = *tally;
        QueueStats { from, to, port, settings, depth, peak, sent, marks, drops, lost, late }
    }
}

/// The counters of a port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PortStats {
    /// Packets that reached the port.
    #[serde(rename = "in")]
    pub packets_in: u64,
    /// Packets that left through it.
    #[serde(rename = "out")]
    pub packets_out: u64,
    /// The bytes of the frames that were received.
    pub bytes_in: u64,
    /// The bytes of the frames that left.
    pub bytes_out: u64,
    /// Frames that the kernel dropped because the port did not receive them in time.
    pub kernel_drops: u64,
}

/// The counters of one direction of a link.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkStats {
    /// The switch that sends.
    pub from: String,
    /// The switch that receives.
    pub to: String,
    /// Packets sent, or those that arrived if another process sent them.
    pub packets: u64,
    /// The bytes of their frames, with SNAP headers.
    pub bytes: u64,
    /// Frames that the kernel dropped because the far end did not receive them in time.
    pub kernel_drops: u64,
    /// Packets that the far end refused because the near one runs another plan.
    pub other_plan: u64,
}

/// The size of a variable, over all its shards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableStats {
    /// Entries that take room.
    pub entries: u64,
    /// Writes that were not stored because the table was full, or the memory for state had run out.
    pub refused: u64,
}

impl Stats {
    /// What shows that the machine has not kept up with the links' settings, if anything does.
    pub fn shortfall(&self) -> Option<String> {
        /// A few late packets come of any short pause.
        const FEW: u64 = 20;
        let (late, sent) =
            self.queues.iter().fold((0, 0), |(late, sent), queue| (late + queue.late, sent + queue.sent));
        let overrun = self.dropped.get(DropReason::Kernel.name()).filter(|_| !self.queues.is_empty());
        let signs = [
            (self.saturated_ms > 0).then(|| {
                format!("a worker had no time to spare for {:.1} s", self.saturated_ms as f64 / 1e3)
            }),
            (late > FEW && late > sent / FEW)
                .then(|| format!("{late} of {sent} packets crossed a link more than 2 ms late")),
            overrun.map(|count| format!("{count} frames were dropped before a worker could read them")),
        ];
        let signs = Vec::from_iter(signs.into_iter().flatten());
        (!signs.is_empty()).then(|| {
            let advice = "lower the rates, use `--links memory` or more `--threads`, or stop other work";
            format!(
                "this machine did not keep up with the links' settings: {}; {advice}",
                signs.join(", and ")
            )
        })
    }

    /// Puts the workers' counts in the topology's terms. With `only`, no other switch is in this process.
    pub(super) fn of(topology: &Topology, only: Option<SwitchId>, tally: Tally) -> Stats {
        let (counters, is_here) = (&tally.counters, |switch| only.is_none_or(|only| only == switch));
        let ports = topology.ports().iter().filter(|port| is_here(port.switch)).map(|port| {
            let (packets, wire) =
                (counters.port(port.id), tally.ports.get(&port.id).copied().unwrap_or_default());
            let (bytes_in, bytes_out, kernel_drops) = (wire.bytes_in, wire.bytes_out, wire.kernel_drops);
            (
                port.id,
                PortStats {
                    packets_in: packets.entered,
                    packets_out: packets.left,
                    bytes_in,
                    bytes_out,
                    kernel_drops,
                },
            )
        });
        let links =
            topology.links().iter().filter(|link| is_here(link.from) || is_here(link.to)).map(|link| {
                let wire = tally.links.get(&(link.from, link.to)).copied().unwrap_or_default();
                let (packets, bytes) = match is_here(link.from) {
                    true => (wire.packets_sent, wire.bytes_sent),
                    false => (wire.packets_received + wire.kernel_drops, wire.bytes_received),
                };
                let (from, to) = (topology.name(link.from).into(), topology.name(link.to).into());
                LinkStats {
                    from,
                    to,
                    packets,
                    bytes,
                    kernel_drops: wire.kernel_drops,
                    other_plan: wire.other_plan,
                }
            });
        Stats {
            packets_in: counters.total().entered,
            packets_out: counters.total().left,
            copies: counters.copies(),
            answered: counters.answered(),
            events: counters.events(),
            events_lost: tally.events_lost,
            dropped: counters.dropped().map(|(reason, count)| (reason.name().into(), count)).collect(),
            ports: ports.collect(),
            links: links.collect(),
            saturated_ms: tally.saturated.as_millis() as u64,
            workers: tally.received,
            ..Stats::default()
        }
    }
}
