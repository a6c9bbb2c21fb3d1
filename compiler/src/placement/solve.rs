//! The steps of the optimisation, in order.

use super::balance::{Goal, Prices, Spread, TOLERANCE, balance};
use super::budget::Budget;
use super::costs::Costs;
use super::graph::{Distances, Graph, switches};
use super::legs::Legs;
use super::room::Room;
use super::search::{Best, ROUND_OFF, Search, Verdict};
use super::{Apart, Bottleneck, Error, Flow, Options, Overload, Problem, Routing, Solution, Warning};
use super::{integer, reach, shares};
use snapnet_bytecode::SwitchId;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

/// The work for the placement while capacities are ignored, and for each search under capacities.
const SLACK_WORK: u64 = 200_000_000;
const CAPACITY_WORK: u64 = 3_000_000_000;
/// A smaller gap is the solver's tolerance, and not worth a warning.
const NOTABLE_GAP: f64 = 1e-6;

/// Places the groups and routes the flows, so that the sum over links of load / capacity is least.
///
/// In a topology that is not strongly connected it first serves as much demand as it can.
pub fn solve(problem: &Problem, options: &Options) -> Result<Solution, Error> {
    solve_apart(problem, options, &[])
}

/// Like [`solve`], with some groups kept apart.
pub(crate) fn solve_apart(problem: &Problem, options: &Options, apart: &[Apart]) -> Result<Solution, Error> {
    let deadline = options.time_limit.and_then(|limit| Instant::now().checked_add(limit));
    validate(problem, options)?;
    let graph = Graph::new(problem.topology);
    let room = Room::new(problem, &options.drained, apart)?;
    let (distances, shortest) = shortest_paths(&graph);
    let start = reach::serve_most(problem, &distances, &room)?;

    let ample = room.is_ample();
    let mut may_follow: Vec<_> = problem.groups.iter().map(|group| ample && group.pin.is_none()).collect();
    apart.iter().for_each(|apart| may_follow[apart.groups.clone()].fill(false));
    let served: Vec<_> = problem.flows.iter().filter(|flow| is_served(flow, &start, &distances)).collect();
    let legs = Legs::new(&served, graph.switch_count(), &may_follow);
    let solver = Solver {
        problem,
        costs: Arc::new(Costs::new(&legs, distances.clone(), 0.0)),
        room: room.of(&legs.leaders),
        weights: legs.weights(),
        distances,
        graph,
        legs,
        deadline,
    };
    let mut best = solver.place(solver.legs.leaders.iter().map(|&group| start[group]).collect());
    solver.settle_idle(&served, &may_follow, &mut best.placement);

    let mut solution = solver.solution(&best, options.routing.clone().unwrap_or(shortest));
    let mut is_infeasible = false;
    let mut prices = Vec::new();
    if solution.max_utilisation > 1.0 + TOLERANCE && options.routing.is_none() {
        let fitted = solver.fit(&best, &solution);
        is_infeasible = fitted.best.bound > 1.0;
        let (best, spread) = if fitted.best.value <= 1.0 + TOLERANCE || options.allow_overload {
            solver.cheapen(&best, &fitted)
        } else {
            (fitted.best, fitted.spread)
        };
        prices = fitted.prices;
        let mut routing = solution.routing;
        for (target, usage) in switches(spread.len()).zip(&spread).filter(|(_, usage)| !usage.is_empty()) {
            shares::follow(&solver.graph, target, usage, &mut routing);
        }
        solution = solver.solution(&best, routing);
    }
    if solution.max_utilisation > 1.0 + 2.0 * TOLERANCE {
        let overload = overload(problem, &solution, &prices, is_infeasible);
        if !options.allow_overload && options.routing.is_none() {
            return Err(Error::Overload(overload));
        }
        solution.warnings.push(Warning::Overload(overload));
    }
    if solution.gap() > NOTABLE_GAP && options.routing.is_none() {
        solution.warnings.push(Warning::Unproven { gap: solution.gap() });
    }
    Ok(solution)
}

/// What the steps share. Placements in it are of the leaders of `legs`.
struct Solver<'a> {
    problem: &'a Problem<'a>,
    graph: Graph<'a>,
    distances: Arc<Distances>,
    legs: Legs,
    costs: Arc<Costs>,
    room: Room,
    weights: Vec<f64>,
    deadline: Option<Instant>,
}

/// The outcome of a search under capacities.
struct Routed {
    best: Best,
    /// Empty where the shortest paths stand.
    spread: Spread,
    /// The weights of the links in the proof of the best placement's bound, if it has one.
    prices: Vec<f64>,
}

impl Solver<'_> {
    /// The best placement if no link had a capacity, whose bound holds with capacities too.
    fn place(&self, placement: Vec<SwitchId>) -> Best {
        let best = Best { value: self.costs.of(&placement), bound: self.costs.constant, placement };
        let (room, weights) = (&self.room, self.weights.as_slice());
        let search = Search { room, weights, costs: self.costs.clone(), judge: None, enough: 0.0 };
        let mut best = search.run(best, &mut Budget::new(SLACK_WORK, self.deadline, 0.3));
        if !best.is_proven() {
            integer::improve(&self.graph, &self.costs, room, &mut best, &Budget::new(0, self.deadline, 0.6));
        }
        best
    }

    /// A group that no demand passes costs nothing anywhere. This moves it near the flows that might come.
    fn settle_idle(&self, served: &[&Flow], may_follow: &[bool], placement: &mut [SwitchId]) {
        let is_idle = |group: usize| self.weights[group] == 0.0 && self.room.candidates[group].len() > 1;
        if !(0..placement.len()).any(is_idle) {
            return;
        }
        let alike: Vec<_> = served.iter().map(|&flow| Flow { rate: 1.0, ..flow.clone() }).collect();
        let legs = Legs::new(&alike.iter().collect::<Vec<_>>(), self.graph.switch_count(), may_follow);
        let mut room = self.room.clone();
        for (group, &at) in placement.iter().enumerate().filter(|&(group, _)| !is_idle(group)) {
            room.candidates[group] = vec![at];
        }
        Costs::new(&legs, self.distances.clone(), 0.0).improve(
            placement,
            &room,
            &mut Budget::Work(SLACK_WORK),
        );
    }

    /// Any plan within the capacities, or else the least overloaded.
    fn fit(&self, slack: &Best, shortest: &Solution) -> Routed {
        // The mean utilisation is a bound on the peak, and a first guide to the placements worth trying.
        let mean = self.priced(&Prices::plain(Goal::Fit, self.graph.links.len()));
        let best = Best { placement: slack.placement.clone(), value: shortest.max_utilisation, bound: 0.0 };
        let start = Routed { best, spread: Vec::new(), prices: Vec::new() };
        self.search(Goal::Fit, Arc::new(mean), start, &mut Budget::new(CAPACITY_WORK, self.deadline, 0.8))
    }

    /// The best plan that loads no link more than its capacity, or than `fitted` loads its fullest.
    fn cheapen(&self, slack: &Best, fitted: &Routed) -> (Best, Spread) {
        let placement = fitted.best.placement.clone();
        let value = match fitted.spread.is_empty() {
            true => self.costs.of(&placement),
            false => fitted.spread.iter().flatten().map(|entry| entry.1).sum(),
        };
        let peak = fitted.best.value;
        let goal = Goal::Cheapest { ceiling: if peak <= 1.0 + TOLERANCE { 1.0 } else { peak } };
        let best = Best { placement, value, bound: slack.bound };
        let start = Routed { best, spread: fitted.spread.clone(), prices: Vec::new() };
        let mut budget = Budget::new(CAPACITY_WORK, self.deadline, 1.0);
        let routed = self.search(goal, self.costs.clone(), start, &mut budget);
        (routed.best, routed.spread)
    }

    fn search(&self, goal: Goal, costs: Arc<Costs>, start: Routed, budget: &mut Budget) -> Routed {
        let Routed { best, mut spread, mut prices } = start;
        let has_choice = self.room.candidates.iter().any(|places| places.len() > 1);
        let first = best.placement.clone();
        let mut judge = |placement: &[SwitchId], cutoff: f64, budget: &mut Budget| {
            let balanced = balance(&self.graph, &self.legs.by_target(placement), goal, cutoff, budget);
            let lesson = balanced.prices.as_ref().filter(|_| has_choice).map(|prices| {
                budget.spend(self.graph.switch_count() * self.graph.tree_work());
                self.priced(prices)
            });
            let mut value = f64::INFINITY;
            if let Some(found) = balanced.found {
                (value, spread) = found;
            }
            if value.is_finite() || placement == first {
                prices = balanced.prices.map(|prices| prices.weights).unwrap_or_default();
            }
            Verdict { value, bound: balanced.bound, lesson }
        };
        let enough = if matches!(goal, Goal::Fit) { 1.0 + TOLERANCE } else { 0.0 };
        let search =
            Search { room: &self.room, weights: &self.weights, costs, judge: Some(&mut judge), enough };
        Routed { best: search.run(best, budget), spread, prices }
    }

    fn priced(&self, prices: &Prices) -> Costs {
        let (distances, _) = self.graph.all_pairs(&self.graph.lengths(prices.weights.iter().copied()));
        Costs::new(&self.legs, Arc::new(distances), prices.offset)
    }

    /// Measures a placement with a routing, from the problem's own flows.
    fn solution(&self, best: &Best, routing: Routing) -> Solution {
        let (problem, count) = (self.problem, self.graph.switch_count());
        let placement = self.legs.expand(&best.placement);
        let (served, unserved): (Vec<_>, Vec<_>) =
            problem.flows.iter().partition(|flow| is_served(flow, &placement, &self.distances));
        let sent = Legs::new(&served, count, &vec![false; placement.len()]).by_target(&placement);
        let mut loads = vec![0.0; self.graph.links.len()];
        for (target, sources) in switches(count).zip(&sent).filter(|(_, sources)| !sources.is_empty()) {
            routing.carry(target, sources, &mut loads);
        }
        let usage = loads.iter().zip(self.graph.links).map(|(load, link)| load / link.capacity);
        let (objective, peak) = usage.fold((0.0, 0.0), |(sum, peak), usage| (sum + usage, usage.max(peak)));
        Solution {
            placement: problem
                .groups
                .iter()
                .zip(placement)
                .map(|(g, at)| (!g.sharded).then_some(at))
                .collect(),
            routing,
            objective,
            lower_bound: if best.bound >= objective * (1.0 - ROUND_OFF) { objective } else { best.bound },
            loads,
            // A link that is exactly full must not read as overloaded for round-off.
            max_utilisation: if peak <= 1.0 + ROUND_OFF { peak.min(1.0) } else { peak },
            warnings: unserved_warning(problem, &unserved).into_iter().collect(),
        }
    }
}

fn is_served(flow: &Flow, placement: &[SwitchId], distances: &Distances) -> bool {
    distances.connects(flow.from, flow.groups.iter().map(|group| placement[group.index()]).chain([flow.to]))
}

fn shortest_paths(graph: &Graph) -> (Arc<Distances>, Routing) {
    let count = graph.switch_count();
    let (distances, trees) = graph.all_pairs(&graph.lengths(std::iter::repeat(1.0)));
    let mut routing = Routing::empty(count, graph.links);
    for (target, tree) in switches(count).zip(trees) {
        for (at, link) in switches(count).zip(tree) {
            routing.set(at, target, link.map(|link| (link, 1.0)).as_slice());
        }
    }
    (Arc::new(distances), routing)
}

fn unserved_warning(problem: &Problem, unserved: &[&Flow]) -> Option<Warning> {
    let mut rates: BTreeMap<_, f64> = BTreeMap::new();
    unserved.iter().for_each(|flow| *rates.entry((flow.from, flow.to)).or_default() += flow.rate);
    let mut rates: Vec<_> = rates.into_iter().collect();
    rates.sort_by(|a, b| b.1.total_cmp(&a.1));
    let total = problem.flows.iter().map(|flow| flow.rate).sum::<f64>().max(f64::MIN_POSITIVE);
    let name = |at| problem.topology.name(at).to_owned();
    (!rates.is_empty()).then(|| Warning::Unserved {
        share: rates.iter().map(|entry| entry.1).sum::<f64>() / total,
        pairs: rates.iter().map(|&((from, to), _)| (name(from), name(to))).collect(),
    })
}

/// The bottlenecks are the overloaded links with a price: the others are full only by the solver's whim.
fn overload(problem: &Problem, solution: &Solution, prices: &[f64], proven: bool) -> Overload {
    let (topology, links) = (problem.topology, problem.topology.links());
    let usage = |link: usize| solution.loads[link] / links[link].capacity;
    let mut full: Vec<_> = (0..links.len()).filter(|&link| usage(link) > 1.0 + TOLERANCE).collect();
    let is_priced = |link: &usize| prices.get(*link).is_some_and(|&price| price > TOLERANCE);
    if full.iter().any(is_priced) {
        full.retain(is_priced);
    }
    full.sort_by(|&a, &b| (usage(b) as f32).total_cmp(&(usage(a) as f32)));
    let describe = |link: usize| Bottleneck {
        from: topology.name(links[link].from).to_owned(),
        to: topology.name(links[link].to).to_owned(),
        utilisation: usage(link),
    };
    Overload {
        bottlenecks: full.into_iter().map(describe).collect(),
        scale: 1.0 / solution.max_utilisation,
        proven,
    }
}

fn validate(problem: &Problem, options: &Options) -> Result<(), Error> {
    let invalid = |cause: String| Err(Error::Invalid(cause));
    let (count, links) = (problem.topology.switches().len(), problem.topology.links());
    let ends = problem.flows.iter().flat_map(|flow| [flow.from, flow.to]);
    let pins = problem.groups.iter().filter_map(|group| group.pin);
    if let Some(at) = ends.chain(pins).chain(options.drained.iter().copied()).find(|at| at.index() >= count) {
        return invalid(format!("the topology has no switch {at}"));
    }
    for flow in &problem.flows {
        let is_placed = |group: usize| problem.groups.get(group).is_some_and(|group| !group.sharded);
        if !flow.groups.is_sorted_by(|a, b| a < b)
            || !flow.groups.iter().all(|group| is_placed(group.index()))
        {
            return invalid("a flow's groups must exist, ascend and not be sharded".to_owned());
        }
        if flow.rate.is_nan() || flow.rate < 0.0 {
            return invalid(format!("a demand has the rate {}, but rates start at 0", flow.rate));
        }
    }
    let total: f64 = problem.flows.iter().map(|flow| flow.rate).sum();
    let narrowest = links.iter().map(|link| link.capacity).fold(f64::MAX, f64::min);
    if total > 1e100 || total.max(1.0) / narrowest > 1e100 {
        return invalid(
            "the demand is more than 1e100 times a link's capacity; check the units and --scale".into(),
        );
    }
    if options.routing.as_ref().is_some_and(|routing| !routing.is_for(count, links)) {
        return invalid("the given routes are for another topology".to_owned());
    }
    Ok(())
}
