//! All that the page's scripts know of a plan.

use super::layout::{self, Point};
use serde::Serialize;
use snapnet_bytecode::{GroupId, LinkId, PortId, SwitchId};
use snapnet_compiler::{Compiled, DiagramNode};
use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;

/// More nodes than this in one diagram are no longer a picture, and make a browser crawl.
const DRAWN_NODES: usize = 1000;

#[derive(Serialize)]
pub(super) struct Picture<'a> {
    title: &'a str,
    objective: f64,
    lower_bound: f64,
    warnings: Vec<String>,
    switches: Vec<Switch<'a>>,
    links: Vec<Link>,
    ports: Vec<Port<'a>>,
    groups: Vec<Group<'a>>,
    replicas: Vec<Replicas<'a>>,
    /// The different lists of groups that demands need.
    needs: Vec<&'a [GroupId]>,
    /// By target, then by switch. The page follows these, since the paths of all pairs would be far larger.
    hops: Vec<Vec<Hops<'a>>>,
    diagrams: Vec<Diagram>,
    /// The different texts of the switches' code.
    listings: Vec<String>,
    live: Option<Live>,
}

#[derive(Serialize)]
pub(super) struct Live {
    pub address: &'static str,
    pub generation: u64,
}

#[derive(Serialize)]
struct Switch<'a> {
    name: &'a str,
    place: Point,
    instructions: usize,
    listing: usize,
}

#[derive(Serialize)]
struct Link {
    from: SwitchId,
    to: SwitchId,
    capacity: f64,
    load: f64,
}

#[derive(Serialize)]
struct Port<'a> {
    id: PortId,
    switch: SwitchId,
    subnets: &'a [ipnet::IpNet],
    demands: Vec<Demand<'a>>,
}

/// The egress, the rate, a position in `needs`, and the predicate.
#[derive(Serialize)]
struct Demand<'a>(PortId, f32, usize, #[serde(skip_serializing_if = "Option::is_none")] Option<&'a str>);

#[derive(Serialize)]
struct Group<'a> {
    variables: &'a [String],
    /// `None` if it is sharded.
    switch: Option<SwitchId>,
    /// The position of its copies in `replicas`, unless it has none or is sharded.
    copies: Option<u32>,
}

#[derive(Serialize)]
struct Replicas<'a> {
    variables: Vec<&'a str>,
    shard: Option<SwitchId>,
    switches: &'a [SwitchId],
}

#[derive(Serialize)]
#[serde(untagged)]
enum Hops<'a> {
    One(LinkId),
    Shares(&'a [(LinkId, f64)]),
}

#[derive(Serialize)]
struct Diagram {
    title: String,
    nodes: Vec<DiagramNode>,
    left_out: usize,
}

/// Numbers different values in the order in which they come.
struct Distinct<T>(HashMap<T, usize>);

impl<T: Eq + Hash> Distinct<T> {
    fn number(&mut self, value: T) -> usize {
        let next = self.0.len();
        *self.0.entry(value).or_insert(next)
    }

    fn into_list(self) -> Vec<T> {
        self.0
            .into_iter()
            .map(|(value, number)| (number, value))
            .collect::<BTreeMap<_, _>>()
            .into_values()
            .collect()
    }
}

impl<'a> Picture<'a> {
    pub fn new(compiled: &'a Compiled, title: &'a str, live: Option<Live>) -> Self {
        let (topology, solution) = (&compiled.topology, &compiled.solution);
        let (switches, listings) = switches(compiled);
        let (ports, needs) = ports(compiled);
        let links = topology.links().iter().zip(&solution.loads);
        let groups = compiled.groups.iter().zip(&solution.placement);
        let diagrams = compiled.analysis.diagrams().into_iter().map(|mut diagram| {
            let left_out = diagram.nodes.len().saturating_sub(DRAWN_NODES);
            diagram.nodes.truncate(DRAWN_NODES);
            Diagram { title: diagram.title, nodes: diagram.nodes, left_out }
        });
        Self {
            title,
            objective: solution.objective,
            lower_bound: solution.lower_bound,
            warnings: solution.warnings.iter().map(ToString::to_string).collect(),
            switches,
            links: links
                .map(|(link, &load)| Link { from: link.from, to: link.to, capacity: link.capacity, load })
                .collect(),
            ports,
            groups: (0..)
                .map(GroupId)
                .zip(groups)
                .map(|(id, (variables, &switch))| Group {
                    variables,
                    switch,
                    copies: compiled.copies(id).map(|set| set.number),
                })
                .collect(),
            replicas: compiled
                .replicas
                .iter()
                .map(|set| Replicas {
                    variables: set.variables().collect(),
                    shard: set.shard,
                    switches: &set.switches,
                })
                .collect(),
            needs,
            hops: hops(compiled),
            diagrams: diagrams.collect(),
            listings,
            live,
        }
    }
}

fn switches(compiled: &Compiled) -> (Vec<Switch<'_>>, Vec<String>) {
    let mut listings = Distinct(HashMap::new());
    let all =
        compiled.topology.switches().iter().zip(&compiled.switches).zip(layout::places(&compiled.topology));
    let switches = all.map(|((switch, program), place)| Switch {
        name: &switch.name,
        place: place.map(|value| (value * 1e4).round() / 1e4),
        instructions: program.code.len(),
        listing: listings.number(program.to_string()),
    });
    (switches.collect(), listings.into_list())
}

fn ports(compiled: &Compiled) -> (Vec<Port<'_>>, Vec<&[GroupId]>) {
    let mut needs = Distinct(HashMap::new());
    let mut demands: HashMap<PortId, Vec<Demand>> = HashMap::new();
    for (demand, groups) in compiled.needs() {
        let drawn = Demand(demand.to, demand.rate as f32, needs.number(groups), demand.predicate.as_deref());
        demands.entry(demand.from).or_default().push(drawn);
    }
    let ports = compiled.topology.ports().iter().map(|port| Port {
        id: port.id,
        switch: port.switch,
        subnets: &port.subnets,
        demands: demands.remove(&port.id).unwrap_or_default(),
    });
    (ports.collect(), needs.into_list())
}

/// Only switches with ports or state are the target of a leg.
fn hops(compiled: &Compiled) -> Vec<Vec<Hops<'_>>> {
    let (topology, solution) = (&compiled.topology, &compiled.solution);
    let switches = || (0..).map(SwitchId).take(topology.switches().len());
    let mut hops: Vec<Vec<Hops>> = switches().map(|_| Vec::new()).collect();
    let holders =
        solution.placement.iter().flatten().chain(compiled.replicas.iter().flat_map(|set| &set.switches));
    for target in topology.ports().iter().map(|port| port.switch).chain(holders.copied()) {
        if hops[target.index()].is_empty() {
            hops[target.index()].extend(switches().map(|at| match solution.routing.next_hops(at, target) {
                &[(link, _)] => Hops::One(link),
                shares => Hops::Shares(shares),
            }));
        }
    }
    hops
}
