//! A plan in short, for people and for scripts.

use crate::table::{Table, rounded_rate};
use serde::Serialize;
use serde_json::{Map, Value, json};
use snapnet_compiler::{Compiled, Route};
use snapnet_network::live::ReplicaStats;
use snapnet_network::load::Loaded;
use std::collections::BTreeMap;

/// A longer list of shards is only counted for people.
const LISTED_SHARDS: usize = 8;

/// What `--json` prints.
#[derive(Serialize)]
pub struct Report<'a> {
    objective: f64,
    lower_bound: f64,
    gap: f64,
    max_utilisation: f64,
    placement: BTreeMap<&'a str, Vec<&'a str>>,
    replicas: Vec<ReplicaStats>,
    threads: Value,
    instructions: usize,
    seconds: Map<String, Value>,
    warnings: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    routes: Option<Vec<Route<'a>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    emit: Option<String>,
}

impl<'a> Report<'a> {
    pub fn new(loaded: &'a Loaded, total: f64, with_routes: bool, emit: Option<String>) -> Self {
        let (compiled, solution) = (&loaded.compiled, &loaded.compiled.solution);
        let phases = compiled.seconds.iter().copied().chain([("total", total)]);
        Self {
            objective: solution.objective,
            lower_bound: solution.lower_bound,
            gap: solution.gap(),
            max_utilisation: solution.max_utilisation,
            placement: placement(compiled),
            replicas: ReplicaStats::planned(compiled),
            threads: threads(compiled),
            instructions: compiled.instructions(),
            seconds: phases.map(|(phase, seconds)| (phase.into(), seconds.into())).collect(),
            warnings: &loaded.warnings,
            routes: with_routes.then(|| compiled.routes().collect()),
            emit,
        }
    }
}

fn placement(compiled: &Compiled) -> BTreeMap<&str, Vec<&str>> {
    let placed = compiled.placement().into_iter();
    placed
        .map(|(variable, switches)| {
            (variable, switches.into_iter().map(|at| compiled.topology.name(at)).collect())
        })
        .collect()
}

/// The fields by which a replay deals packets to threads, and for each variable that they share, why.
fn threads(compiled: &Compiled) -> Value {
    let (division, mut divided, mut shared) = (compiled.division(), Vec::new(), Map::new());
    for group in &division.groups {
        for (name, _) in &group.variables {
            match &group.shared_because {
                Some(reason) => _ = shared.insert(name.clone(), reason.clone().into()),
                None => divided.push(name),
            }
        }
    }
    let fields: Vec<String> = division.fields.iter().map(ToString::to_string).collect();
    json!({ "fields": fields, "divided": divided, "shared": shared })
}

/// The number to so many significant digits.
fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.0$e}", digits - 1).parse().unwrap_or(value)
}

pub fn text(compiled: &Compiled, seconds: f64) -> String {
    let (topology, solution) = (&compiled.topology, &compiled.solution);
    let (mut state, division) = (Table::new(&["state", "switch", "among threads"]), compiled.division());
    let fields = Vec::from_iter(division.fields.iter().map(ToString::to_string)).join(", ");
    let mut among_threads = BTreeMap::new();
    for group in &division.groups {
        let text = group
            .shared_because
            .as_ref()
            .map_or(format!("divided by {fields}"), |why| format!("shared: {why}"));
        among_threads.extend(group.variables.iter().map(|(name, _)| (&name[..], text.clone())));
    }
    for (variable, switches) in placement(compiled) {
        let place = match switches.len() {
            1 => switches.concat(),
            ..=LISTED_SHARDS => format!("sharded over {}", switches.join(", ")),
            count => format!("sharded over the {count} switches with ports"),
        };
        state.row(&[&variable, &place, &among_threads[variable]]);
    }

    let proof = match solution.gap() {
        ..1e-6 => "optimal".into(),
        gap => format!(
            "at most {}% above the optimum; lower bound {}",
            rounded(gap / (1.0 - gap) * 100.0, 2),
            rounded(solution.lower_bound, 7)
        ),
    };
    let mut facts = Table::default();
    facts.row(&[&"objective", &format_args!("{} ({proof})", rounded(solution.objective, 7))]);
    let used = topology.links().iter().zip(&solution.loads).map(|(link, load)| (load / link.capacity, link));
    if let Some((used, link)) = used.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|&(used, _)| used > 0.0) {
        let (from, to) = (topology.name(link.from), topology.name(link.to));
        facts.row(&[&"fullest link", &format_args!("{from} -> {to} at {}%", rounded(used * 100.0, 3))]);
    }
    facts.row(&[&"instructions", &compiled.instructions()]);
    facts.row(&[&"compiled in", &format_args!("{} ms", rounded(seconds * 1e3, 3))]);
    let copies = crate::copies::table(&ReplicaStats::planned(compiled))
        .map_or(String::new(), |table| format!("{table}\n"));
    if compiled.groups.is_empty() { facts.to_string() } else { format!("{state}\n{copies}{facts}") }
}

pub fn routes(compiled: &Compiled) -> Table {
    let with_predicates = compiled.demands.iter().any(|demand| demand.predicate.is_some());
    let mut table =
        Table::new(&["in", "out", "rate", "path", "state", if with_predicates { "packets" } else { "" }]);
    for route in compiled.routes() {
        let (rate, path, state) = (rounded_rate(route.rate), route.path.join(" > "), route.state.join(", "));
        table.row(&[&route.inport, &route.outport, &rate, &path, &state, &route.predicate.unwrap_or("")]);
    }
    table
}
