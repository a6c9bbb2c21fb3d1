//! The options that several commands share.

use crate::output;
use ipnet::IpNet;
use snapnet_bytecode::ReplicaSet;
use snapnet_compiler::{Options, placement};
use snapnet_nettopo::{PortId, Topology, limits, parse_prefix};
use snapnet_network::load::{self, Loaded, NetworkRequest, PolicyRequest, Request};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// A policy and its constants.
#[derive(clap::Args, Clone, Debug)]
pub struct PolicyArgs {
    /// A .snap file, the name of a library policy (see `snapnet apps`), or a saved plan
    pub policy: String,
    /// Override a constant of the policy
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub set: Vec<(String, String)>,
    /// Keep N copies, on different switches, of every variable that names no number
    #[arg(long, value_name = "N", value_parser = copies)]
    pub replicas: Option<usize>,
}

impl PolicyArgs {
    pub fn request(&self) -> PolicyRequest {
        let mut request = PolicyRequest::new(self.policy.clone());
        (request.overrides, request.replicas) = (self.set.clone(), self.replicas);
        request
    }
}

/// A topology and its ports.
#[derive(clap::Args, Clone, Debug)]
pub struct TopologyArgs {
    /// A file, or campus (the default), single:PORTS, linear:N, fattree:K or isp:N[:SEED]
    #[arg(long, value_name = "T")]
    pub topo: Option<String>,
    #[command(flatten)]
    pub edge: EdgeArgs,
}

impl TopologyArgs {
    pub fn request(&self) -> NetworkRequest {
        self.edge.request(self.topo.as_deref())
    }
}

/// Changes to a topology's ports.
#[derive(clap::Args, Clone, Debug)]
pub struct EdgeArgs {
    /// Spread N ports over the edge, in place of the topology's own
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=limits::PORTS as i64))]
    pub ports: Option<u16>,
    /// Replace a port's subnets; repeat it for more ports or more subnets
    #[arg(long, value_name = "PORT=PREFIX", value_parser = subnet)]
    pub subnet: Vec<(PortId, IpNet)>,
}

impl EdgeArgs {
    pub fn request(&self, topology: Option<&str>) -> NetworkRequest {
        let mut request = NetworkRequest::default();
        request.topology = topology.map(String::from);
        (request.ports, request.subnets) = (self.ports.map(usize::from), self.subnet.clone());
        request
    }
}

/// A traffic matrix.
#[derive(clap::Args, Clone, Debug)]
pub struct TrafficArgs {
    /// The traffic matrix [default: a gravity matrix that fills no link]
    #[arg(long, value_name = "FILE")]
    pub demands: Option<PathBuf>,
    /// Multiply every demand by X
    #[arg(long, value_name = "X", default_value_t = 1.0, value_parser = factor)]
    pub scale: f64,
}

impl TrafficArgs {
    /// The request with this traffic.
    pub fn on(&self, mut network: NetworkRequest) -> NetworkRequest {
        (network.demands, network.scale) = (self.demands.clone(), self.scale);
        network
    }
}

/// How state is placed and traffic is routed.
#[derive(clap::Args, Clone, Debug)]
pub struct SolverArgs {
    /// Stop optimising after this long, and take the best plan so far
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
    /// Take the least overloaded plan when the demands do not fit
    #[arg(long)]
    pub allow_overload: bool,
    /// Keep each variable on one switch, even where it could be sharded over the ports
    #[arg(long, alias = "no-sharding")]
    pub no_shard: bool,
    /// Place no state on this switch; repeatable
    #[arg(long, value_name = "SWITCH")]
    pub drain: Vec<String>,
    /// Plan without the connection between two switches; repeatable
    #[arg(long, num_args = 2, value_names = ["A", "B"])]
    pub fail: Vec<String>,
}

/// The memory for state.
#[derive(clap::Args, Clone, Debug, Default)]
pub struct MemoryArgs {
    /// Let all state take this much, as in 512M or 2G, and refuse writes beyond it [default: half the memory]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    state_memory: Option<usize>,
}

impl MemoryArgs {
    /// Sets the limit for the whole process.
    pub fn apply(&self) {
        let half = || usize::try_from(snapnet_network::system::usable_memory()? / 2).ok();
        snapnet_switch::limit_state_memory(self.state_memory.or_else(half).unwrap_or(usize::MAX));
    }
}

/// All that it takes to make a plan.
#[derive(clap::Args, Clone, Debug)]
pub struct PlanArgs {
    #[command(flatten)]
    pub policy: PolicyArgs,
    #[command(flatten)]
    pub topology: TopologyArgs,
    #[command(flatten)]
    pub traffic: TrafficArgs,
    #[command(flatten)]
    pub solver: SolverArgs,
}

impl PlanArgs {
    pub fn request(&self) -> Request {
        let SolverArgs { time_limit, allow_overload, no_shard, ref drain, ref fail } = self.solver;
        let placement = placement::Options { time_limit, allow_overload, ..placement::Options::default() };
        let mut request = Request::new(self.policy.request(), self.traffic.on(self.topology.request()));
        request.options = Options { shard: !no_shard, placement, ..Options::default() };
        request.drained = drain.clone();
        request.failed = fail.as_chunks().0.iter().map(|[a, b]| (a.clone(), b.clone())).collect();
        request
    }

    /// Whether anything but the policy was given.
    pub fn has_options(&self) -> bool {
        let SolverArgs { time_limit, allow_overload, no_shard, ref drain, ref fail } = self.solver;
        self.traffic.on(self.topology.request()) != NetworkRequest::default()
            || !(self.policy.set.is_empty() && drain.is_empty() && fail.is_empty())
            || (time_limit.is_some() || self.policy.replicas.is_some() || allow_overload || no_shard)
    }

    /// The policy and the topology without their folders, which a page that is passed on should not tell.
    pub fn title(&self) -> String {
        let short = |name: &str| {
            Path::new(name).file_name().map_or(name.into(), |last| last.to_string_lossy().into_owned())
        };
        match &self.topology.topo {
            Some(topology) => format!("{} on {}", short(&self.policy.policy), short(topology)),
            None => short(&self.policy.policy),
        }
    }

    /// Compiles, and prints the notes and warnings.
    pub fn load(&self) -> anyhow::Result<Loaded> {
        self.load_or(None)
    }

    /// The same, with a topology for the case that neither an option nor a saved plan names one.
    pub fn load_or(&self, default: Option<Topology>) -> anyhow::Result<Loaded> {
        let loaded = load::compile_or(&self.request(), default)?;
        output::notes(&loaded.notes);
        loaded.warnings.iter().for_each(output::warn);
        Ok(loaded)
    }
}

pub fn copies(text: &str) -> Result<usize, String> {
    let copies = text.parse().ok().filter(|copies| (1..=ReplicaSet::MAX_COPIES).contains(copies));
    copies.ok_or_else(|| format!("write a number from 1 to {}", ReplicaSet::MAX_COPIES))
}

fn size(text: &str) -> Result<usize, String> {
    let upper = text.to_ascii_uppercase();
    let (number, unit) = upper.split_at(upper.find(char::is_alphabetic).unwrap_or(upper.len()));
    let is_unit = |letter| matches!(unit.strip_prefix(letter), Some("" | "B" | "IB"));
    let shift = ['K', 'M', 'G', 'T'].into_iter().position(is_unit).map(|rank| 10 * (rank + 1));
    let bytes =
        number.trim().parse::<f64>().ok().zip(shift).map(|(count, shift)| count * (1u64 << shift) as f64);
    let bytes = bytes.filter(|bytes| *bytes >= f64::from(1 << 20)).map(|bytes| bytes as usize);
    bytes.ok_or_else(|| "write a size of 1M or more with its unit, as in 512M or 1.5G".into())
}

fn seconds(text: &str) -> Result<Duration, String> {
    const YEAR: f64 = 365.0 * 86_400.0;
    let seconds =
        text.strip_suffix('s').unwrap_or(text).parse().ok().filter(|seconds| (0.0..=YEAR).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| "write a number of seconds, as in 2.5".into())
}

pub fn assignment(text: &str) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((name, value)) if !name.trim().is_empty() => Ok((name.trim().into(), value.trim().into())),
        _ => Err("write NAME=VALUE, as in threshold=10".into()),
    }
}

/// Splits `PORT=REST`.
pub fn port_and(text: &str) -> Result<(PortId, &str), String> {
    let (port, rest) = text.split_once('=').ok_or("write the port's number, then `=`, then its value")?;
    let port = port.trim().parse().map_err(|_| format!("`{}` is no port number", port.escape_debug()))?;
    Ok((PortId(port), rest))
}

fn subnet(text: &str) -> Result<(PortId, IpNet), String> {
    let (port, prefix) = port_and(text)?;
    Ok((port, parse_prefix(prefix).map_err(|error| error.to_string())?))
}

fn factor(text: &str) -> Result<f64, String> {
    let factor = text.parse().ok().filter(|factor: &f64| factor.is_finite() && *factor >= 0.0);
    factor.ok_or_else(|| "write a number that is 0 or more, as in 0.5".into())
}
