//! The code from one entry of a switch: its groups there, steering, and sending the copies.

use super::assembler::Assembler;
use super::graph::GraphWriter;
use super::plan::{Planned, Planner};
use super::section::{Section, Step};
use super::steering::Choices;
use crate::optimise::Optimised;
use crate::stages::Stages;
use crate::xfdd::{Chain, Forest, Loggers, Node, NodeId, Outliner, Term, TermId};
use rustc_hash::FxHashMap;
use snapnet_bytecode::{
    Field, GroupId, Instruction, Logger, Operand, PortId, Register, Value, VariableId, VisitId,
};
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

/// The most edges of the diagram that takes packets around a group.
const LARGEST_BYPASS: usize = 200;
/// A name is written once for each node that uses it, if those are this few and their diagram is this small.
const FEW_USERS: usize = 2;
const MOST_LAZY_NODES: usize = 64;

/// What all entries' code is written from.
pub(super) struct Generator<'a> {
    pub(super) chain: &'a Chain,
    pub(super) stages: &'a Stages,
    pub(super) ports: &'a [PortId],
    /// For each group, its reads and writes.
    pub(super) steps: Vec<Vec<(Step, NodeId)>>,
    pub(super) choices: FxHashMap<NodeId, Choices>,
    /// The register of each read, with the numbers of passed groups at which it is known and still needed.
    pub(super) lives: Vec<(Register, Range<usize>)>,
    /// The priority of a packet on its way to state, if the policy sets any.
    pub(super) priority: Option<NodeId>,
}

impl Generator<'_> {
    /// The registers that a packet takes along once it has passed so many groups.
    fn carry(&self, passed: usize) -> Box<[Register]> {
        let live =
            self.lives.iter().filter(|(_, life)| life.contains(&passed)).map(|(register, _)| *register);
        self.priority.map(|_| Register::PRIORITY).into_iter().chain(live).collect()
    }
}

/// What happens to the packets that come in one way.
#[derive(Clone)]
pub(super) struct Entry<'a> {
    /// The groups that they pass here. They have passed all earlier ones that they need.
    pub(super) groups: Range<usize>,
    /// The ports that they can have come from.
    pub(super) ports: &'a [PortId],
    /// The diagram that chooses their further visits, if those are chosen here.
    pub(super) steer: Option<NodeId>,
    /// The visits that they can have left when they are done here.
    pub(super) onward: BTreeSet<VisitId>,
}

pub(super) struct EntryWriter<'a, 'r> {
    pub(super) generator: &'a Generator<'a>,
    pub(super) forest: &'a mut Forest,
    pub(super) assembler: &'a mut Assembler<'r>,
    pub(super) tables: &'a [VariableId],
    pub(super) entry: &'a Entry<'a>,
    /// The names whose registers are filled.
    pub(super) defined: BTreeSet<TermId>,
    pub(super) specialised: FxHashMap<NodeId, NodeId>,
}

impl EntryWriter<'_, '_> {
    /// Writes the code, and gives its sections.
    pub(super) fn write(&mut self, planner: &mut Planner<'_>) -> Vec<Planned> {
        let (generator, entry) = (self.generator, self.entry);
        let ends_here = entry.onward.iter().all(|visit| *visit == VisitId::NONE);
        let specialise = &mut |forest: &mut Forest, diagram| {
            specialise(forest, generator, entry, &mut self.specialised, diagram)
        };
        let sections =
            self.forest.unmetered(|forest| planner.plan(forest, entry.groups.clone(), ends_here, specialise));
        let mut outputs = None;
        for section in &sections {
            match &section.optimised {
                Some(optimised) => outputs = self.optimised(optimised).filter(|_| section.has_outputs),
                None => self.group(GroupId(section.groups.start as u16)),
            }
        }
        if entry.onward.iter().any(|visit| *visit != VisitId::NONE) {
            if let Some(steer) = entry.steer {
                self.define_names(self.forest.uses(steer), None);
                self.assembler.diagram(self.forest, steer, None, |assembler, leaf| {
                    assembler.push(Instruction::Steer { choices: generator.choices[&leaf].clone() });
                });
            }
            generator.priority.into_iter().for_each(|priority| self.priority(priority));
            self.assembler.push(Instruction::Depart { carry: generator.carry(entry.groups.end) });
        }
        if entry.onward.contains(&VisitId::NONE) {
            self.events(outputs.as_deref());
            self.outputs(outputs);
        }
        self.assembler.push(Instruction::Halt);
        sections
    }

    /// Fills the register of the priority. A sum makes 0 of `null`.
    fn priority(&mut self, diagram: NodeId) {
        let diagram = self.specialise(diagram);
        self.define_names(self.forest.uses(diagram), None);
        let (forest, right) = (&*self.forest, Operand::Constant(Value::Int(0)));
        self.assembler.diagram(forest, diagram, None, |assembler, leaf| {
            let left = forest.leaf_term(leaf).map_or(right.clone(), |term| assembler.operand(forest, term));
            assembler.push(Instruction::Sum {
                to: Register::PRIORITY,
                left,
                right: right.clone(),
                subtract: false,
            });
        });
    }

    fn specialise(&mut self, diagram: NodeId) -> NodeId {
        specialise(self.forest, self.generator, self.entry, &mut self.specialised, diagram)
    }

    /// Writes a section from its graph, and gives what is left of the outputs after it.
    fn optimised(&mut self, optimised: &Optimised) -> Option<Vec<NodeId>> {
        let (graph, root) = (&optimised.graph, optimised.root());
        let mut wanted = Vec::new();
        for term in graph.order(root).into_iter().flat_map(|id| graph.step(id).terms()) {
            self.forest.add_uses(term, &mut wanted);
        }
        self.define_names(wanted, None);
        let exits = graph.exits(root);
        // The exit is a name that the section sets, and so has no diagram to speak of.
        let exit = (exits.len() > 1).then(|| self.forest.intern(Term::Named(NodeId::NULL)));
        self.defined.extend(exit);
        GraphWriter { forest: self.forest, graph, root, tables: self.tables, exit }.write(self.assembler);
        let output = |at: usize| {
            let edges = (1..).map(Value::Int).zip(exits.iter().map(|outputs| outputs[at])).collect();
            exit.map_or(exits[0][at], |exit| self.forest.test(exit, edges))
        };
        Some((0..exits.first()?.len()).map(output).collect())
    }

    /// Writes the code for the names among `wanted` and those that they use, except the ones that depend on
    /// the reads of `open`, the group about to run. Those are returned.
    fn define_names(&mut self, wanted: Vec<TermId>, open: Option<GroupId>) -> Vec<(TermId, NodeId)> {
        let (mut wanted, mut missing): (BTreeSet<TermId>, _) = (wanted.into_iter().collect(), Vec::new());
        while let Some(term) = wanted.pop_last() {
            if let Term::Named(diagram) = *self.forest.term(term)
                && self.defined.insert(term)
            {
                let diagram = self.specialise(diagram);
                wanted.extend(self.forest.uses(diagram));
                missing.push((term, diagram));
            }
        }
        missing.reverse();
        let is_inside = |(name, _): &(TermId, NodeId)| {
            open.is_some() && self.generator.stages.last_group(self.forest, *name) == open
        };
        let (inside, outside): (Vec<_>, Vec<_>) = missing.into_iter().partition(is_inside);
        outside.into_iter().for_each(|(name, diagram)| self.assembler.define(self.forest, name, diagram));
        inside
    }

    /// Writes a group from its diagrams. Those compute every name and make every read that any of them might want, so
    /// packets that are sure not to need the group go around it.
    fn group(&mut self, group: GroupId) {
        // Whether a read is needed may depend on later groups, whose tests `specialise` would decide. So they go first.
        let need = self.generator.stages.needs[group.index()];
        let is_plain = |forest: &Forest, term| !forest.is_stateful(term);
        let idle = self.forest.unmetered(|forest| {
            let may_need = Outliner::new(is_plain).may_hold(forest, need);
            forest.negate(may_need)
        });
        let idle = self.specialise(idle);
        if idle == NodeId::FALSE || self.forest.weight(idle) > LARGEST_BYPASS {
            return self.whole_group(group);
        }
        self.define_names(self.forest.uses(idle), None);
        let (end, defined) = (self.assembler.label(), self.defined.clone());
        self.assembler.diagram(self.forest, idle, Some(NodeId::FALSE), |assembler, _| assembler.jump(end));
        self.whole_group(group);
        self.assembler.place(end);
        self.defined = defined;
    }

    fn whole_group(&mut self, group: GroupId) {
        let generator = self.generator;
        let (mut steps, mut wanted) = (Vec::new(), Vec::new());
        for (step, diagram) in &generator.steps[group.index()] {
            let diagram = self.specialise(*diagram);
            if diagram != NodeId::FALSE {
                wanted.extend(self.forest.uses(diagram));
                wanted.extend(if let Step::Fetch(read) = step {
                    self.forest.inputs(*read)
                } else {
                    Vec::new()
                });
                steps.push((*step, diagram));
            }
        }
        steps.extend(
            self.define_names(wanted, Some(group))
                .into_iter()
                .map(|(name, diagram)| (Step::Define(name), diagram)),
        );
        // A term comes after all that it is made of. The sort is stable, so writes stay last and in order.
        steps.sort_by_key(|(step, _)| match step {
            Step::Fetch(term) | Step::Define(term) => (false, Some(*term)),
            Step::Write { .. } => (true, None),
        });
        Section { group, steps, stages: generator.stages, tables: self.tables }
            .write(self.forest, self.assembler);
    }

    /// Writes the events. Every packet comes by here exactly once, also one that is dropped.
    fn events(&mut self, left: Option<&[NodeId]>) {
        let chain = self.generator.chain;
        for (at, (loggers, diagram)) in (chain.outputs.len()..).zip(&chain.events) {
            let diagram = left.map_or_else(|| self.specialise(*diagram), |left| left[at]);
            self.define_names(self.forest.uses(diagram), None);
            let forest = &*self.forest;
            self.assembler.diagram(forest, diagram, Some(NodeId::FALSE), |assembler, leaf| {
                log(forest, assembler, loggers, &forest.operands(leaf))
            });
        }
    }

    /// Writes the copies, from what the last section has left of their diagrams if it has.
    fn outputs(&mut self, left: Option<Vec<NodeId>>) {
        for (at, output) in self.generator.chain.outputs.iter().enumerate() {
            let diagram = left.as_ref().map_or_else(|| self.specialise(output.diagram), |left| left[at]);
            let egress = self.lone_egress(diagram);
            let Some((name, ports)) = egress else {
                self.copy(diagram, &output.fields);
                continue;
            };
            let mut uses = self.forest.uses(diagram);
            uses.retain(|used| *used != name);
            uses.extend(self.forest.uses(ports));
            self.define_names(uses, None);
            let forest = &*self.forest;
            self.assembler.diagram(forest, diagram, Some(NodeId::FALSE), |assembler, leaf| {
                let mut values = forest.operands(leaf);
                assembler.diagram(forest, ports, None, |assembler, port| {
                    values[0] = forest.leaf_term(port).unwrap_or(values[0]);
                    emit(forest, assembler, &output.fields, &values);
                });
            });
        }
    }

    /// Writes a copy's diagram. Where it is the only one, a name that few of its nodes use is computed at those, for
    /// just the packets that get there.
    fn copy(&mut self, diagram: NodeId, fields: &[Field]) {
        let mut nodes = self.forest.nodes_of(diagram);
        nodes.retain(|node| *node != NodeId::FALSE);
        let mut uses = Vec::new();
        for node in &nodes {
            let mut own = Vec::new();
            let terms = self
                .forest
                .subject(*node)
                .map_or_else(|| self.forest.operands(*node), |subject| vec![subject]);
            terms.into_iter().for_each(|term| self.forest.add_uses(term, &mut own));
            uses.push(own);
        }
        let is_lazy = self.generator.chain.outputs.len() == 1 && nodes.len() <= MOST_LAZY_NODES;
        let mut users = FxHashMap::<TermId, usize>::default();
        for own in &uses {
            let all = if is_lazy {
                self.forest.closure(own.iter().copied().collect()).into_keys().collect()
            } else {
                own.clone()
            };
            all.into_iter().for_each(|name| *users.entry(name).or_default() += 1);
        }
        let shared =
            users.into_iter().filter(|(_, users)| !is_lazy || *users > FEW_USERS).map(|(name, _)| name);
        self.define_names(shared.chain(uses.first().into_iter().flatten().copied()).collect(), None);

        let end = self.assembler.label();
        let labels: FxHashMap<NodeId, _> = nodes.iter().map(|node| (*node, self.assembler.label())).collect();
        for (at, (node, uses)) in nodes.iter().zip(uses).enumerate() {
            self.assembler.place(labels[node]);
            if uses
                .iter()
                .any(|term| matches!(self.forest.term(*term), Term::Named(_)) && !self.defined.contains(term))
            {
                let defined = self.defined.clone();
                self.define_names(uses, None);
                self.defined = defined;
            }
            if let Node::Test(subject, edges) = self.forest.node(*node) {
                let cases = edges.iter().map(|(start, to)| (start.clone(), *labels.get(to).unwrap_or(&end)));
                self.assembler.branch(self.forest, *subject, cases);
            } else {
                emit(self.forest, self.assembler, fields, &self.forest.operands(*node));
                (at + 1 < nodes.len()).then(|| self.assembler.jump(end));
            }
        }
        self.assembler.place(end);
    }

    /// The name of a copy's port with its diagram, if the copy has one leaf and nothing else needs the name. The
    /// packets then go straight from the diagram's tests to their ports.
    fn lone_egress(&mut self, copy: NodeId) -> Option<(TermId, NodeId)> {
        let mut leaves = self.forest.leaves(copy);
        leaves.retain(|leaf| *leaf != NodeId::FALSE);
        let ([leaf], [_]) = (&leaves[..], &self.generator.chain.outputs[..]) else { return None };
        let operands = self.forest.operands(*leaf);
        let (&port, edits) = operands.split_first()?;
        let Term::Named(ports) = *self.forest.term(port) else { return None };
        let mut others = Vec::new();
        let tested = self.forest.nodes_of(copy).into_iter().filter_map(|node| self.forest.subject(node));
        tested.chain(edits.iter().copied()).for_each(|term| self.forest.add_uses(term, &mut others));
        (!others.contains(&port) && !self.defined.contains(&port)).then(|| (port, self.specialise(ports)))
    }
}

/// Records an event. The first of the operands says which of `loggers` it is of.
fn log(forest: &Forest, assembler: &mut Assembler<'_>, loggers: &Loggers, operands: &[TermId]) {
    let Some((&position, values)) = operands.split_first() else { return };
    let record = |assembler: &mut Assembler<'_>, logger: &Arc<Logger>| {
        let values = assembler.operands(forest, values);
        assembler.push(Instruction::Log { logger: logger.clone(), values });
    };
    if let Some(known) = forest.as_constant(position) {
        return loggers.get(known).into_iter().for_each(|logger| record(assembler, logger));
    }
    let possible = loggers.iter().filter(|(at, _)| forest.domain(position).contains(at));
    let cases: Vec<_> = possible.map(|(at, logger)| (at, logger, assembler.label())).collect();
    let end = assembler.label();
    let starts = cases.iter().map(|(at, _, label)| (Value::clone(at), *label));
    assembler.branch(forest, position, [(Value::Null, end)].into_iter().chain(starts));
    for (_, logger, label) in cases {
        assembler.place(label);
        record(assembler, logger);
        assembler.jump(end);
    }
    assembler.place(end);
}

/// Sends a copy whose `fields`, of which the first is its port, have these values.
fn emit(forest: &Forest, assembler: &mut Assembler<'_>, fields: &[Field], values: &[TermId]) {
    let changed =
        fields.iter().zip(values).filter(|(field, value)| *forest.term(**value) != Term::Field(**field));
    let is_idle =
        |field: &Field, value| field.outer().is_some() && forest.as_constant(value) == Some(&Value::Null);
    let mut edits = Vec::new();
    for (field, value) in changed.filter(|(field, value)| !is_idle(field, **value)) {
        let slice = forest.slice_of(*field).map(|slice| Operand::Constant(Value::Int(slice.to_int())));
        edits.extend(slice.map(|slice| (Field::Slice, slice)));
        edits.push((*field, assembler.operand(forest, *value)));
    }
    let (_, outport) = edits.remove(0);
    assembler.push(Instruction::Emit { outport, edits: edits.into() });
}

/// A diagram without the branches that cannot be taken here: those for other switches' ports, and those
/// on reads of later groups, which a packet that ends here does not look at.
fn specialise(
    forest: &mut Forest,
    generator: &Generator<'_>,
    entry: &Entry<'_>,
    known: &mut FxHashMap<NodeId, NodeId>,
    diagram: NodeId,
) -> NodeId {
    let stages = generator.stages;
    let some_ports = entry.ports.len() < generator.ports.len();
    *known.entry(diagram).or_insert_with(|| {
        let inport = forest.field(Field::Inport);
        // Most switches have one port, and need not look at what the diagram does for the others.
        let diagram = match entry.ports {
            [only] => forest.restrict(diagram, inport, &Value::Int(only.0.into())),
            _ => diagram,
        };
        forest.rebuild(diagram, |forest, id, edges| match forest.subject(id) {
            None => id,
            Some(subject) if subject == inport && some_ports => {
                let edge = |port: &PortId| {
                    let number = Value::Int(port.0.into());
                    (number.clone(), edges[edges.partition_point(|(start, _)| *start <= number) - 1].1)
                };
                forest.test(subject, entry.ports.iter().map(edge).collect())
            }
            Some(subject) => match forest.term(subject) {
                Term::Read(variable, _) if stages.group_of(*variable).index() >= entry.groups.end => {
                    edges[0].1
                }
                _ => forest.test(subject, edges),
            },
        })
    })
}
