//! Where the copies of replicated state go.
//!
//! Neighbouring groups that ask for as many copies and share traffic become one [`Bundle`], so that a packet makes one
//! detour for them all. So do the replicated shards of each ingress. Each copy of a bundle is then a group of its own
//! for the optimiser: flows pass the copies in order, and no two are on one switch.

mod bundle;
mod pose;
mod standing;

pub(crate) use bundle::Bundle;
pub use standing::{Copies, Standing};

use crate::ir::Program;
use crate::placement::{self, Error, Problem, Solution, Warning};
use crate::stages::Stages;
use pose::Posed;
use snapnet_bytecode::SwitchId;
use snapnet_nettopo::Topology;

/// A solution, and the problem that was solved for it.
pub(crate) struct Placed<'a> {
    /// Its placement is that of the first copies of the policy's groups.
    pub(crate) solution: Solution,
    pub(crate) problem: Problem<'a>,
    /// The placement of the problem's groups, among which are the copies.
    pub(crate) placement: Vec<Option<SwitchId>>,
    /// Each with its switches.
    pub(crate) bundles: Vec<Bundle>,
}

/// Solves `problem`, whose groups are those of `stages`, with the copies that the program asks for.
pub(crate) fn place<'a>(
    problem: Problem<'a>,
    (program, stages): (&Program, &Stages),
    options: &placement::Options,
    standing: &Standing,
) -> Result<Placed<'a>, Error> {
    let mut bundles = bundle::all(&problem, program, stages);
    if bundles.is_empty() {
        let solution = placement::solve(&problem, options)?;
        return Ok(Placed { placement: solution.placement.clone(), solution, problem, bundles });
    }
    let parts = problem.topology.parts();
    for bundle in &mut bundles {
        bundle.keep(program, standing, &options.drained);
        bundle.count = room_for(bundle, problem.topology, &parts, &options.drained, standing)?;
    }
    let solve = |bundles: &[Bundle]| {
        let posed = Posed::new(&problem, bundles, standing);
        placement::solve_apart(&posed.problem, options, &posed.apart).map(|solution| (posed, solution))
    };
    let (posed, mut solution) = match solve(&bundles) {
        Err(Error::Packing { .. } | Error::NoRoom { .. }) if standing.is_running => {
            bundles.iter_mut().for_each(|bundle| bundle.count = bundle.switches.len().max(1));
            solve(&bundles)?
        }
        Err(Error::Packing { .. }) if placement::solve(&problem, options).is_ok() => {
            let reason = "each copy counts against a switch's state limit, and they do not all fit; lower the \
                          variables' capacities or raise the limits";
            return Err(bundles[0].refusal(reason.into()));
        }
        solved => solved?,
    };
    let first_copies = posed.positions.iter().map(|at| solution.placement[*at]).collect();
    let placement = std::mem::replace(&mut solution.placement, first_copies);
    for (bundle, apart) in bundles.iter_mut().zip(&posed.apart) {
        let own = bundle.shard.filter(|shard| !standing.down.contains(shard));
        bundle.switches =
            own.into_iter().chain(placement[apart.groups.clone()].iter().flatten().copied()).collect();
        let (first, routing) = (bundle.switches[0], &solution.routing);
        let is_joined = |at: &SwitchId| routing.reaches(first, *at) && routing.reaches(*at, first);
        if let Some(far) = bundle.switches.iter().find(|at| !is_joined(at) && !standing.is_running) {
            let [first, far] = [first, *far].map(|at| problem.topology.name(at));
            return Err(
                bundle.refusal(format!("copies talk in both directions, and {first} and {far} cannot"))
            );
        }
        bundle.switches.retain(is_joined);
        let (wanted, placed) = (bundle.wanted, bundle.switches.len());
        solution.warnings.extend((placed < wanted).then(|| Warning::FewerCopies {
            group: bundle.name.clone(),
            wanted,
            placed,
        }));
    }
    Ok(Placed { solution, problem: posed.problem, placement, bundles })
}

/// How many copies a bundle gets. Only a running network makes do with fewer than it asks for.
fn room_for(
    bundle: &Bundle,
    topology: &Topology,
    parts: &[SwitchId],
    drained: &[SwitchId],
    standing: &Standing,
) -> Result<usize, Error> {
    let all = || (0..).map(SwitchId).take(parts.len());
    let is_large = |at: &SwitchId| {
        topology.switches()[at.index()].state_limit.is_none_or(|limit| limit >= bundle.entries)
    };
    let is_open = |at: &SwitchId| is_large(at) && !drained.contains(at) || bundle.switches.contains(at);
    let mut sizes = vec![0; parts.len()];
    all().filter(is_open).for_each(|at| sizes[parts[at.index()].index()] += 1);
    let largest = sizes.iter().copied().max().unwrap_or(0);
    let near = bundle.switches.first().map_or(largest, |first| sizes[parts[first.index()].index()]);
    let (count, large, open) = (parts.len(), all().filter(is_large).count(), all().filter(is_open).count());
    let reason = if count < bundle.wanted {
        format!("the topology has only {count}; ask for fewer copies, or use a larger topology")
    } else if large < bundle.wanted {
        let entries = bundle.entries;
        format!(
            "the state limits of only {large} admit its {entries} entries; lower its capacity or raise the limits"
        )
    } else if standing.is_running || near >= bundle.wanted {
        return Ok(near.clamp(1, bundle.wanted));
    } else if open < bundle.wanted {
        format!("only {open} that could hold it are not drained")
    } else {
        format!("the network is in parts, and only {near} that could hold it are connected")
    };
    Err(bundle.refusal(reason))
}
