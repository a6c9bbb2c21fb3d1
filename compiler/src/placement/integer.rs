//! Placement as an integer program.
//!
//! Message passing sees switch limits only for two groups at a time, so where those bind its bounds are
//! weak. This program has them as rows. Each group has a binary for each switch, and each pair of groups
//! a unit of flow over the links from the first one's switch to the second's.

use super::budget::Budget;
use super::costs::Costs;
use super::graph::Graph;
use super::room::Room;
use super::search::{Best, ROUND_OFF};
use microlp::{ComparisonOp, OptimizationDirection, Problem, SolveOptions, SolveOutcome, Variable};
use snapnet_bytecode::SwitchId;

/// Without a time limit, a larger program is not tried: even its first relaxation would take too long.
const MOST_VARIABLES: usize = 3_000;
/// The same with a time limit.
const MOST_VARIABLES_IN_TIME: usize = 200_000;
/// Nodes times variables, without a time limit.
const WORK: usize = 300_000;

/// Improves the placement or its bound, where the program is small enough.
pub(super) fn improve(graph: &Graph, costs: &Costs, room: &Room, best: &mut Best, budget: &Budget) {
    let size = room.candidates.iter().map(Vec::len).sum::<usize>() + costs.pairs.len() * graph.links.len();
    let mut options = SolveOptions::default();
    options.time_limit = budget.time_left();
    options.node_limit = options.time_limit.is_none().then_some((WORK / size.max(1)) as u64);
    if size > if options.time_limit.is_some() { MOST_VARIABLES_IN_TIME } else { MOST_VARIABLES } {
        return;
    }
    // The solver's tolerances are absolute, so the objective is brought to a size at which they are small.
    let unit = (best.value - costs.constant) / 1e3;
    if unit <= 0.0 {
        return;
    }
    let (program, places) = build(graph, costs, room, unit);
    let hints = places.iter().zip(&best.placement).flat_map(|(places, &chosen)| {
        places.iter().map(move |&(at, variable)| (variable, f64::from(at == chosen)))
    });
    options.warm_start = Some(hints.collect());
    // If the solver fails, what the search found stands.
    let Ok(outcome) = program.solve_with(options) else { return };
    if let SolveOutcome::Solution(solution) = &outcome {
        let chosen = |places: &Vec<(SwitchId, Variable)>| {
            places.iter().find(|place| solution.var_value(place.1) > 0.5).map(|place| place.0)
        };
        if let Some(placement) = places.iter().map(chosen).collect::<Option<Vec<_>>>()
            && room.left(placement.iter().copied().enumerate()).is_some()
            && costs.of(&placement) < best.value * (1.0 - ROUND_OFF)
        {
            (best.value, best.placement) = (costs.of(&placement), placement);
        }
    }
    let proven = outcome.solution().filter(|_| outcome.is_optimal()).map(|solution| solution.objective());
    if let Some(bound) = proven.or(outcome.stats().best_bound) {
        best.bound = best.bound.max(costs.constant + bound * unit).min(best.value);
    }
}

fn build(graph: &Graph, costs: &Costs, room: &Room, unit: f64) -> (Problem, Vec<Vec<(SwitchId, Variable)>>) {
    let mut program = Problem::new(OptimizationDirection::Minimize);
    let mut places = Vec::new();
    let mut held = vec![Vec::new(); graph.switch_count()];
    for (group, own) in costs.own.iter().enumerate() {
        let reachable = room.candidates[group].iter().filter(|at| own[at.index()].is_finite());
        let binaries: Vec<_> =
            reachable.map(|&at| (at, program.add_binary_var(own[at.index()] / unit))).collect();
        program.add_constraint(binaries.iter().map(|place| (place.1, 1.0)), ComparisonOp::Eq, 1.0);
        for &(at, variable) in binaries.iter().filter(|_| room.sizes[group] > 0) {
            held[at.index()].push((variable, room.sizes[group]));
        }
        places.push(binaries);
    }
    for (held, &free) in held.iter().zip(&room.free) {
        if held.iter().map(|entry| entry.1).fold(0, u64::saturating_add) > free {
            let shares = held.iter().map(|&(variable, size)| (variable, size as f64 / free as f64));
            program.add_constraint(shares, ComparisonOp::Le, 1.0);
        }
    }
    for (group, rivals) in
        room.rivals.iter().enumerate().filter(|(group, rivals)| rivals.first() > Some(group))
    {
        let mut copies = vec![Vec::new(); graph.switch_count()];
        for &(at, variable) in rivals.iter().chain([&group]).flat_map(|copy| &places[*copy]) {
            copies[at.index()].push((variable, 1.0));
        }
        for row in copies.into_iter().filter(|row| row.len() > 1) {
            program.add_constraint(row, ComparisonOp::Le, 1.0);
        }
    }
    for pair in &costs.pairs {
        let mut balance = vec![Vec::new(); graph.switch_count()];
        for link in graph.links {
            let flow = program.add_var(pair.rate / link.capacity / unit, (0.0, 1.0));
            balance[link.from.index()].push((flow, 1.0));
            balance[link.to.index()].push((flow, -1.0));
        }
        for (group, sign) in [(pair.first, -1.0), (pair.second, 1.0)] {
            places[group].iter().for_each(|&(at, variable)| balance[at.index()].push((variable, sign)));
        }
        for row in balance.into_iter().filter(|row| !row.is_empty()) {
            program.add_constraint(row, ComparisonOp::Eq, 0.0);
        }
    }
    (program, places)
}
