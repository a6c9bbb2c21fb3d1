//! Saved plans: the inputs of a compilation and its decisions, as JSON.
//!
//! A plan holds no bytecode. Opening it generates the code anew, which is what lets every later release open
//! it. So the format may gain optional keys, and any other change needs a new version and a reader for the old.

mod policy;
mod routes;
#[cfg(test)]
mod tests;

pub use policy::Policy;

use crate::placement::{self, Routing};
use crate::{Compiled, Copies, Options, Standing, analyse, compile_from};
use routes::Routes;
use serde::{Deserialize, Serialize};
use snapnet_bytecode::SwitchId;
use snapnet_nettopo::{Demand, Topology};
use std::collections::BTreeMap;

/// The size of the largest plan that should be read.
pub const MAX_BYTES: usize = 1 << 30;

const FORMAT: &str = "snapnet-plan";
const VERSION: u64 = 1;
const RELEASE: &str = env!("CARGO_PKG_VERSION");
/// The share by which the objective may differ when it is computed again.
const TOLERANCE: f64 = 1e-9;

/// Why a plan does not open.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is JSON, but of another kind.
    #[error(
        "this JSON is not a plan, which has \"format\": \"{FORMAT}\"; `snapnet compile -o FILE` writes one"
    )]
    NotAPlan,
    /// A later release wrote it.
    #[error("the plan has version {0}, and this snapnet reads up to version {VERSION}; use a newer snapnet")]
    Newer(u64),
    /// It does not have the form of a plan.
    #[error("the plan is damaged: {0}; restore it, or compile its policy again")]
    Damaged(String),
    /// Its parts contradict each other.
    #[error("the plan is inconsistent: {0}; restore it, or compile its policy again")]
    Inconsistent(String),
}

/// A compilation that can be saved and repeated without optimising.
#[derive(Clone, Debug)]
pub struct Plan {
    document: Document,
    routing: Routing,
}

/// What is read first, since the rest of another version may look quite different.
#[derive(Deserialize)]
struct Heading {
    format: Option<String>,
    version: Option<u64>,
}

/// Version 1.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Document {
    format: String,
    version: u64,
    release: String,
    objective: f64,
    lower_bound: f64,
    /// Each variable's switch, or `None` where it is sharded.
    placement: BTreeMap<String, Option<String>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    copies: Vec<Copies<String>>,
    options: SavedOptions,
    policy: Policy,
    topology: Topology,
    demands: Vec<Demand>,
    routing: Routes,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedOptions {
    shard: bool,
    allow_overload: bool,
    drained: Vec<String>,
}

/// Whether a text is meant as a plan and not as a policy, none of which starts with a brace.
pub fn is_plan(text: &str) -> bool {
    text.trim_start_matches('\u{feff}').trim_start().starts_with('{')
}

impl Plan {
    /// The plan of a compilation of `policy`.
    pub fn new(policy: Policy, compiled: &Compiled) -> Self {
        let Compiled { topology, solution, options, .. } = compiled;
        let document = Document {
            format: FORMAT.to_owned(),
            version: VERSION,
            release: RELEASE.to_owned(),
            objective: solution.objective,
            lower_bound: solution.lower_bound,
            placement: placement_by_name(compiled),
            copies: compiled
                .replicas
                .iter()
                .map(|set| Copies::of(set, |at| topology.name(at).to_owned()))
                .collect(),
            options: SavedOptions {
                shard: options.shard,
                allow_overload: options.placement.allow_overload,
                drained: options.placement.drained.iter().map(|&at| topology.name(at).to_owned()).collect(),
            },
            policy,
            topology: topology.clone(),
            demands: compiled.demands.clone(),
            routing: Routes::new(&solution.routing, topology),
        };
        Self { document, routing: solution.routing.clone() }
    }

    /// The text of the plan's file.
    pub fn to_json(&self) -> String {
        serde_json::to_string(&self.document).expect("every key of a plan is text") + "\n"
    }

    /// Reads a plan, and checks all that can be checked without compiling its policy.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        let text = text.trim_start_matches('\u{feff}');
        let damaged = |fault: serde_json::Error| {
            Error::Damaged(if fault.is_eof() { "it is cut off".to_owned() } else { fault.to_string() })
        };
        let unversioned =
            || Error::Damaged("`format` must be text, and `version` a whole number from 1".to_owned());
        let heading: Heading = serde_json::from_str(text)
            .map_err(|fault| if fault.is_data() { unversioned() } else { damaged(fault) })?;
        match heading.version {
            _ if heading.format.as_deref() != Some(FORMAT) => return Err(Error::NotAPlan),
            Some(VERSION) => {}
            Some(version) if version > VERSION => return Err(Error::Newer(version)),
            _ => return Err(unversioned()),
        }
        let document: Document = serde_json::from_str(text).map_err(damaged)?;
        let Document { topology, objective, lower_bound, .. } = &document;
        let inconsistent = |fault: snapnet_nettopo::Error| Error::Inconsistent(fault.to_string());
        let holders = document.copies.iter().flat_map(|copies| copies.switches.iter().chain(&copies.shard));
        for name in document.placement.values().flatten().chain(&document.options.drained).chain(holders) {
            topology.find_switch(name).map_err(inconsistent)?;
        }
        for Demand { from, to, rate, .. } in &document.demands {
            topology.find_port(*from).and(topology.find_port(*to)).map_err(inconsistent)?;
            if from == to || !(0.0..=snapnet_nettopo::limits::RATE).contains(rate) {
                return Err(Error::Inconsistent(format!(
                    "there can be no demand of {rate} from port {from} to {to}"
                )));
            }
        }
        if !(0.0..=*objective).contains(lower_bound) {
            return Err(Error::Inconsistent("its lower bound is not between 0 and its objective".to_owned()));
        }
        let routing = document.routing.routing(topology).map_err(Error::Inconsistent)?;
        Ok(Self { document, routing })
    }

    /// The policy.
    pub fn policy(&self) -> &Policy {
        &self.document.policy
    }

    /// The network.
    pub fn topology(&self) -> &Topology {
        &self.document.topology
    }

    /// The traffic.
    pub fn demands(&self) -> &[Demand] {
        &self.document.demands
    }

    /// The options that it was compiled with, for compiling its inputs afresh.
    pub fn options(&self) -> Options {
        self.options_on(self.topology())
    }

    fn options_on(&self, topology: &Topology) -> Options {
        let SavedOptions { shard, allow_overload, drained } = &self.document.options;
        let drained = drained.iter().filter_map(|name| topology.switch_named(name)).collect();
        let placement = placement::Options { allow_overload: *allow_overload, drained, ..Default::default() };
        Options { shard: *shard, placement, ..Options::default() }
    }

    /// The options for routing alone, on this topology or another, with more switches `drained`. State stays
    /// on the switch of the same name, unless that is gone or drained.
    pub fn options_keeping_placement(&self, topology: &Topology, drained: &[SwitchId]) -> Options {
        let mut options = self.options_on(topology);
        options.placement.drained.extend(drained);
        options.placement.drained.sort_unstable();
        options.placement.drained.dedup();
        for (variable, switch) in &self.document.placement {
            let switch = switch.as_ref().and_then(|name| topology.switch_named(name));
            let kept = switch.filter(|at| !options.placement.drained.contains(at));
            options.keep.extend(kept.map(|at| (variable.clone(), at)));
        }
        options
    }

    /// Keeps each copy of state on the switch of the same name in this topology or another, unless that is gone.
    pub fn standing(&self, topology: &Topology) -> Standing {
        let find = |name: &String| topology.switch_named(name);
        let kept = |Copies { variables, shard, switches }: &Copies<String>| {
            let shard = shard.as_ref().map_or(Some(None), |name| find(name).map(Some))?;
            Some(Copies {
                variables: variables.clone(),
                shard,
                switches: switches.iter().filter_map(find).collect(),
            })
        };
        Standing { copies: self.document.copies.iter().filter_map(kept).collect(), ..Standing::default() }
    }

    /// Generates the code of every switch for the saved placement and routes.
    pub fn open(&self) -> Result<Compiled, Error> {
        let saved = &self.document;
        let mut compiled = self.compile().map_err(|fault| {
            let fault = fault.to_string();
            Error::Inconsistent(format!("it does not compile: {}", fault.trim_start_matches("error: ")))
        })?;
        let placed = placement_by_name(&compiled);
        // A later release may see more exactly which traffic needs which state, and what can be sharded.
        let is_same_compiler = saved.release == RELEASE;
        for variable in saved.placement.keys().chain(placed.keys()) {
            let fault = match (saved.placement.get(variable), placed.get(variable)) {
                (None, _) => format!("it does not place `{variable}`"),
                (_, None) if is_same_compiler => format!("its policy has no variable `{variable}`"),
                (Some(Some(switch)), Some(now)) if now.as_ref() != Some(switch) => {
                    format!("`{variable}` is pinned or tied, and cannot be on {switch}")
                }
                (Some(None), Some(Some(_))) if is_same_compiler => format!("`{variable}` cannot be sharded"),
                _ => continue,
            };
            return Err(Error::Inconsistent(fault));
        }
        let solution = &mut compiled.solution;
        if (solution.objective - saved.objective).abs() <= TOLERANCE * saved.objective {
            solution.lower_bound = saved.lower_bound.min(solution.objective);
        } else if is_same_compiler {
            return Err(Error::Inconsistent(format!(
                "its demands, placement and routes give the objective {}, not {}",
                solution.objective, saved.objective
            )));
        }
        compiled.options = self.options();
        Ok(compiled)
    }

    fn compile(&self) -> Result<Compiled, crate::Error> {
        let topology = self.topology();
        let (_, program, _) = self.policy().check(topology, &[])?;
        let mut options = self.options_keeping_placement(topology, &[]);
        options.placement.routing = Some(self.routing.clone());
        compile_from(
            analyse(program)?,
            topology.clone(),
            self.demands().to_vec(),
            &options,
            &self.standing(topology),
        )
    }
}

fn placement_by_name(compiled: &Compiled) -> BTreeMap<String, Option<String>> {
    let mut placement = BTreeMap::new();
    for (variables, at) in compiled.groups.iter().zip(&compiled.solution.placement) {
        let switch = at.map(|at| compiled.topology.name(at).to_owned());
        placement.extend(variables.iter().map(|variable| (variable.clone(), switch.clone())));
    }
    placement
}
