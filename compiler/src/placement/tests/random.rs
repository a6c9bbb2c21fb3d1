//! Random problems, each against exhaustive search.

use super::super::budget::Budget;
use super::super::{costs::Costs, graph::Graph, integer, legs::Legs, room::Room, search::Best};
use super::*;
use fastrand::Rng;
use std::sync::Arc;

/// How many problems each test draws. `SNAPNET_CASES` asks for another number.
fn seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("SNAPNET_CASES").map_or(default, |cases| cases.parse().unwrap())
}

/// A ring, if it is to be connected, and random one-way links.
fn topology(rng: &mut Rng, count: u16, is_connected: bool) -> Topology {
    let density = 0.1 + 0.4 * rng.f64();
    let mut links = Vec::new();
    for (from, to) in (0..count * count).map(|pair| (pair / count, pair % count)) {
        if from != to && (is_connected && to == (from + 1) % count || rng.f64() < density) {
            links.push((from, to, [10.0, 10.0, 25.0, 40.0, 100.0][rng.usize(..5)]));
        }
    }
    let limited = [0.0, 0.0, 0.5, 1.0][rng.usize(..4)];
    let limits: Vec<_> = (0..count).map(|_| (rng.f64() < limited).then(|| 5 * rng.u64(..5))).collect();
    network(&limits, &links)
}

fn problem<'a>(rng: &mut Rng, topology: &'a Topology, most_groups: usize, most_flows: usize) -> Problem<'a> {
    let count = topology.switches().len() as u16;
    let mut groups = groups(rng.usize(..=most_groups));
    for group in &mut groups {
        group.entries = rng.u64(1..=10);
        group.pin = (rng.u8(..8) == 0).then(|| SwitchId(rng.u16(..count)));
    }
    let flows = (0..rng.usize(1..=most_flows)).map(|_| {
        let needs: Vec<_> = (0..groups.len() as u16).filter(|_| rng.bool()).collect();
        flow(rng.u16(..count), &needs, rng.u16(..count), if rng.u8(..8) == 0 { 0.0 } else { 0.1 + rng.f64() })
    });
    Problem { topology, flows: flows.collect(), groups }
}

fn slack(mut problem: Problem) -> Problem {
    problem.flows.iter_mut().for_each(|flow| flow.rate /= 100.0);
    problem
}

fn least(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::INFINITY, f64::min)
}

#[test]
fn with_slack_links_the_most_demand_is_served_at_the_least_cost() {
    let (mut solved, mut partly_served) = (0, 0);
    for seed in seeds(1500) {
        let rng = &mut Rng::with_seed(seed);
        let count = rng.u16(1..=6);
        let topology = topology(rng, count, seed % 3 > 0);
        let problem = slack(problem(rng, &topology, 5, 14));
        let (placements, distances) = (oracle::placements(&problem), oracle::distances(&problem));
        let Ok(solution) = checked(&problem, &Options::default()) else {
            assert!(placements.is_empty(), "seed {seed}");
            continue;
        };
        let ours: Vec<_> = solution.placement.iter().map(|at| at.unwrap().index()).collect();
        let served: Vec<_> =
            oracle::lengths(&problem, &distances, &ours).iter().map(|l| l.is_finite()).collect();
        let rates = || problem.flows.iter().map(|flow| flow.rate);
        let our_loss: f64 = rates().zip(&served).filter(|(_, served)| !**served).map(|(rate, _)| rate).sum();
        let mut cheapest = f64::INFINITY;
        for placement in &placements {
            let lengths = oracle::lengths(&problem, &distances, placement);
            let loss: f64 =
                rates().zip(&lengths).filter(|(_, l)| l.is_infinite()).map(|(rate, _)| rate).sum();
            assert!(our_loss <= loss + 1e-12, "seed {seed}");
            // A flow of rate 0 that is cut off makes this NaN, which `min` passes over.
            let costs = rates().zip(&lengths).zip(&served).filter(|(_, served)| **served);
            cheapest = cheapest.min(costs.map(|((rate, length), _)| rate * length).sum());
        }
        assert!(is_close(solution.objective, cheapest, 1e-8), "seed {seed}: {solution:?} {cheapest}");
        assert_eq!(solution.lower_bound, solution.objective, "seed {seed}");
        solved += 1;
        partly_served += u32::from(our_loss > 0.0);
    }
    assert!(solved > 2 * partly_served && partly_served > 0);
}

#[test]
fn copies_are_kept_apart_at_the_least_cost() {
    let mut solved = 0;
    for seed in seeds(600) {
        let rng = &mut Rng::with_seed(seed);
        let count = rng.u16(2..=6);
        let topology = topology(rng, count, true);
        let problem = slack(problem(rng, &topology, 5, 14));
        let start = rng.usize(..=problem.groups.len() / 2);
        let (groups, away) =
            (start..problem.groups.len().min(start + 3), rng.bool().then(|| rng.u16(..count)));
        let (mut placements, distances) = (oracle::placements(&problem), oracle::distances(&problem));
        placements.retain(|placement| {
            let copies =
                Vec::from_iter(placement[groups.clone()].iter().copied().chain(away.map(usize::from)));
            std::collections::BTreeSet::from_iter(&copies).len() == copies.len()
        });
        let apart = [super::super::Apart { groups, away_from: away.map(SwitchId) }];
        let Ok(solution) = super::super::solve_apart(&problem, &Options::default(), &apart) else {
            assert!(placements.is_empty(), "seed {seed}");
            continue;
        };
        let cost = |placement: &Vec<usize>| {
            oracle::lengths(&problem, &distances, placement)
                .iter()
                .zip(&problem.flows)
                .map(|(far, flow)| far * flow.rate)
                .sum()
        };
        assert!(
            placements.contains(&solution.placement.iter().map(|at| at.unwrap().index()).collect()),
            "seed {seed}"
        );
        assert!(is_close(solution.objective, least(placements.iter().map(cost)), 1e-8), "seed {seed}");
        assert_eq!(solution.lower_bound, solution.objective, "seed {seed}");
        solved += 1;
    }
    assert!(solved > 0);
}

#[test]
fn under_capacities_the_objective_and_the_scale_that_fits_are_optimal() {
    let (mut binding, mut infeasible) = (0, 0);
    for seed in seeds(250) {
        let rng = &mut Rng::with_seed(seed);
        let count = rng.u16(3..=5);
        let topology = topology(rng, count, true);
        let mut problem = problem(rng, &topology, 2, 7);
        let placements = oracle::placements(&problem);
        let peak = least(placements.iter().map(|placement| oracle::route(&problem, placement, None)));
        if peak < 1e-9 || peak.is_infinite() {
            continue;
        }
        let wanted = [0.8, 0.95, 1.0, 1.02, 3.0][rng.usize(..5)];
        problem.flows.iter_mut().for_each(|flow| flow.rate *= wanted / peak);
        if wanted > 1.0 {
            let Err(Error::Overload(overload)) = solve(&problem, &Options::default()) else {
                panic!("seed {seed}")
            };
            assert!(
                overload.proven && is_close(overload.scale, 1.0 / wanted, 1e-6),
                "seed {seed}: {overload}"
            );
            infeasible += 1;
        }
        let options = Options { allow_overload: wanted > 1.0, ..Options::default() };
        let solution = checked(&problem, &options).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        let ceiling = f64::max(wanted, 1.0) * (1.0 + 1e-9);
        let cheapest =
            least(placements.iter().map(|placement| oracle::route(&problem, placement, Some(ceiling))));
        assert!(solution.max_utilisation <= ceiling * (1.0 + 1e-6), "seed {seed}");
        assert!(
            is_close(solution.objective, cheapest, 1e-5),
            "seed {seed}: {} {cheapest}",
            solution.objective
        );
        assert!(solution.lower_bound <= cheapest * (1.0 + 1e-6) && solution.gap() < 1e-5, "seed {seed}");
        binding += u32::from(wanted < 1.0 && solution.max_utilisation > 0.999);
    }
    assert!(binding > 10 && infeasible > 10, "{binding} {infeasible}");
}

/// The search closes small problems before the integer program is asked, so this asks it directly.
#[test]
fn the_integer_program_finds_the_optimum_from_any_start() {
    for seed in seeds(200) {
        let rng = &mut Rng::with_seed(seed);
        let topology = topology(rng, 5, true);
        let problem = problem(rng, &topology, 4, 10);
        let to_switches = |places: Vec<usize>| places.into_iter().map(|at| SwitchId(at as u16)).collect();
        let placements: Vec<Vec<_>> = oracle::placements(&problem).into_iter().map(to_switches).collect();
        let Some(start) = placements.last() else { continue };
        let graph = Graph::new(&topology);
        let (distances, _) = graph.all_pairs(&graph.lengths(std::iter::repeat(1.0)));
        let legs = Legs::new(&problem.flows.iter().collect::<Vec<_>>(), 5, &vec![false; start.len()]);
        let costs = Costs::new(&legs, Arc::new(distances), 0.0);
        let mut best = Best { placement: start.clone(), value: costs.of(start), bound: costs.constant };
        integer::improve(
            &graph,
            &costs,
            &Room::new(&problem, &[], &[]).unwrap(),
            &mut best,
            &Budget::Work(0),
        );
        let cheapest = least(placements.iter().map(|placement| costs.of(placement)));
        assert!(placements.contains(&best.placement), "seed {seed}");
        assert!(is_close(best.value, cheapest, 1e-7) && is_close(best.bound, cheapest, 1e-6), "seed {seed}");
    }
}

#[test]
fn a_search_without_time_still_gives_a_valid_plan_and_a_true_bound() {
    let hurried = Options { time_limit: Some(std::time::Duration::ZERO), ..Options::default() };
    let mut unproven = 0;
    for seed in seeds(200) {
        let rng = &mut Rng::with_seed(seed);
        let topology = topology(rng, 8, true);
        let problem = slack(problem(rng, &topology, 7, 30));
        let Ok(best) = checked(&problem, &Options::default()) else { continue };
        let quick = checked(&problem, &hurried).unwrap();
        assert!(quick.lower_bound <= best.objective * (1.0 + 1e-8), "seed {seed}");
        assert_eq!(quick.warnings.is_empty(), quick.gap() <= 1e-6, "seed {seed}");
        unproven += quick.warnings.len();
    }
    assert!(unproven > 0);
}

/// No oracle copes with these, but a checked plan that meets its own bound is optimal.
#[test]
fn capacities_and_rates_of_very_different_sizes_do_not_upset_the_solver() {
    let options = Options { allow_overload: true, ..Options::default() };
    for seed in seeds(60) {
        let rng = &mut Rng::with_seed(seed);
        let mut links = Vec::new();
        for (from, to) in (0..100).map(|pair| (pair / 10, pair % 10)) {
            if from != to && (to == (from + 1) % 10 || rng.u8(..4) == 0) {
                links.push((from, to, 10f64.powi(rng.i32(5..=11))));
            }
        }
        let topology = network(&[None; 10], &links);
        let mut problem = problem(rng, &topology, 2, 40);
        problem.flows.iter_mut().for_each(|flow| flow.rate *= 10f64.powi(rng.i32(0..=9)));
        let peak = checked(&problem, &options).unwrap().max_utilisation;
        for scale in [1.0, 0.999 / peak.max(1e-9)] {
            problem.flows.iter_mut().for_each(|flow| flow.rate *= scale);
            let solution = checked(&problem, &options).unwrap();
            assert!(solution.gap() < 1e-4, "seed {seed}, scale {scale}: {:?}", solution.warnings);
            assert!(solution.max_utilisation <= (peak * scale).max(1.0) * (1.0 + 1e-6), "seed {seed}");
        }
    }
}
