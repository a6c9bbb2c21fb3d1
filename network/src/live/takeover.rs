//! The first step after a crash: the next copy takes over, and routes avoid the switch.
//!
//! Every copy's switch has the code already, so this compiles nothing and touches no entry. It takes as long for large
//! tables as for empty ones. A new plan, with new copies, comes afterwards.

use super::error::Error;
use serde::{Deserialize, Serialize};
use snapnet_bytecode::{Directory, Hop, Instruction, ReplicaSet, SwitchId, SwitchProgram};
use snapnet_compiler::placement::{self, Problem};
use snapnet_nettopo::Topology;
use snapnet_switch::{Switch, copies};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The most crashes that are remembered.
const REMEMBERED: usize = 100;

/// A switch that was found to have crashed, and what became of its state.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Crash {
    /// The switch.
    pub switch: String,
    /// The microseconds from its last sign of life until traffic went around it. In a replay they are 0.
    pub outage_us: u64,
    /// The state that it had the first copy of, and that another switch has taken over.
    pub takeovers: Vec<Takeover>,
    /// The state that is gone.
    pub lost: Vec<Loss>,
}

/// Variables whose next copy is now the one that packets use.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Takeover {
    /// Their names.
    pub variables: Vec<String>,
    /// The switch of that copy.
    pub by: String,
}

/// A variable, or a shard of one, that starts empty.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Loss {
    /// Its name.
    pub variable: String,
    /// The entries that it had, unless it was replicated and its last whole copy is gone.
    pub entries: Option<u64>,
}

/// Which switches are not at work.
#[derive(Clone, Default)]
pub(super) struct Health {
    /// Those that have crashed, and send no heartbeat.
    pub silent: BTreeSet<SwitchId>,
    /// Those that the network does without.
    pub down: BTreeSet<SwitchId>,
    /// Those that have lost all that they held and are not `down` yet, with what they had no copy of.
    pub unnoticed: BTreeMap<SwitchId, Vec<Loss>>,
    /// The latest crashes, oldest first.
    pub crashes: Vec<Crash>,
}

impl Health {
    /// The switches, of which one has lost all that it held. Nothing that is made from them can reach its memory.
    pub fn wipe(
        &mut self,
        switches: &[Switch],
        at: SwitchId,
        workers: usize,
    ) -> Result<Arc<[Switch]>, Error> {
        let (mut after, switch) = (switches.to_vec(), &switches[at.index()]);
        after[at.index()] = copies::crashed(switch, workers)?;
        let is_alone =
            |name: &str| after[at.index()].tables().iter().any(|table| table.variable().name == name);
        let lost =
            switch.tables().iter().filter(|table| !table.is_empty() && is_alone(&table.variable().name));
        let lost =
            lost.map(|table| Loss { variable: table.variable().name.clone(), entries: Some(table.len()) });
        self.unnoticed.entry(at).or_default().extend(lost);
        Ok(after.into())
    }

    /// Does without some wiped switches. `topology` is that of the plan. No packet may run meanwhile.
    pub fn take_over(
        &mut self,
        (topology, switches): (&Topology, &[Switch]),
        dead: &[SwitchId],
        generation: u64,
    ) -> Result<Arc<[Switch]>, Error> {
        let left = self.down.iter().chain(dead).fold(topology.clone(), |left, at| left.without_links_of(*at));
        let survivors = survivors(&left, switches);
        let regrouped = copies::regroup(switches, &programs(&left, switches, &survivors)?, generation as u32);
        let sets: BTreeMap<_, _> =
            switches.iter().flat_map(|it| it.program().replica_sets()).map(|set| (set.number, set)).collect();
        for &at in dead {
            let (switch, lost) = (topology.name(at).into(), self.unnoticed.remove(&at).unwrap_or_default());
            let mut crash = Crash { switch, lost, ..Crash::default() };
            // A first copy that is not among the dead may have been cut off by them, or have crashed unnoticed.
            let is_own = |first: &SwitchId| *first == at || at == dead[0] && !dead.contains(first);
            let is_gone = |set: &ReplicaSet| {
                survivors.get(&set.number).is_none_or(|left| left.set.switches[0] != set.switches[0])
            };
            for set in sets.values().filter(|set| set.switches.first().is_some_and(is_own) && is_gone(set)) {
                match survivors.get(&set.number) {
                    Some(Survivors { set, partial, .. }) => {
                        let variables =
                            set.variables().map(String::from).filter(|name| !partial.contains(name));
                        let takeover = Takeover {
                            variables: variables.collect(),
                            by: topology.name(set.switches[0]).into(),
                        };
                        crash.takeovers.extend((!takeover.variables.is_empty()).then_some(takeover));
                        crash.lost.extend(
                            partial.iter().map(|name| Loss { variable: name.clone(), entries: None }),
                        );
                    }
                    None => crash
                        .lost
                        .extend(set.variables().map(|name| Loss { variable: name.into(), entries: None })),
                }
            }
            self.down.insert(at);
            self.crashes.push(crash);
        }
        self.crashes.drain(..self.crashes.len().saturating_sub(REMEMBERED));
        Ok(regrouped?.into())
    }
}

/// A set with just the copies that go on.
pub(super) struct Survivors {
    pub set: Arc<ReplicaSet>,
    /// The variables of which not even the first of them has all entries.
    partial: Vec<String>,
}

/// By their numbers, the sets that have a copy left. Copies that cannot reach each other cannot go on together. Those of
/// one island do: the island of a shard's ingress, or else one with a whole copy, and of those the one with the most ports.
pub(super) fn survivors(topology: &Topology, switches: &[Switch]) -> BTreeMap<u32, Survivors> {
    let (parts, mut ports) = (topology.parts(), vec![0; switches.len()]);
    topology.ports().iter().for_each(|port| ports[parts[port.switch.index()].index()] += 1);
    let choose = |(old, members): (&ReplicaSet, Vec<(SwitchId, Vec<&str>)>)| {
        let merit = |(at, partial): &&(SwitchId, Vec<&str>)| {
            (Some(*at) == old.shard, -(partial.len() as isize), ports[parts[at.index()].index()])
        };
        let (first, partial) = members.iter().rev().max_by_key(merit)?;
        let mut set = old.clone();
        set.switches = members
            .iter()
            .map(|(at, _)| *at)
            .filter(|at| parts[at.index()] == parts[first.index()])
            .collect();
        Some((
            set.number,
            Survivors { set: Arc::new(set), partial: partial.iter().map(|name| name.to_string()).collect() },
        ))
    };
    copies::sets(switches).into_iter().filter_map(choose).collect()
}

/// The switches' programs with shortest paths over `topology`, and with visits to the first copies that are left.
fn programs(
    topology: &Topology,
    switches: &[Switch],
    sets: &BTreeMap<u32, Survivors>,
) -> Result<Vec<Arc<SwitchProgram>>, Error> {
    let problem = Problem { topology, groups: Vec::new(), flows: Vec::new() };
    let routing =
        placement::solve(&problem, &Default::default()).map_err(snapnet_compiler::Error::from)?.routing;
    let mut directory = Directory::clone(&switches[0].program().directory);
    for Survivors { set, .. } in sets.values() {
        let visits = directory.visits[1..].iter_mut().filter(|visit| Some(visit.group) == set.entry);
        visits.for_each(|visit| visit.switch = set.switches[0]);
    }
    let directory = Arc::new(directory);
    let program = |switch: &Switch| {
        let mut program = SwitchProgram { directory: directory.clone(), ..switch.program().clone() };
        for (target, hops) in (0..).map(SwitchId).zip(&mut program.routes) {
            let hop = |&(link, _): &(snapnet_bytecode::LinkId, f64)| Hop {
                link,
                neighbour: topology.links()[link.index()].to,
                bound: u16::MAX,
            };
            *hops = routing.next_hops(program.switch, target).iter().map(hop).collect();
        }
        for instruction in &mut program.code {
            if let Instruction::Replicate { set } = instruction {
                match sets.get(&set.number) {
                    Some(left) => *set = left.set.clone(),
                    None => Arc::make_mut(set).switches.clear(),
                }
            }
        }
        Arc::new(program)
    };
    Ok(switches.iter().map(program).collect())
}
