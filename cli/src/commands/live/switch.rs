//! `snapnet switch`: a whole plan, or one of its switches, on interfaces that exist.

use super::{StartArgs, stats};
use crate::options::{PlanArgs, PolicyArgs, SolverArgs, TopologyArgs, TrafficArgs, assignment, port_and};
use crate::output;
use snapnet_nettopo::{Port, PortId, Switch, SwitchId, Topology};
use snapnet_network::live::{Folder, Lab, Network, Server, Signals, Stats};
use snapnet_network::load;
use snapnet_switch::DropReason;
use snapnet_switch::port::wait;
use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::process::ExitCode;
use std::time::Duration;

/// The time between two looks at what has been dropped.
const INTERVAL: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Args {
    /// A .snap file, the name of a library policy, or a saved plan, all of whose switches run here
    #[arg(required_unless_present = "plan")]
    policy: Option<String>,
    /// Run only one switch of this saved plan: the one that --name names
    #[arg(long, value_name = "PLAN", conflicts_with = "policy", requires = "name")]
    plan: Option<String>,
    /// Put a port on an interface, or on memif:SOCKET[,role=client][,id=N]; repeat it for each port
    #[arg(long, required_unless_present = "link", value_name = "PORT=INTERFACE", value_parser = port)]
    port: Vec<(PortId, String)>,
    /// With --plan, put the link to a neighbour on an interface or on memif; repeat it for each link
    #[arg(long, conflicts_with = "policy", value_name = "SWITCH=INTERFACE", value_parser = link)]
    link: Vec<(String, String)>,
    /// Print the final counters as JSON
    #[arg(long)]
    json: bool,
    /// Override a constant of the policy
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// Keep N copies, on different switches, of every variable that names no number
    #[arg(long, value_name = "N", value_parser = crate::options::copies)]
    replicas: Option<usize>,
    #[command(flatten)]
    topology: TopologyArgs,
    #[command(flatten)]
    traffic: TrafficArgs,
    #[command(flatten)]
    solver: SolverArgs,
    #[command(flatten)]
    start: StartArgs,
}

fn port(text: &str) -> Result<(PortId, String), String> {
    port_and(text).map(|(port, name)| (port, name.into()))
}

fn link(text: &str) -> Result<(String, String), &'static str> {
    // A switch's name may hold a `=`, and so may what follows `memif:`.
    let at = text
        .find("=memif:")
        .or(text.rfind('='))
        .ok_or("write the neighbour's name, then `=`, then the interface")?;
    Ok((text[..at].into(), text[at + 1..].into()))
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let only = args.start.name.as_deref().filter(|_| args.plan.is_some());
    let policy = PolicyArgs {
        policy: args.plan.or(args.policy).unwrap_or_default(),
        set: args.set,
        replicas: args.replicas,
    };
    let plan = PlanArgs { policy, topology: args.topology, traffic: args.traffic, solver: args.solver };
    if only.is_some() && plan.has_options() {
        output::misuse(
            "all switches must run --plan as it was saved; give these options to `snapnet compile`",
        );
    }
    // A switch may have a name that no network can.
    let name = args.start.name.as_deref().filter(|name| only.is_none() || Lab::allows_name(name));
    let lab = Folder::open()?.claim(name)?;
    let loaded = match only {
        Some(_) => load::saved(&plan.policy.policy)?,
        None => plan.load_or(Some(single(&args.port)?))?,
    };
    let digest = loaded.compiled.switches[0].directory.plan;
    let (compiled, options, signals) = (loaded.compiled.into(), args.start.options()?, Signals::catch()?);
    let (network, warnings) = match only {
        Some(switch) => Network::one_switch(compiled, switch, &args.port, &args.link, options)?,
        None => (Network::on_interfaces(compiled, &args.port, options)?, Vec::new()),
    };
    warnings.iter().for_each(output::warn);
    let driver = args.start.describe(network.driver());
    let server = Server::start(lab, network)?;
    let mut parts = Vec::from_iter(only.map(|switch| format!("{switch} of plan {digest:08x}")));
    parts.extend(args.port.iter().map(|(port, name)| format!("port {port} on {name}")));
    parts.extend(args.link.iter().map(|(switch, name)| format!("{switch} on {name}")));
    output::note(format_args!("{} is up: {}, {driver}; Ctrl-C stops it", server.name(), parts.join(", ")));
    server.with(|network| network.on_interface_trouble(|text| output::warn(text)));
    let mut told = BTreeSet::new();
    while wait(&[signals.as_fd()], Some(INTERVAL)).is_none() {
        warn_of_drops(&server.with(Network::stats), &mut told);
    }
    signals.wait();
    let counters = server.with(Network::drain);
    drop(server);
    warn_of_drops(&counters, &mut told);
    stats::print(&counters, args.json, false)?;
    Ok(ExitCode::SUCCESS)
}

/// One switch with these ports.
fn single(ports: &[(PortId, String)]) -> Result<Topology, snapnet_nettopo::Error> {
    let ids: BTreeSet<PortId> = ports.iter().map(|(id, _)| *id).collect();
    Topology::new(
        vec![Switch::new("s1")],
        Vec::new(),
        ids.into_iter().map(|id| Port::new(id, SwitchId(0))).collect(),
    )
}

/// Warns of interfaces that are set up wrongly, once for each fault.
fn warn_of_drops(stats: &Stats, told: &mut BTreeSet<String>) {
    let strangers = stats.links.iter().filter(|link| link.other_plan > 0).map(|link| {
        format!(
            "{} runs another plan, so its frames are dropped as `other-plan`; start every switch from the same \
             file, with the same release of snapnet",
            link.from
        )
    });
    let too_long = stats.dropped.contains_key(DropReason::TooLong.name()).then(|| {
        "frames are dropped as `too-long`; raise the MTU of this switch's interfaces, or lower that of the hosts".into()
    });
    let offload = stats.dropped.contains_key(DropReason::UnknownOffload.name()).then(|| {
        "large frames are dropped as `unknown-offload`; turn off their sender's offloads other than those of TCP and \
         UDP segments, such as `tx-udp-fragmentation`".into()
    });
    strangers
        .chain(too_long)
        .chain(offload)
        .filter(|warning| told.insert(warning.clone()))
        .for_each(output::warn);
}
