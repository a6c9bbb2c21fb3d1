//! Which groups are copied together.

use super::standing::Standing;
use crate::ir::Program;
use crate::placement::{Error, Problem};
use crate::stages::Stages;
use snapnet_bytecode::{SwitchId, VariableId};
use std::collections::BTreeSet;
use std::ops::Range;

/// Groups that are on the same switches.
#[derive(Clone)]
pub(crate) struct Bundle {
    /// Empty for shards.
    pub(crate) groups: Range<usize>,
    pub(crate) shard: Option<SwitchId>,
    pub(crate) variables: Vec<VariableId>,
    /// How many copies it asks for, and how many are placed.
    pub(crate) wanted: usize,
    pub(super) count: usize,
    /// The switches of its first copies as far as they are given, and at the end those of all.
    pub(crate) switches: Vec<SwitchId>,
    pub(super) name: String,
    pub(super) entries: u64,
}

/// The bundles of the shards, and then the others in the order of their groups.
pub(super) fn all(problem: &Problem<'_>, program: &Program, stages: &Stages) -> Vec<Bundle> {
    let alone = |at: usize| {
        let (group, variables) = (&problem.groups[at], stages.groups[at].clone());
        let wanted =
            variables.iter().map(|variable| program.replicas(*variable)).max().filter(|most| *most > 1)?;
        let (name, entries, switches) = (group.name.clone(), group.entries, group.pin.into_iter().collect());
        Some(Bundle {
            groups: at..at + 1,
            shard: None,
            variables,
            wanted,
            count: wanted,
            switches,
            name,
            entries,
        })
    };
    let mut bundles = Vec::new();
    if let Some(shards) = (0..stages.sharded).filter_map(alone).reduce(Bundle::join) {
        let ingresses: BTreeSet<SwitchId> = problem.topology.ports().iter().map(|port| port.switch).collect();
        bundles.extend(ingresses.into_iter().map(|at| {
            let name = format!("the shard of {} on {}", shards.name, problem.topology.name(at));
            Bundle { groups: 0..0, shard: Some(at), switches: vec![at], name, ..shards.clone() }
        }));
    }
    for next in (stages.sharded..stages.groups.len()).filter_map(alone) {
        let last = bundles.pop_if(|last| last.takes(&next, problem));
        bundles.extend(last.into_iter().chain([next]).reduce(Bundle::join));
    }
    bundles
}

impl Bundle {
    fn takes(&self, next: &Bundle, problem: &Problem<'_>) -> bool {
        let entries = self.entries.saturating_add(next.entries);
        let is_large =
            |switch: &&snapnet_nettopo::Switch| switch.state_limit.is_none_or(|limit| limit >= entries);
        self.shard.is_none()
            && (self.groups.end, self.wanted) == (next.groups.start, next.wanted)
            && self.switches.iter().zip(&next.switches).all(|(own, other)| own == other)
            && problem.topology.switches().iter().filter(is_large).count() >= self.wanted
            && self
                .switches
                .iter()
                .chain(&next.switches)
                .all(|at| is_large(&&problem.topology.switches()[at.index()]))
            && problem.flows.iter().any(|flow| {
                [self, next]
                    .iter()
                    .all(|bundle| flow.groups.iter().any(|group| bundle.groups.contains(&group.index())))
            })
    }

    fn join(mut self, next: Bundle) -> Bundle {
        self.variables.extend(next.variables);
        Bundle {
            groups: self.groups.start..next.groups.end,
            wanted: self.wanted.max(next.wanted),
            switches: if self.switches.is_empty() { next.switches } else { self.switches },
            name: format!("{}, {}", self.name, next.name),
            entries: self.entries.saturating_add(next.entries),
            ..self
        }
    }

    /// Adds the switches where its copies are already.
    pub(super) fn keep(&mut self, program: &Program, standing: &Standing, drained: &[SwitchId]) {
        let is_own = |name: &String| {
            self.variables.iter().any(|id| program.variables[id.index()].variable.name == *name)
        };
        let known = standing
            .copies
            .iter()
            .find(|copies| copies.shard == self.shard && copies.variables.iter().any(is_own));
        self.switches.retain(|at| !standing.down.contains(at));
        for at in known.into_iter().flat_map(|copies| &copies.switches) {
            if self.switches.len() < self.wanted && !self.switches.contains(at) && !drained.contains(at) {
                self.switches.push(*at);
            }
        }
    }

    pub(super) fn refusal(&self, reason: String) -> Error {
        Error::Replicas { group: self.name.clone(), wanted: self.wanted, reason }
    }
}
