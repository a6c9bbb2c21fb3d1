//! An independent check of a solution. It shares no code with the optimiser, and reads the routing only
//! through [`Routing::next_hops`].

use super::{Problem, Routing, Solution, Warning};
use snapnet_bytecode::SwitchId;
use snapnet_nettopo::Topology;
use std::collections::BTreeSet;

/// The share by which two figures may differ, and a link may pass its capacity.
const TOLERANCE: f64 = 1e-6;

/// A rule that a solution breaks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Violation(pub(crate) String);

macro_rules! require {
    ($holds:expr, $($message:tt)*) => {
        // Written so that a comparison with NaN fails.
        let holds: bool = $holds;
        if !holds {
            return Err(Violation(format!($($message)*)));
        }
    };
}

/// Checks that a solution solves a problem, and that its figures are true.
///
/// - Each group, and so all state that is tied, is on one switch. Pins and switch limits hold.
/// - Routes follow links without a loop, join all that the topology joins, and have shares that add up.
/// - Sending each flow through its groups in order gives the stated loads, objective and peak.
/// - Capacities hold and every flow is served, except where a warning says otherwise.
pub fn check(problem: &Problem, solution: &Solution) -> Result<(), Violation> {
    check_placement(problem, solution)?;
    let topology = problem.topology;
    let orders = solution.routing.check(topology)?;
    let mut held = legs(problem, solution)?;
    let mut loads = vec![0.0; topology.links().len()];
    for (target, (order, held)) in orders.iter().zip(&mut held).enumerate() {
        for &at in order.iter().rev() {
            for &(link, share) in solution.routing.next_hops(at, SwitchId(target as u16)) {
                let rate = held[at.index()] * share;
                loads[link.index()] += rate;
                held[topology.links()[link.index()].to.index()] += rate;
            }
        }
    }
    check_figures(topology, solution, &loads)
}

fn check_placement(problem: &Problem, solution: &Solution) -> Result<(), Violation> {
    let topology = problem.topology;
    require!(solution.placement.len() == problem.groups.len(), "the placement is not one of these groups");
    let mut held: Vec<Option<u128>> = vec![None; topology.switches().len()];
    for (group, &place) in problem.groups.iter().zip(&solution.placement) {
        let name = &group.name;
        require!(place.is_none() == group.sharded, "{name} must be either sharded or on one switch");
        require!(place.is_none_or(|at| at.index() < held.len()), "{name} is on a switch that does not exist");
        require!(
            group.sharded || group.pin.is_none() || group.pin == place,
            "{name} is not where it is pinned"
        );
        let holders: BTreeSet<_> = topology.ports().iter().map(|port| place.unwrap_or(port.switch)).collect();
        for at in holders {
            *held[at.index()].get_or_insert(0) += u128::from(group.entries);
        }
    }
    for (switch, held) in topology.switches().iter().zip(held) {
        if let (Some(limit), Some(held)) = (switch.state_limit, held) {
            require!(held <= limit.into(), "{} holds {held} entries, over its limit of {limit}", switch.name);
        }
    }
    Ok(())
}

impl Routing {
    /// Checks the routes alone. For each target, gives the switches that reach it, each after its next hops.
    pub(crate) fn check(&self, topology: &Topology) -> Result<Vec<Vec<SwitchId>>, Violation> {
        let (count, links) = (topology.switches().len(), topology.links());
        require!(self.is_for(count, links), "the routes are for another topology");
        let all = || (0..count).map(|at| SwitchId(at as u16));
        let mut orders = Vec::new();
        let mut senders = vec![Vec::new(); count];
        for target in all() {
            let route = |at| format!("the route from {} to {}", topology.name(at), topology.name(target));
            senders.iter_mut().for_each(Vec::clear);
            let mut open = vec![0; count];
            for at in all() {
                let hops = self.next_hops(at, target);
                require!(at != target || hops.is_empty(), "{} leaves its target", route(at));
                let sum: f64 = hops.iter().map(|hop| hop.1).sum();
                require!(
                    hops.is_empty() || (sum - 1.0).abs() <= 1e-9,
                    "the shares of {} add up to {sum}",
                    route(at)
                );
                for &(link, share) in hops {
                    require!(share > 0.0, "{} has the share {share}", route(at));
                    require!(links[link.index()].from == at, "{} takes another switch's link", route(at));
                    senders[links[link.index()].to.index()].push(at);
                }
                open[at.index()] = hops.len();
            }
            let mut order = vec![target];
            let mut arrives = vec![false; count];
            let mut done = 0;
            while let Some(&at) = order.get(done) {
                (arrives[at.index()], done) = (true, done + 1);
                for &sender in &senders[at.index()] {
                    open[sender.index()] -= 1;
                    order.extend((open[sender.index()] == 0).then_some(sender));
                }
            }
            for at in all() {
                require!(open[at.index()] == 0, "{} loops or stops short", route(at));
            }
            for link in links {
                require!(
                    arrives[link.from.index()] || !arrives[link.to.index()],
                    "{} is missing",
                    route(link.from)
                );
            }
            orders.push(order);
        }
        Ok(orders)
    }
}

/// The traffic that starts a leg, by its target and then by its source.
fn legs(problem: &Problem, solution: &Solution) -> Result<Vec<Vec<f64>>, Violation> {
    let topology = problem.topology;
    let mut rates = vec![vec![0.0; topology.switches().len()]; topology.switches().len()];
    let mut unserved = BTreeSet::new();
    for flow in &problem.flows {
        require!(flow.groups.is_sorted(), "a flow passes its state out of order");
        let places = flow.groups.iter().map(|group| solution.placement.get(group.index()).copied().flatten());
        let stops: Option<Vec<_>> =
            [Some(flow.from)].into_iter().chain(places).chain([Some(flow.to)]).collect();
        let stops = stops.ok_or_else(|| Violation("a flow needs a group that is on no switch".to_owned()))?;
        if stops
            .windows(2)
            .all(|leg| leg[0] == leg[1] || !solution.routing.next_hops(leg[0], leg[1]).is_empty())
        {
            stops.windows(2).for_each(|leg| rates[leg[1].index()][leg[0].index()] += flow.rate);
        } else {
            unserved.insert((topology.name(flow.from), topology.name(flow.to)));
        }
    }
    let mut warned = BTreeSet::new();
    for warning in &solution.warnings {
        if let Warning::Unserved { pairs, .. } = warning {
            warned.extend(pairs.iter().map(|(from, to)| (from.as_str(), to.as_str())));
        }
    }
    if let Some((from, to)) = unserved.symmetric_difference(&warned).next() {
        return Err(Violation(format!("the warnings are wrong about whether {from} -> {to} is served")));
    }
    Ok(rates)
}

fn check_figures(topology: &Topology, solution: &Solution, loads: &[f64]) -> Result<(), Violation> {
    let agree = |stated: f64, real: f64| (stated - real).abs() <= TOLERANCE * real;
    let may_overload = solution.warnings.iter().any(|warning| matches!(warning, Warning::Overload(_)));
    require!(solution.loads.len() == loads.len(), "the loads are not those of these links");
    let (mut sum, mut peak) = (0.0, 0.0);
    for ((link, &load), &stated) in topology.links().iter().zip(loads).zip(&solution.loads) {
        let (from, to, usage) = (topology.name(link.from), topology.name(link.to), load / link.capacity);
        require!(agree(stated, load), "{from} -> {to} carries {load}, not {stated}");
        require!(
            may_overload || usage <= 1.0 + TOLERANCE,
            "{from} -> {to} carries {usage} times its capacity"
        );
        (sum, peak) = (sum + usage, usage.max(peak));
    }
    let Solution { objective, lower_bound, max_utilisation, .. } = *solution;
    require!(agree(objective, sum), "the objective is {sum}, not {objective}");
    require!(agree(max_utilisation, peak), "the largest utilisation is {peak}, not {max_utilisation}");
    require!(
        (0.0..=objective).contains(&lower_bound),
        "the bound {lower_bound} is not between 0 and the objective"
    );
    Ok(())
}
