//! Code for each switch, holding only its part.
//!
//! An ingress runs the sharded groups and chooses the packet's visits. At each visit the switch reads and
//! writes its groups. What was read, `now` included, travels on in the SNAP header for as long as anything needs it; all else
//! is computed from the frame wherever it is wanted. After the last visit the copies are made and sent.

mod assembler;
mod entry;
mod graph;
mod inputs;
mod plan;
mod section;
mod steering;

use crate::replicas::Bundle;
use crate::stages::Stages;
use crate::xfdd::{Chain, Forest, NodeId, Outliner, Term, TermId};
use assembler::{Assembler, Registers};
use entry::{Entry, EntryWriter, Generator};
pub(crate) use inputs::Inputs;
pub(crate) use plan::Planned;
use plan::Planner;
use rustc_hash::{FxBuildHasher, FxHashMap};
use section::Step;
use snapnet_bytecode::{
    Directory, GroupId, Hop, Instruction, PortId, Register, ReplicaSet, SwitchId, SwitchProgram, Table,
    Value, VariableId, VisitId,
};
use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::sync::Arc;
use steering::{Segment, Steering, bounds};

/// The code of all switches.
pub(crate) struct Generated {
    pub(crate) programs: Vec<Arc<SwitchProgram>>,
    /// Each atomic section, with its switch.
    pub(crate) sections: Vec<(SwitchId, Planned)>,
    /// For each bundle, its copies.
    pub(crate) replicas: Vec<Arc<ReplicaSet>>,
}

/// `None` if the code would need more registers than there are.
pub(crate) fn generate(forest: &mut Forest, inputs: &Inputs<'_>) -> Option<Generated> {
    let &Inputs { analysis, stages, topology, .. } = inputs;
    let (chain, ports) = (&analysis.chain, &analysis.program.ports[..]);
    let mut local_ports = vec![Vec::new(); topology.switches().len()];
    topology.ports().iter().for_each(|port| local_ports[port.switch.index()].push(port.id));
    let segments = segments(inputs);
    let mut steering = Steering::new(inputs.mapping, inputs.rates, &segments);
    let entries = entries(forest, inputs, &mut steering, &segments, &local_ports);

    let steps = steps(forest, chain, stages);
    let steers = entries.iter().flatten().filter_map(|(_, entry)| entry.steer);
    let priority = early_priority(forest, chain);
    let diagrams = steps.iter().flatten().map(|(_, diagram)| *diagram).chain(steers).chain(priority);
    let terms = forest.closure(
        diagrams.flat_map(|diagram| forest.uses(diagram)).chain(chain.terms.keys().copied()).collect(),
    );
    let (reads, names): (Vec<TermId>, Vec<TermId>) =
        terms.keys().partition(|term| matches!(forest.term(**term), Term::Read(..) | Term::Now));
    let now = reads.iter().copied().find(|read| *forest.term(*read) == Term::Now);
    let first = Register::FIRST_FREE.index();
    let numbered =
        reads.iter().chain(&names).enumerate().map(|(at, term)| (*term, Register((first + at) as u16)));
    let registers =
        Registers { of: numbered.collect(), carried: first + reads.len(), count: first + terms.len() };
    let lives = lives(forest, inputs, &reads);
    let (mut planner, mut sections) = (Planner::new(inputs, &lives), Vec::new());
    let lives = lives.into_iter().map(|(read, life)| (registers.of[&read], life)).collect();
    let Steering { visits, choices, .. } = steering;
    let generator = Generator { chain, stages, ports, steps, choices, lives, priority };

    let mut directory = Directory {
        plan: 0,
        ports: topology.ports().iter().map(|port| (port.id, port.switch)).collect(),
        visits,
        carried: u16::try_from(registers.carried).ok()?,
        splits: generator.choices.values().any(|choices| choices.len() > 1),
    };
    let unfinished = Arc::new(directory.clone());
    let replicas =
        Vec::from_iter((0..).zip(inputs.bundles).map(|(number, it)| replica_set(forest, inputs, number, it)));
    let mut programs = Vec::new();
    for (switch, entries) in (0..).map(SwitchId).zip(&entries) {
        let groups = entries.iter().flat_map(|(_, entry)| &stages.groups[entry.groups.clone()]);
        let tables: Vec<VariableId> =
            groups.flatten().copied().collect::<BTreeSet<_>>().into_iter().collect();
        let (mut assembler, mut ingress, mut starts) = (Assembler::new(&registers), None, Vec::new());
        for (group, entry) in entries {
            match group {
                Some(group) => starts.push((*group, assembler.here())),
                None => {
                    ingress = Some(assembler.here());
                    now.into_iter()
                        .for_each(|now| assembler.push(Instruction::Clock { to: registers.of[&now] }));
                }
            }
            let (defined, specialised) = Default::default();
            let planned = EntryWriter {
                generator: &generator,
                forest,
                assembler: &mut assembler,
                tables: &tables,
                entry,
                defined,
                specialised,
            }
            .write(&mut planner);
            sections.extend(planned.into_iter().map(|planned| (switch, planned)));
        }
        let (mut code, keys, registers) = assembler.finish();
        let own = replicas.iter().filter(|set| set.shard == Some(switch) || set.switches.contains(&switch));
        code.extend(own.flat_map(|set| [Instruction::Replicate { set: set.clone() }, Instruction::Halt]));
        let (routes, tables) = (
            routes(inputs, switch),
            tables.iter().map(|variable| table(forest, inputs, *variable)).collect(),
        );
        directory.splits |= routes.iter().any(|hops| hops.len() > 1);
        let registers = u16::try_from(registers).ok()?;
        programs.push(SwitchProgram {
            switch,
            directory: unfinished.clone(),
            routes,
            tables,
            keys,
            registers,
            ingress,
            entries: starts,
            code,
        });
    }
    let parts: Vec<_> =
        programs.iter().map(|program| (&program.code, &program.routes, &program.tables)).collect();
    directory.plan = (FxBuildHasher.hash_one((parts, &directory.ports, &directory.visits)) >> 16) as u32;
    let directory = Arc::new(directory);
    let finish = |program| Arc::new(SwitchProgram { directory: directory.clone(), ..program });
    Some(Generated { programs: programs.into_iter().map(finish).collect(), sections, replicas })
}

fn replica_set(forest: &Forest, inputs: &Inputs<'_>, number: u32, bundle: &Bundle) -> Arc<ReplicaSet> {
    let mut set = ReplicaSet::default();
    (set.number, set.shard, set.wanted) = (number, bundle.shard, bundle.wanted);
    set.entry = bundle.groups.clone().next().map(|first| GroupId(first as u16));
    set.tables = bundle.variables.iter().map(|variable| table(forest, inputs, *variable)).collect();
    set.switches.clone_from(&bundle.switches);
    Arc::new(set)
}

/// Replicated groups are a segment of their own, since packets pass their copies before any later group.
fn segments(inputs: &Inputs<'_>) -> Vec<Segment> {
    let mut segments: Vec<Segment> = Vec::new();
    let placed = inputs.solution.placement.iter().enumerate();
    for (group, switch) in placed.filter_map(|(group, switch)| Some((group, (*switch)?))) {
        let bundle = inputs.bundles.iter().find(|bundle| bundle.groups.contains(&group));
        let joins = |last: &&mut Segment| match bundle {
            Some(bundle) => bundle.groups.start < group,
            None => last.switch == switch && last.standby.is_none(),
        };
        match segments.last_mut().filter(joins) {
            Some(last) => last.groups.end += 1,
            None => {
                let standby = bundle.map(|bundle| bundle.switches[1..].to_vec());
                segments.push(Segment { switch, groups: group..group + 1, standby });
            }
        }
    }
    segments
}

/// For each switch its entries, each with the group that it starts at, or `None` for the ingress.
fn entries<'a>(
    forest: &mut Forest,
    inputs: &Inputs<'a>,
    steering: &mut Steering<'_>,
    segments: &[Segment],
    local_ports: &'a [Vec<PortId>],
) -> Vec<Vec<(Option<GroupId>, Entry<'a>)>> {
    let (stages, forecasts, all_ports) =
        (inputs.stages, &inputs.mapping.forecasts, &inputs.analysis.program.ports[..]);
    let mut entries: Vec<Vec<_>> = local_ports.iter().map(|_| Vec::new()).collect();
    // Where all packets enter at the switch that has all the state, there is nothing to steer.
    let is_whole = |segment: &Segment| {
        local_ports[segment.switch.index()].len() == all_ports.len() && segment.standby.is_none()
    };
    let steered = !segments.is_empty() && !matches!(segments, [only] if is_whole(only));
    let mut steer = |steering: &mut Steering<'_>,
                     forecast: NodeId,
                     ports: &'a [PortId],
                     groups: std::ops::Range<usize>| {
        let diagram = steering.diagram(forest, forecast, ports, groups.end);
        let choices = forest.leaves(diagram).into_iter().flat_map(|leaf| &steering.choices[&leaf]);
        Entry { groups, ports, steer: Some(diagram), onward: choices.map(|(_, visit)| *visit).collect() }
    };
    for (switch, ports) in local_ports.iter().enumerate().filter(|(_, ports)| !ports.is_empty()) {
        entries[switch].push((
            None,
            match steered {
                true => steer(steering, forecasts[0].1, ports, 0..stages.sharded),
                false => Entry {
                    groups: 0..stages.groups.len(),
                    ports,
                    steer: None,
                    onward: [VisitId::NONE].into(),
                },
            },
        ));
    }
    for Segment { switch, groups, standby } in segments.iter().filter(|_| steered) {
        let first = GroupId(groups.start as u16);
        let entry =
            match forecasts.iter().rfind(|(passed, _)| groups.start < *passed && *passed <= groups.end) {
                Some((_, forecast)) => steer(steering, *forecast, all_ports, groups.clone()),
                None => {
                    let onward = steering.visits[1..]
                        .iter()
                        .filter(|visit| visit.group == first)
                        .map(|visit| visit.then)
                        .collect();
                    Entry { groups: groups.clone(), ports: all_ports, steer: None, onward }
                }
            };
        for holder in standby.iter().flatten().chain([switch]) {
            entries[holder.index()].push((Some(first), entry.clone()));
        }
    }
    entries
}

/// The priority that a packet has on its way to state: that of its first copy where no state decides it, and else 0.
fn early_priority(forest: &mut Forest, chain: &Chain) -> Option<NodeId> {
    let priority = chain.outputs.iter().find_map(|output| output.priority)?;
    let outline = Outliner::new(|forest: &Forest, term| !forest.is_stateful(term)).outline(forest, priority);
    Some(forest.relabel(outline, |forest, set| match forest.members(set)[..] {
        [only] if forest.leaf_term(only).is_some_and(|term| !forest.is_stateful(term)) => only,
        _ => forest.constant(Value::Int(0)),
    }))
}

/// Each group's reads and writes. Reading too often does no harm, so a read's guard tests no state.
fn steps(forest: &mut Forest, chain: &Chain, stages: &Stages) -> Vec<Vec<(Step, NodeId)>> {
    let mut steps = vec![Vec::new(); stages.groups.len()];
    let mut stateless = Outliner::new(|forest: &Forest, term| !forest.is_stateful(term));
    for (read, wanted) in chain.demands(forest, false) {
        if let Term::Read(variable, _) = *forest.term(read) {
            steps[stages.group_of(variable).index()]
                .push((Step::Fetch(read), stateless.may_hold(forest, wanted)));
        }
    }
    for update in &chain.updates {
        let write = Step::Write { variable: update.variable, adds: update.adds };
        steps[stages.group_of(update.variable).index()].push((write, update.diagram));
    }
    steps
}

/// For each read, the numbers of passed groups at which it is known and something is still to use it.
fn lives(forest: &Forest, inputs: &Inputs<'_>, reads: &[TermId]) -> Vec<(TermId, std::ops::Range<usize>)> {
    let (chain, stages) = (&inputs.analysis.chain, inputs.stages);
    // A use in group number `n` comes when `n` groups have been passed.
    let updates =
        chain.updates.iter().map(|update| (update.diagram, stages.group_of(update.variable).index()));
    let outputs = chain.endings().map(|diagram| (diagram, stages.groups.len()));
    let forecasts =
        inputs.mapping.forecasts.iter().map(|(passed, forecast)| (*forecast, passed.saturating_sub(1)));
    let mut last_use: FxHashMap<TermId, usize> = FxHashMap::default();
    let note = |last_use: &mut FxHashMap<TermId, usize>, terms: &[TermId], at: usize| {
        terms.iter().for_each(|term| {
            _ = last_use.entry(*term).and_modify(|last| *last = at.max(*last)).or_insert(at)
        });
    };
    updates
        .chain(outputs)
        .chain(forecasts)
        .for_each(|(diagram, at)| note(&mut last_use, &forest.uses(diagram), at));
    let group = |term: TermId| stages.last_group(forest, term).map_or(0, GroupId::index);
    for (term, parts) in chain.terms.iter().rev() {
        let at = if let Term::Read(..) = forest.term(*term) {
            group(*term)
        } else {
            last_use.get(term).copied().unwrap_or(0)
        };
        note(&mut last_use, parts, at);
    }
    let known_from = |read: TermId| if *forest.term(read) == Term::Now { 0 } else { group(read) + 1 };
    reads
        .iter()
        .map(|read| (*read, known_from(*read)..last_use.get(read).map_or(0, |last| last + 1)))
        .collect()
}

fn table(forest: &Forest, inputs: &Inputs<'_>, variable: VariableId) -> Table {
    let (keys, variable) = (
        &inputs.stages.keys[variable.index()],
        inputs.analysis.program.variables[variable.index()].variable.clone(),
    );
    let bits = |part: usize| keys.iter().map(|key| forest.domain(key[part]).bits()).max().unwrap_or(0);
    // Whole bytes make it likelier that the next plan declares the table alike, and can take it over.
    Table { key_bits: (0..variable.key.len()).map(|part| bits(part).next_multiple_of(8)).collect(), variable }
}

fn routes(inputs: &Inputs<'_>, at: SwitchId) -> Vec<Box<[Hop]>> {
    let hops = |target: usize| {
        let shares = inputs.solution.routing.next_hops(at, SwitchId(target as u16)).iter().copied();
        bounds(shares)
            .map(|(bound, link)| Hop { link, neighbour: inputs.topology.links()[link.index()].to, bound })
            .collect()
    };
    (0..inputs.topology.switches().len()).map(hops).collect()
}
