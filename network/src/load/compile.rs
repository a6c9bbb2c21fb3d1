//! A policy and a network together.

use super::network::shared_subnet;
use super::policy::{Named, assigns_egress};
use super::{Checked, Error, Network, NetworkRequest, PolicyRequest, network, program};
use snapnet_compiler::plan::{self, Plan};
use snapnet_compiler::{Compiled, Options, Standing, analyse};
use snapnet_nettopo::Topology;
use std::path::PathBuf;
use std::time::Instant;

/// All that a user says to get a plan.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The policy.
    pub policy: PolicyRequest,
    /// The topology and its traffic.
    pub network: NetworkRequest,
    /// How to compile.
    pub options: Options,
    /// The names of switches on which no state may be placed.
    pub drained: Vec<String>,
    /// Pairs of switches, by name, whose connection is down.
    pub failed: Vec<(String, String)>,
}

/// A compiled policy, with what the user should hear about it.
#[non_exhaustive]
pub struct Loaded {
    /// The plan. Its `seconds` include loading.
    pub compiled: Compiled,
    /// What was assumed about the network.
    pub notes: Vec<String>,
    /// What is amiss with the policy or the plan.
    pub warnings: Vec<String>,
    /// The files that the policy was read from.
    pub files: Vec<PathBuf>,
    /// Whether its one file is a saved plan.
    pub is_from_plan: bool,
    texts: plan::Policy,
}

impl Loaded {
    /// The plan to save.
    pub fn plan(&self) -> Plan {
        Plan::new(self.texts.clone(), &self.compiled)
    }
}

/// Loads and compiles all that a request names. A saved plan is followed as it is, or, if the request
/// changes any of its inputs, routed anew with its state where it was.
pub fn compile(request: &Request) -> Result<Loaded, Error> {
    compile_or(request, None)
}

/// Like [`compile`], with a topology for the case that neither the request nor a saved plan names one.
pub fn compile_or(request: &Request, default: Option<Topology>) -> Result<Loaded, Error> {
    let start = Instant::now();
    let named = Named::find(&request.policy.name)?;
    let mut network = match &named {
        Named::Plan(plan) if !request.changes(plan) => return open(plan, &request.policy.name, start),
        Named::Plan(plan) => request.network.over(plan)?,
        _ => match default.filter(|_| request.network.topology.is_none()) {
            Some(topology) => request.network.adjust(topology.into(), None, None)?,
            None => network(&request.network)?,
        },
    };
    network.seconds = start.elapsed().as_secs_f64();
    let mut options = request.apply(&mut network)?;
    let mut standing = Standing::default();
    if let Named::Plan(plan) = &named {
        standing = plan.standing(&network.topology);
        let saved = plan.options_keeping_placement(&network.topology, &options.placement.drained);
        options.shard &= saved.shard;
        options.keep.extend(saved.keep);
        options.placement.allow_overload |= saved.placement.allow_overload;
        options.placement.drained = saved.placement.drained;
    }
    let start = Instant::now();
    let loaded =
        finish(named.check(&request.policy, &network.topology)?, start, network, (&options, &standing))?;
    Ok(Loaded { is_from_plan: matches!(named, Named::Plan(_)), ..loaded })
}

/// Opens a saved plan as it is, and refuses a policy.
pub fn saved(name: &str) -> Result<Loaded, Error> {
    let start = Instant::now();
    match Named::find(name)? {
        Named::Plan(plan) => open(&plan, name, start),
        _ => Err(Error::input(name, "this is not a saved plan; `snapnet compile POLICY -o PLAN` writes one")),
    }
}

fn open(plan: &Plan, name: &str, since: Instant) -> Result<Loaded, Error> {
    let loading = since.elapsed().as_secs_f64();
    let mut compiled = plan.open().map_err(|fault| Error::input(name, fault))?;
    compiled.seconds.insert(0, ("load", loading));
    let warnings = compiled.solution.warnings.iter().map(ToString::to_string).collect();
    Ok(Loaded {
        compiled,
        notes: Vec::new(),
        warnings,
        files: vec![name.into()],
        is_from_plan: true,
        texts: plan.policy().clone(),
    })
}

/// Compiles a policy for a network that is already loaded, as a reload does.
pub fn compile_on(policy: &PolicyRequest, network: &Network, options: &Options) -> Result<Loaded, Error> {
    let start = Instant::now();
    finish(program(policy, &network.topology)?, start, network.clone(), (options, &Standing::default()))
}

impl Request {
    /// A policy on a network, with the default options and nothing drained or down.
    pub fn new(policy: PolicyRequest, network: NetworkRequest) -> Request {
        Request { policy, network, options: Options::default(), drained: Vec::new(), failed: Vec::new() }
    }

    fn changes(&self, plan: &Plan) -> bool {
        self.network != NetworkRequest::default()
            || !(self.policy.overrides.is_empty() && self.drained.is_empty() && self.failed.is_empty())
            || self.policy.replicas.is_some()
            || !(self.options.keep.is_empty() && self.options.placement.drained.is_empty())
            || (plan.options().shard && !self.options.shard)
    }

    /// Takes the failed links out of the network, and adds the drained switches to the options.
    fn apply(&self, network: &mut Network) -> Result<Options, Error> {
        let (whole, mut options) = (network.topology.clone(), self.options.clone());
        for (a, b) in &self.failed {
            let ends = whole.find_switch(a).and_then(|a| Ok((a, whole.find_switch(b)?)));
            let rest = ends.and_then(|(a, b)| network.topology.without_connection(a, b));
            network.topology = rest.map_err(|fault| Error::input("--fail", fault))?;
        }
        for name in &self.drained {
            options
                .placement
                .drained
                .push(whole.find_switch(name).map_err(|fault| Error::input("--drain", fault))?);
        }
        Ok(options)
    }
}

fn finish(
    checked: Checked,
    since: Instant,
    network: Network,
    (options, standing): (&Options, &Standing),
) -> Result<Loaded, Error> {
    let loading = [("load", network.seconds), ("parse", since.elapsed().as_secs_f64())];
    let Checked { program, mut warnings, files, texts } = checked;
    let mut notes = network.notes;
    if let Some(note) = shared_subnet(&network.topology).filter(|_| !assigns_egress(&program)) {
        notes.retain(|other| *other != note);
    }
    let mut compiled = snapnet_compiler::compile_from(
        analyse(program)?,
        network.topology,
        network.demands,
        options,
        standing,
    )?;
    compiled.seconds.splice(..0, loading);
    warnings.extend(compiled.solution.warnings.iter().map(ToString::to_string));
    Ok(Loaded { compiled, notes, warnings, files, is_from_plan: false, texts })
}
