//! The phases that fit a program to a network, and what they give.

use crate::codegen::{self, Generated, Inputs, Planned};
use crate::mapping::{MAX_PAIRS, MAX_PREDICATES, Mapping, Pair, Predicates};
use crate::placement::{self, Flow, Group, Problem, Solution};
use crate::replicas::{self, Placed, Standing};
use crate::shards::Shards;
use crate::stages::Stages;
use crate::syntax::{self, Diagnostic, Source};
use crate::{Analysis, xfdd};
use rustc_hash::FxHashMap;
use snapnet_bytecode::{GroupId, PortId, ReplicaSet, SwitchId, SwitchProgram, VariableId};
use snapnet_nettopo::{Demand, Topology};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

/// How to compile.
#[derive(Clone, Debug)]
pub struct Options {
    /// Whether variables are sharded over the ingresses where that changes no result. It is on by default.
    pub shard: bool,
    /// Variables that stay where they are, by name. The policy's own `at` comes first, and a name that the
    /// policy lacks is ignored.
    pub keep: Vec<(String, SwitchId)>,
    /// What the optimiser is told.
    pub placement: placement::Options,
}

impl Default for Options {
    fn default() -> Options {
        Options { shard: true, keep: Vec::new(), placement: placement::Options::default() }
    }
}

/// Why a program does not compile for a network.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The policy, or a demand's predicate, is at fault.
    #[error(transparent)]
    Policy(#[from] Diagnostic),
    /// The state or the traffic does not fit the network.
    #[error(transparent)]
    Placement(#[from] placement::Error),
    /// A demand names a port that the topology lacks.
    #[error("a demand names port {0}, which the topology does not have")]
    UnknownPort(PortId),
    /// The demands name too many predicates.
    #[error("the demands name more than {MAX_PREDICATES} different predicates")]
    TooManyPredicates,
    /// Too many pairs of ports need state.
    #[error(
        "the traffic of more than {MAX_PAIRS} pairs of ports needs state, which is the limit; use fewer ports, \
         or start the policy with `assumption`"
    )]
    TooManyPairs,
    /// The program was checked against another topology.
    #[error("the policy was checked for a topology with other ports")]
    OtherPorts,
}

/// A policy fitted to a network.
#[non_exhaustive]
pub struct Compiled {
    /// The policy.
    pub analysis: Analysis,
    /// The network.
    pub topology: Topology,
    /// The traffic that it was planned for.
    pub demands: Vec<Demand>,
    /// The options that it was compiled with.
    pub options: Options,
    /// The variables of each tied group, indexed by [`GroupId`].
    pub groups: Vec<Vec<String>>,
    /// Where the groups are, and how traffic is routed.
    pub solution: Solution,
    /// The copies of the variables that have several. `solution` places the first of each.
    pub replicas: Vec<Arc<ReplicaSet>>,
    /// The program of each switch.
    pub switches: Vec<Arc<SwitchProgram>>,
    /// The time that each phase took.
    pub seconds: Vec<(&'static str, f64)>,
    /// The optimiser's groups and flows, and where it put the groups.
    posed: (Vec<Group>, Vec<Flow>, Vec<Option<SwitchId>>),
    /// For each group that is not sharded, the position of its copies in `replicas`.
    copies: Vec<Option<usize>>,
    mapping: Mapping,
    /// For each demand, its packets.
    pairs: Vec<Pair>,
    /// Each atomic section, with its switch.
    pub(crate) sections: Vec<(SwitchId, Planned)>,
}

/// One of the paths that a demand takes.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Route<'a> {
    /// Where the traffic enters.
    pub inport: PortId,
    /// Where it leaves.
    pub outport: PortId,
    /// The demand's predicate, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub predicate: Option<&'a str>,
    /// The variables that any of its packets needs, in the order in which they are passed.
    pub state: Vec<&'a str>,
    /// The part of the demand that takes this path.
    pub rate: f64,
    /// The names of the switches on the way.
    pub path: Vec<&'a str>,
}

/// Places a program's state, routes the demands through it, and generates the code of every switch.
pub fn compile(
    analysis: Analysis,
    topology: Topology,
    demands: Vec<Demand>,
    options: &Options,
) -> Result<Compiled, Error> {
    compile_from(analysis, topology, demands, options, &Standing::default())
}

/// Like [`compile`], for a network that has copies of the state already.
pub fn compile_from(
    mut analysis: Analysis,
    topology: Topology,
    demands: Vec<Demand>,
    options: &Options,
    standing: &Standing,
) -> Result<Compiled, Error> {
    if !analysis.program.ports.iter().eq(topology.ports().iter().map(|port| &port.id)) {
        return Err(Error::OtherPorts);
    }
    let (mut seconds, mut start) = (analysis.seconds.clone(), Instant::now());
    let mut lap =
        |phase| seconds.push((phase, std::mem::replace(&mut start, Instant::now()).elapsed().as_secs_f64()));

    let (predicates, pairs) = predicates(&mut analysis, &demands)?;
    let (mut forest, program) = (analysis.forest(), &analysis.program);
    let too_large = || Error::Policy(xfdd::too_large(program, program.main.span));
    let kept: FxHashMap<&str, SwitchId> =
        options.keep.iter().map(|(name, switch)| (&name[..], *switch)).collect();
    let kept =
        |variable: VariableId| kept.get(&program.variables[variable.index()].variable.name[..]).copied();
    let stages =
        Stages::new(&analysis, &mut forest, &topology, |variable| options.shard && kept(variable).is_none());
    let mapping = Mapping::new(&mut forest, &analysis.chain, &stages, &program.ports, predicates)
        .ok_or(Error::TooManyPairs)?;
    if forest.is_exhausted() {
        return Err(too_large());
    }
    let mut rates: FxHashMap<Pair, f64> = FxHashMap::default();
    pairs.iter().zip(&demands).for_each(|(pair, demand)| *rates.entry(*pair).or_default() += demand.rate);
    let problem = Problem {
        topology: &topology,
        groups: groups(&analysis, &stages, kept)?,
        flows: flows(&topology, &stages, &mapping, &pairs, &demands)?,
    };
    lap("mapping");

    let Placed { solution, problem, placement, bundles } =
        replicas::place(problem, (program, &stages), &options.placement, standing)?;
    lap("placement");

    let inputs = Inputs {
        analysis: &analysis,
        stages: &stages,
        mapping: &mapping,
        rates: &rates,
        topology: &topology,
        solution: &solution,
        bundles: &bundles,
    };
    forest.allow_for_switches(topology.switches().len());
    let Generated { programs: switches, sections, replicas } =
        codegen::generate(&mut forest, &inputs).filter(|_| !forest.is_exhausted()).ok_or_else(too_large)?;
    lap("code");

    drop(forest);
    let (posed, groups) = (
        (problem.groups, problem.flows, placement),
        stages.groups.iter().map(|group| analysis.names(group.iter().copied())).collect(),
    );
    let mut copies = vec![None; stages.groups.len()];
    bundles.iter().enumerate().for_each(|(at, bundle)| copies[bundle.groups.clone()].fill(Some(at)));
    Ok(Compiled {
        replicas,
        copies,
        analysis,
        topology,
        demands,
        options: options.clone(),
        groups,
        solution,
        switches,
        seconds,
        posed,
        mapping,
        pairs,
        sections,
    })
}

/// The demands' predicates, and the packets that each demand stands for.
fn predicates(analysis: &mut Analysis, demands: &[Demand]) -> Result<(Predicates, Vec<Pair>), Error> {
    let (mut predicates, mut texts, mut pairs) =
        (Predicates::default(), Vec::new(), Vec::with_capacity(demands.len()));
    for Demand { from, to, predicate, .. } in demands {
        let mut pair = Pair { from: *from, to: Some(*to), predicate: None };
        if let Some(text) = predicate {
            let number = texts.iter().position(|known| *known == text).unwrap_or(texts.len());
            if number == MAX_PREDICATES {
                return Err(Error::TooManyPredicates);
            } else if number == texts.len() {
                let source =
                    Source { name: format!("the demand from port {from} to port {to}"), text: text.clone() };
                let policy = syntax::check_predicate(source, &mut analysis.program)?;
                predicates.guards.push(xfdd::translate_predicate(
                    &mut analysis.forest(),
                    &analysis.program,
                    &policy,
                )?);
                texts.push(text);
            }
            predicates.of_ports.entry((*from, *to)).or_default().push(number as u8);
            pair.predicate = Some(number as u8);
        }
        pairs.push(pair);
    }
    Ok((predicates, pairs))
}

fn groups(
    analysis: &Analysis,
    stages: &Stages,
    kept: impl Fn(VariableId) -> Option<SwitchId>,
) -> Result<Vec<Group>, Diagnostic> {
    let group = |(at, variables): (usize, &Vec<VariableId>)| {
        let declared = || variables.iter().map(|variable| &analysis.program.variables[variable.index()]);
        let mut pinned = declared().filter(|declared| declared.pin.is_some());
        let first = pinned.next();
        if let Some((first, other)) =
            first.zip(pinned.find(|other| other.pin != first.and_then(|first| first.pin)))
        {
            let title = format!(
                "`{}` and `{}` are tied, but pinned to different switches",
                first.variable.name, other.variable.name
            );
            let help = "variables that depend on each other or share an `atomic` live together; pin just one of them";
            return Err(analysis.program.sources.error(
                &title,
                &[(first.span, "pinned here"), (other.span, "and here")],
                Some(help),
            ));
        }
        Ok(Group {
            name: analysis.names(variables.iter().copied()).join(", "),
            pin: first
                .and_then(|first| first.pin)
                .or_else(|| variables.iter().find_map(|variable| kept(*variable))),
            entries: declared().fold(0, |sum, declared| declared.variable.capacity.saturating_add(sum)),
            sharded: at < stages.sharded,
        })
    };
    stages.groups.iter().enumerate().map(group).collect()
}

/// The demands by switches and groups, and a flow of rate 0 for all other packets that need state.
fn flows(
    topology: &Topology,
    stages: &Stages,
    mapping: &Mapping,
    pairs: &[Pair],
    demands: &[Demand],
) -> Result<Vec<Flow>, Error> {
    let switch = |port: PortId| topology.port(port).map(|port| port.switch).ok_or(Error::UnknownPort(port));
    let demanded = pairs.iter().zip(demands).map(|(pair, demand)| (*pair, mapping.needs(*pair), demand.rate));
    let mut rates = FxHashMap::default();
    for (pair, set, rate) in demanded.chain(mapping.stateful_pairs().map(|(pair, set)| (pair, set, 0.0))) {
        *rates.entry((switch(pair.from)?, switch(pair.to.unwrap_or(pair.from))?, set)).or_insert(0.0) += rate;
    }
    let mut rates: Vec<_> = rates.into_iter().collect();
    rates.sort_unstable_by_key(|(key, _)| *key);
    let placed =
        |set| mapping.groups(set).iter().copied().filter(|group| group.index() >= stages.sharded).collect();
    Ok(rates
        .into_iter()
        .map(|((from, to, set), rate)| Flow { from, to, groups: placed(set), rate })
        .collect())
}

impl Compiled {
    /// How a variable is sharded, or `None` if it is whole or unknown.
    pub fn shards(&self, variable: &str) -> Option<Shards> {
        let group = self.groups.iter().position(|names| names.iter().any(|name| name == variable))?;
        if self.solution.placement[group].is_some() {
            return None;
        }
        let (variables, chain) = (&self.analysis.program.variables, &self.analysis.chain);
        let at = variables.iter().position(|declared| declared.variable.name == variable)?;
        let mut forest = self.analysis.forest();
        // This repeats work that was within the limit, however often it is asked for.
        forest.allow_for_switches(0);
        let keys = chain.keys(&forest, variables.len()).swap_remove(at);
        let demands = chain.demands(&mut forest, true);
        let need = chain.needs(&mut forest, &demands, variables.len())[at];
        Shards::find(&mut forest, &self.topology, &keys, need)
    }

    /// The copies of a group, if it has several and is not sharded.
    pub fn copies(&self, group: GroupId) -> Option<&ReplicaSet> {
        Some(&self.replicas[(*self.copies.get(group.index())?)?])
    }

    /// The switches that a packet must pass, in order, if it enters at `ingress` and needs these groups.
    fn waypoints(&self, ingress: SwitchId, groups: &[GroupId]) -> Vec<SwitchId> {
        let shards = self.replicas.iter().filter(|set| set.shard == Some(ingress));
        let mut waypoints = Vec::from_iter(shards.flat_map(|set| set.switches.iter().copied()));
        let set = |group: &GroupId| self.copies[group.index()];
        for together in groups.chunk_by(|a, b| set(a).is_some() && set(a) == set(b)) {
            match self.copies(together[0]) {
                Some(set) => waypoints.extend(&set.switches),
                None => waypoints.extend(self.solution.placement[together[0].index()]),
            }
        }
        waypoints
    }

    /// Holds the solution against the problem with [`placement::check`], and checks that copies are apart.
    pub fn check(&self) -> Result<(), placement::Violation> {
        if let Some(set) =
            self.replicas.iter().find(|set| BTreeSet::from_iter(&set.switches).len() < set.switches.len())
        {
            return Err(placement::Violation(format!("two copies share a switch: {set}")));
        }
        placement::check(
            &self.problem(),
            &Solution { placement: self.posed.2.clone(), ..self.solution.clone() },
        )
    }

    /// What the optimiser was given, which [`placement::check`] can hold the solution against. With replicas it has
    /// a group for each copy, which `solution` lacks, so use [`Compiled::check`].
    pub fn problem(&self) -> Problem<'_> {
        Problem { topology: &self.topology, groups: self.posed.0.clone(), flows: self.posed.1.clone() }
    }

    /// The switch of each variable, or all that have a shard of it.
    pub fn placement(&self) -> BTreeMap<&str, Vec<SwitchId>> {
        let ingresses: BTreeSet<SwitchId> = self.topology.ports().iter().map(|port| port.switch).collect();
        let switches = |placed: &Option<SwitchId>| {
            placed.map_or_else(|| ingresses.iter().copied().collect(), |switch| vec![switch])
        };
        let groups = self.groups.iter().zip(&self.solution.placement);
        groups
            .flat_map(|(names, placed)| names.iter().map(move |name| (&name[..], placed)))
            .map(|(name, placed)| (name, switches(placed)))
            .collect()
    }

    /// The packet-state map: each demand, with the groups that any of its packets needs.
    pub fn needs(&self) -> impl Iterator<Item = (&Demand, &[GroupId])> {
        self.demands
            .iter()
            .zip(&self.pairs)
            .map(|(demand, pair)| (demand, self.mapping.groups(self.mapping.needs(*pair))))
    }

    /// The paths of every demand that can be served.
    pub fn routes(&self) -> impl Iterator<Item = Route<'_>> {
        self.needs().flat_map(move |(demand, groups)| {
            let ends = self.topology.port(demand.from).zip(self.topology.port(demand.to));
            let paths = ends.map(|(from, to)| {
                self.solution.routing.paths(from.switch, &self.waypoints(from.switch, groups), to.switch)
            });
            paths.into_iter().flatten().map(move |path| Route {
                inport: demand.from,
                outport: demand.to,
                predicate: demand.predicate.as_deref(),
                state: groups
                    .iter()
                    .flat_map(|group| &self.groups[group.index()])
                    .map(String::as_str)
                    .collect(),
                rate: demand.rate * path.share,
                path: path.switches.iter().map(|switch| self.topology.name(*switch)).collect(),
            })
        })
    }

    /// Each atomic section after each pass of the optimiser, as text for people.
    pub fn passes(&self) -> String {
        let describe = |forest: &mut xfdd::Forest| {
            let viewer = xfdd::Viewer::new(forest, &self.analysis.program, &self.analysis.chain);
            let section = |(switch, Planned { groups, optimised, .. }): &(SwitchId, Planned)| {
                let passes = optimised.as_ref().map(|optimised| optimised.describe(&viewer));
                format!(
                    "switch {}, section for {}\n{}",
                    self.topology.name(*switch),
                    self.groups[groups.clone()].concat().join(", "),
                    passes.as_deref().unwrap_or("too large for the optimiser: it runs as its diagrams\n")
                )
            };
            self.sections.iter().map(section).collect::<Vec<_>>().join("\n")
        };
        self.analysis.forest().unmetered(describe)
    }

    /// The instructions of all switches together.
    pub fn instructions(&self) -> usize {
        self.switches.iter().map(|program| program.code.len()).sum()
    }
}
