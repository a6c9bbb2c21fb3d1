//! What a running network has been told, and the plan that follows from it.

use super::error::Error;
use super::takeover::survivors;
use serde::{Deserialize, Serialize};
use snapnet_compiler::{Compiled, Copies, Options, Standing, analyse, compile_from, ir, plan};
use snapnet_nettopo::{Demand, SwitchId, Topology, limits};
use snapnet_switch::Switch;
use std::collections::{BTreeMap, BTreeSet};

/// Two linked switches, the lower first.
pub(super) type Connection = (SwitchId, SwitchId);

/// The inputs of the next plan.
#[derive(Clone)]
pub(super) struct Intent {
    program: ir::Program,
    demands: Vec<Demand>,
    options: Options,
    /// Connections that the user took down.
    down: BTreeSet<Connection>,
    /// Connections that have no carrier.
    pub(super) dead: BTreeSet<Connection>,
    /// Switches that were drained while running, which traffic avoids too.
    avoided: BTreeSet<SwitchId>,
}

impl Intent {
    pub fn of(compiled: &Compiled) -> Intent {
        let mut options = Options { keep: Vec::new(), ..compiled.options.clone() };
        options.placement.routing = None;
        // Neither a failure nor the traffic can be refused, and a network that they overload must stay changeable.
        options.placement.allow_overload = true;
        let (program, demands) = (compiled.analysis.program().clone(), compiled.demands.clone());
        let (down, dead, avoided) = Default::default();
        Intent { program, demands, options, down, dead, avoided }
    }

    pub(super) fn apply(&mut self, change: Change, wired: &Topology) -> Result<(), Error> {
        let connection = |a: &str, b: &str| {
            let (a, b) = (wired.find_switch(a)?, wired.find_switch(b)?);
            wired.without_connection(a, b).map(|_| (a.min(b), a.max(b)))
        };
        let drained = &mut self.options.placement.drained;
        match change {
            Change::Reload { policy, .. } => {
                let copies = self.program.default_replicas();
                self.program = policy.check(wired, &[]).map_err(snapnet_compiler::Error::from)?.1;
                self.program.set_default_replicas(self.program.default_replicas().or(copies));
            }
            Change::LinkDown(a, b) => _ = self.down.insert(connection(&a, &b)?),
            Change::LinkUp(a, b) => _ = self.down.remove(&connection(&a, &b)?),
            Change::LinkSet(..) | Change::Crash(_) | Change::Restart(_) => {}
            Change::Demands(demands) => {
                let is_sound = |it: &Demand| it.from != it.to && (0.0..=limits::RATE).contains(&it.rate);
                if let Some(Demand { from, to, rate, .. }) = demands.iter().find(|demand| !is_sound(demand)) {
                    return Err(Error::Invalid(format!(
                        "there can be no demand of {rate:e} from port {from} to {to}; a demand joins two ports, \
                         at a rate from 0 to 1e18"
                    )));
                }
                self.demands = demands;
            }
            Change::Drain(name) => {
                let switch = wired.find_switch(&name)?;
                self.avoided.insert(switch);
                drained.extend((!drained.contains(&switch)).then_some(switch));
            }
            Change::Undrain(name) => {
                let switch = wired.find_switch(&name)?;
                self.avoided.remove(&switch);
                drained.retain(|other| *other != switch);
            }
        }
        Ok(())
    }

    pub(super) fn links_down(&self, wired: &Topology) -> Vec<(String, String)> {
        self.down.union(&self.dead).map(|&(a, b)| (wired.name(a).into(), wired.name(b).into())).collect()
    }

    /// Makes a plan without the switches that are `down`, and gives its warnings. State stays where the plan and the switches
    /// of `staying` have it, unless that switch is drained.
    pub(super) fn compile(
        &self,
        wired: &Topology,
        down: &[SwitchId],
        staying: Option<(&Compiled, &[Switch])>,
    ) -> Result<(Compiled, Vec<String>), Error> {
        let (mut options, mut program, mut warnings) =
            (self.options.clone(), self.program.clone(), Vec::new());
        let (topology, mut standing) = (self.usable(wired, down, &mut warnings)?, Standing::default());
        (standing.down, standing.is_running) = (down.to_vec(), true);
        options.placement.drained.extend(down);
        let (parts, is_open) = (topology.parts(), |at: &SwitchId| !options.placement.drained.contains(at));
        program.variables.iter_mut().for_each(|declared| _ = declared.pin.take_if(|pin| down.contains(pin)));
        let mut places = BTreeMap::new();
        if let Some((plan, switches)) = staying {
            let groups = plan.groups.iter().zip(&plan.solution.placement);
            places.extend(
                groups.flat_map(|(names, at)| names.iter().map(|name| (name.clone(), at.filter(is_open)))),
            );
            for set in survivors(&topology, switches).into_values().map(|left| left.set) {
                let first = set.switches.iter().copied().find(is_open).filter(|_| set.shard.is_none());
                places.extend(set.variables().map(|name| (name.to_owned(), first)));
                // A pin does not take state to an island that has none of its copies.
                for declared in program
                    .variables
                    .iter_mut()
                    .filter(|it| set.variables().any(|name| name == it.variable.name))
                {
                    declared.pin.take_if(|pin| parts[pin.index()] != parts[set.switches[0].index()]);
                }
                standing.copies.push(Copies::of(&set, |at| at));
            }
        }
        options.keep.extend(places.into_iter().filter_map(|(name, at)| Some((name, at?))));
        let analysis = analyse(program).map_err(snapnet_compiler::Error::from)?;
        let compiled = compile_from(analysis, topology, self.demands.clone(), &options, &standing)?;
        warnings.extend(compiled.solution.warnings.iter().map(ToString::to_string));
        Ok((compiled, warnings))
    }

    /// The topology without the links that are down, those of the switches that are, and those of each drained switch that
    /// no traffic needs.
    fn usable(
        &self,
        wired: &Topology,
        down: &[SwitchId],
        warnings: &mut Vec<String>,
    ) -> Result<Topology, Error> {
        let mut usable = wired.clone();
        for &(a, b) in self.down.union(&self.dead) {
            usable = usable.without_connection(a, b)?;
        }
        usable = down.iter().fold(usable, |usable, switch| usable.without_links_of(*switch));
        for &switch in &self.avoided {
            let without = usable.without_links_of(switch);
            let name = wired.name(switch);
            if wired.ports().iter().any(|port| port.switch == switch) {
                warnings
                    .push(format!("{name} is drained, but has ports, so it forwards and keeps their shards"));
            } else if without.components() > usable.components() + 1 {
                warnings.push(format!("{name} is drained, but still forwards, since no way leads around it"));
            } else {
                usable = without;
            }
        }
        Ok(usable)
    }
}

/// A change to a running network. Switches are given by name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Change {
    /// Runs another policy, and places all state anew.
    Reload {
        /// The policy.
        policy: plan::Policy,
        /// Whether entries that have no place in it may be discarded.
        force: bool,
    },
    /// Routes around the connection between two switches, or unplugs a host from a switch.
    LinkDown(String, String),
    /// Uses the connection again.
    LinkUp(String, String),
    /// Routes for other traffic.
    Demands(Vec<Demand>),
    /// Moves the state off a switch, and routes around it if the network can do without it.
    Drain(String),
    /// Lets a drained switch forward and take state again.
    Undrain(String),
    /// Changes settings of the link between two switches, or a host and a switch. Each is a key with its value.
    LinkSet(String, String, Vec<(String, String)>),
    /// Has a switch lose all that it holds and fall silent. The network is not told, and recovers once it notices.
    Crash(String),
    /// Starts a crashed switch again, empty. It rejoins once its neighbours hear it.
    Restart(String),
}

impl Change {
    /// Whether it is a reload, and whether one that may discard entries.
    pub(super) fn reloads(&self) -> (bool, bool) {
        (matches!(self, Change::Reload { .. }), matches!(self, Change::Reload { force: true, .. }))
    }
}
