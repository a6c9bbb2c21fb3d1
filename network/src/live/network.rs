//! A running network.

use super::error::{Error, Step};
use super::home::Home;
use super::hosts::{self, Host};
use super::interfaces::{self, Found};
use super::keeper::Keeper;
use super::os::{Namespace, in_parallel, raise_file_limit};
use super::ping::{Reach, forget_neighbours, ping_from};
use super::recovery::Recovery;
use super::stats::{ReplicaStats, Stats};
use super::steward::{InForce, Steward};
use super::warnings::Warnings;
use super::wiring::Links;
use super::wiring::{self, Namespaces};
use super::{Driver, Sandbox};
use crate::snapshot::Snapshot;
use serde_json::Value as Json;
use snapnet_bytecode::{PortId, State, SwitchId};
use snapnet_compiler::Compiled;
use snapnet_nettopo::Topology;
use snapnet_switch::Switch;
use snapnet_switch::port::{self, memif};
use snapnet_switch::worker::{Attachment, Clock, End, Workers};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

const USUAL_MTU: u32 = 1500;
/// From what every IPv4 host must take, to what leaves a link room for the SNAP header and its values.
const MTUS: RangeInclusive<u32> = 576..=65_000;
const LARGEST_XDP_MTU: u32 = 3000;

/// How to run a network.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How to reach interfaces. `None` takes [`Driver::Packet`], or [`Driver::Pnet`] where that is refused.
    pub driver: Option<Driver>,
    /// The number of workers. `None` takes one on interfaces that exist, and otherwise one for every two cores
    /// but at most four.
    pub threads: Option<usize>,
    /// Snapshots whose entries are in place before the first packet, each as old as it was when it was saved.
    pub from: Vec<Snapshot>,
    /// The MTU of the hosts, if not 1500.
    pub mtu: Option<u32>,
}

/// Switches at work. Dropping the network stops them, and frees all that it made.
pub struct Network {
    /// These share the workers, so they go first.
    _keeper: Keeper,
    pub(super) recovery: Recovery,
    pub(super) steward: Arc<Steward>,
    pub(super) workers: Arc<Workers>,
    pub(super) has_veths: bool,
    /// The one switch that runs here, if the plan's others are in other processes.
    pub(super) only: Option<SwitchId>,
    hosts: Vec<Host>,
    namespaces: Option<Namespaces>,
    driver: Driver,
    /// The ports that are on memif.
    memifs: Vec<(PortId, memif::Address)>,
}

fn load(
    compiled: &Compiled,
    workers: usize,
    from: &[Snapshot],
    clock: Clock,
) -> Result<Arc<[Switch]>, Error> {
    let switches = compiled.switches.iter().map(|program| Switch::new(program.clone(), workers));
    let switches: Arc<[Switch]> = switches.collect::<Result<_, _>>()?;
    from.iter().try_for_each(|snapshot| snapshot.restore(compiled, &switches, clock.now()))?;
    Ok(switches)
}

/// Opens ports with the driver that was asked for, or else with the best one that works.
fn with_driver<T>(
    asked: Option<Driver>,
    open: impl Fn(Driver) -> Result<T, Error>,
) -> Result<(Driver, T), Error> {
    let driver = asked.unwrap_or(Driver::Packet);
    match open(driver) {
        Err(first @ Error::Port(port::Error::Refused { .. })) if asked.is_none() => {
            open(Driver::Pnet).map(|opened| (Driver::Pnet, opened)).map_err(|_| first)
        }
        result => Ok((driver, result?)),
    }
}

impl Network {
    /// Makes a host for each port and joins them by the topology's switches. Each switch belongs to one worker,
    /// which keeps its frames in order.
    pub fn with_hosts(
        sandbox: &Sandbox,
        compiled: Arc<Compiled>,
        links: Links,
        options: Options,
    ) -> Result<Network, Error> {
        let (topology, clock) = (&compiled.topology, Clock::start());
        let mtu = options.mtu.unwrap_or(USUAL_MTU);
        if !MTUS.contains(&mtu) || options.driver == Some(Driver::Xdp) && mtu > LARGEST_XDP_MTU {
            let (least, most) = MTUS.into_inner();
            let problem =
                format!("an MTU lies from {least} to {most}, and with `--io xdp` to {LARGEST_XDP_MTU}");
            return Err(Error::Invalid(problem));
        }
        let (hosts, switches) = (Host::all(topology)?, load(&compiled, 1, &options.from, clock)?);
        let (driver, (namespaces, attachments)) = with_driver(options.driver, |driver| {
            wiring::check_size(topology, driver)?;
            wiring::build(sandbox, topology, &hosts, links, (driver, mtu))
        })?;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = options.threads.unwrap_or((cores / 2).min(4)).clamp(1, switches.len());
        let mut shares: Vec<Vec<Attachment>> = (0..threads).map(|_| Vec::new()).collect();
        attachments
            .into_iter()
            .for_each(|attachment| shares[attachment.switch.index() % threads].push(attachment));
        let warnings = Warnings::default();
        let keep = |workers: &_| {
            interfaces::keep_own(workers, topology, &namespaces.switches.network, driver, &warnings)
        };
        let network = Network::start(&compiled, switches, shares, (clock, driver, 1), &warnings, keep)?;
        Ok(Network { has_veths: links == Links::Veth, hosts, namespaces: Some(namespaces), ..network })
    }

    /// Starts the workers, as a network that has no hosts. `sharers` of them use each table.
    fn start(
        compiled: &Arc<Compiled>,
        switches: Arc<[Switch]>,
        shares: Vec<Vec<Attachment>>,
        (clock, driver, sharers): (Clock, Driver, usize),
        warnings: &Warnings,
        keep: impl FnOnce(&Arc<Workers>) -> Result<Keeper, Error>,
    ) -> Result<Network, Error> {
        let workers = Arc::new(Workers::start(&switches, shares, clock).step("start a worker")?);
        let steward = Arc::new(Steward::new(compiled, switches, workers.clone(), sharers, warnings.clone()));
        let network = Network {
            _keeper: keep(&workers)?,
            recovery: Recovery::new(steward.clone()),
            steward,
            workers,
            has_veths: false,
            only: None,
            hosts: Vec::new(),
            namespaces: None,
            driver,
            memifs: Vec::new(),
        };
        network.watch_copies().map(|()| network)
    }

    /// Starts the heartbeats if the plan has replicas.
    pub(super) fn watch_copies(&self) -> Result<(), Error> {
        if self.compiled().replicas.is_empty() { Ok(()) } else { self.recovery.start() }
    }

    /// Puts ports on interfaces that exist or on `memif:SOCKET`, and forwards frames as they are. Every worker takes its share of the
    /// flows through all switches, which are joined in memory.
    pub fn on_interfaces(
        compiled: Arc<Compiled>,
        interfaces: &[(PortId, String)],
        options: Options,
    ) -> Result<Network, Error> {
        let ends = interfaces::of_ports(&compiled.topology, interfaces)?;
        Network::on_ends(compiled, None, &ends, options)
    }

    /// Runs one switch of a plan, whose others run elsewhere. Its ports and its links, each by the neighbour's
    /// name, are on interfaces that exist. It also gives what is amiss with those.
    pub fn one_switch(
        compiled: Arc<Compiled>,
        name: &str,
        ports: &[(PortId, String)],
        links: &[(String, String)],
        options: Options,
    ) -> Result<(Network, Vec<String>), Error> {
        let switch = compiled.topology.find_switch(name)?;
        if !compiled.replicas.is_empty() {
            let problem = "a copy cannot take over from a switch in another process; run the plan in one process, or without replicas";
            return Err(Error::Invalid(problem.into()));
        }
        let ends = interfaces::of_switch(&compiled.topology, switch, ports, links)?;
        let mut warnings = interfaces::warnings(&compiled.topology, switch, &ends);
        let network = Network::on_ends(compiled, Some(switch), &ends, options)?;
        let InForce { compiled, switches, .. } = network.in_force();
        for other in switches.iter().filter(|other| other.program().switch != switch) {
            for table in other.tables().iter().filter(|table| !table.is_empty()) {
                let (variable, at) = (&table.variable().name, compiled.topology.name(other.program().switch));
                warnings.push(format!(
                    "some saved entries of `{variable}` belong to {at}; start it from them too"
                ));
                table.clear();
            }
        }
        Ok((network, warnings))
    }

    fn on_ends(
        compiled: Arc<Compiled>,
        only: Option<SwitchId>,
        found: &[Found],
        options: Options,
    ) -> Result<Network, Error> {
        raise_file_limit();
        let (topology, clock) = (&compiled.topology, Clock::start());
        let ways = options.threads.unwrap_or(1).max(1);
        let switches = load(&compiled, ways, &options.from, clock)?;
        let opening = |driver| port::Options { driver, ways, slots: 2048, private: false };
        let open = |driver| interfaces::open_interfaces(found, opening(driver));
        let ((driver, mut opened), warnings) = (with_driver(options.driver, open)?, Warnings::default());
        opened.extend(interfaces::open_memifs(topology, found, ways, warnings.clone())?);
        let inner_links = |_| if only.is_some() { Ok(Vec::new()) } else { wiring::memory_links(topology) };
        let mut shares = (0..ways).map(inner_links).collect::<Result<Vec<_>, _>>()?;
        for (switch, end, ports) in opened {
            for (share, port) in shares.iter_mut().zip(ports) {
                let mut attachment = wiring::attach(topology, switch, end, port);
                attachment.is_outer = true;
                share.push(attachment);
            }
        }
        let keep =
            |workers: &_| interfaces::keep(workers, topology, found, opening(driver), warnings.clone());
        let network = Network::start(&compiled, switches, shares, (clock, driver, ways), &warnings, keep)?;
        let memifs = found.iter().filter_map(|(_, end, on)| match end {
            End::Port(port) => Some((*port, on.memif()?.clone())),
            End::Link(_) => None,
        });
        Ok(Network { only, memifs: memifs.collect(), ..network })
    }

    /// The ports that are on memif.
    pub(super) fn memifs(&self) -> &[(PortId, memif::Address)] {
        &self.memifs
    }

    /// Calls `warn`, from another thread, whenever a port or link stops or resumes working because of its
    /// interface. It first gets what has happened so far.
    pub fn on_interface_trouble(&self, warn: impl Fn(&str) + Send + 'static) {
        self.steward.warnings.listen(Box::new(warn));
    }

    /// The way in which interfaces are reached.
    pub fn driver(&self) -> Driver {
        self.driver
    }

    /// The plan in force. Its topology lacks the links that are down.
    pub fn compiled(&self) -> Arc<Compiled> {
        self.in_force().compiled
    }

    /// How often the plan has been replaced.
    pub fn generation(&self) -> u64 {
        self.steward.plan.lock().generation
    }

    /// The plan and its switches, for a look that does not hold traffic.
    pub(super) fn in_force(&self) -> InForce {
        self.steward.in_force()
    }

    /// Runs `work` on the plan, its switches and the time, while no packet is in flight and the plan cannot
    /// change. Frames that reach a port meanwhile wait in its ring, so `work` should be short. It must not call
    /// `hold`.
    pub fn hold<R>(&self, work: impl FnOnce(&Compiled, &[Switch], u64) -> R) -> R {
        self.workers.catch_up();
        self.steward.hold(|plan| work(&plan.compiled, &plan.switches, self.workers.clock().now()))
    }

    /// Those of a plan's switches that run in this process.
    pub(super) fn own<'a>(&self, switches: &'a [Switch]) -> &'a [Switch] {
        self.only.map_or(switches, |only| std::slice::from_ref(&switches[only.index()]))
    }

    /// The topology as it was wired, whichever links are down.
    pub fn topology(&self) -> &Topology {
        &self.steward.topology
    }

    /// The hosts, in the order of their ports. A network on interfaces that exist has none.
    pub fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    /// The namespaces of a host, or those of the switches' interfaces under the name `switches`.
    pub(super) fn home(&self, name: &str) -> Result<Arc<Home>, Error> {
        let Some(namespaces) = &self.namespaces else {
            return Err(Error::Invalid(
                "this network is a switch on interfaces that exist, and has no hosts".into(),
            ));
        };
        if name == "switches" {
            return Ok(namespaces.switches.clone());
        }
        let port = Host::find(&self.hosts, name)?.port;
        Ok(namespaces.hosts[self.hosts.partition_point(|host| host.port < port)].clone())
    }

    /// The namespaces of a host's mounts and name, which are made now if they have not been. See [`Home::others`].
    pub(super) fn furnish(&self, name: &str, spare: &Path) -> Result<Arc<[Namespace; 2]>, Error> {
        let own_name = Host::find(&self.hosts, name).map_or(name.into(), Host::name);
        self.home(name)?.others(&own_name, || hosts::names(&self.hosts), spare)
    }

    /// Pings every other host from the one with this name.
    pub fn ping_from(&self, name: &str) -> Result<Reach, Error> {
        let home = self.home(name)?;
        let host = Host::find(&self.hosts, name)
            .map_err(|_| Error::Invalid(format!("`{name}` has no address to ping from")))?;
        let homes = self.namespaces.as_ref().map_or(&[][..], |namespaces| &namespaces.hosts);
        let ping = |host| {
            let reach = ping_from(host, &home.network, &self.hosts, self.longest_delay() * 2);
            forget_neighbours(host, &home.network, &self.hosts, homes);
            reach
        };
        in_parallel(vec![host], ping).remove(0)
    }

    /// What the links' delays add to a long route.
    fn longest_delay(&self) -> Duration {
        self.steward.conditions.lock().longest_delay()
    }

    /// The entries of every variable, in the form of a state file. They are all in memory, at many times the size
    /// of their tables, which [`Client::list`](super::Client::list) avoids.
    pub fn state(&self) -> Json {
        self.workers.catch_up();
        let (now, mut state) = (self.workers.clock().now(), State::new());
        let switches = self.in_force().switches;
        let switches = self.own(&switches);
        switches.iter().for_each(|switch| switch.collect_state(now, &mut state));
        let tables = switches.iter().flat_map(|switch| switch.tables());
        let variables: BTreeMap<_, _> =
            tables.map(|table| (&table.variable().name, table.variable())).collect();
        let entries = |(name, entries): (String, BTreeMap<Vec<_>, _>)| {
            let list =
                entries.iter().map(|(key, value)| variables[&name].entry_to_json(key, value)).collect();
            (name, list)
        };
        Json::Object(state.into_iter().map(entries).collect())
    }

    /// The counters.
    pub fn stats(&self) -> Stats {
        self.workers.catch_up();
        let tally = self.workers.tally();
        let queues = self.steward.conditions.lock().queues(self.topology(), &tally);
        let mut stats = Stats { queues, ..Stats::of(self.topology(), self.only, tally) };
        let InForce { switches, health, .. } = self.in_force();
        (stats.replicas, stats.crashes) = (ReplicaStats::all(self.topology(), &switches), health.crashes);
        stats.switches_down = health.down.iter().map(|at| self.topology().name(*at).into()).collect();
        for table in self.own(&switches).iter().flat_map(|switch| switch.tables()) {
            let size = stats.variables.entry(table.variable().name.clone()).or_default();
            size.entries += table.len();
            size.refused += table.refused();
        }
        stats.state_memory_ran_out = snapnet_switch::state_memory_ran_out();
        stats
    }

    /// Lets every frame that has been received leave, and gives the counters as they are then.
    pub fn drain(&self) -> Stats {
        // A second round takes what workers have dealt to each other in the first.
        (0..2).for_each(|_| self.workers.catch_up());
        self.workers.while_drained(Duration::from_secs(1), || self.stats())
    }
}
